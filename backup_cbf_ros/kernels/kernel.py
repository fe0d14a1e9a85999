"""Evaluating a CasADi function on preallocated NumPy arrays."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from types import SimpleNamespace
from typing import Any, TypeAlias

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.memory import NUMBER, require
from backup_cbf_ros.kernels.native import compiled

Symbolic: TypeAlias = "ca.SX | ca.MX"
Argument: TypeAlias = "Array | Sequence[float] | float"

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
    """A function bound to named buffers: write `inputs`, call `run()`, read `outputs`.

    Buffers are flat and in CasADi's order, so a p-by-q matrix reshapes to NumPy's (q, p), its
    transpose. Each run overwrites the outputs. An ordinary CasADi call costs tens of microseconds
    in conversions; this costs less than one.
    """

    def __init__(self, inputs: Mapping[str, Symbolic], outputs: Mapping[str, Symbolic]):
        dense = [ca.densify(output) for output in outputs.values()]
        self.function = ca.Function("kernel", [*inputs.values()], dense)
        self._names = tuple(inputs), tuple(outputs)
        self._bind()

    def __getattr__(self, name: str) -> Any:
        """A kernel from `native` gets buffers when they are asked for. Often only its twins run."""
        if name not in ("inputs", "outputs", "run"):
            raise AttributeError(name)
        self._bind()
        return vars(self)[name]

    def _bind(self) -> None:
        function = self.function
        require(NUMBER * (function.sz_w() + function.nnz_in() + function.nnz_out()))
        buffer, run = function.buffer()
        self.inputs = _buffers(self._names[0], function.numel_in, buffer.set_arg)
        self.outputs = _buffers(self._names[1], function.numel_out, buffer.set_res)
        # `run` has bare pointers to these, and may outlive the kernel.
        run.owns = buffer, self.inputs, self.outputs
        self.run: Callable[[], None] = run

    @property
    def sizes(self) -> tuple[dict[str, int], dict[str, int]]:
        """Of each input and of each output, by name."""
        inputs, outputs = self._names
        return (
            {name: self.function.numel_in(i) for i, name in enumerate(inputs)},
            {name: self.function.numel_out(i) for i, name in enumerate(outputs)},
        )

    def twin(self) -> Kernel:
        """The same function on buffers of its own."""
        twin = self._unbound(self.function)
        twin._bind()
        return twin

    def _unbound(self, function: ca.Function) -> Kernel:
        kernel = object.__new__(Kernel)
        kernel.function, kernel._names = function, self._names
        return kernel

    def __call__(self, **arguments: Argument) -> SimpleNamespace:
        """Copy `arguments` into the inputs, run, and return the output buffers."""
        inputs = vars(self.inputs)
        for name, argument in arguments.items():
            inputs[name][...] = argument
        self.run()
        return self.outputs


def _buffers(names: Sequence[str], size: Callable[[int], int], bind: Callable) -> SimpleNamespace:
    arrays = {name: np.zeros(size(i)) for i, name in enumerate(names)}
    for i, array in enumerate(arrays.values()):
        if array.size:
            bind(i, array.data)
    return SimpleNamespace(**arrays)


def native(*kernels: Kernel) -> list[Kernel]:
    """The kernels as machine code, where that can be had. What they share is compiled once."""
    functions = compiled([kernel.function for kernel in kernels])
    return [kernel._unbound(each) for kernel, each in zip(kernels, functions, strict=True)]


class Formula:
    """One expression as a function of arrays. The next call overwrites its result."""

    def __init__(self, symbols: Sequence[Symbolic], expression: Symbolic):
        inputs = {f"argument_{i}": symbol for i, symbol in enumerate(symbols)}
        self._kernel = Kernel(inputs, {"value": expression})
        self._inputs = list(vars(self._kernel.inputs).values())

    def __call__(self, *arguments: Argument) -> Array:
        for buffer, argument in zip(self._inputs, arguments, strict=True):
            buffer[...] = argument
        self._kernel.run()
        value: Array = self._kernel.outputs.value
        return value
