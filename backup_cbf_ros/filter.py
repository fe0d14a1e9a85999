"""`SafetyFilter`: the arguments of a tick, its clock, and its result."""

from __future__ import annotations

import math
import os
from collections.abc import Mapping
from dataclasses import dataclass, field

import numpy as np
from numpy.typing import ArrayLike

from backup_cbf_ros.barriers.parts import Parts
from backup_cbf_ros.baselines.laws import BASELINES, baseline_law
from backup_cbf_ros.methods import COMPILED, compiled_law, python_law, solver_maker
from backup_cbf_ros.model import Array, Model, SymbolicModel, load_model
from backup_cbf_ros.model.errors import missing_backup
from backup_cbf_ros.model.live.present import Present
from backup_cbf_ros.model.timing import Timing
from backup_cbf_ros.model.turns import Turns
from backup_cbf_ros.solvers import Solver
from backup_cbf_ros.tick.decision import Law, Status
from backup_cbf_ros.tick.excess import Excess
from backup_cbf_ros.tick.limiting import Unnamed
from backup_cbf_ros.tick.live_law import LiveLaw
from backup_cbf_ros.tick.prediction import MEMORY
from backup_cbf_ros.tick.rows import EDGE_TOLERANCE

METHODS = ("projection", *BASELINES)
# Seconds. A longer period is a rate given by mistake, or a time in other units.
MAX_PERIOD = 60.0


@dataclass(slots=True, eq=False)  # not frozen: that would add 3% to a step
class Result:
    """The outcome of one tick. Later ticks leave it alone."""

    u: Array
    status: Status
    safe_set: float  # the least barrier value: not negative inside the safe set
    reason: str  # why the filter fell back; empty if it did not
    margin_values: Array  # H_j(x, u), in the order of the model's limits
    margin_names: tuple[str, ...] = field(repr=False)
    # Where the command meets the machine: unwrapped, and predicted over its age and the delay.
    state: Array = field(default_factory=lambda: np.empty(0), repr=False)
    _limiting: Unnamed | tuple[str, ...] | None = field(default=None, repr=False)
    # Where the machine has left the bounds of its model file within the last second.
    excesses: tuple[Excess, ...] = ()

    @property
    def limiting(self) -> tuple[str, ...]:
        """The names of the limits that changed this command; empty if none did.

        They are worked out on the first call, which belongs in the filter's thread.
        """
        if isinstance(self._limiting, Unnamed):
            self._limiting = self._limiting.names()
        return self._limiting or ()

    @property
    def margins(self) -> dict[str, float]:
        """H_j(x, u) by name, positive when safe."""
        return dict(zip(self.margin_names, self.margin_values.tolist(), strict=True))


