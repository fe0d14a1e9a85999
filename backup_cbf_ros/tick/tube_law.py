"""One tick for a machine that differs from its model, or whose actuators are slow.

An exact, nominal machine is kept safe by the projection law, and the real one is steered after it.
"""

from __future__ import annotations

import math
from collections.abc import Callable

import numpy as np

from backup_cbf_ros.barriers.build import FilterKernels
from backup_cbf_ros.barriers.tube.plan import Plan
from backup_cbf_ros.barriers.tube.steering import TubeKernels
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.solvers import Solver
from backup_cbf_ros.tick.decision import Decision, Law, Status
from backup_cbf_ros.tick.estimator import Estimator
from backup_cbf_ros.tick.excess import Watch
from backup_cbf_ros.tick.law import ProjectionLaw
from backup_cbf_ros.tick.limiting import slew_name
from backup_cbf_ros.tick.prediction import MEMORY, CommandHistory


class TubeLaw(Law):
    keeps_time = True

    def __init__(
        self,
        plan: Plan,
        own: TubeKernels,
        kernels: FilterKernels,
        make_solver: Callable[[], Solver],
    ):
        model, uncertainty, self._timing = plan.survey.model, plan.survey.uncertainty, plan.timing
        first, self._hidden = model.live.first, model.hidden
        planned = plan.nominal.model.input_limits.follower(first)
        self._nominal = ProjectionLaw(kernels, planned, 0.0, make_solver)
        self._steer, self._settle = own.steer.twin(), own.settle.twin()
        self._history = CommandHistory(own.advance, plan.timing.hold)
        self._watch = Watch(uncertainty, model.states, plan.steering.estimation.bandwidth)
        self._estimator = Estimator(own.observe, self._history, self._watch, plan.timing.period)
        self._delay, self._reach = plan.delay, plan.nominal.reach
        self._limits = model.input_limits.follower(first)
        self._inputs, self._size, self._acts = model.inputs, len(model.states), -math.inf
        self._has_lag = uncertainty.actuators.lag > 0
        self._is_family = plan.nominal.model.family is not None

    def tick(self, measured: Array, desired: Array | None, now: float, age: float) -> Decision:
        # Estimate the state, and predict both machines to the time at which the command will act.
        acts, given, found = now + self._delay, self._steer.inputs, self._steer.outputs
        estimate, time = self._estimator.update(measured, now - age)
        given.learned[...] = self._estimator.learned
        if age > self._timing.hold:
            self._watch.note_age(age - self._timing.lateness, now - age)
        self.excesses = self._watch.excesses
        given.estimate[...] = estimate = self._history.predict(estimate, min(time, acts), acts)
        elapsed = acts - self._acts
        given.is_first[0] = is_first = not 0 <= elapsed <= MEMORY
        if not is_first:
            given.nominal[...] = self._nominal.predict(found.nominal, self._acts, acts)
            given.is_first[0] = not math.isfinite(given.nominal.sum())
        given.elapsed[0] = self._timing.period if is_first else min(elapsed, self._timing.hold)

        # Work out the correction that steers the machine after the nominal one.
        self._steer.run()
        base = found.effort - found.correction

        # Filter what the desired command means for the nominal machine.
        wanted = None if desired is None else desired - base
        if wanted is not None and self._reach is not None:
            wanted /= self._reach
        planned, status, level, reason, _, cause = self._nominal.tick(
            found.nominal.copy(), wanted, acts, 0.0
        )
        if status is Status.PASSED and desired is not None:
            command = desired
        else:
            command = base + (planned if self._reach is None else planned * self._reach)

        # The nominal limits leave room for the correction. These make sure, whatever the state.
        sent = self._enforce(command)
        if status is Status.PASSED and not np.array_equal(sent, command):
            status, cause = Status.FILTERED, self._slews_passed(command)
        given.sent[...], given.correction[...], self._acts = sent, found.correction, acts
        self._history.record(acts, sent.copy(), now)
        return sent, status, level, reason, estimate[: self._size], cause

    def override(self, command: Array, now: float) -> None:
        """The nominal machine gets what it would have if `command` had passed, safe or not.

        It takes one command a tick. What comes between ticks is left to the correction.
        """
        acts, found = now + self._delay, self._steer.outputs
        self._history.record(acts, command, now)
        self._steer.inputs.sent[...] = command
        if acts == self._acts:
            planned = command - (found.effort - found.correction)
            self._nominal.override(planned if self._reach is None else planned / self._reach, acts)

    def set_live(self, values: Array) -> None:
        """The nominal machine takes them from the estimate, and keeps its efforts."""
        self._limits.move_to(values)
        self._nominal.set_live(values)
        self._estimator.overwrite(self._hidden, values)

    def effort(self, command: Array) -> Array:
        return np.where(self._has_lag, self._steer.inputs.estimate[self._size :], command)

    def _enforce(self, command: Array) -> Array:
        """Within the slew and the limits on the inputs, as a new array."""
        found, last, limits = self._steer.outputs, self._steer.inputs.sent, self._limits
        command = np.fmin(
            np.fmax(np.where(np.isfinite(command), command, last), found.lower), found.upper
        )
        if limits.is_box or limits.contains(command):
            return command
        # Limits that are not a box: the way from the last command leaves them, so stop short.
        inside = limits.enforce(command)
        is_too_far = ((inside < found.lower) | (inside > found.upper)).any()
        return limits.last_inside(last, command) if is_too_far and limits.contains(last) else inside

    def _slews_passed(self, command: Array) -> tuple[str, ...]:
        found = self._steer.outputs
        sides = {"min": command < found.lower, "max": command > found.upper}
        return tuple(
            slew_name(name, side)
            for side, passed in sides.items()
            for name in np.compress(passed, self._inputs)
        )

    def reset(self, held: Array) -> None:
        self._nominal.reset(np.zeros(len(held)))
        self._history.reset(held)
        self._estimator.reset()
        self._watch.start(-math.inf)
        self.excesses = ()
        given = self._steer.inputs
        given.sent[...], given.correction[...], self._acts = held, 0.0, -math.inf

    def predict(self, state: Array, start: float, end: float) -> Array:
        estimate = np.append(state, self._history.acting(start))
        return self._history.predict(estimate, start, end)[: self._size]

    def level(self, state: Array) -> float:
        return max(self._levels(state))

    def backup_command(self, state: Array) -> Array:
        """Of the backup whose set is nearest; in a family, of the first whose set holds `state`."""
        levels = np.minimum(self._levels(state), 0.0 if self._is_family else math.inf)
        command = self._settle.outputs.commands.reshape(len(levels), -1)[levels.argmax()]
        return self._limits.enforce(np.where(np.isfinite(command), command, self._limits.center))

    def _levels(self, state: Array) -> list[float]:
        """Of each backup's set, with the efforts settled on that backup's commands."""
        nominal = self._settle(state=state).nominal.reshape(-1, len(self._steer.inputs.nominal))
        return [self._nominal.level_of(backup, each) for backup, each in enumerate(nominal)]
