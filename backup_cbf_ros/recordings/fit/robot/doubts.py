"""What a robot's fit leaves open, anywhere within the robot's limits."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.robot.advice import listed
from backup_cbf_ros.model.robot.backup import sample_poses
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.rounding import round_up
from backup_cbf_ros.recordings.fit.identified import SIGMAS, Figure, Key
from backup_cbf_ros.recordings.fit.robot.masses import Figures, Masses

# The doubt is worked out while the robot brakes at this rate, in 1/s, from any lawful speed.
BRAKING = 4.0
# It covers this share of the sampled states. The others are at every speed limit at once.
COVERED = 0.95
# A joint changes as it warms and wears, so at least this share of its effort limit is in doubt.
LEAST = 0.01
# A rotor gets a bound of its own if the joint's inertia is in doubt by the first share, and that
# bound is at most the second. The rest counts as a disturbance.
WORTH_A_SHARE, MOST_SHARE = 0.1, 0.5
# A joint's figure is untold if its doubt is above this share of the effort limit, and its inertia
# if that is above this share of itself.
OF_EFFORT, OF_INERTIA = 0.05, 0.25
# The weight on an upright joint is below this, from rounding alone.
NO_WEIGHT = 1e-6
# What tells each figure.
MOTIONS = {
    "the weight on": "Move slowly through the whole range, in several poses of the other joints",
    "the inertia of": "Speed up and brake harder, as in fast swings to and fro",
    "the friction of": "Move both ways, slowly and also near the speed limit",
}


@dataclass(frozen=True, eq=False)
class Doubts:
    model: SymbolicModel
    masses: Masses
    fitted: Dynamics
    written: Figures
    shifts: Array
    covariance: Array  # of the shifts

    @cached_property
    def open_ends(self) -> Array:
        """The effort of each joint that the rotors' share does not cover."""
        poses, (top, most) = self._poses, self._limits
        speeds = top * np.random.default_rng(1).uniform(-1, 1, poses.shape)
        states, braking = np.hstack((poses, speeds)), -BRAKING * speeds
        doubt = self._doubt(self.masses.terms(states, braking, np.sign(speeds)))
        doubt -= self._rotor_shares * self.fitted.rotors * np.abs(braking)
        return np.maximum(np.quantile(doubt, COVERED, axis=0), LEAST * most) + self._lacking

    @property
    def changes(self) -> dict[Key, object]:
        pairs = zip(self.model.inputs, self._rotor_shares, strict=True)
        shares = {name: round_up(share) for name, share in pairs if share}
        return {("robot", "uncertainty", "rotor_inertia"): shares or None}

    def figures(self, friction: Array) -> list[Figure]:
        """`friction` is the file's."""
        both, poses = (self._mechanism.dynamics, self.fitted), self._poses
        damping, rubbing = (self._of_joints(key) for key in ("damping", "friction"))
        kinds = {
            "greatest inertia": (
                *(np.einsum("kii->ki", each.masses(poses)).max(axis=0) for each in both),
                self._inertia_doubts.max(axis=0),
            ),
            "greatest weight": (
                *(np.abs(each.efforts(poses)).max(axis=0) for each in both),
                self._weight_doubts,
            ),
            "damping": (*(each.damping for each in both), damping),
            "friction": (friction, self.written.joints["friction"], rubbing),
        }
        return [
            Figure(f"{joint}: {kind}", *(float(each[k]) for each in values))
            for k, joint in enumerate(self.model.inputs)
            for kind, values in kinds.items()
            if max(values[0][k], values[1][k]) > NO_WEIGHT or kind != "greatest weight"
        ]

    def untold(self) -> list[str]:
        (top, most), names = self._limits, self.model.inputs
        inertias = np.einsum("kii->ki", self.fitted.masses(self._poses))
        flags = (
            self._weight_doubts > OF_EFFORT * most,
            (self._inertia_doubts / inertias).max(axis=0) > OF_INERTIA,
            np.hypot(self._of_joints("friction"), top * self._of_joints("damping"))
            > OF_EFFORT * most,
        )
        found = [
            f"{what.capitalize()} {listed(np.compress(flagged, names).tolist())}. {motion}."
            for (what, motion), flagged in zip(MOTIONS.items(), flags, strict=True)
            if flagged.any()
        ]
        if (lacks := self._lacking > LEAST * most).any():
            joints = listed(np.compress(lacks, names).tolist())
            found.append(
                f"Why the driver adds the wrong gravity at {joints}. That "
                "counts as a disturbance, and the total effort may pass its limit by as much. Tell "
                "the driver of the load, and record again."
            )
        return found

    @property
    def _mechanism(self) -> Mechanism:
        assert self.model.mechanism is not None
        return self.model.mechanism

    @cached_property
    def _poses(self) -> Array:
        return sample_poses(self._mechanism.joints)

    @cached_property
    def _limits(self) -> Array:
        return np.array([(joint.velocity, joint.effort) for joint in self._mechanism.joints]).T

    @cached_property
    def _at_rest(self) -> Array:
        return self.masses.terms(np.hstack((self._poses, 0 * self._poses)))

    @cached_property
    def _weight_doubts(self) -> Array:
        return np.asarray(self._doubt(self._at_rest).max(axis=0))

    @cached_property
    def _lacking(self) -> Array:
        """The gravity that a driver fails to add."""
        return np.asarray(np.abs(self.masses.lacking(self._poses, self.shifts)).max(axis=0))

    @cached_property
    def _inertia_doubts(self) -> Array:
        """Of the diagonal of the mass matrix, by pose."""
        states, units = np.hstack((self._poses, 0 * self._poses)), np.eye(self._poses.shape[1])
        doubts = [self._doubt(self.masses.terms(states, unit) - self._at_rest) for unit in units]
        return np.einsum("iki->ki", np.array(doubts))

    @cached_property
    def _rotor_shares(self) -> Array:
        """The doubt that a joint's inertia has in every pose."""
        rotors, doubt = self.fitted.rotors, self._inertia_doubts.min(axis=0)
        least = np.einsum("kii->ki", self.fitted.masses(self._poses)).min(axis=0)
        matters = (rotors > 0) & (doubt > WORTH_A_SHARE * least)
        return matters * np.minimum(doubt / np.where(matters, rotors, 1), MOST_SHARE)

    def _of_joints(self, key: str) -> Array:
        shares = np.sqrt(self.covariance.diagonal()[self.masses.places(key)])
        return np.asarray(SIGMAS * shares * self.masses.spreads(key))

    def _doubt(self, terms: Array) -> Array:
        slopes = terms[:, :, 1:]
        variances = (slopes @ self.covariance * slopes).sum(axis=2)
        return np.asarray(SIGMAS * np.sqrt(np.maximum(variances, 0)))
