"""One time axis for several files, and curves that stay light however long they are."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import PurePath

import numpy as np
from matplotlib.axes import Axes
from matplotlib.ticker import MaxNLocator

from backup_cbf_ros.analysis.lettering import plain
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.replay.spells import Spell
from backup_cbf_ros.recordings.stretch import Stretch

# A curve keeps its least and greatest value in each of this many slices: more than it has pixels.
SLICES = 1500
# As shares of the whole: the space between two files, the least width of a spell, and the least
# width of a file whose name is shown.
SPACE, THINNEST, NAMED = 0.015, 0.002, 0.08
MARKS = 12


class Timeline:
    """The files lie end to end, each with its own times."""

    def __init__(self, stretches: Sequence[Stretch]) -> None:
        self._ends = {stretch.source: float(stretch.times[-1]) for stretch in stretches}
        space = SPACE * sum(self._ends.values())
        offsets = np.cumsum([0.0, *(end + space for end in self._ends.values())]).tolist()
        self._offsets = dict(zip(self._ends, offsets, strict=False))
        self._length: float = offsets[-1] - space

    def bars(self, spells: Sequence[Spell]) -> list[tuple[float, float]]:
        """The start and width of each."""
        least = THINNEST * self._length
        return [(self._offsets[s.source] + s.start, max(s.end - s.start, least)) for s in spells]

    def curve(self, source: str, times: Array, values: Array) -> tuple[Array, Array]:
        """Thinned so that no peak is lost, and ending in a break."""
        places = self._offsets[source] + times
        firsts = np.flatnonzero(np.diff(np.floor(places * SLICES / self._length), prepend=-1))
        if 2 * len(firsts) < len(places):
            extremes = np.fmin.reduceat(values, firsts), np.fmax.reduceat(values, firsts)
            places, values = np.repeat(places[firsts], 2), np.column_stack(extremes).ravel()
        return np.append(places, np.nan), np.append(values, np.nan)

    def label(self, panels: Sequence[Axes]) -> None:
        """The panels share their x axis."""
        panels[-1].set(xlim=(0, self._length), xlabel="time (s)")
        if len(self._ends) == 1:
            return
        marks: dict[float, str] = {}
        for source, end in self._ends.items():
            offset, share = self._offsets[source], end / self._length
            for panel in panels if offset else ():
                panel.axvline(offset, color="black", linewidth=0.6)
            if share >= NAMED:
                name, place = plain(PurePath(source).name), panels[0].get_xaxis_transform()
                panels[0].text(offset, 1.03, name, transform=place, fontsize="x-small")
                times = MaxNLocator(max(round(MARKS * share), 2)).tick_values(0, end)
                marks |= {offset + time: f"{time:g}" for time in times if 0 <= time < end}
        panels[-1].set_xticks(list(marks), list(marks.values()))