class SafetyFilter:
    """Changes a desired command as little as it can so that the model's limits hold for ever.

    With no `period`, `step` is the paper's continuous-time law. With one, `step` is called every
    `period` seconds and up to `lateness` seconds late, each command is held until the next, and it
    takes effect `delay` seconds after the call. The methods "backup" and "cbf" are continuous-time
    laws whatever the period. The solver "compiled" runs the whole tick as C, and needs a period.
    One instance serves one thread at a time.

    Raises ValueError for a bad argument, and ImportError if `solver` is not installed.
    """

    def __init__(
        self,
        model: Model,
        *,
        period: float | None = None,
        delay: float = 0.0,
        lateness: float = 0.0,
        solver: str | Solver = "osqp",
        method: str = "projection",
    ):
        if not isinstance(model, SymbolicModel):
            raise ValueError(f"expected a Model, got {model!r}: for a file, use from_file")
        if not model.every_backup:
            raise missing_backup(model.source)
        timing = _timing(period, delay, lateness)
        if method not in METHODS:
            raise ValueError(f"unknown method {method!r}: choose one of {', '.join(METHODS)}")
        self.model, self.period, self.delay, self.method = model, period, float(delay), method
        new_solver = solver_maker(solver, len(model.inputs))
        if solver == COMPILED and (timing is None or method != "projection"):
            raise ValueError(f"the solver {COMPILED!r} needs the projection method and a period")
        general = model.changing.general if model.changing else model
        self._live, self._values = general.live, general.live.first.copy()
        self._must_leave_room = [general.input_limits]
        # The model, at the values that its live parameters have now.
        self.present = Present.of(model, general, self._values) if self._live else model
        self.law: Law
        self.tube_law: Law | None = None  # the law, if it steers the machine after a nominal one
        if method == "projection":
            if solver == COMPILED and timing is not None:
                parts, self.law = compiled_law(general, timing, self.delay, new_solver)
            else:
                parts = self._build(general, timing)
                self.law = python_law(parts, new_solver)
            if parts.tube is not None:
                self._must_leave_room.append(parts.planned.input_limits)
                self.tube_law = self.law
        else:
            self.law = baseline_law(model, method, new_solver())
        if self._live and method == "projection":
            self.check_parameters({})
            self.law = LiveLaw(self.law, self._values)
        self._names = tuple(limit.name for limit in model.limits)
        self._uses_input = np.array([limit.uses_input for limit in model.limits])
        self._state_shape, self._input_shape = (len(model.states),), (len(model.inputs),)
        self._far = general.input_limits.far_out
        self._turns = Turns(model) if model.wrapping else None
        self.reset()
        # This builds its kernel.
        self.present.margins(np.zeros(self._state_shape), np.zeros(self._input_shape))

    def _build(self, general: SymbolicModel, timing: Timing | None) -> Parts:
        return Parts.of(general, timing, self.delay)

    @classmethod
    def from_file(
        cls,
        source: str | os.PathLike[str],
        *,
        period: float | None = None,
        delay: float = 0.0,
        lateness: float = 0.0,
        solver: str | Solver = "osqp",
        method: str = "projection",
        parameters: Mapping[str, float] | None = None,
    ) -> SafetyFilter:
        """The filter for a model file's path, or a bundled name. A bad file raises ModelError."""
        model = load_model(source, parameters)
        return cls(
            model, period=period, delay=delay, lateness=lateness, solver=solver, method=method
        )

    def step(
        self,
        state: ArrayLike,
        desired: ArrayLike | None = None,
        *,
        now: float | None = None,
        age: float = 0.0,
    ) -> Result:
        """The command for this tick.

        With a `desired` that is None or not finite the machine brakes, and a robot holds its pose.
        With a period, `now` is the time of this call (a period after the last, if not given) and
        `age` is how old the state is, both in seconds. A continuous joint's angle may be wrapped:
        its turns are counted from the last `reset`.

        Raises ValueError for a state that is not finite, or for a vector of the wrong length.
        """
        measured = self._state(state)
        wanted, shrunk = None, False
        if desired is not None:
            wanted = _vector(desired, "the desired command", self.model.inputs)
            if shrunk := not math.hypot(*wanted.tolist()) <= self._far:
                wanted = _shrunk(wanted, self._far)
        before = self._now
        if self.law.keeps_time:
            self._advance_clock(now, age)
        if self._turns is not None:
            elapsed, reported = max(self._now - before, self.period or 0.0), measured.tolist()
            measured = np.array(self._turns.unwrapped(reported, elapsed))
            self._turns.follow(reported, elapsed)
        decision = self.law.tick(measured, wanted, self._now, age)
        command, status, level, reason, predicted, cause = decision
        if shrunk and status is Status.PASSED:
            status = Status.FILTERED
        if (law := self.tube_law) is not None:
            margins, excesses = self.present.margins(predicted, law.effort(command)), law.excesses
            reason = "; ".join(filter(None, (reason, *map(str, excesses[:1]))))
            return Result(
                command, status, level, reason, margins, self._names, predicted, cause, excesses
            )
        margins = self.present.margins(measured, command)
        if predicted is not measured:  # the command meets the state of the time at which it acts
            margins = np.where(self._uses_input, self.present.margins(predicted, command), margins)
        return Result(command, status, level, reason, margins, self._names, predicted, cause)

    @property
    def parameters(self) -> dict[str, float]:
        """The present value of each live parameter."""
        return dict(zip(self._live.names, self._values.tolist(), strict=True))

    def set_parameters(self, values: Mapping[str, float]) -> None:
        """Change live parameters, from the next tick on. Nothing is compiled.

        Raises ValueError, and changes nothing, for a name that is not live, a value outside its
        range, or a method other than "projection".
        """
        changed = self._changed(values)
        if values:
            self.law.set_live(changed)
            self.present.input_limits.move_to(changed)
            self._values[...] = changed

    def check_parameters(self, values: Mapping[str, float]) -> None:
        """Raise ValueError for values that `set_parameters` would refuse. Any thread may ask."""
        self._changed(values)

    def _changed(self, values: Mapping[str, float]) -> Array:
        changed = self._live.changed(self._values, values)
        if not all(limits.leave_room(changed) for limits in self._must_leave_room):
            raise ValueError(
                f"with {self._live.describe(changed)}, the limits on the inputs leave no room for "
                "any command"
            )
        return changed

    def override(self, command: ArrayLike, *, now: float | None = None) -> None:
        """The driver was given `command`, and not what the last step returned.

        The estimate and the predictions then follow the machine, so that the filter can watch one
        that it does not command. A `now` after the last step's says that the command changed then.

        Raises ValueError without the projection method and a period, or for a bad argument.
        """
        sent = _vector(command, "the command", self.model.inputs)
        time = self._now if now is None else now
        if not (np.isfinite(sent).all() and math.isfinite(time)):
            raise ValueError(f"the command and now must be finite, got {sent.tolist()}, {now}")
        if self.period is None:
            raise ValueError("overriding needs the projection method and a period")
        self.law.override(sent, time)

    def contains(self, state: ArrayLike) -> bool:
        """Is `state` in the safe set? Earlier steps do not matter."""
        return self.law.level(self._state(state)) >= -EDGE_TOLERANCE

    def backup_command(self, state: ArrayLike) -> Array:
        """The backup controller's command, inside the input limits and otherwise unfiltered."""
        return self.law.backup_command(self._state(state))

    def reset(self, in_flight: ArrayLike | None = None) -> None:
        """Forget the past. The driver now holds `in_flight`, zeros by default."""
        held = np.zeros(self._input_shape)
        if in_flight is not None:
            held = _vector(in_flight, "in_flight", self.model.inputs)
            if not np.isfinite(held).all():
                raise ValueError(f"in_flight must be finite, got {held.tolist()}")
        self.law.reset(held)
        self._now = 0.0
        if self._turns is not None:
            self._turns.reset()

    def predict(self, state: ArrayLike, start: float, end: float) -> Array:
        """The state at time `end`, from `state` at `start`, under the last second's commands."""
        if not self.law.keeps_time or self.period is None:
            raise ValueError("predicting needs the projection method and a period")
        if not 0 <= end - start <= MEMORY:
            raise ValueError(
                f"cannot predict from time {start} to {end}: at most {MEMORY:g} s ahead"
            )
        return self.law.predict(self._state(state), start, end)

    def _advance_clock(self, now: float | None, age: float) -> None:
        if self.period is None:
            raise ValueError(
                f"{self.model.source}: a model with uncertainty, friction, slew or lag needs a "
                "period, since its estimator and its actuators run in time"
            )
        if not 0 <= age <= MEMORY or not (now is None or math.isfinite(now)):
            raise ValueError(
                f"now must be finite, and age from 0 to {MEMORY:g} s: got {now}, {age}"
            )
        self._now = self._now + (self.period or 0.0) if now is None else now

    def _state(self, state: ArrayLike) -> Array:
        vector = _vector(state, "the state", self.model.states)
        if not all(map(math.isfinite, vector.tolist())):
            raise ValueError(f"the state must be finite, got {vector.tolist()}")
        return vector


