"""A robot under its backup controller."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.analysis.systems.base import BackupSystem
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.kernel import Kernel
from backup_cbf_ros.model.robot.robot_model import RobotModel


class RobotSystem(BackupSystem):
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
            return "The motors can hold this pose, but not brake in it. Lower `backup.speed`."
        limit = self.model.limits[j]
        return (
            f"The motors cannot hold this pose against gravity: it takes {limit.quantity} = "
            f"{limit.value(margin):.4g}, and the limit is {limit.bound:g}. Keep the arm out of it "
            "with position `limits`, or check `payload` and `gravity`."
        )

    def _apply(self, factors: Array, states: Array) -> Array:
        """The same 2-by-2 matrix on each joint's position and velocity."""
        pairs = states.reshape(len(states), 2, len(self.model.inputs))
        return (factors @ pairs).reshape(states.shape)
