"""The rows of eq:QP3 for one backup, at one state."""

from __future__ import annotations

import math

import numpy as np

from backup_cbf_ros.barriers.assembly import RowKernels
from backup_cbf_ros.barriers.samples import RATE, SLOPE
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.input_limits import InputLimits
from backup_cbf_ros.solvers import Polyhedron

# A state this little past a barrier counts as inside the safe set: it can rest on the edge.
EDGE_TOLERANCE = 1e-7


class Rows:
    """The kernel's results, as `RowKernels` describes them. The next state's overwrite them."""

    def __init__(self, kernels: RowKernels, input_limits: InputLimits):
        self.level = -np.inf  # the least barrier less its margin: >= 0 inside the safe set
        self.input_limits, self.is_held = input_limits, kernels.timing is not None
        self.hold_time = kernels.timing.hold if kernels.timing else 0.0
        self._kernels = kernels = kernels.twin()
        self._state, self._run = kernels.rows.inputs.state, kernels.rows.run
        self._found = found = kernels.rows.outputs
        self._has_moving_bounds = hasattr(found, "lower")
        self._has_slots = hasattr(kernels.levels.inputs, "chosen")
        self.polyhedron = Polyhedron(found.slopes.reshape(len(found.offsets), -1), found.offsets)
        self.norms, self.levels = found.norms, found.levels
        self.values = found.values if self.is_held else found.levels  # without the margins
        self.backup, self.held_backup = found.backup, found.held_backup
        self.layout, size = kernels.layout, len(found.backup)
        self.input_only = np.array([False] * len(self.values) + list(self.layout.input_only))
        # The rows bound a point, which is the command itself unless the model has a metric.
        self.anchor: Array = getattr(found, "anchor", found.held_backup)
        self.stretch: Array | None = None
        self.shrink: Array | None = None
        if hasattr(found, "stretch"):
            self.stretch, self.shrink = (m.reshape(size, -1) for m in (found.stretch, found.shrink))

    def move_to(self, state: Array) -> Rows:
        """These rows, now for `state`."""
        self._state[...] = state
        self._run()
        self.level = self.levels.item(self.levels.argmin())
        return self

    def levels_at(self, state: Array) -> Array:
        """What `levels` would hold for `state`. The rows stay as they are."""
        kernel = self._kernels.levels
        kernel.inputs.state[...] = state
        if self._has_slots:
            kernel.inputs.chosen[...] = self._found.chosen
        kernel.run()
        levels: Array = kernel.outputs.levels
        return levels

    @property
    def is_near(self) -> bool:
        """Within the margins no limit need be broken yet, and the backup controller keeps it so."""
        return bool(self.level > -np.inf and self.values.min() >= -EDGE_TOLERANCE)

    def name(self, row: int) -> str:
        """Of the limit behind a row. It is empty for a face of the backup set."""
        layout, slots = self.layout, self.layout.slots
        if not slots.start <= row < slots.stop:
            return layout.names[row]
        if row == slots.stop - 1:  # the least of all gaps is in some slot
            row = slots.start + int(self.levels[slots].argmin())
        chosen = self._found.chosen
        return layout.gap_names[
            int(chosen[(row - slots.start) * len(chosen) // (slots.stop - slots.start - 1)])
        ]

    def rates(self, command: Array) -> Array:
        """ḣ of each barrier under `command`. Only rows for held commands have it."""
        barriers = self._found.barriers.reshape(len(self.values), -1)
        change = self.point(command) - self.anchor
        rates: Array = barriers[:, RATE] + barriers[:, SLOPE].dot(change)
        return rates

    def point(self, command: Array) -> Array:
        return command if self.shrink is None else self.shrink.dot(command)

    def unchecked(self, point: Array) -> Array:
        """The command at `point`."""
        return point if self.stretch is None else self.stretch.dot(point)

    def command(self, point: Array) -> Array:
        """The command at a finite `point`, exactly inside the limits that never yield."""
        return self.enforce(point if self.stretch is None else self.stretch.dot(point))

    @property
    def width(self) -> float:
        """About how far apart the points of the input limits lie."""
        width = math.dist(self.input_limits.lower, self.input_limits.upper)
        return width if self.shrink is None else width * min(self.shrink.diagonal().tolist())

    def enforce(self, command: Array) -> Array:
        """A finite `command`, exactly inside the limits that never yield, as a new array."""
        command = self.input_limits.enforce(command)
        if self._has_moving_bounds:
            return np.fmin(np.fmax(command, self._found.lower), self._found.upper)
        return command

    def usable(self, command: Array) -> Array:
        """As `enforce`, with the centre of the input limits for what is not finite."""
        return self.enforce(np.where(np.isfinite(command), command, self.input_limits.center))

    def fallback(self) -> Array:
        """The backup controller's command, inside the input limits whatever the state."""
        return self.usable(self.held_backup)
