"""What `check` advises for a state from which a robot cannot brake within its limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.base import Limit
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.nominal import NoRoom
from backup_cbf_ros.model.robot.backup import UNSAMPLED, sample_poses
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.robot.live_bounds import now
from backup_cbf_ros.model.rounding import round_down

# A speed that has been halved this often is too small to advise.
SPEED_HALVINGS = 20


@dataclass(frozen=True, eq=False)
class Hints:
    x: ca.SX
    margins: ca.SX  # of the limits, while braking
    limits: Sequence[Limit]
    joints: Sequence[JointLimits]
    live: Live  # these are the last states

    @cached_property
    def _margins(self) -> Batched:
        return Batched(self.x, self.margins)

    def __call__(self, state: Array, j: int) -> str:
        pose, velocity, values = np.split(state, [len(self.joints), 2 * len(self.joints)])
        at_rest = np.concatenate((pose, 0 * velocity, values))
        if (margin := self._margins(at_rest[None])[0, j]) >= 0:
            speed = self._brakable_speed(pose, velocity, values)
            advice = (
                f"Lower `backup.speed` to {speed:g}." if speed else "They have nothing to spare."
            )
            return f"The motors can hold this pose, but not brake in it. {advice}"
        limit = self.limits[j]
        if self.live:
            return (
                f"The motors cannot hold this pose against gravity: {limit.name} is short by "
                f"{-margin:.4g}. Narrow the ranges under `live`, or keep the arm out of this pose "
                "with position `limits`."
            )
        return (
            f"The motors cannot hold this pose against gravity: it takes {limit.quantity} = "
            f"{limit.value(margin):.4g}, and the limit is {limit.bound:g}. Keep the arm out of it "
            "with position `limits`, or check `payload` and `gravity`."
        )

    def require_a_pose(self) -> None:
        """Raises NoRoom if the robot can rest in none of the sampled poses."""
        for values in self.live.trials():
            poses = sample_poses(self._at(values))
            margins = self._margins(np.hstack((poses, 0 * poses, np.tile(values, (len(poses), 1)))))
            if not (margins > 0).all(axis=1).any():
                lost = self.limits[int((margins > 0).sum(axis=0).argmin())]
                raise NoRoom(lost.quantity + self.live.remark(values))

    def _at(self, values: Array) -> list[JointLimits]:
        """The joints, with their limits on position and velocity at these live values."""

        def at(bound: float) -> float:
            return float(self.live.fixed(ca.SX(now(bound)), values))

        return [
            replace(it, position=(at(it.position[0]), at(it.position[1])), velocity=at(it.velocity))
            for it in self.joints
        ]

    def _brakable_speed(self, pose: Array, velocity: Array, values: Array) -> float | None:
        """A `backup.speed` from which the motors brake in this pose, and in others they hold."""
        joints = self._at(values)
        top, others = np.array([joint.velocity for joint in joints]), sample_poses(joints)
        poses = np.vstack((np.tile(pose, (len(others), 1)), others))
        signs = np.random.default_rng(0).choice((-1.0, 1.0), poses.shape)
        signs[0] = np.copysign(1.0, velocity)

        def kept(speeds: Array) -> np.ndarray:
            states = np.hstack((poses, speeds, np.tile(values, (len(poses), 1))))
            return np.asarray((self._margins(states) >= 0).all(axis=1))

        held, share = kept(0 * signs), float(np.abs(velocity / top).max())
        for _ in range(SPEED_HALVINGS):
            share /= 2
            if kept(UNSAMPLED * share * top * signs)[held].all():
                return round_down(share)
        return None
