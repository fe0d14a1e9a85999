"""A robot's backup where the acceleration is a state: it comes round to −K q̇ at the rate λ.

With ε = q̈ + K q̇ that is ε̇ = −λ ε, so the flow still has a closed form.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.model.robot.backup import MAX_POINTS, Brake
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.robot.live_bounds import moved, now
from backup_cbf_ros.model.symbolic import Backup, Family, FlowPoints, KnownFlow

# The first flow points, in time constants 1 / λ. Those of plain braking follow from the last on.
EARLY, SETTLED = (0.0, 0.4, 1.0, 1.9, 3.2), 4.5


@dataclass(frozen=True, eq=False)
class SmoothBrakes:
    source: str
    dynamics: Dynamics
    joints: Sequence[JointLimits]
    jerk: ca.SX  # a symbol
    rate: ca.SX  # of the command, under that jerk

    def backups(
        self, brakes: Sequence[Brake], paces: Sequence[float]
    ) -> tuple[Backup, Family | None]:
        """The first brake's backup, and the family if there are several. `paces` has each λ."""
        settings = tuple((brake.gain, pace) for brake, pace in zip(brakes, paces, strict=True))
        members = tuple(
            self._backup(brake, pace, ca.SX([brake.gain, pace]))
            for brake, pace in zip(brakes, paces, strict=True)
        )
        if len(members) == 1:
            return members[0], None
        symbols = ca.SX.sym("setting", 2)
        general = self._backup(brakes[0], paces[0], symbols)
        return members[0], Family(symbols, general, settings, members)

    def _backup(self, brake: Brake, own_pace: float, setting: ca.SX) -> Backup:
        q, v, a = self.dynamics.q, self.dynamics.v, self.dynamics.a
        gain, pace, time = setting[0], setting[1], ca.SX.sym("time")
        error = a + gain * v
        jerk, fast = -gain * a - pace * error, error / (pace - gain)
        slow, decays = v + fast, (ca.exp(-gain * time), ca.exp(-pace * time))
        state = ca.vertcat(
            q + slow * ((1 - decays[0]) / gain) - fast * ((1 - decays[1]) / pace),
            slow * decays[0] - fast * decays[1],
            fast * (pace * decays[1]) - slow * (gain * decays[0]),
        )
        faces, texts = [], []
        for k, joint in enumerate(self.joints):
            top = moved(joint.velocity, factor=brake.speed)
            stop = q[k] + v[k] / gain
            for text, value, (low, high) in (
                ("would stop inside", stop, joint.position),
                ("comes to rest inside", stop + error[k] / (gain * pace), joint.position),
                ("is slow", v[k], (-top, top)),
                ("brakes", error[k] / gain, (-top, top)),
            ):
                if math.isfinite(low):
                    faces += [value - now(low), now(high) - value]
                    texts += [f"{joint.name} {text}"] * 2
        return Backup(
            controller=ca.substitute(self.rate, self.jerk, jerk),
            faces=ca.vertcat(*faces),
            face_texts=tuple(texts),
            horizon=brake.horizon,
            points=brake.points,
            most_points=MAX_POINTS,
            rough_slopes=self.dynamics.mass @ ca.jacobian(jerk, ca.vertcat(q, v, a)),
            flow=KnownFlow(
                time, state, ca.vertcat(v, a, jerk), lambda: self._points(brake, own_pace)
            ),
        )

    def _points(self, brake: Brake, pace: float) -> FlowPoints:
        plain = brake.held_points(self.source).times
        early = np.divide(EARLY, pace)
        times = np.concatenate(
            (early[early < plain[-1]], plain[:-1][plain[:-1] > SETTLED / pace], plain[-1:])
        )
        decays = np.exp(-brake.gain * times)
        return FlowPoints(times, ((1 - decays) / brake.gain, decays))
