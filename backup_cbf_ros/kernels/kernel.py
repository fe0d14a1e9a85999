"""Evaluating a CasADi function on preallocated NumPy arrays."""

from __future__ import annotations

import copy
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, TypeAlias

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels.memory import NUMBER, require
from backup_cbf_ros.kernels.native import compiled

if TYPE_CHECKING:
    from backup_cbf_ros.model.base import Array

Symbolic: TypeAlias = "ca.SX | ca.MX"

# CasADi holds a constant about this many times over while it converts it, counting its indices.
CONSTANT_COPIES = 4


def constant(matrix: Array) -> ca.DM:
    """A large matrix for CasADi. Raises MemoryError where converting it would abort the process."""
    require(CONSTANT_COPIES * NUMBER * matrix.size)
    return ca.DM(matrix)


def mapped(function: ca.Function, count: int, arguments: Sequence[Any]) -> list[ca.MX]:
    """`function` on `count` sets of columns. An argument with a single set serves them all.

    CasADi's usual form of this copies such an argument `count` times, and every output once more.
    """
    shared = [ca.MX(each).numel() == function.numel_in(i) for i, each in enumerate(arguments)]
    looped = function.map(count, shared, [False] * function.n_out())
    return list(looped.call([ca.MX(each) for each in arguments], True, False))  # inlined


class Kernel:
    """A function bound to its buffers: write `inputs`, call `run()`, read `outputs`.

    Buffers are flat and in CasADi's order, so a p-by-q matrix reshapes to NumPy's (q, p), its
    transpose. Each run overwrites the outputs. An ordinary CasADi call costs tens of microseconds
    in conversions; this costs less than one.
    """

    def __init__(self, inputs: list[Symbolic], outputs: list[Symbolic], *, native: bool = False):
        function = ca.Function("kernel", inputs, [ca.densify(output) for output in outputs])
        self._function = compiled(function) if native else function
        self._bind()

    def _bind(self) -> None:
        function = self._function
        require(NUMBER * (function.sz_w() + function.nnz_in() + function.nnz_out()))
        self.inputs = [np.zeros(function.numel_in(i)) for i in range(function.n_in())]
        self.outputs = [np.zeros(function.numel_out(i)) for i in range(function.n_out())]
        self._buffer, run = function.buffer()
        self.run: Callable[[], None] = run
        for i, array in enumerate(self.inputs):
            if array.size:
                self._buffer.set_arg(i, array.data)
        for i, array in enumerate(self.outputs):
            if array.size:
                self._buffer.set_res(i, array.data)

    def twin(self) -> Kernel:
        """The same function, on buffers of its own."""
        twin = copy.copy(self)
        twin._bind()
        return twin

    def __call__(self, *arguments: Array | Sequence[float] | float) -> list[Array]:
        """Copy `arguments` into the first inputs, run, and return the output buffers."""
        for buffer, argument in zip(self.inputs, arguments, strict=False):
            buffer[...] = argument
        self.run()
        return self.outputs
