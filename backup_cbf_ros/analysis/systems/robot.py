"""A robot under its backup controller."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.analysis.systems.base import BackupSystem
from backup_cbf_ros.model.rounding import round_down
from backup_cbf_ros.model import Array
from backup_cbf_ros.kernels.kernel import Kernel
from backup_cbf_ros.model.robot.backup import MAX_POINTS, UNSAMPLED, sample_poses
from backup_cbf_ros.model.robot.robot_model import RobotModel

# A speed that has been halved this often is too small to advise.
SPEED_HALVINGS = 20


class RobotSystem(BackupSystem):
    most_points = MAX_POINTS

    def __init__(self, model: RobotModel):
        backup = model.backup
        super().__init__(model, backup.face_texts, backup.horizon, backup.points)
        self._robot = model
        # The faces are affine in the state.
        state = backup.faces.sx_in()
        faces, size = Kernel(state, [backup.faces(*state)]), len(model.states)
        self._offsets = faces(np.zeros(size))[0].copy()
        self._slopes = np.array([faces(unit)[0] - self._offsets for unit in np.eye(size)])

    def commands(self, states: Array) -> Array:
        commands = [self._robot.backup_command(state) for state in states]
        return np.reshape(commands, (len(states), len(self.model.inputs)))

    def faces(self, states: Array) -> Array:
        return states @ self._slopes + self._offsets

    def face_slopes(self, states: Array) -> Array:
        return np.tile(self._slopes.T, (len(states), 1, 1))

    def advance(self, states: Array, duration: float) -> Array:
        return self._apply(self._robot.backup.motion(np.array([duration]))[:2, 0], states)

    def field(self, states: Array) -> Array:
        return self._apply(self._robot.backup.motion(np.zeros(1))[1:, 0], states)

    def breach_hint(self, state: Array, j: int) -> str:
        pose = state[: len(self.model.inputs)]
        at_rest = np.append(pose, np.zeros(len(pose)))
        if (margin := self.constraints(at_rest[None])[0, j]) >= 0:
            speed = self._brakable_speed(state)
            advice = (
                f"Lower `backup.speed` to {speed:g}." if speed else "They have nothing to spare."
            )
            return f"The motors can hold this pose, but not brake in it. {advice}"
        limit = self.model.limits[j]
        return (
            f"The motors cannot hold this pose against gravity: it takes {limit.quantity} = "
            f"{limit.value(margin):.4g}, and the limit is {limit.bound:g}. Keep the arm out of it "
            "with position `limits`, or check `payload` and `gravity`."
        )

    def _brakable_speed(self, state: Array) -> float | None:
        """A `backup.speed` from which the motors brake in this pose, and in others they hold."""
        joints, (pose, velocity) = self._robot.joints, state.reshape(2, -1)
        top = np.array([joint.velocity for joint in joints])
        others = sample_poses(joints)
        poses = np.vstack((np.tile(pose, (len(others), 1)), others))
        signs = np.random.default_rng(0).choice((-1.0, 1.0), poses.shape)
        signs[0] = np.copysign(1.0, velocity)

        def kept(speeds: Array) -> np.ndarray:
            return np.asarray((self.constraints(np.hstack((poses, speeds))) >= 0).all(axis=1))

        held, share = kept(0 * signs), float(np.abs(velocity / top).max())
        for _ in range(SPEED_HALVINGS):
            share /= 2
            if kept(UNSAMPLED * share * top * signs)[held].all():
                return round_down(share)
        return None

    def _apply(self, factors: Array, states: Array) -> Array:
        """The same 2-by-2 matrix on each joint's position and velocity."""
        pairs = states.reshape(len(states), 2, len(self.model.inputs))
        return (factors @ pairs).reshape(states.shape)
