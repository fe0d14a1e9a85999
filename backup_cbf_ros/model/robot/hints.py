"""What `check` advises for a state from which a robot cannot brake within its limits."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.base import Limit
from backup_cbf_ros.model.nominal import NoRoom
from backup_cbf_ros.model.robot.backup import UNSAMPLED, sample_poses
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.rounding import round_down

# A speed that has been halved this often is too small to advise.
SPEED_HALVINGS = 20


@dataclass(frozen=True, eq=False)
class Hints:
    x: ca.SX
    margins: ca.SX  # of the limits, while braking
    limits: Sequence[Limit]
    joints: Sequence[JointLimits]

    @cached_property
    def _margins(self) -> Batched:
        return Batched(self.x, self.margins)

    def __call__(self, state: Array, j: int) -> str:
        pose = state[: len(self.joints)]
        at_rest = np.append(pose, np.zeros(len(pose)))
        if (margin := self._margins(at_rest[None])[0, j]) >= 0:
            speed = self._brakable_speed(state)
            advice = (
                f"Lower `backup.speed` to {speed:g}." if speed else "They have nothing to spare."
            )
            return f"The motors can hold this pose, but not brake in it. {advice}"
        limit = self.limits[j]
        return (
            f"The motors cannot hold this pose against gravity: it takes {limit.quantity} = "
            f"{limit.value(margin):.4g}, and the limit is {limit.bound:g}. Keep the arm out of it "
            "with position `limits`, or check `payload` and `gravity`."
        )

    def require_a_pose(self) -> None:
        """Raises NoRoom if the robot can rest in none of the sampled poses."""
        poses = sample_poses(self.joints)
        margins = self._margins(np.hstack((poses, 0 * poses)))
        if not (margins > 0).all(axis=1).any():
            raise NoRoom(self.limits[int((margins > 0).sum(axis=0).argmin())].quantity)

    def _brakable_speed(self, state: Array) -> float | None:
        """A `backup.speed` from which the motors brake in this pose, and in others they hold."""
        pose, velocity = state.reshape(2, -1)
        top = np.array([joint.velocity for joint in self.joints])
        others = sample_poses(self.joints)
        poses = np.vstack((np.tile(pose, (len(others), 1)), others))
        signs = np.random.default_rng(0).choice((-1.0, 1.0), poses.shape)
        signs[0] = np.copysign(1.0, velocity)

        def kept(speeds: Array) -> np.ndarray:
            return np.asarray((self._margins(np.hstack((poses, speeds))) >= 0).all(axis=1))

        held, share = kept(0 * signs), float(np.abs(velocity / top).max())
        for _ in range(SPEED_HALVINGS):
            share /= 2
            if kept(UNSAMPLED * share * top * signs)[held].all():
                return round_down(share)
        return None
