"""The optional sections that hold only numbers and choices: gains, region and scenario."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from backup_cbf_ros.model.base import Gains, Scenario
from backup_cbf_ros.model.constants import Constants
from backup_cbf_ros.model.entry import Entry

SIGNALS = ("zero", "push", "pull", "bang_bang", "pump", "random")
DEFAULT_GAINS = Gains(constraints=10.0, backup_set=1.0)
# Each order of a barrier differentiates it once more, and no machine's relative degree is as high.
MAX_BARRIER_ORDER = 10


def read_gains(section: Entry | None, constants: Constants) -> Gains:
    """The `gains:` section, with defaults for what it leaves out."""
    fields = section.fields(optional=("constraints", "backup_set", "barriers")) if section else {}
    orders = fields.pop("barriers").items(MAX_BARRIER_ORDER) if "barriers" in fields else []
    given = {key: constants.positive(entry) for key, entry in fields.items()}
    return Gains(
        constraints=given.get("constraints", DEFAULT_GAINS.constraints),
        backup_set=given.get("backup_set", DEFAULT_GAINS.backup_set),
        barriers=tuple(map(constants.positive, orders)),
    )


def read_region(
    section: Entry | None, constants: Constants, states: Sequence[str]
) -> dict[str, tuple[float, float]]:
    """The `region:` section: an interval for any of the states."""
    fields = section.fields(optional=states, what="state") if section else {}
    return {state: constants.interval(entry) for state, entry in fields.items()}


def read_scenario(section: Entry | None, constants: Constants, states: Sequence[str]) -> Scenario:
    """The `scenario:` section, with defaults for what it leaves out."""
    fields = section.fields(optional=("start", "duration", "signal", "rate")) if section else {}
    scenario = Scenario()
    if start := fields.get("start"):
        expected = f"one number per state, [{', '.join(states)}]"
        scenario = replace(scenario, start=constants.vector(start, len(states), expected))
    if duration := fields.get("duration"):
        scenario = replace(scenario, duration=constants.positive(duration))
    if signal := fields.get("signal"):
        scenario = replace(scenario, signal=signal.choice(SIGNALS))
    if rate := fields.get("rate"):
        scenario = replace(scenario, rate=constants.positive(rate))
    return scenario
