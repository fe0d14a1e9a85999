"""Does a model meet the method's assumptions? This is a search, and not a proof."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import partial

import numpy as np

from backup_cbf_ros.analysis import bounds
from backup_cbf_ros.analysis.backups import (
    BackupSystem,
    as_written,
    backups_of,
    cost_of_points,
    plan_of,
)
from backup_cbf_ros.analysis.findings import Finding, Kind, span
from backup_cbf_ros.analysis.live_values import first_trials, suspects, systems_at
from backup_cbf_ros.analysis.progress import Progress, part
from backup_cbf_ros.analysis.search import flaws
from backup_cbf_ros.analysis.search.backup_set import locate
from backup_cbf_ros.analysis.search.dips import dips
from backup_cbf_ros.analysis.search.extent import Extent
from backup_cbf_ros.analysis.search.feasibility import Feasibility
from backup_cbf_ros.analysis.search.flows import in_invariant_set
from backup_cbf_ros.analysis.search.level_sets import extent_of, measure
from backup_cbf_ros.barriers.tube.plan import Plan
from backup_cbf_ros.model import Array, Model, SymbolicModel
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.symbolic import Changing

# With fewer evenly spread states of the safe set than this, those met while exploring it are added.
FEWEST_MEMBERS = 200


@dataclass
class Report:
    """What `check` found. Flaws void the guarantee; advice does not."""

    flaws: list[Finding] = field(default_factory=list)
    advice: list[Finding] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)  # what the search left out
    # For each backup, the range of each state over the part of its set that was searched.
    searched: list[dict[str, tuple[float, float]]] = field(default_factory=list)
    sampled: int = 0  # the number of states of the safe set on which the advice rests
    has_tried_rows: bool = False  # at those states, the QP was solved

    @property
    def sound(self) -> bool:
        """No flaw was found."""
        return not self.flaws


@np.errstate(all="ignore")
def check(
    model: Model, *, advice: bool = True, delay: float = 0.0, progress: Progress | None = None
) -> Report:
    """Search each backup set for flaws and, with `advice`, the safe set for dips and stuck QPs.

    The advice also holds the model's `doubts`. A `delay` widens the margins for its bounds.
    Flaws are searched for over the ranges of live parameters, and advice at their first values.
    The same model always gives the same report. `progress` is called with the share that is done.
    Raises ValueError if an unbounded backup set lies outside the model's region, or if the
    model's bounds leave no safe set.
    """
    if isinstance(model, SymbolicModel) and model.changing is not None:
        return _over_ranges(model, model.changing, advice, delay, progress)
    plan = plan_of(model, delay)
    return _search(model, backups_of(model, plan), plan, advice, progress)[0]


def _over_ranges(
    model: Model, changing: Changing, advice: bool, delay: float, progress: Progress | None
) -> Report:
    """Each flaw is reported once, at the first values that show it."""
    live, plan = changing.general.live, plan_of(changing.general, delay)
    general, queue = backups_of(changing.general, plan), first_trials(live)
    planned, whole, states = len(queue), Report(), []
    for index, values in enumerate(queue):
        share = part(progress, index, planned) if index < planned else None
        systems = systems_at(changing, general, values)
        report, seeds = _search(model, systems, plan, advice and not index, share)
        if not index:
            whole = replace(
                report, flaws=[], advice=[_at(live, values, it) for it in report.advice]
            )
        known = {(it.kind, it.subject, it.backup) for it in whole.flaws}
        new = [it for it in report.flaws if (it.kind, it.subject, it.backup) not in known]
        whole.flaws += [_at(live, values, it) for it in new]
        states += seeds
        if index == planned - 1 and states:
            queue += suspects(general, np.concatenate(states))
    corners = "all" if len(live.trials()) > len(live.corners()) else len(live.trials()) - 1
    whole.notes.append(
        f"Flaws were searched for with {live.describe(live.first)}, and then in the middle and at "
        f"{corners} corners of the live ranges, and at seeded values inside them. The rest of this "
        "report is for the first values."
    )
    return whole


def _at(live: Live, values: Array, finding: Finding) -> Finding:
    message = f"{finding.message} That is with {live.describe(values)}."
    return replace(
        finding, message=message, live=dict(zip(live.names, values.tolist(), strict=True))
    )


def _search(
    model: Model,
    systems: Sequence[BackupSystem],
    plan: Plan | None,
    advice: bool,
    progress: Progress | None,
) -> tuple[Report, list[Array]]:
    """The report, and states of each backup set."""
    report, seeds = Report(), []
    report.notes += bounds.notes(plan) if plan else []
    groups = as_written(systems)
    for index, (system, *family) in enumerate(groups):
        share = part(part(progress, 0, 1 + advice), index, len(groups))
        extents = locate(system)
        found = _flaws(system, family, extents, share) if extents else [flaws.emptiness(system)]
        found = [bounds.blamed(plan, finding) for finding in found] if plan else found
        report.flaws += [replace(finding, backup=index) for finding in found]
        report.searched.append(extents[-1].box.ranges(model) if extents else {})
        if extents:
            seeds.append(extents[0].states[: system.samples // 32])
            report.notes += _cut_off(model, extents[-1], "A backup set")
    if advice:
        report.advice += [
            Finding(Kind.IMPLAUSIBLE, it.subject, it.state, it.value, it.problem, it.advice)
            for it in model.doubts
        ]
    if advice and seeds:
        try:
            has_rows = plan is None or plan.nominal.reach is None
            _advise(systems, np.concatenate(seeds), report, has_rows, part(progress, 1, 2))
        except ValueError as error:
            if report.sound:
                raise  # no filter can be built from this model, so it must not pass
            report.notes.append(f"The safe set was not searched. {error}")
    report.notes = list(dict.fromkeys(report.notes))
    part(progress, 0, 1)(1.0)
    return report, seeds


def _flaws(
    system: BackupSystem,
    family: Sequence[BackupSystem],
    extents: Sequence[Extent],
    progress: Progress,
) -> list[Finding]:
    """Where an open set shows a flaw at several reaches, the nearest is the plainest."""
    found: dict[tuple[Kind, str], Finding] = {}
    for index, extent in enumerate(extents):
        for finding in flaws.search(system, extent, part(progress, index, len(extents)), family):
            found.setdefault((finding.kind, finding.subject), finding)
    return list(found.values())


def _advise(
    systems: Sequence[BackupSystem],
    seeds: Array,
    report: Report,
    has_rows: bool,
    progress: Progress,
) -> None:
    """The filter's rows are not those of these systems where it has the efforts as states."""
    model, samples = systems[0].model, systems[0].samples
    contains = partial(in_invariant_set, systems)
    extent = extent_of(model, contains, seeds, samples)
    if extent is None:
        report.notes.append("No state was found in the safe set.")
        return
    report.notes += _cut_off(model, extent, "The safe set")
    members = measure(contains, extent, 2 * samples)[2]
    if len(members) < FEWEST_MEMBERS:
        members = np.concatenate((members, extent.states))
        report.notes.append("The safe set is thin, so its samples are not evenly spread.")
    report.sampled = len(members)
    found = dips(systems, extent, members, part(progress, 1, 3))
    report.advice += [_of_family(model, dip) for dip in found]
    report.has_tried_rows = has_rows
    if has_rows and (stuck := Feasibility(systems).survey(members, part(progress, 2, 3))):
        report.advice.append(stuck)


def _of_family(model: SymbolicModel, dip: Finding) -> Finding:
    """The file lists no members, so one is known by its gain."""
    if model.family is None or dip.backup is None:
        return dip
    message = f"{dip.message} That flow brakes at the gain {model.family.gains[dip.backup]:.4g}."
    return replace(dip, backup=0, message=message, hint=dip.hint + cost_of_points(model))


def _cut_off(model: Model, extent: Extent, what: str) -> list[str]:
    return [
        f"{what} is unbounded in {name}, so it was searched {span(low, high)}"
        + (
            ", within `region`."
            if name in model.region
            else f". Give a `region` to choose, as in `region: {{{name}: [{low:g}, {high:g}]}}`."
        )
        for name, (low, high) in extent.cuts(model).items()
    ]
