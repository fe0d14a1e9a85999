"""Joints that move no inertia, or too little to be true, and rotor inertias to offer for them.

The measure is a joint's run-up: the time in which its full effort takes it from rest to its rated
speed, while the other joints are free. Their links then give way, which leaves the inertia
1 / (M⁻¹)ᵢᵢ. That is never less than the rotor's, in any pose.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.base import Doubt
from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.advice import listed, setting
from backup_cbf_ros.model.robot.backup import sample_poses
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.robot.limits import JointLimits
from backup_cbf_ros.model.robot.urdf import Urdf
from backup_cbf_ros.model.rounding import round_up

# A joint with less inertia than this, in kg·m² or kg, has none that the URDF knows of.
NO_INERTIA = 1e-9
# A servo motor needs some milliseconds to run up its own rotor, and gears do not change that time.
# So no run-up is shorter than the first number of seconds in any pose. One that is shorter than
# the second in most poses is that of bare links, unless the file gives the joint's rotor.
LEAST_RUN_UP, BARE_RUN_UP = 1e-3, 3e-3
# A rotor inertia that a message offers gives a run-up of the first number of seconds, or is so much
# that damping takes the second to stop the joint: several periods at any usual rate.
USUAL_RUN_UP, SLOW_DECAY = 0.01, 0.05

_EXAMPLES = "with the rotor's inertia times the gear ratio squared in place of each example"


@dataclass(frozen=True, eq=False)
class Inertias:
    fields: Mapping[str, Entry]  # the keys under `robot:`
    urdf: Urdf
    dynamics: Dynamics
    joints: Sequence[JointLimits]
    rotors: Mapping[str, float]  # those that the file gives

    def refuse_none(self) -> None:
        """Refuses a singular mass matrix, with rotor inertias that mend it in all sampled poses."""
        place, added = self.fields["urdf"], np.zeros(len(self.joints))
        for _ in range(len(self.joints) + 1):
            inertias, motions = np.linalg.eigh(np.nan_to_num(self._masses + np.diag(added)))
            pose = int(np.argmin(np.nan_to_num(inertias[:, 0], nan=-np.inf)))
            if inertias[pose, 0] > NO_INERTIA:
                break
            lightest = int(np.abs(motions[pose, :, 0]).argmax())
            if added[lightest] or not inertias[pose, 0] > -NO_INERTIA:
                raise place.error(
                    f"{quote(self.joints[lightest].name)} moves an inertia that no body can have. "
                    "Correct the <inertial> of the links beyond it."
                )
            added[lightest] = self._usual[lightest]
        if empty := self._examples(added > 0):
            raise place.error(
                f"{'each of ' * (len(empty) > 1)}{listed(empty)} moves no inertia. Give its links "
                f"an <inertial> in the URDF, or set {self._setting(empty)}, {_EXAMPLES}."
            )

    @cached_property
    def light(self) -> dict[str, float]:
        """The joints with implausibly little inertia, each with a rotor inertia to offer."""
        is_bare = np.array([joint.name not in self.rotors for joint in self.joints])
        least, typical = self._run_ups.min(axis=0), np.median(self._run_ups, axis=0)
        return self._examples((least < LEAST_RUN_UP) | (is_bare & (typical < BARE_RUN_UP)))

    def doubts(self) -> tuple[Doubt, ...]:
        if not self.light:
            return ()
        run_ups = self._run_ups[:, [joint.name in self.light for joint in self.joints]]
        pose = sample_poses(self.joints)[run_ups.min(axis=1).argmin()]
        problem = (
            f"The inertia of {listed(self.light)} is implausibly small for the effort limit: full "
            f"effort would reach the rated speed in as little as {1000 * run_ups.min():.2g} ms. "
            "The filter lets only a sliver of that effort through, and a geared arm whose file "
            "omits its rotors can exceed its speed limits."
        )
        advice = (
            "If the effort limit is not the motor's, correct it in `limits`. Otherwise set "
            f"{self._setting(self.light)}, {_EXAMPLES}."
        )
        state = (*pose.tolist(), *[0.0] * len(pose))
        return (Doubt("rotor_inertia", state, float(run_ups.min()), problem, advice),)

    @cached_property
    def _masses(self) -> Array:
        return self.dynamics.masses(sample_poses(self.joints))

    @cached_property
    def _inertia_per_second(self) -> Array:
        """Of run-up. A file that slows a joint down says nothing of its motor, so the URDF does."""
        speeds = [self.urdf.joints[joint.name].velocity or joint.velocity for joint in self.joints]
        return np.divide([joint.effort for joint in self.joints], speeds)

    @cached_property
    def _run_ups(self) -> Array:
        """In seconds, with a row for each sampled pose."""
        inertias, motions = np.linalg.eigh(np.nan_to_num(self._masses))
        mobilities = (motions**2 / inertias[:, None]).sum(axis=2)  # the diagonal of M⁻¹
        return np.asarray(1 / (mobilities * self._inertia_per_second))

    @cached_property
    def _usual(self) -> Array:
        usual = np.maximum(
            USUAL_RUN_UP * self._inertia_per_second, SLOW_DECAY * self.dynamics.damping
        )
        return np.maximum(usual, 10 * NO_INERTIA)

    def _examples(self, chosen: np.ndarray) -> dict[str, float]:
        # Rounding the product first keeps 0.30000000000000004 from becoming 0.31.
        return {
            self.joints[k].name: round_up(float(f"{self._usual[k]:.6g}"))
            for k in np.flatnonzero(chosen).tolist()
        }

    def _setting(self, rotors: Mapping[str, float]) -> str:
        given = self.fields.get("rotor_inertia")
        if given is not None and given.is_given and not isinstance(given.value, dict):
            every = dict.fromkeys((joint.name for joint in self.joints), given)
            return setting({}, "rotor_inertia", {**every, **rotors})
        return setting(self.fields, "rotor_inertia", rotors)
