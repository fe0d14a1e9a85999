"""A replay's figure: what happened when, and below it the commands, limits and model errors."""

from __future__ import annotations

from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
from matplotlib.axes import Axes
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.figure import Figure

from backup_cbf_ros.analysis.lettering import plain
from backup_cbf_ros.analysis.plots import COLOURS, LIMIT_COLOUR, shade_beyond
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.replay.breaches import Margins
from backup_cbf_ros.recordings.replay.following import WINDOW
from backup_cbf_ros.recordings.replay.run import Replay
from backup_cbf_ros.recordings.replay.spells import Spell
from backup_cbf_ros.recordings.replay.timeline import Timeline

RECORDED, FILTER, GREEN, MODEL, GREY = *COLOURS[:4], COLOURS[-1]
SLIGHT_COLOUR = "#f5d999"
# Of each kind, the figure has room for this many rows of events, and this many panels.
MOST_ROWS, MOST_PANELS = 6, 3
WIDTH_INCHES, PANEL_INCHES, ROW_INCHES, FRAME_INCHES = 11.0, 1.35, 0.2, 0.8
Curve = tuple[Array, Array]


def draw_replay(replay: Replay) -> Figure:
    rows, inputs, quantities = _events(replay), _inputs(replay), _quantities(replay)
    heights = [ROW_INCHES * (len(rows) + 1)] + [PANEL_INCHES] * (len(inputs) + len(quantities) + 1)
    figure = Figure(figsize=(WIDTH_INCHES, sum(heights) + FRAME_INCHES), constrained_layout=True)
    FigureCanvasAgg(figure)
    panels = list(
        figure.subplots(len(heights), sharex=True, gridspec_kw={"height_ratios": heights})
    )
    line = Timeline([each.stretch for each in replay.shadows])

    for place, (_, spells, colour) in enumerate(rows):
        panels[0].broken_barh(line.bars(spells), (place - 0.4, 0.8), facecolors=colour)
    panels[0].set_yticks(range(len(rows)), [plain(row[0]) for row in rows], fontsize="small")
    panels[0].set_ylim(len(rows) - 0.4, -0.6)
    for panel, k in zip(panels[1:], inputs, strict=False):
        _draw_command(panel, replay, line, k)
    _legend(panels[1])
    _draw_quantities(panels[1 + len(inputs) : -1], replay, line, quantities)
    _draw_errors(panels[-1], replay, line)
    for panel in panels:
        panel.grid(alpha=0.25)
    line.label(panels)
    share = replay.tally.stepped_in / replay.tally.ticks
    title = (
        f"{replay.model.name}: the filter would have stepped in on {100 * share:.3g}% of the ticks"
    )
    figure.suptitle(plain(title))
    return figure


def _events(replay: Replay) -> list[tuple[str, list[Spell], str]]:
    tally = replay.tally
    rows = [("would step in", tally.stepping_spells, FILTER)]
    for name, _ in tally.limiting.most_common(MOST_ROWS):
        rows.append((f"for {name}", tally.limiting_spells[name], FILTER))
    rows.append(("a slight change", tally.slight_spells, SLIGHT_COLOUR))
    rows.append(("outside the safe set", tally.recovering_spells, GREY))
    broken = [spell for record in replay.broken for spell in record.broken]
    rows.append(("a limit is broken", broken, LIMIT_COLOUR))
    if replay.model.uncertainty is None:
        return [*rows, ("departs from the model", replay.departures, MODEL)]
    beyond = [spell for _, spells in tally.excesses.values() for spell in spells]
    return [*rows, ("outside its bounds", beyond, MODEL)]


def _inputs(replay: Replay) -> list[int]:
    """Those that the filter would have changed most, or else those that varied most."""
    changes = sum(np.abs(each.filtered - each.recorded).sum(axis=0) for each in replay.shadows)
    spans = np.max([np.ptp(each.recorded, axis=0) for each in replay.shadows], axis=0)
    ranges = np.where(replay.tally.ranges > 0, replay.tally.ranges, 1.0)
    return sorted(np.lexsort((-spans / ranges, -changes / ranges))[:MOST_PANELS].tolist())


def _quantities(replay: Replay) -> list[list[int]]:
    """The limits on each: those broken, then those that were limiting, then the nearest."""
    records, members = replay.records, dict[str, list[int]]()
    for j, limit in enumerate(replay.model.limits):
        if limit.uses_state:  # the commands have panels of their own
            members.setdefault(limit.quantity, []).append(j)

    def interest(limits: list[int]) -> tuple[bool, int, float]:
        own = [records[j] for j in limits]
        width = float(np.ptp([each.limit.bound for each in own])) or abs(own[0].limit.bound) or 1.0
        counts = sum(replay.tally.limiting[each.limit.name] for each in own)
        return any(each.broken for each in own), counts, -min(each.margin for each in own) / width

    return sorted(sorted(members.values(), key=interest, reverse=True)[:MOST_PANELS])


def _draw_command(panel: Axes, replay: Replay, line: Timeline, k: int) -> None:
    filtered, recorded = (
        [
            line.curve(each.stretch.source, each.times, getattr(each, name)[:, k])
            for each in replay.shadows
        ]
        for name in ("filtered", "recorded")
    )
    _plot(panel, filtered, color=FILTER, label="the filter's")
    _plot(panel, recorded, color=RECORDED, label="recorded")
    panel.set_ylabel(plain(f"command\n{replay.model.inputs[k]}"), fontsize="small")


def _draw_quantities(
    panels: Sequence[Axes], replay: Replay, line: Timeline, quantities: list[list[int]]
) -> None:
    limits, margins = replay.model.limits, Margins(replay.model, replay.delay)
    curves: dict[int, list[Curve]] = {j: [] for members in quantities for j in members}
    for stretch in (each.stretch for each in replay.shadows):
        for times, values, _ in margins.along(stretch):
            for j, pieces in curves.items():
                pieces.append(
                    line.curve(stretch.source, times, np.asarray(limits[j].value(values[:, j])))
                )
    for panel, members in zip(panels, quantities, strict=True):
        _plot(panel, [piece for j in members for piece in curves[j]], color=RECORDED)
        shade_beyond(panel, replay.model, members, by_topic=False)
        panel.set_ylabel(plain(limits[members[0]].quantity), fontsize="small")


def _draw_errors(panel: Axes, replay: Replay, line: Timeline) -> None:
    """Of the states that come nearest to departing."""
    with np.errstate(all="ignore"):
        shares = [np.abs(each.windows.errors) / each.windows.allowed for each in replay.shadows]
    worst = np.fmax.reduce(np.concatenate(shares), axis=0, initial=0.0)
    for colour, k in zip((MODEL, GREEN, GREY), np.argsort(-worst), strict=False):
        curves = []
        for each in replay.shadows:
            windows = each.windows
            times = np.column_stack([windows.starts, windows.ends]).ravel()
            curves.append(line.curve(each.stretch.source, times, windows.errors[:, k].repeat(2)))
        _plot(panel, curves, color=colour, label=plain(replay.model.states[k]))
    panel.set_ylabel(f"error of a\n{WINDOW:g} s prediction", fontsize="small")
    _legend(panel)


def _plot(panel: Axes, curves: Iterable[Curve], **style: Any) -> None:
    panel.plot(*map(np.concatenate, zip(*curves, strict=True)), linewidth=0.9, **style)


def _legend(panel: Axes) -> None:
    panel.legend(loc="upper left", bbox_to_anchor=(1, 1), fontsize="small", frameon=False)
