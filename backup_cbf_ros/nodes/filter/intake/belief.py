"""The state that the node believes, put together from the driver's messages. Needs no ROS."""

from __future__ import annotations

import math
from collections.abc import Callable

from backup_cbf_ros.model.base import Model
from backup_cbf_ros.model.motion import Motion
from backup_cbf_ros.model.turns import Turns
from backup_cbf_ros.nodes.common.joint_state import Places
from backup_cbf_ros.nodes.filter.intake.allowance import Allowance
from backup_cbf_ros.nodes.filter.intake.jumps import JumpCheck, Verdict
from backup_cbf_ros.nodes.filter.intake.stuck import FrozenCheck, VelocityCheck
from backup_cbf_ros.nodes.filter.settings import Settings


class Belief:
    """`state` was true at `time`, which is that of its oldest joint. It is None until it is whole.

    `doubt` says why the newest messages did not make it any newer, and `leaps` counts the jumps
    that were accepted. `report` takes the kind of a fault, its text and the time.
    """

    def __init__(
        self, model: Model, settings: Settings, report: Callable[[str, str, float], None]
    ) -> None:
        self.leaps = 0
        self._model, self._settings, self._report = model, settings, report
        self._motion = Motion(model)
        self._allowance = Allowance.of(model, self._motion)
        self._turns = Turns(model)
        self._whole: Places = tuple(range(len(model.states)))
        interfaces = settings.interfaces
        self._names = interfaces.names if interfaces else model.states
        self._joints = interfaces.places if interfaces else {"the machine": self._whole}
        self.forget()

    def forget(self) -> None:
        self.state: list[float] | None = None
        self.time = -math.inf
        self.doubt = ""
        self._reported = [math.nan] * len(self._whole)  # as the driver gave it, and not unwrapped
        self._times = [-math.inf] * len(self._whole)
        self._valid_from, self._frozen_at = -math.inf, math.inf
        self._turns.reset()
        settings, motion, allowance = self._settings, self._motion, self._allowance
        self._jumps = JumpCheck(motion, allowance, settings.state_timeout, settings.timing_bound)
        self._frozen = FrozenCheck(motion, allowance, list(self._joints.values()))
        self._velocities = VelocityCheck(motion, allowance)

    def expire(self) -> None:
        """Let no state so far count as fresh. Later ones are still judged against them."""
        self.time, self._valid_from = -math.inf, math.nextafter(max(self._times), math.inf)

    def absent(self, since: float) -> list[str]:
        """The joints of which no reading is from `since` or later, if that is not all of them."""
        names = [name for name, places in self._joints.items() if self._times[places[0]] < since]
        return names if len(names) < len(self._joints) else []

    def take(self, values: list[float], places: Places | None, time: float, driven: bool) -> None:
        """`values` were true of the states at `places`, or of all, at `time`.

        `driven` says whether the driver is getting commands.
        """
        if places is None:
            places, reported, then = self._whole, values, min(self._times)
        else:
            reported, then = self._reported.copy(), min(self._times[k] for k in places)
            for k, value in zip(places, values, strict=True):
                reported[k] = value
        state, before, elapsed = reported, self.state, time - min(then, self._frozen_at)
        if before is not None and self._model.wrapping:
            state = self._turns.unwrapped(reported, elapsed)
        if before is not None and self._settings.check_states:
            verdict = self._jumps.take(before, state, places, time, elapsed)
            if verdict is Verdict.PERSISTED:
                state = self._leap(reported, time)
            elif verdict is not Verdict.BELIEVED:
                if verdict is Verdict.JUMPED:
                    self._refuse_jump(before, state, time)
                return
            self._frozen.take(before, state, places, then, driven)
            self._velocities.take(state, time)
        self._reported = reported
        for k in places:
            self._times[k] = time
        if (oldest := min(self._times)) == -math.inf:
            return
        if self._model.wrapping:
            self._turns.follow(reported, elapsed)
        self.state, self.doubt = state, ""
        if self._settings.check_states:
            oldest = min(oldest, self._true_at(state, time))
        self.time = oldest if oldest >= self._valid_from else -math.inf

    def _refuse_jump(self, before: list[float], state: list[float], time: float) -> None:
        k = self._jumps.culprit
        self.doubt = (
            f"{self._names[k]} jumped from {before[k]:.4g} to {state[k]:.4g}, which the machine "
            "cannot do. Does another node publish these joints?"
        )
        self._report("impossible jump", f"Ignoring a state: {self.doubt}", time)

    def _leap(self, reported: list[float], time: float) -> list[float]:
        """A machine that was put elsewhere has lost its count of turns."""
        self.leaps += 1
        self._turns.reset()
        self._velocities.interrupt()
        text = f"The jump in {self._names[self._jumps.culprit]} persists, so it is believed."
        self._report("lasting jump", text, time)
        return reported

    def _true_at(self, state: list[float], time: float) -> float:
        """The last time at which `state` can have been true."""
        if missing := self._velocities.missing:
            pairs = sorted((k, self._motion.velocity_of[k]) for k in missing)
            self.doubt = "; ".join(
                f"{self._names[v]} reads exactly zero while {self._names[q]} moves"
                for q, v in pairs
            )
            self.doubt += ". The driver must report velocities."
            self._report("velocity always zero", f"Ignoring states: {self.doubt}", time)
            return -math.inf
        frozen = self._frozen.frozen(state, time)
        self._frozen_at = min(frozen.values(), default=math.inf)
        if not frozen:
            return time
        names = ", ".join(name for name, places in self._joints.items() if places in frozen)
        self.doubt = (
            f"the reading of {names} is frozen in motion. Has the driver lost its hardware?"
        )
        self._report("frozen", f"Ignoring states: {self.doubt}", time)
        return self._frozen_at
