"""By how much a robot's power may differ from the nominal robot's.

The true power is (q̇ + error) · (effort − correction). Errors of different joints seldom add up in
that sum, so it is bounded as a whole, and steering is held to the same bounds.
"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.nominal import Impulses, Tube, smooth_size, trail_of
from backup_cbf_ros.model.robot.dynamics import link_motion
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.robot.mismatch import Mismatch
from backup_cbf_ros.model.symbolic import solve

# Sizes are rounded off below about this share of a velocity limit, an effort limit, and so on.
SMALL = 0.25


@dataclass(frozen=True, eq=False)
class PowerMargins:
    """Expressions in the nominal robot's positions, velocities and accelerations."""

    mismatch: Mismatch
    tube: Tube
    parts: Impulses  # of that tube
    joints: Sequence[JointLimits]
    slews: Array  # of the nominal efforts
    gain: float  # of the backup
    samples: Array  # states

    def of_each_joint(self) -> ca.SX:
        tube, (speed, _, effort) = self.tube, self._sizes
        corrections = tube.efforts + tube.varying
        mobility = np.abs(np.linalg.inv(self._masses)).max(axis=0)
        errors = tube.states[len(self.joints) : 2 * len(self.joints)] + mobility @ self._bend
        timing = effort * self._sizes[1] * tube.timing.hold / 2
        return (speed + errors) * corrections + effort * errors + timing + self._mixing

    def of_the_sum(self) -> ca.SX:
        dynamics, tube, parts = self.mismatch.central, self.tube, self.parts
        falling, errors, masses = self._falling, self._errors, self._masses
        crossed = np.abs(errors.transpose(0, 2, 1) @ np.linalg.solve(masses, errors)).sum((1, 2))
        constant = parts.echo * parts.lasting * crossed + np.abs(falling) @ self._bend
        # A ramp and a step meet velocities a little apart in time.
        scale = SMALL * self.gain * max(j.velocity * j.effort for j in self.joints)
        timing = smooth_size(ca.dot(dynamics.a, self._effort), scale) * tube.timing.hold / 2
        steering = self.of_the_correction + self.of_the_error
        return steering + ca.sum1(self._mixing) + timing + constant.max()

    @cached_property
    def of_the_correction(self) -> ca.SX:
        """The most that q̇ · correction needs to be."""
        bounds, parts, (speed, acceleration, _) = self.mismatch.bounds, self.parts, self._sizes
        joints = bounds.known_friction + bounds.friction + bounds.disturbance + parts.slack
        joints = joints + self.mismatch.rotor_errors * acceleration
        return parts.echo * (ca.dot(speed, joints) + self._of_the_load()) + ca.dot(
            speed, parts.shaking
        )

    @cached_property
    def of_the_error(self) -> ca.SX:
        """The most that effort · error can be. That is (M⁻¹ effort) · (the error as an impulse)."""
        parts, (_, acceleration, effort) = self.parts, self._sizes
        falling = np.abs(self._falling[:, None] @ self._errors).sum(axis=2).max()
        impulses = parts.sizes + parts.blind * self.mismatch.rotor_errors * acceleration
        return parts.lasting * falling + ca.dot(acceleration, impulses) + ca.dot(effort, parts.blur)

    def _of_the_load(self) -> ca.SX | float:
        """The power of any load within the bounds, less that of the central one."""
        if (load := self.mismatch.bounds.load) is None:
            return 0.0
        top = max(joint.velocity for joint in self.joints)
        motion = link_motion(self.mismatch.central, load.mount)
        scales = top * np.array([self._length, 1.0, self.gain * self._length, self.gain])
        speed, spin, force, spin_rate = (
            ca.sqrt(ca.sumsqr(each) + smooth_size(ca.SX(0), SMALL * scale) ** 2)
            for each, scale in zip(motion, scales, strict=True)
        )
        at_origin = smooth_size(ca.dot(motion[0], motion[2]), SMALL * scales[0] * scales[2])
        off_center = spin * force + speed * (spin_rate + spin**2) + load.reach * spin * spin_rate
        return load.mass * (at_origin / 2 + load.reach * off_center)

    @property
    def _length(self) -> float:
        """About that of the arm."""
        return sum(float(np.linalg.norm(body.origin)) for body in self.mismatch.central.tree) / 2

    @cached_property
    def _sizes(self) -> tuple[ca.SX, ca.SX, ca.SX]:
        """Of each velocity, acceleration and effort."""
        dynamics = self.mismatch.central
        top, most = SMALL * np.array([(joint.velocity, joint.effort) for joint in self.joints]).T
        return (
            smooth_size(dynamics.v, top),
            smooth_size(dynamics.a, self.gain * top),
            smooth_size(self._effort, most),
        )

    @cached_property
    def _mixing(self) -> ca.SX:
        """A lag mixes earlier efforts and velocities, and within a hold power bends."""
        actuators, (_, acceleration, effort) = self.mismatch.bounds.actuators, self._sizes
        apart = np.ptp(trail_of(actuators, self.tube.timing.period)) / 2
        mixed = actuators.lag**2 * np.where(np.isfinite(actuators.slew), actuators.slew, 0.0)
        return acceleration * (mixed + 3 * self._bend + apart * effort)

    @property
    def _bend(self) -> Array:
        return self.tube.timing.hold**2 / 8 * self.slews

    @cached_property
    def _effort(self) -> ca.SX:
        return self.mismatch.central.effort(self.mismatch.central.v, self.mismatch.central.a)

    @cached_property
    def _masses(self) -> Array:
        return self.mismatch.central.masses(self.samples[:, : len(self.joints)])

    @cached_property
    def _falling(self) -> Array:
        """At each sample, the accelerations that zero effort would take away."""
        dynamics = self.mismatch.central
        falling = solve(dynamics.mass, dynamics.effort(dynamics.v, ca.SX.zeros(dynamics.v.shape)))
        return Batched(dynamics.x, falling)(self.samples)

    @cached_property
    def _errors(self) -> Array:
        """The matrix E of all errors at each sample, while the robot brakes."""
        dynamics, bounds = self.mismatch.central, self.mismatch.bounds
        others = ca.diag(ca.DM(bounds.known_friction + self.parts.slack))
        errors = ca.horzcat(others, *self.mismatch.errors.values())
        braking = ca.substitute(errors, dynamics.a, -self.gain * dynamics.v)
        found = Batched(dynamics.x, braking.T)(self.samples)
        return found.reshape(len(found), *errors.shape)
