"""A model whose equations are CasADi expressions: all that a model file can describe."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import TYPE_CHECKING

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.kernel import Formula, Kernel, native
from backup_cbf_ros.model.base import Model
from backup_cbf_ros.model.clearances import Clearances
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.timing import Timing
from backup_cbf_ros.model.uncertainty import Uncertainty

if TYPE_CHECKING:
    from backup_cbf_ros.model.robot.mechanism import Mechanism

# More flow points than this are far past real time.
MAX_POINTS = 5000


@dataclass(frozen=True)
class FlowPoints:
    times: Array  # θ at each
    # Gaps are measured in θ, or in some σ(θ) in which h is smoother: σ and dσ/dθ at each point.
    clock: tuple[Array, Array] | None = None


@dataclass(frozen=True, eq=False)
class KnownFlow:
    """A backup flow that is known in closed form, so that nothing has to be searched for."""

    time: ca.SX  # the symbol θ
    state: ca.SX  # φ(θ, x)
    field: ca.SX  # ẋ
    held_points: Callable[[], FlowPoints]  # for held commands; may raise ValueError
    slowness: ca.SX | None = None  # dt/dθ as a function of the state, if θ is not the time


@dataclass(frozen=True, eq=False)
class Backup:
    """A backup controller k_b(x), its set h_b(x) >= 0, and the flow points that link them."""

    controller: ca.SX  # one entry per input
    faces: ca.SX  # one entry per side of each inequality
    face_texts: tuple[str, ...]  # each face as the user wrote it: "rest <= phi_max"
    horizon: float
    points: int
    most_points: int = MAX_POINTS  # that the model file may ask for
    flow: KnownFlow | None = None
    # What to do about a state of the set that breaks limit j, where the user did not write it.
    hint: Callable[[Array, int], str] | None = None
    # The leading part of ∂k_b/∂x, where the whole is dear. Rows steer by it, and no value uses it.
    rough_slopes: ca.SX | None = None
    opening: tuple[float, ...] = ()  # the first flow points, where the flow starts with a fast part


@dataclass(frozen=True, eq=False)
class Family:
    """Backups that differ only in some numbers. The first is the model's own."""

    symbols: ca.SX
    general: Backup  # with `symbols` for those numbers
    settings: tuple[tuple[float, ...], ...]  # of each member, with its gain first
    members: tuple[Backup, ...]

    @property
    def gains(self) -> tuple[float, ...]:
        return tuple(setting[0] for setting in self.settings)


@dataclass(frozen=True, eq=False)
class Metric:
    """The distance between two commands is the length of `shrink` times their difference."""

    shrink: ca.SX
    stretch: ca.SX  # its inverse

    @classmethod
    def weighted(cls, weights: Sequence[float]) -> Metric:
        """Σ weight · Δu². Only the ratios matter."""
        roots = np.sqrt(np.divide(weights, min(weights)))
        return cls(ca.diag(ca.SX(roots)), ca.diag(ca.SX(1 / roots)))

    @classmethod
    def least_constraint(cls, inertia: ca.SX) -> Metric:
        """Δuᵀ inertia⁻¹ Δu: by Gauss's principle, the change that an end stop would make."""
        factor = ca.chol(inertia).T
        return cls(ca.solve(factor, ca.SX.eye(factor.shape[0])), factor)


@dataclass(frozen=True, eq=False)
class Rest:
    """How a machine that can stand still anywhere stops, stays there, and comes back inside.

    Besides the state, it is `given` its last `goal`, if it `has_goal`; what the filter `withheld`
    from its last command; the time `elapsed`; the `pace` of its loop; and if it `holds` its pose.
    """

    given: Mapping[str, ca.SX]
    goal: ca.SX
    command: ca.SX
    lift: ca.SX  # the part of that which moves only what is outside its limits


@dataclass(frozen=True, eq=False)
class InverseDynamics:
    """For a machine that is simple in its acceleration w, and whose command follows from that.

    ẋ = `field` is linear in x and w. The command is affine in w, with the slope `inertia`.
    """

    acceleration: ca.SX  # the symbol w
    field: ca.SX
    inertia: ca.SX  # symmetric and positive definite
    damping: Array  # the slope of each command in the velocity that it drives
    count_pieces: Callable[[Timing], int]  # of a hold; raises ValueError if it is too long

    def mobility(self, hold: float = 0.0) -> ca.SX:
        """∂w/∂u, on average over a `hold`: for a short time, damping acts as more inertia."""
        inertia = self.inertia + ca.diag(ca.sparsify(ca.DM(self.damping * hold / 2)))
        return solve(inertia, ca.SX.eye(inertia.shape[0]))


def solve(matrix: ca.SX, right: ca.SX) -> ca.SX:
    """matrix⁻¹ right, for a matrix that is symmetric and positive definite."""
    return ca.ldl_solve(ca.densify(right), *ca.ldl(matrix))


