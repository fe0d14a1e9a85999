"""The paper's set figure, for any model."""

from __future__ import annotations

import textwrap

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.figure import Figure
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from backup_cbf_ros.analysis import plane_sets
from backup_cbf_ros.analysis.plane_sets import KINDS, invariant_levels, limits_by_kind, union
from backup_cbf_ros.analysis.plots import LIMIT_COLOUR, finish, panel_grid
from backup_cbf_ros.analysis.search.flows import in_invariant_set, path
from backup_cbf_ros.analysis.sets import BACKUP_SET, CLASSICAL_SET, PROJECTED_SET, SAFE_SET, Sets
from backup_cbf_ros.model import Array

PANEL_INCHES = (5.8, 4.8)
# For the invariant sets that keep only some of the limits.
SUBSET_COLOURS = ("#56b4e9", "#777777", "#e69f00", "#cc79a7", "#7f5539")
# How many backup flows are drawn, and from how many candidates their starts are picked.
FLOWS, CANDIDATES = 12, 400
# A longer label is broken into lines, so that the legend fits the figure.
LABEL_WIDTH = 34


@np.errstate(all="ignore")
def draw_sets(sets: Sets) -> Figure:
    """Two panels: the projected constraints, and the invariant sets with some backup flows."""
    model, plane, systems = sets.model, sets.plane, sets.systems
    entries = len(KINDS) + len(sets.sizes) + 1
    longer = sum(len(_wrapped(name).splitlines()) - 1 for name in sets.subsets)
    figure, (left, right), footer = panel_grid(2, entries + 4 * longer, PANEL_INCHES)
    grid = plane.grid_for(systems)
    handles = [*_draw_constraints(left, sets, grid), *_draw_invariant_sets(right, sets, grid)]
    backup = union(system.faces(grid) for system in systems)
    for axes in (left, right):
        entry = plane.area(axes, backup, plane_sets.BACKUP_COLOUR, 0.35, BACKUP_SET)
        axes.set(xlim=plane.limits[0], xlabel=model.states[plane.indices[0]])
        if len(plane.indices) == 2:
            axes.set(ylim=plane.limits[1], ylabel=model.states[plane.indices[1]])
        else:
            axes.set_yticks([])
    handles.append(entry)
    if len(plane.indices) == 2:
        handles += _draw_flows(right, sets)
    left.set_title("(a) projected constraints", fontsize="medium")
    right.set_title("(b) invariant sets", fontsize="medium")
    held = plane.held(model)
    finish(figure, footer, handles, f"{model.name}, slice at {held}" if held else model.name)
    return figure


def _draw_constraints(axes: Axes, sets: Sets, grid: Array) -> list[Artist]:
    """Shade what each kind of limit rules out, so that the overlaps stay readable."""
    plane, handles = sets.plane, []
    projected = [system.constraints(grid) for system in sets.systems]
    for kind, members in limits_by_kind(sets.model).items():
        colour, level = KINDS[kind], union(each[:, members] for each in projected)
        plane.fill(axes, -np.nan_to_num(level, nan=-1.0), colour, 0.2)
        for j in members:
            plane.outline(axes, union(each[:, [j]] for each in projected), colour, "--")
        shade, label = to_rgba(colour, 0.2), f"ruled out by {kind} limits"
        handles.append(Patch(facecolor=shade, edgecolor=colour, linestyle="--", label=label))
    return [*handles, plane.area(axes, union(projected), LIMIT_COLOUR, 0.3, PROJECTED_SET)]


def _draw_invariant_sets(axes: Axes, sets: Sets, grid: Array) -> list[Artist]:
    plane, handles = sets.plane, []
    if sets.classical is not None:
        colour = plane_sets.CLASSICAL_COLOUR
        handles.append(plane.area(axes, sets.classical(grid), colour, 0.12, CLASSICAL_SET))
    coarse = plane.grid_for(sets.systems, plane_sets.FLOW_DENSITY)
    levels = invariant_levels(sets.systems, coarse, list(sets.subsets.values()))
    for index, (name, level) in enumerate(zip(sets.subsets, levels, strict=True)):
        colour = SUBSET_COLOURS[index % len(SUBSET_COLOURS)]
        plane.fill(axes, level, "white", 1.0)  # each set keeps the colour that the legend shows
        colour = plane_sets.SAFE_COLOUR if name == SAFE_SET else colour
        handles.append(plane.area(axes, level, colour, 0.3, _wrapped(name)))
    return handles


def _draw_flows(axes: Axes, sets: Sets) -> list[Artist]:
    """Flows from states that are spread over the safe set, and that stay in the slice."""
    plane, indices = sets.plane, list(sets.plane.indices)
    candidates = plane.states(round(CANDIDATES**0.5))
    starts = candidates[in_invariant_set(sets.systems, candidates)]
    drawn = False
    for start in starts[_spread(starts[:, indices] / np.ptp(plane.limits, axis=1))]:
        system = next(each for each in sets.systems if in_invariant_set([each], start[None])[0])
        flow = np.concatenate(list(path(system, start[None])))
        if plane_sets.stays_in_plane(flow, plane.indices):
            axes.plot(*flow[:, indices].T, color=LIMIT_COLOUR, linewidth=0.8)
            axes.plot(*start[indices], "o", color=LIMIT_COLOUR, markersize=2.5)
            drawn = True
    return [Line2D([], [], color=LIMIT_COLOUR, linewidth=0.8, label="backup flows")] * drawn


def _spread(points: Array) -> list[int]:
    """The indices of some points, each as far as can be from those before it."""
    chosen, distances = [], np.full(len(points), np.inf)
    for _ in range(min(FLOWS, len(points))):
        chosen.append(int(distances.argmax()))
        distances = np.minimum(distances, np.linalg.norm(points - points[chosen[-1]], axis=1))
    return chosen


def _wrapped(label: str) -> str:
    return textwrap.fill(label, LABEL_WIDTH)
