"""The kernels that Python runs, as the C functions that the tick calls."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass

import casadi as ca

from backup_cbf_ros.barriers.parts import Parts
from backup_cbf_ros.kernels.kernel import Kernel
from backup_cbf_ros.kernels.native import write_code

# What CasADi adds so that it can load a library, which a program has no use for.
_FOR_LOADING = re.compile(
    r"^CASADI_SYMBOL_EXPORT (?!int kernel_\d+\()[^\n]*(?:\}|\{\n(?:[^\n]*\n)*?\})\n+", re.MULTILINE
)
_PUBLIC_FUNCTION = re.compile(
    r"^(?:CASADI_SYMBOL_EXPORT )?(?=(?:casadi_real|casadi_int|int|void) \w+\()", re.MULTILINE
)


@dataclass(frozen=True)
class Call:
    """A C function, and the size of each buffer that it is given and that it fills."""

    function: str
    given: Mapping[str, int]
    found: Mapping[str, int]


@dataclass(frozen=True)
class KernelCode:
    text: str  # all its names are static
    rows: Sequence[Call]  # of each backup
    levels: Sequence[Call]
    others: Mapping[str, Call]  # by their names in safety_model.h
    work: Mapping[str, int]  # the size of each array that any of them works in

    @classmethod
    def of(cls, parts: Parts) -> KernelCode:
        """`parts` must be symbolic, and have a period."""
        backups, others = parts.kernels.backups, _others(parts)
        own = [kernel for backup in backups for kernel in (backup.rows, backup.levels)]
        kernels = list(dict.fromkeys([*own, *others.values()]))
        text, functions = write_code(
            [kernel.function for kernel in kernels], verbose=False, casadi_int="int"
        )
        calls = {
            kernel: Call(function.name(), *kernel.sizes)
            for kernel, function in zip(kernels, functions, strict=True)
        }
        sizes = {"arg": ca.Function.sz_arg, "res": ca.Function.sz_res}
        sizes |= {"iw": ca.Function.sz_iw, "w": ca.Function.sz_w}
        return cls(
            _PUBLIC_FUNCTION.sub("static inline ", _FOR_LOADING.sub("", text)),
            [calls[backup.rows] for backup in backups],
            [calls[backup.levels] for backup in backups],
            {name: calls[kernel] for name, kernel in others.items()},
            {name: max(1, *map(size, functions)) for name, size in sizes.items()},
        )


def _others(parts: Parts) -> dict[str, Kernel]:
    model, hold = parts.model, parts.kernels.hold
    assert hold is not None
    kernels = {"hold": hold.limits, "curvature": hold.curvature, "advance": hold.advance}
    kernels["margins"] = model.margins_kernel()
    kernels["box"], kernels["inputs"] = model.input_limits.kernels(model.live.symbols)
    if parts.kernels.rest is not None:
        kernels["rest"] = parts.kernels.rest
    if parts.tube is not None:
        own = parts.tube.kernels
        kernels |= {"carry": own.advance, "observe": own.observe, "steer": own.steer}
        planned = parts.planned.input_limits.kernels(model.live.symbols)
        kernels["planned_box"], kernels["planned_inputs"] = planned
    return kernels
