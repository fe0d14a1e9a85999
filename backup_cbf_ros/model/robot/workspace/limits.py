"""A scene, and the user's own constraints, as further limits of a robot."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.base import Limit
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.nominal import NoRoom, Tube
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.robot.workspace.chain import Chain
from backup_cbf_ros.model.solids import length
from backup_cbf_ros.model.symbolic import SymbolicModel

# A link's speed is rounded off below this many m/s, so that it has a slope at rest.
CRAWL = 2e-3


@dataclass(frozen=True, eq=False)
class Further:
    """The limits that a robot keeps beyond those of its joints."""

    mechanism: Mechanism
    live: Live

    @property
    def is_empty(self) -> bool:
        return self.mechanism.scene is None and self.mechanism.own is None

    def added_to(self, model: SymbolicModel) -> SymbolicModel:
        """For the exact robot."""
        if (own := self.mechanism.own) is not None:
            # The input limits are a box of efforts, so each of these counts as a mixed limit.
            limits = [replace(each, uses_state=True) for each in own.limits]
            on_total = ca.substitute(own.margins, own.effort, model.u)
            model = _with(model, limits, on_total)
        size = 2 * len(self.mechanism.joints)
        return self._with_scene(model, np.zeros(size), np.empty((0, size)))

    def narrowed(
        self, nominal: SymbolicModel, tube: Tube, effort: ca.SX, samples: Array
    ) -> SymbolicModel:
        """For its nominal robot, whose total `effort` follows from its state. Raises NoRoom."""
        size = 2 * len(self.mechanism.joints)  # any later states are live parameters
        if (own := self.mechanism.own) is not None:
            dynamics = self.mechanism.dynamics
            uncertain = ca.vertcat(dynamics.q, dynamics.v, own.effort)
            errors = ca.vertcat(tube.states[:size], tube.efforts + tube.varying)
            margins = own.margins - _room(own.margins, uncertain, errors)
            limits = [
                replace(it, uses_state=True, uses_input=False, affine=True) for it in own.limits
            ]
            nominal = _with(nominal, limits, ca.substitute(margins, own.effort, effort))
        return self._with_scene(nominal, tube.states[:size], samples[:, :size])

    def _with_scene(self, model: SymbolicModel, errors: Array, samples: Array) -> SymbolicModel:
        """With room for `errors` of the states. Their effect on a speed is taken at `samples`."""
        if self.mechanism.scene is None:
            return model
        scene, dynamics = self.mechanism.scene, self.mechanism.dynamics
        chain, x = Chain(dynamics, self.mechanism.joints), ca.vertcat(dynamics.q, dynamics.v)
        limits, margins, clearances = [], [], None
        for link, each in scene.speeds.items():
            rotation, origin = chain.poses[each.body]
            velocity = ca.jtimes(origin + rotation @ each.origin, dynamics.q, dynamics.v)
            speed = ca.sqrt(ca.sumsqr(velocity) + CRAWL**2)
            room = _speed_room(speed, x, errors, samples, max(self.live.at_extremes(each.most)))
            limits.append(self._limit(f"{link}_speed", "speed", each.most, is_upper=True))
            margins.append(each.most - speed - room)
        if scene.pairs:
            clearances = chain.clearances(scene).widened(errors[: dynamics.q.numel()])
            kept = dict.fromkeys(clearances.names, scene.clearance)
            for pair in scene.pairs:
                kept[pair.limit] = ca.fmin(kept[pair.limit], scene.kept(pair))
            limits += [self._limit(name, "clearance", least) for name, least in kept.items()]
            margins.append(clearances.margins())
            if len(samples):
                best = Batched(x, self.live.fixed(margins[-1]))(samples).max(axis=0)
                if best.min() <= 0:
                    raise NoRoom(clearances.names[int(best.argmin())])
        return replace(
            _with(model, limits, ca.vertcat(ca.SX(0, 1), *margins)), clearances=clearances
        )

    def _limit(self, name: str, topic: str, bound: ca.SX, *, is_upper: bool = False) -> Limit:
        first = float(self.live.fixed(bound))
        return Limit(
            name, name, topic, first, is_upper, uses_state=True, uses_input=False, affine=True
        )


def _with(model: SymbolicModel, limits: Sequence[Limit], on_total: ca.SX) -> SymbolicModel:
    added, on_command = model.added, ca.substitute(on_total, model.u, model.total(model.u))
    return replace(
        model,
        limits=(*model.limits, *limits),
        constraints=ca.vertcat(model.constraints, on_command),
        added=added and replace(added, constraints=ca.vertcat(added.constraints, on_total)),
        to_rest=model.to_rest | {limit.name for limit in limits},
    )


def _room(margins: ca.SX, uncertain: ca.SX, errors: ca.SX) -> ca.SX:
    """How far `errors` can lower each of `margins`, to second order in each, and smoothly."""
    room = ca.SX.zeros(margins.shape)
    for k in range(uncertain.numel()):
        slope = ca.jacobian(margins, uncertain[k])
        first, second = slope * errors[k], ca.jacobian(slope, uncertain[k]) * errors[k] ** 2
        for j in slope.sparsity().row():
            room[j] += length(ca.vertcat(first[j], second[j] / 4)) + length(second[j]) / 2
    return room


def _speed_room(speed: ca.SX, x: ca.SX, errors: Array, samples: Array, most: float) -> float:
    """How far `errors` can raise a link's `speed`, at `samples` that are slowed to `most`."""
    poses, velocities = np.split(samples, 2, axis=1)
    slowed = np.hstack((poses, velocities * np.minimum(most / Batched(x, speed)(samples), 1)))
    return float(Batched(x, ca.fabs(ca.jacobian(speed, x)) @ errors)(slowed).max(initial=0.0))