def _shrunk(desired: Array, length: float) -> Array | None:
    """`desired` scaled to `length`, or None if it is not finite."""
    if not np.isfinite(desired).all():
        return None
    desired = desired / np.abs(desired).max()  # so that its length cannot overflow
    return desired * (length / math.hypot(*desired))


def _vector(values: ArrayLike, what: str, names: tuple[str, ...]) -> Array:
    """`values` as a new array with one number per name."""
    try:
        vector = np.array(values, float)
    except (TypeError, ValueError, OverflowError) as error:
        raise ValueError(f"{what} must be numbers ({', '.join(names)}), got {values!r}") from error
    if vector.ndim == 1 and len(vector) == len(names):
        return vector
    if vector.ndim == 0 and len(names) == 1:
        return vector.reshape(1)
    shape = vector.shape or (1,)
    raise ValueError(
        f"{what} must have length {len(names)} ({', '.join(names)}), got shape {shape}"
    )


def _timing(period: float | None, delay: float, lateness: float) -> Timing | None:
    for name, seconds in (("delay", delay), ("lateness", lateness)):
        if not 0 <= seconds <= MEMORY:
            raise ValueError(f"{name} must be between 0 and {MEMORY:g} s, got {seconds}")
        if seconds and period is None:
            raise ValueError(f"{name} needs a period: without one, commands act at once")
    if period is None:
        return None
    if not 0 < period <= MAX_PERIOD:
        raise ValueError(f"period must be above 0 and at most {MAX_PERIOD:g} s, got {period}")
    return Timing(float(period), float(lateness))
