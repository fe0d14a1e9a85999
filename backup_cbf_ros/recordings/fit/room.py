"""Does a fitted model leave the machine room to work?"""

from __future__ import annotations

from backup_cbf_ros.analysis.check import check
from backup_cbf_ros.analysis.progress import Progress
from backup_cbf_ros.barriers.tube.plan import Plan
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.timing import Timing


def flaws_of(model: SymbolicModel, rate: float, delay: float, progress: Progress) -> list[str]:
    """What `check` finds. Raises ValueError if no safe set is left at this rate and delay."""
    if model.uncertainty is not None:
        general = model.changing.general if model.changing else model
        _ = Plan.of(general, Timing(1 / rate), delay).nominal
    report = check(model, advice=False, delay=delay, progress=progress)
    return [f"{each.message} {each.hint}" for each in report.flaws]
