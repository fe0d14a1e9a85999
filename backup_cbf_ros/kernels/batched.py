"""Evaluating an expression on many states at once."""

from __future__ import annotations

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.kernel import Kernel, Symbolic

# A call costs little beside the work on this many states, and their buffers fit the CPU's cache.
LARGEST_BATCH = 512


class Batched:
    """An expression in `x` as a function of states, one per row."""

    def __init__(self, x: Symbolic, expression: Symbolic):
        self._function = ca.Function("batched", [x], [ca.densify(ca.vec(expression))]).expand()
        self._width = expression.numel()
        self._kernels: dict[int, Kernel] = {}

    def __call__(self, states: Array) -> Array:
        values = np.empty((len(states), self._width))
        for first in range(0, len(states), LARGEST_BATCH):
            batch, out = states[first : first + LARGEST_BATCH], values[first:][:LARGEST_BATCH]
            kernel = self._kernel(1 << (len(batch) - 1).bit_length())
            kernel.inputs.states[: batch.size] = batch.ravel()
            kernel.run()
            out[:] = kernel.outputs.values[: out.size].reshape(out.shape)
        return values

    def _kernel(self, count: int) -> Kernel:
        if count not in self._kernels:
            states = ca.MX.sym("states", self._function.numel_in(0), count)
            values = self._function.map(count)(states)
            self._kernels[count] = Kernel({"states": states}, {"values": values})
        return self._kernels[count]