@dataclass(frozen=True, eq=False)
class AddedEffort:
    """What a driver adds to each command. The limits apply to the total."""

    effort: ca.SX
    constraints: ca.SX  # as the filter keeps them, with `u` standing for the total
    bounds: ca.SX  # on the size of each total. They never yield, like limits on the inputs alone
    bounding: tuple[int, ...]  # the limits that say so
    lag: float  # the driver may have worked it out this many seconds ago


@dataclass(frozen=True, eq=False)
class Parametric:
    """A model's equations, with a symbol for each parameter that does not follow from others."""

    symbols: Mapping[str, ca.SX]
    dynamics: ca.SX
    constraints: ca.SX


@dataclass(frozen=True, eq=False)
class Changing:
    """What a model with live parameters is at other values than those that it was loaded with."""

    general: SymbolicModel  # has them as its last states. A filter is built from this
    at: Callable[[Array], SymbolicModel]  # reads the file again, with these values


@dataclass(frozen=True, eq=False, kw_only=True)
class SymbolicModel(Model):
    """Expressions are column vectors in the symbols `x` and `u`, with parameters filled in."""

    x: ca.SX
    u: ca.SX
    dynamics: ca.SX
    constraints: ca.SX  # H_j, in the order of `limits`
    backups: tuple[Backup, ...]
    barriers: Mapping[str, ca.SX]  # of the classical method; empty if the file has none
    parameters: Mapping[str, float]
    inverse: InverseDynamics | None = None
    added: AddedEffort | None = None
    family: Family | None = None  # where there is one, the filter uses it in place of `backups`
    metric: Metric | None = None  # Euclidean if there is none
    rest: Rest | None = None
    # The limits whose own margins cover a hold, so that they are checked at its ends alone.
    straight: frozenset[int] = frozenset()
    # Bounds on |ẋ| in the safe set, where the limits alone do not show them.
    speeds: Array | None = None
    saturated: int = 0  # so many of the last limits are kept by every backup, whatever the state
    uncertainty: Uncertainty | None = None  # None if the model is exact, and its actuators ideal
    # The limits that are kept along the flow until the machine rests, and not by the backup set.
    to_rest: frozenset[str] = frozenset()
    clearances: Clearances | None = None  # those of them that are distances
    # What a fit may change: a robot's links, or the parameters of equations.
    mechanism: Mechanism | None = None
    parametric: Callable[[], Parametric] | None = None
    changing: Changing | None = None  # of a model as it is loaded, if its file has `live`
    live: Live = field(default_factory=Live)  # the parameters that are among the states

    @cached_property
    def hidden(self) -> list[int]:
        """The places of the `live` parameters in `x`."""
        return self.live.places(self.x)

    def box(self, far: float) -> tuple[Array, Array]:
        """The corners of a box: the range of each live parameter, and `far` from 0 for the rest."""
        low, high = np.full((2, self.x.numel()), [[-far], [far]])
        low[self.hidden], high[self.hidden] = self.live.low, self.live.high
        return low, high

    @property
    def every_backup(self) -> tuple[Backup, ...]:
        return self.backups if self.family is None else self.family.members

    @property
    def kept(self) -> ca.SX:
        """The constraints that the filter keeps, in the state and the total effort."""
        return self.constraints if self.added is None else self.added.constraints

    @property
    def unswept(self) -> list[int]:
        """The limits that are not among the `clearances`."""
        swept = set(self.clearances.names if self.clearances else ())
        return [j for j, limit in enumerate(self.limits) if limit.name not in swept]

    def total(self, command: ca.SX) -> ca.SX:
        return command if self.added is None else command + self.added.effort

    def derivative(self, state: Array, command: Array) -> Array:
        return self._dynamics(state, command).copy()

    def margins(self, state: Array, command: Array) -> Array:
        x, u, run, margins = self._margins  # runs in every tick, so spelled out
        x[...], u[...] = state, command
        run()
        return margins.copy()

    @cached_property
    def _dynamics(self) -> Formula:
        return Formula([self.x, self.u], self.dynamics)

    @cached_property
    def _margins(self) -> tuple[Array, Array, Callable[[], None], Array]:
        kernel = self.margins_kernel()
        if self.clearances is not None:  # hundreds of distances are too many for the interpreter
            (kernel,) = native(kernel)
        return kernel.inputs.state, kernel.inputs.command, kernel.run, kernel.outputs.margins

    def margins_kernel(self) -> Kernel:
        """From `state` and `command` to the `margins`."""
        if (clearances := self.clearances) is None:
            return Kernel({"state": self.x, "command": self.u}, {"margins": self.constraints})
        x, u = ca.MX.sym("x", self.x.numel()), ca.MX.sym("u", self.u.numel())
        others = ca.Function("others", [self.x, self.u], [self.constraints[self.unswept]])
        both = ca.vertcat(others(x, u), clearances.looped_margins(self.x, x))
        names = [*(self.limits[j].name for j in self.unswept), *clearances.names]
        places = {name: k for k, name in enumerate(names)}
        margins = both[[places[limit.name] for limit in self.limits]]
        return Kernel({"state": x, "command": u}, {"margins": margins})
