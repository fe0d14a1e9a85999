"""A robot's ways of braking as expressions: each one's controller, flow and backup set."""

from __future__ import annotations

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import casadi as ca

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.backup import MAX_EASING, MAX_POINTS, Brake, sample_poses
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.limits import UNLIMITED, Interval, JointLimits
from backup_cbf_ros.model.robot.live_bounds import LiveBound, moved, now, spelled
from backup_cbf_ros.model.symbolic import Backup, Family, KnownFlow


@dataclass(frozen=True, eq=False)
class BrakeFlows:
    source: str
    dynamics: Dynamics
    joints: Sequence[JointLimits]
    added: ca.SX  # by the driver
    hints: Callable[[ca.SX], Callable[[Array, int], str]]  # from the total effort of braking
    power: Interval = UNLIMITED  # of all joints together

    def backups(self, brakes: Sequence[Brake]) -> tuple[Backup, Family | None]:
        """The first brake's backup, and the family if there are several."""
        members = tuple(
            self._backup(each, ca.SX(each.gain), ca.SX(each.ease) if each.ease else None)
            for each in brakes
        )
        if len(brakes) == 1:
            return members[0], None
        gain, ease = ca.SX.sym("gain"), ca.SX.sym("ease")
        general = self._backup(brakes[-1], gain, ease if brakes[-1].ease else None)
        settings = tuple((each.gain, each.ease) for each in brakes)
        return members[0], Family(ca.vertcat(gain, ease), general, settings, members)

    @cached_property
    def _mean_mass(self) -> ca.DM:
        return ca.DM(self.dynamics.masses(sample_poses(self.joints)).mean(axis=0))

    @cached_property
    def _effort(self) -> ca.SX:
        return self.dynamics.effort(self.dynamics.v, self.dynamics.a)

    @cached_property
    def _scarcity(self) -> ca.SX:
        """An ease is worked out for the most power to brake with, and grows as that is lowered."""
        lows = [self.power[0], *(joint.power[0] for joint in self.joints)]
        if not any(isinstance(low, LiveBound) for low in lows):
            return ca.SX(1)
        return max(lows) / ca.mmax(ca.vertcat(*(now(low) for low in lows if math.isfinite(low))))

    def _backup(self, brake: Brake, gain: ca.SX, ease: ca.SX | None) -> Backup:
        q, v, time = self.dynamics.q, self.dynamics.v, ca.SX.sym("time")
        easing = ca.SX(0)
        if ease is not None:
            easing = gain * ease * self._scarcity * ca.dot(v, self._mean_mass @ v)
        acceleration, decay = -gain / (1 + easing) * v, ca.exp(-gain * time)
        flow = KnownFlow(  # eq:pend_flow
            time=time,
            state=ca.vertcat(q + (1 - decay + easing * (1 - decay**3) / 3) / gain * v, decay * v),
            field=ca.vertcat(v, acceleration),
            held_points=partial(brake.held_points, self.source),
            slowness=None if ease is None else 1 + easing,
        )
        faces, texts = self._faces(brake, q + (1 + easing / 3) * v / gain)
        if ease is not None:  # the flow from a state with the most easing ends on this face
            faces.append(1 - easing / (MAX_EASING * math.exp(-2 * brake.gain * brake.horizon)))
            texts.append("the kinetic energy is low")
        effort = ca.substitute(self._effort, self.dynamics.a, acceleration)
        return Backup(
            controller=effort - self.added,
            faces=ca.vertcat(*faces),
            face_texts=tuple(texts),
            horizon=brake.horizon,
            points=brake.points,
            most_points=MAX_POINTS,
            flow=flow,
            hint=self.hints(effort),
        )

    def _faces(self, brake: Brake, rest: ca.SX) -> tuple[list[ca.SX], list[str]]:
        """Slow, inside the position limits, and bound to come to `rest` inside them."""
        faces, texts, q, v = [], [], self.dynamics.q, self.dynamics.v
        for k, joint in enumerate(self.joints):
            position, velocity = f"{joint.name}/position", f"{joint.name}/velocity"
            top = moved(joint.velocity, factor=brake.speed)
            for text, value, (low, high) in (
                (position, q[k], joint.position),
                (f"{position} + {velocity} / {brake.gain:.4g}", rest[k], joint.position),
                (velocity, v[k], (-top, top)),
            ):
                if math.isfinite(low):
                    faces += [value - now(low), now(high) - value]
                    texts += [f"{spelled(low)} <= {text}", f"{text} <= {spelled(high)}"]
        return faces, texts
