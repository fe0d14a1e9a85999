"""Figures of simulated runs. They need no display, and leave pyplot's global state alone."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure, SubFigure
from matplotlib.lines import Line2D

from backup_cbf_ros.analysis.lettering import plain
from backup_cbf_ros.analysis.plane_sets import MOST_SET_ENTRIES, draw_behind_runs
from backup_cbf_ros.analysis.scene import SceneView
from backup_cbf_ros.analysis.scene_plots import MOST_SCENE_ENTRIES, VIEWS, draw_scene
from backup_cbf_ros.analysis.trajectory import Trajectory
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.base import Model

FORMATS = (".png", ".svg", ".pdf")
# With more quantities than this, the panels show the least margin of each topic instead.
MOST_PANELS = 8
# The paper draws the projection solid and the classical barrier dotted.
LINE_STYLES = {"projection": "-", "backup": "--", "cbf": ":"}
# Red is kept for the limits.
COLOURS = ("#0072b2", "#e69f00", "#009e73", "#8c5fbf", "#56b4e9", "#7f5539", "#555555")
LIMIT_COLOUR, FORBIDDEN_COLOUR = "#c1272d", "#fbe9e9"
PANEL_INCHES = (4.8, 2.9)
# The legend has a strip of its own below the panels, where it hides no curve.
LEGEND_ROW_INCHES, LEGEND_COLUMN_INCHES = 0.22, 2.2
DPI = 110
# Points along each axis of the phase plane at which the limits are evaluated.
GRID = 90
# A start with more numbers than this is too long for the legend.
LONGEST_LABEL = 4
RUN_VIEWS, SCENE_INCHES = ("oblique", "above"), (4.2, 4.2)


@dataclass(frozen=True)
class _Curve:
    trajectory: Trajectory
    style: dict[str, Any]


def draw_runs(
    model: Model,
    runs: Sequence[tuple[str, Trajectory]],
    *,
    plane: Sequence[str] | None = None,
    title: str | None = None,
) -> Figure:
    """Draw (method, trajectory) pairs together: a colour per start, a line style per method.

    The first axes are the phase plane, of the two states in `plane` if given, with the
    model's sets. The others show each limited quantity against time, and the last two a robot's
    scene, in the pose with the least room.
    """
    starts = list(dict.fromkeys(tuple(trajectory.states[0]) for _, trajectory in runs))
    colours = {start: COLOURS[i % len(COLOURS)] for i, start in enumerate(starts)}
    styles = {method: LINE_STYLES.get(method, "-.") for method, _ in runs}
    curves = [
        _Curve(run, {"color": colours[tuple(run.states[0])], "linestyle": styles[method]})
        for method, run in runs
    ]
    by_topic = len({limit.quantity for limit in model.limits}) > MOST_PANELS
    panels: dict[str, list[int]] = {}
    for j, limit in enumerate(model.limits):
        panels.setdefault(limit.topic if by_topic else limit.quantity, []).append(j)

    handles: list[Artist] = [*_legend(colours, styles)]
    view = SceneView.of(model)
    views = RUN_VIEWS if view else ()
    entries = len(handles) + MOST_SET_ENTRIES + (MOST_SCENE_ENTRIES if view else 0)
    figure, axes, footer = panel_grid(1 + len(panels) + len(views), entries)
    if view:
        paths = [(curve.trajectory.states, curve.style["color"]) for curve in curves]
        handles += draw_scene(dict(zip(views, axes[-len(views) :], strict=True)), view, paths)
    indices = plane_indices(model, plane)
    _draw_plane(axes[0], model, curves, indices)
    if len(indices) == 2:
        visited = np.concatenate([run.states for _, run in runs])
        handles += draw_behind_runs(axes[0], model, indices, visited, classical="cbf" in styles)
    for panel, (name, members) in zip(axes[1 : 1 + len(panels)], panels.items(), strict=True):
        if by_topic:
            _draw_least_margin(panel, curves, members)
        else:
            _draw_quantity(panel, model, curves, members)
        panel.set(xlabel="time (s)", ylabel=f"least {name} margin" if by_topic else name)
        panel.margins(x=0)
        shade_beyond(panel, model, members, by_topic)
    finish(figure, footer, handles, title or model.name)
    return figure


def draw_pose(view: SceneView, state: Array, title: str) -> Figure:
    """A robot's scene in one pose, from each side."""
    figure, axes, footer = panel_grid(len(VIEWS), MOST_SCENE_ENTRIES, SCENE_INCHES, len(VIEWS))
    handles = draw_scene(dict(zip(VIEWS, axes, strict=True)), view, [(state[None], COLOURS[0])])
    finish(figure, footer, handles, title)
    return figure


