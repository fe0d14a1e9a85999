"""Drawing sets in a plane of the state space."""

from __future__ import annotations

import math
from collections.abc import Iterable, Sequence
from dataclasses import dataclass

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes
from matplotlib.colors import to_rgba
from matplotlib.lines import Line2D
from matplotlib.patches import Patch

from backup_cbf_ros.analysis.backups import BackupSystem, backups_of, classical_level
from backup_cbf_ros.analysis.search.flows import least_along
from backup_cbf_ros.model import Array, Limit, Model, ModelError, SymbolicModel

# The paper's colours.
KINDS = {"state": "#56b4e9", "input": "#555555", "mixed": "#d9b300"}
SAFE_COLOUR, BACKUP_COLOUR, CLASSICAL_COLOUR = "#2e9e4f", "#2746c4", "#8c5fbf"
# How many entries `draw_behind_runs` can add to a legend.
MOST_SET_ENTRIES = 3 + len(KINDS)
# Grid points per sample of a search: for sets that need the flow, and for those that do not.
FLOW_DENSITY, DENSITY = 2, 12
# A state that moves less than this, in its own units, stands still but for rounding.
STILL = 1e-9
# A margin's typical size is judged from about this many points of a grid.
TYPICAL_ROWS = 3000
# Contours take no infinities, and interpolate between neighbouring values.
HUGE = 1e100


@dataclass(frozen=True, eq=False)
class Plane:
    """A rectangle along two states (or the only one), with the others held at `through`."""

    indices: tuple[int, ...]
    through: Array
    limits: tuple[tuple[float, float], ...]

    def states(self, side: int) -> Array:
        """A grid of `side` by `side` states, the first index running fastest."""
        axes = np.meshgrid(*(np.linspace(*limit, side) for limit in self.limits))
        states = np.tile(self.through, (axes[0].size, 1))
        states[:, self.indices] = np.column_stack([axis.ravel() for axis in axes])
        return states

    def held(self, model: Model) -> str:
        """Which slice this is, as `y = 0, vy = 0`. Empty where the plane shows every state."""
        others = [k for k in range(len(model.states)) if k not in self.indices]
        return ", ".join(f"{model.states[k]} = {self.through[k] + 0.0:.10g}" for k in others)

    def grid_for(self, systems: Sequence[BackupSystem], density: int = DENSITY) -> Array:
        """A grid that is as fine as these systems can afford."""
        return self.states(math.isqrt(density * systems[0].samples))

    def fill(self, axes: Axes, level: Array, colour: str, alpha: float) -> None:
        """Shade where `level`, given on a grid of `states`, is not negative."""
        across, up, values = self._mesh(level)
        if values.max() > 0:
            axes.contourf(across, up, values, [0, 2 * HUGE], colors=colour, alpha=alpha, zorder=0.5)

    def outline(self, axes: Axes, level: Array, colour: str, style: str = "-") -> None:
        """Draw where `level`, given on a grid of `states`, is zero."""
        across, up, values = self._mesh(level)
        if values.min() < 0 < values.max():
            axes.contour(
                across, up, values, [0], colors=colour, linestyles=style, linewidths=1, zorder=1.2
            )

    def area(self, axes: Axes, level: Array, colour: str, alpha: float, label: str) -> Artist:
        """Shade and outline a set, and return its entry for the legend."""
        self.fill(axes, level, colour, alpha)
        self.outline(axes, level, colour)
        return Patch(facecolor=to_rgba(colour, alpha), edgecolor=colour, label=label)

    def _mesh(self, level: Array) -> tuple[Array, Array, Array]:
        level = np.clip(np.nan_to_num(level, nan=-HUGE), -HUGE, HUGE)
        if len(self.indices) == 1:  # an interval is drawn as a band
            return np.linspace(*self.limits[0], len(level)), np.arange(2.0), np.tile(level, (2, 1))
        side = math.isqrt(len(level))
        across, up = (np.linspace(*limit, side) for limit in self.limits)
        return across, up, level.reshape(side, side)


def stays_in_plane(states: Array, indices: tuple[int, ...]) -> bool:
    """Do the states other than `indices` stand still along this path?"""
    return bool((np.ptp(np.delete(states, indices, axis=1), axis=0) <= STILL).all())


def kind_of(limit: Limit) -> str:
    """The key of `KINDS` for a limit."""
    if not limit.uses_input:
        return "state"
    return "mixed" if limit.uses_state else "input"


def limits_by_kind(model: Model) -> dict[str, list[int]]:
    """The indices of the limits of each kind that the model has, in the order of `KINDS`."""
    kinds = [kind_of(limit) for limit in model.limits]
    return {kind: [j for j, k in enumerate(kinds) if k == kind] for kind in KINDS if kind in kinds}


def union(margins: Iterable[Array]) -> Array:
    """The level of a union of sets, each given by its columns of margins."""
    return np.fmax.reduce([_balanced(columns).min(axis=1) for columns in margins])


def invariant_levels(
    systems: Sequence[BackupSystem], states: Array, subsets: Sequence[Sequence[int]]
) -> list[Array]:
    """The level of the invariant set for each subset of the limits. They share the flows."""
    flows = [least_along(system, states) for system in systems]
    return [
        union(np.hstack((lows[:, [*kept]], faces)) for lows, faces in flows) for kept in subsets
    ]


def _balanced(margins: Array) -> Array:
    """Columns in different units, scaled alike so that their least interpolates well."""
    some = margins[:: 1 + len(margins) // TYPICAL_ROWS]
    sizes = np.median(np.abs(np.nan_to_num(some, posinf=0.0, neginf=0.0)), axis=0)
    return margins / np.where(sizes > 0, sizes, 1.0)


@np.errstate(all="ignore")
def draw_behind_runs(
    axes: Axes, model: Model, indices: tuple[int, ...], states: Array, *, classical: bool
) -> list[Artist]:
    """Draw the sets behind runs that visit `states`, and return the entries for the legend.

    A run that leaves the slice could seem to leave a set that it is in, or the reverse. So with
    more than two states, nothing is drawn unless the others stand still.
    """
    if not isinstance(model, SymbolicModel) or not stays_in_plane(states, indices):
        return []
    try:
        backups = backups_of(model)
    except ModelError:  # the bounds leave no room at the scenario's rate
        return []
    narrowed = backups[0].model
    plane = Plane(indices, states[0], (axes.get_xlim(), axes.get_ylim()))
    if held := plane.held(model):
        axes.set_title(f"sets at {held}", fontsize="small", wrap=True)
    grid, every_limit = plane.grid_for(backups), range(len(narrowed.limits))
    (safe,) = invariant_levels(backups, plane.grid_for(backups, FLOW_DENSITY), [every_limit])
    backup = union(system.faces(grid) for system in backups)
    projected = [system.constraints(grid) for system in backups]
    handles = [
        plane.area(axes, safe, SAFE_COLOUR, 0.16, "safe set"),
        plane.area(axes, backup, BACKUP_COLOUR, 0.2, "backup set"),
    ]
    if classical and (level := classical_level(model)):
        plane.outline(axes, level(grid), CLASSICAL_COLOUR)
        handles.append(Line2D([], [], color=CLASSICAL_COLOUR, linewidth=1, label="CBF's set"))
    for kind, members in limits_by_kind(narrowed).items():
        colour, label = KINDS[kind], f"projected {kind} limits"
        plane.outline(axes, union(each[:, members] for each in projected), colour, "--")
        handles.append(Line2D([], [], color=colour, linestyle="--", linewidth=1, label=label))
    return handles
