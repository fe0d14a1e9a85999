"""The backup flow and its points as the filter uses them: searched for once, then remembered."""

from __future__ import annotations

import logging
from dataclasses import dataclass
from typing import Any

import numpy as np

from backup_cbf_ros.barriers.flow import Flow, GivenFlow, IntegratedFlow, LinearFlow
from backup_cbf_ros.barriers.narrow.along_flow import Narrow
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution.flow_choice import (
    FLOW_ACCURACY,
    MAX_STEPS,
    TooStiff,
    choose_flow,
    workable_horizon,
)
from backup_cbf_ros.barriers.resolution.flow_points import enough_points, placed_points
from backup_cbf_ros.barriers.resolution.memo import remembered, spelled
from backup_cbf_ros.barriers.resolution.narrowness import (
    narrow_along_flow,
    narrow_rates,
    require_bounds,
)
from backup_cbf_ros.kernels.activity import activity, loading
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.symbolic import MAX_POINTS, FlowPoints
from backup_cbf_ros.model.timing import Timing

LOG = logging.getLogger("backup_cbf_ros")


@dataclass(frozen=True)
class Resolution:
    flow: Flow
    points: FlowPoints
    probes: Array  # states spread over the safe set; none for a flow that the model supplies
    narrow: Narrow  # bounded only if commands are held


def resolve(projection: Projection, timing: Timing | None) -> Resolution:
    """Raises ValueError if the flow is too stiff to integrate, or a limit cannot be bounded."""
    model, held = projection.model, timing is not None
    if (known := projection.backup.flow) is not None:
        points = known.held_points() if held else FlowPoints(projection.times)
        probes = np.empty((0, len(model.states)))
        return Resolution(GivenFlow(model.x, known), points, probes, Narrow())
    with loading(model.source, "exploring the safe set; later starts use the cache"):
        found = remembered(lambda: _search(projection, held), *_key(projection), held)
    if "horizon" in found:
        raise ValueError(_too_stiff(projection, found["horizon"]))
    if found["dipping"]:
        LOG.warning("%s", _dips(projection, found["dipping"], found["points"]))
    if found["rough"]:
        LOG.warning("%s", _rough(projection, found["rough"]))
    flow = (
        LinearFlow(np.array(found["generator"]))
        if "generator" in found
        else IntegratedFlow(model.x, projection.field, found["step"])
    )
    narrow = Narrow(*map(tuple, found["narrow"]))
    if held:
        require_bounds(model, projection.barriers, narrow.limits)
    return Resolution(flow, FlowPoints(np.array(found["times"])), np.array(found["probes"]), narrow)


def _key(projection: Projection) -> list[object]:
    """All that `_search` reads."""
    model, backup = projection.model, projection.backup
    expressions = [model.dynamics, projection.constraints, backup.controller, backup.faces]
    return [
        spelled([model.x, model.u], expressions),
        (backup.horizon, backup.points, backup.opening, model.scenario.start),
        [model.region.get(name) for name in model.states],
    ]


def _search(projection: Projection, held: bool) -> dict[str, Any]:
    """The flow and its points, or else the horizon to advise. Advice is slow to find too."""
    try:
        flow, probes = choose_flow(projection)
    except TooStiff as stiff:
        return {"horizon": workable_horizon(projection, stiff.steps)}
    with activity("placing the flow points; later starts use the cache"):
        times, dipping, narrow = (
            placed_points(projection, flow, probes)
            if held
            else (projection.times, [], narrow_along_flow(projection, projection.times))
        )
        points = enough_points(projection, flow, probes) if dipping else None
    step = min(getattr(flow, "max_step", np.inf), np.diff(times).max())
    found = {
        "rough": narrow_rates(projection, probes, step),
        "times": times.tolist(),
        "probes": probes.tolist(),
        "dipping": dipping,
        "points": points,
        "narrow": [narrow.limits, narrow.commands],
    }
    if isinstance(flow, LinearFlow):
        return {**found, "generator": flow.generator.tolist()}
    assert isinstance(flow, IntegratedFlow)
    return {**found, "step": flow.max_step}


def _too_stiff(projection: Projection, horizon: float | None) -> str:
    shorter = f", or shorten the horizon: `horizon: {horizon:g}` loads" if horizon else ""
    return (
        f"{_place(projection)}: the backup flow needs more than {MAX_STEPS} steps to reach an "
        f"accuracy of {FLOW_ACCURACY:g}. Leave very fast dynamics out of the model, or bound the "
        f"states with constraints or a region{shorter}."
    )


def _dips(projection: Projection, dipping: list[int], points: int | None) -> str:
    names = ", ".join(repr(projection.model.limits[j].name) for j in dipping)
    advice = (
        f"Raise the number of points: `points: {points}` leaves no such dip."
        if points
        else f"So it is with the most points, {MAX_POINTS}: smooth what changes so sharply."
    )
    return (
        f"{_place(projection)}: a constraint dips between flow points by more than the margins "
        f"cover: {names}. {advice}"
    )


def _rough(projection: Projection, rough: list[int]) -> str:
    names = ", ".join(repr(projection.model.states[k]) for k in rough)
    return (
        f"{_place(projection)}: the derivative of {names} under the backup controller may change "
        "and change back within one step of the flow. The filter would miss that, and a limit "
        "could be broken. Smooth what changes so sharply, or add constraints that keep it out."
    )


def _place(projection: Projection) -> str:
    """The file, and the backup if it has several. The baselines alter the first."""
    model, backup = projection.model, projection.backup
    index = model.backups.index(backup) if backup in model.backups else 0
    return f"{model.source}, backup[{index}]" if len(model.backups) > 1 else model.source