def save(figure: Figure, path: Path | str) -> None:
    """Write `figure` in the format that the suffix of `path` names."""
    check_format(path)
    figure.savefig(path, dpi=DPI)


def check_format(path: Path | str) -> None:
    """Raise ValueError unless `save` can write a file of this name."""
    if Path(path).suffix.lower() not in FORMATS:
        raise ValueError(f"cannot draw to {path}: end the name in one of {', '.join(FORMATS)}")


def plane_indices(model: Model, names: Sequence[str] | None = None) -> tuple[int, ...]:
    """The two states to draw: those named, or else the first and its rate, or the first two."""
    if names is not None:
        if len(names) != 2 or names[0] == names[1] or not set(names) <= set(model.states):
            raise ValueError(
                f"a plane needs two different states out of {', '.join(model.states)}, "
                f"but got {', '.join(names)}"
            )
        return tuple(model.states.index(name) for name in names)
    if len(model.states) == 1:
        return (0,)
    probe = np.random.default_rng(0).uniform(0.1, 0.2, len(model.states))
    rates = np.flatnonzero(probe[1:] == model.derivative(probe, model.input_limits.center)[0])
    return 0, 1 + int(rates[0]) if rates.size else 1


def panel_grid(
    count: int, entries: int, inches: tuple[float, float] = PANEL_INCHES, columns: int = 0
) -> tuple[Figure, list[Axes], SubFigure]:
    """A figure of `count` panels, and a strip below them for a legend of that many `entries`."""
    columns = columns or min(count, 2 if count <= 6 else 3)
    rows, width = math.ceil(count / columns), inches[0] * columns
    heights = inches[1] * rows, LEGEND_ROW_INCHES * math.ceil(entries / _legend_columns(width))
    figure = Figure(figsize=(width, sum(heights)), constrained_layout=True)
    FigureCanvasAgg(figure)
    strips = figure.add_gridspec(2, 1, height_ratios=heights)
    body, footer = figure.add_subfigure(strips[0]), figure.add_subfigure(strips[1])
    axes = [body.add_subplot(rows, columns, i + 1) for i in range(count)]
    for panel in axes:
        panel.grid(alpha=0.25)
    return figure, axes, footer


def finish(figure: Figure, footer: SubFigure, handles: Sequence[Artist], title: str) -> None:
    """Add the legend and the title to a figure from `panel_grid`."""
    columns = _legend_columns(figure.get_figwidth())
    footer.legend(handles=handles, loc="center", ncol=columns, fontsize="small", frameon=False)
    figure.suptitle(plain(title), wrap=True)


def _legend_columns(width: float) -> int:
    return int(width / LEGEND_COLUMN_INCHES)


def _draw_plane(axes: Axes, model: Model, curves: list[_Curve], plane: tuple[int, ...]) -> None:
    for curve in curves:
        states = curve.trajectory.states
        across = states[:, plane[0]] if len(plane) == 2 else curve.trajectory.time
        axes.plot(across, states[:, plane[-1]], **curve.style)
        axes.plot(across[0], states[0, plane[-1]], "o", color=curve.style["color"])
    axes.set_xlabel(model.states[plane[0]] if len(plane) == 2 else "time (s)")
    axes.set_ylabel(model.states[plane[-1]])
    if len(plane) == 2:
        axes.margins(0.1)
        _shade_forbidden_states(axes, model, curves[0].trajectory.states[0], list(plane))


