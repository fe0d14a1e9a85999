"""The rows of eq:QP3 for one backup: the interface between a model and the filter."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np

from backup_cbf_ros.barriers.samples import RATE, SLOPE
from backup_cbf_ros.model import Array
from backup_cbf_ros.kernels.kernel import Kernel
from backup_cbf_ros.solvers import Polyhedron


class Rows:
    """Buffers that `update` fills for a state.

    The barrier rows come first: each constraint at each flow point, then the backup set's faces.
    The direct rows follow.
    """

    def __init__(
        self,
        kernel: Kernel,
        input_only: tuple[bool, ...],
        runner: Callable[[Kernel], Callable[[], None]] = lambda kernel: kernel.run,
    ):
        """`kernel` takes the state first, and has the outputs of `assembly.assemble`.

        If it takes more, `runner` must give a function that fills that in, and runs it.
        """
        self._kernel, self._scratch = kernel, kernel.twin()
        self._state, self._run = kernel.inputs[0], runner(kernel)
        self._run_scratch = runner(self._scratch)
        slopes, offsets, self.norms, self.values, self.levels = kernel.outputs[:5]
        self.backup, self.held_backup = kernel.outputs[5:7]
        self.polyhedron = Polyhedron(slopes.reshape(len(offsets), -1), offsets)
        self.input_only = np.array([False] * len(self.values) + list(input_only))
        self.level = -np.inf  # the least barrier less its margin: >= 0 inside the safe set

    @property
    def bare_level(self) -> float:
        """The least barrier, without margins."""
        return float(self.values.min()) if self.level > -np.inf else -np.inf

    def update(self, state: Array) -> float:
        """Returns the new `level`."""
        self._state[...] = state
        self._run()
        self.level = level = self.levels.item(self.levels.argmin())
        return level

    def rates(self, command: Array) -> Array:
        """ḣ of each barrier under `command`. Only rows for held commands have it."""
        barriers = self._kernel.outputs[7].reshape(len(self.values), -1)
        return barriers[:, RATE] + barriers[:, SLOPE].dot(command - self.held_backup)

    def confine(self, command: Array) -> Array:
        """`command` inside whatever takes the place of input limits at this state."""
        return command

    def levels_at(self, state: Array) -> Array:
        """What `levels` would hold for `state`, leaving the buffers as they are."""
        self._scratch.inputs[0][...] = state
        self._run_scratch()
        return self._scratch.outputs[4]
