"""The constraints on the inputs alone, which every command meets exactly."""

from __future__ import annotations

import math
import sys
from collections.abc import Sequence

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.kernel import Kernel

# Rounding in H_j can put a computed bound this many floats outside the true one.
ROUNDING_STEPS = 64
# Halving a segment this often reaches the last bit of a double.
BISECTIONS = 60
# A solver's answer misses a limit by about this share of its distance from the centre, at most.
SOLVER_MISSES = (1e-15, 1e-12, 1e-9, 1e-8)
# Where the limits leave an input unbounded, the searches stop this far out.
FAR = 1e9
SAMPLES = 4096
# A desired command is scaled down to this multiple of the limits' size before it is filtered. From
# farther out, rounding would swamp the answer.
FAR_OUT = 1e4
# The same bound for inputs that have no limits.
UNLIMITED = 1e12


class EmptyLimits(ValueError):
    """No command lies strictly inside the limits with these indices."""

    def __init__(self, rows: Sequence[int]):
        super().__init__("the limits on the inputs leave no room for any command")
        self.rows = tuple(int(row) for row in rows)


class InputLimits:
    """The set of inputs with H_j(u) >= 0: a box, a polytope or a curved set.

    `lower` and `upper` bound it, and `center` lies inside it.
    """

    def __init__(self, u: ca.SX, constraints: ca.SX):
        constraints = ca.SX(constraints).reshape((-1, 1))
        self._kernel = Kernel(
            {"u": u}, {"values": constraints, "slopes": ca.jacobian(constraints, u).T}
        )
        self.lower = np.full(u.numel(), -np.inf)
        self.upper = np.full(u.numel(), np.inf)
        others = self._find_box(u, constraints)
        self.is_box = not others
        self._note_box()
        # Zero where it can be: the centre is the command of last resort.
        self.center = np.clip(0.0, self.lower, self.upper)
        if others:
            self.center = self._find_interior()
            self._tighten_box()

    @property
    def edges(self) -> tuple[ca.SX, ca.SX]:
        """`lower` and `upper`, as expressions in any live parameters."""
        return ca.SX(self.lower), ca.SX(self.upper)

    @property
    def far_out(self) -> float:
        """The length to which a longer desired command is scaled down before it is filtered."""
        return min(FAR_OUT * float(np.abs((self.lower, self.upper)).max()), UNLIMITED)

    def kernels(self, live: ca.SX) -> tuple[Kernel, Kernel]:
        """For a tick in C, from the `live` parameters, whose symbols these are.

        The first gives `lower`, `upper`, `center` and `has_room`. The second also takes `u`, and
        gives at least one of `values`, none of which is negative inside the limits.
        """
        box = {"lower": self.lower, "upper": self.upper, "center": self.center, "has_room": 1}
        u = ca.SX.sym("u", len(self.center))
        values = ca.vertcat(self._kernel.function(u)[0], 1)
        return (
            Kernel({"live": live}, {name: ca.SX(each) for name, each in box.items()}),
            Kernel({"u": u, "live": live}, {"values": values}),
        )

    def follower(self, values: Array) -> InputLimits:
        """The limits at these live values, for one user to move. Fixed limits serve everyone."""
        return self

    def move_to(self, values: Array) -> None:
        """Let a follower take other live values."""

    def leave_room(self, values: Array) -> bool:
        """Is any command allowed at these live values? Any thread may ask."""
        return True

    def contains(self, command: Array | Sequence[float]) -> bool:
        """Is `command` finite, with every H_j(u) >= 0?"""
        # On so few numbers, Python beats NumPy.
        if self.is_box and self._in_box(np.asarray(command).tolist()):
            return True
        values = self._kernel(u=command).values.tolist()
        return all(map(math.isfinite, command)) and all(value >= 0 for value in values)

    def enforce(self, command: Array) -> Array:
        """A new array that meets every limit exactly: `command`, or one nearer the centre.

        `command` may hold infinities only where the limits are bounded, and no NaN.
        """
        if self._in_box(command.tolist()) if self.is_box else self.contains(command):
            return command.copy()
        command = np.minimum(np.maximum(command, self.lower), self.upper)
        if self.is_box or self.contains(command):
            return command
        offset = command - self.center
        for miss in SOLVER_MISSES:
            for share in (1 - miss, 1 + miss):  # outward where the edge is that of a hole
                if self.contains(nearby := self.center + share * offset):
                    return nearby
        return self.last_inside(self.center, command)

    def last_inside(self, inside: Array, outside: Array) -> Array:
        """Where the way from a command `inside` the limits to one `outside` leaves them."""
        inside = inside.copy()
        for _ in range(BISECTIONS):
            middle = inside / 2 + outside / 2
            inside, outside = (middle, outside) if self.contains(middle) else (inside, middle)
        return inside

    def _note_box(self) -> None:
        largest = sys.float_info.max
        lows, highs = np.clip((self.lower, self.upper), -largest, largest).tolist()
        self._box = list(zip(range(len(lows)), lows, highs, strict=True))

    def _in_box(self, values: list[float]) -> bool:
        for k, low, high in self._box:
            if not low <= values[k] <= high:
                return False
        return len(values) == len(self._box)

    def _evaluate(self, command: Array) -> tuple[Array, Array]:
        found = self._kernel(u=command)
        return found.values.copy(), found.slopes.reshape(len(found.values), len(command)).copy()

    def _find_box(self, u: ca.SX, constraints: ca.SX) -> list[int]:
        """Set the bounds from the limits that are affine in one input. Return the other limits."""
        values, slopes = self._evaluate(np.zeros(u.numel()))
        others: list[int] = []
        rows_of: dict[int, list[int]] = {}
        for j in range(constraints.numel()):
            used = np.flatnonzero(slopes[j])
            finite = np.isfinite(values[j]) and np.isfinite(slopes[j]).all()
            if len(used) != 1 or not finite or not ca.is_linear(constraints[j], u):
                others.append(j)
                continue
            k = int(used[0])
            point = np.zeros(u.numel())
            point[k] = -float(values[j]) / float(slopes[j, k]) + 0.0
            for _ in range(ROUNDING_STEPS):
                if self._kernel(u=point).values[j] >= 0:
                    break
                point[k] = np.nextafter(point[k], np.copysign(np.inf, slopes[j, k]))
            else:
                others.append(j)
            if slopes[j, k] > 0:
                self.lower[k] = max(self.lower[k], point[k])
            else:
                self.upper[k] = min(self.upper[k], point[k])
            rows_of.setdefault(k, []).append(j)
            if not self.lower[k] < self.upper[k]:
                raise EmptyLimits(rows_of[k])
        return others

    def _find_interior(self) -> Array:
        """Maximise the least H_j, each in units of its slope."""
        from scipy.optimize import minimize  # slow to import, and a box does without it

        size = len(self.center)
        best, depth, rows = self.center, -np.inf, np.zeros(1)
        random = np.random.default_rng(0)
        for spread in (1e-3, 1.0, 1.0, 1e2, 1e4):
            start = self.center + spread * random.normal(size=size)
            with np.errstate(all="ignore"):
                scale = np.linalg.norm(self._evaluate(start)[1], axis=1)
                scale = np.where(scale > 0, scale, 1.0)

                def room(z: Array, scale: Array = scale) -> Array:
                    return np.nan_to_num(self._evaluate(z[:-1])[0] / scale, nan=-FAR) - z[-1]

                found = minimize(
                    lambda z: -z[-1],
                    np.append(start, room(np.append(start, 0.0)).min()),
                    method="SLSQP",
                    bounds=[(None, None)] * size + [(None, 1.0)],
                    constraints={"type": "ineq", "fun": room},
                ).x[:-1]
                reached = room(np.append(found, 0.0))
            if reached.min() > depth:
                best, depth, rows = found, reached.min(), reached
            if depth > 1 / FAR and self.contains(best):
                return best
        raise EmptyLimits(
            np.flatnonzero(np.isclose(rows, rows.min(), rtol=1e-3, atol=1e-6)).tolist()
        )

    def _tighten_box(self) -> None:
        """Bound the inputs that only a slanted or curved limit bounds."""
        from scipy.optimize import minimize

        limits = {
            "type": "ineq",
            "fun": lambda u: self._evaluate(u)[0],
            "jac": lambda u: self._evaluate(u)[1],
        }
        # A set that is not convex can have several parts, so the search also starts from samples.
        random, shape = np.random.default_rng(0), (SAMPLES, len(self.center))
        samples = random.normal(size=shape) * 10 ** random.uniform(-3, 6, (SAMPLES, 1))
        members = np.array([self.center, *filter(self.contains, self.center + samples)])
        for bounds, sign in ((self.lower, -1.0), (self.upper, 1.0)):
            for k in np.flatnonzero(np.isinf(bounds)):
                farthest = members[(sign * members[:, k]).argmax()]
                with np.errstate(all="ignore"):
                    found = minimize(
                        lambda u, k=k, sign=sign: -sign * u[k],
                        farthest,
                        method="SLSQP",
                        bounds=[(-FAR, FAR)] * len(self.center),
                        constraints=limits,
                        options={"ftol": 1e-10},
                    )
                edge = sign * max(sign * found.x[k], sign * farthest[k])
                if found.success and abs(edge) < FAR / 2:
                    # Slightly wide, so that clipping to the box never cuts into the set.
                    bounds[k] = edge + sign * 1e-6 * abs(edge - self.center[k])
