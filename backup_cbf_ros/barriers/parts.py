"""All that a tick of the projection method is made of, be it run in Python or written out as C."""

from __future__ import annotations

from dataclasses import dataclass

from backup_cbf_ros.barriers.build import FilterKernels, build_kernels
from backup_cbf_ros.barriers.tube.plan import Plan
from backup_cbf_ros.barriers.tube.steering import TubeKernels, tube_kernels
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.timing import Timing


@dataclass(frozen=True)
class Tube:
    """What steers a machine that differs from its model after the nominal one."""

    plan: Plan
    kernels: TubeKernels


@dataclass(frozen=True)
class Parts:
    model: SymbolicModel  # with any live parameters as its last states
    delay: float
    kernels: FilterKernels  # of the `planned` model
    tube: Tube | None  # None if the model is exact, and its actuators ideal

    @classmethod
    def of(
        cls, model: SymbolicModel, timing: Timing | None, delay: float, *, symbolic: bool = False
    ) -> Parts:
        """`symbolic` is as for `build_kernels`. Raises ValueError if the model makes no filter."""
        if model.uncertainty is None:
            return cls(model, delay, build_kernels(model, timing, symbolic=symbolic), None)
        plan = Plan.of(model, timing, delay)
        kernels = build_kernels(plan.nominal.model, plan.timing, symbolic=symbolic)
        return cls(model, delay, kernels, Tube(plan, tube_kernels(plan, symbolic=symbolic)))

    @property
    def planned(self) -> SymbolicModel:
        """The exact model whose safe set is kept."""
        return self.model if self.tube is None else self.tube.plan.nominal.model