def _shade_forbidden_states(axes: Axes, model: Model, start: Array, plane: list[int]) -> None:
    """Shade what is ruled out by the limits that involve the plane's two states and no other."""
    command = model.input_limits.center
    here = start + np.random.default_rng(0).uniform(0.01, 0.02, len(start))
    elsewhere = here + np.random.default_rng(1).uniform(0.01, 0.02, len(start))
    elsewhere[plane] = here[plane]
    shown = model.margins(here, command) == model.margins(elsewhere, command)
    shown &= np.array([not limit.uses_input for limit in model.limits])
    if not shown.any():
        return
    across, up = np.linspace(*axes.get_xlim(), GRID), np.linspace(*axes.get_ylim(), GRID)
    least = np.empty((GRID, GRID))
    for row, column in np.ndindex(GRID, GRID):
        here[plane] = across[column], up[row]
        least[row, column] = model.margins(here, command)[shown].min()
    least = np.ma.masked_invalid(least)
    if least.min() < 0 < least.max():
        axes.contourf(across, up, least, [least.min(), 0], colors=FORBIDDEN_COLOUR, zorder=0)
        axes.contour(across, up, least, [0], colors=LIMIT_COLOUR, linewidths=1, zorder=1)


def _draw_quantity(axes: Axes, model: Model, curves: list[_Curve], members: list[int]) -> None:
    for curve in curves:
        drawn: list[Array] = []
        for j in members:
            values = np.asarray(model.limits[j].value(curve.trajectory.margins[:, j]))
            # The two sides of a constraint give the same values, unless its bounds vary.
            if not any(np.allclose(values, other, equal_nan=True) for other in drawn):
                axes.plot(curve.trajectory.time, values, **curve.style)
                drawn.append(values)


def _draw_least_margin(axes: Axes, curves: list[_Curve], members: list[int]) -> None:
    for curve in curves:
        least = curve.trajectory.margins[:, members].min(axis=1)
        axes.plot(curve.trajectory.time, least, **curve.style)


def shade_beyond(axes: Axes, model: Model, members: list[int], by_topic: bool) -> None:
    """Draw the limits with these indices, and shade what lies beyond them."""
    limits = [model.limits[j] for j in members]
    bounds = {(0.0, False)} if by_topic else {(limit.bound, limit.is_upper) for limit in limits}
    for bound, _ in bounds:
        axes.axhline(bound, color=LIMIT_COLOUR, linewidth=1, zorder=1)
    axes.margins(y=0.1)
    axes.relim()
    axes.autoscale_view()
    bottom, top = axes.get_ylim()
    for bound, is_upper in bounds:
        axes.axhspan(bound, top if is_upper else bottom, color=FORBIDDEN_COLOUR, zorder=0)
    axes.set_ylim(bottom, top)


def _legend(colours: dict[tuple[float, ...], str], styles: dict[str, str]) -> list[Line2D]:
    handles = []
    for number, (start, colour) in enumerate(colours.items(), start=1):
        values = ", ".join(f"{value:g}" for value in start)
        label = f"from ({values})" if len(start) <= LONGEST_LABEL else f"start {number}"
        handles.append(Line2D([], [], color=colour, marker="o", linestyle="", label=label))
    if len(styles) > 1:
        for method, style in styles.items():
            line: dict[str, Any] = {"color": "black", "linestyle": style, "label": method}
            handles.append(Line2D([], [], **line))
    return [*handles, Line2D([], [], color=LIMIT_COLOUR, linewidth=1, label="limit")]
