"""A model integrated as a machine would move: commands come late, are held, and act with a lag.

It shares nothing with the filter's own prediction, so that it can judge the filter.
"""

from __future__ import annotations

import math
from collections import deque
from collections.abc import Callable, Sequence

import numpy as np
from scipy.integrate import RK45
from scipy.optimize import minimize_scalar

from backup_cbf_ros.analysis.draw import Draw, draw_plant
from backup_cbf_ros.analysis.trajectory import Sample
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.base import Model

# Four orders of magnitude below the tolerance on the limits.
RELATIVE_ERROR, ABSOLUTE_ERROR = 1e-10, 1e-12
# Sums of periods and delays that should be equal differ by rounding, far less than this (s).
SAME_INSTANT = 1e-9
# Simple dynamics would let one step span a long hold, and step over a narrow obstacle. So a hold
# longer than this (s) is cut into several steps, up to this many.
SHORT_HOLD, STEPS_PER_LONG_HOLD = 0.01, 16
# Margins are evaluated at this many points of each step, ends included.
PROBES = 5
# A dip that is shallower than this is rounding in a margin that does not change.
SHALLOWEST_DIP = 1e-12
# Where a parabola misses a margin by more than this, the dip gets a proper search.
PARABOLA_ERROR = 1e-8
# A state that needs more steps than this in one hold is running away.
MOST_STEPS = 20_000


class DivergedError(ValueError):
    """The state left the range of the numbers, or the domain of the dynamics."""


def checked_start(model: Model, start: Sequence[float] | Array | None) -> Array:
    """`start` as a new array; without one, the scenario's start, or else zeros."""
    if start is None:
        start = model.scenario.start or np.zeros(len(model.states))
    state = np.array(start, dtype=float)
    if state.shape != (len(model.states),) or not np.isfinite(state).all():
        raise ValueError(
            f"a start needs one finite number for each of {', '.join(model.states)}, "
            f"but is {state.tolist()}"
        )
    return state


class Plant:
    """Starts at time 0 and holds `command` (zeros by default) until one that was sent arrives.

    The actuators have settled on that command. Without a `draw`, the plant is the exact one.
    """

    def __init__(
        self,
        model: Model,
        start: Sequence[float] | Array | None = None,
        *,
        delay: float = 0.0,
        command: Sequence[float] | Array | None = None,
        draw: Draw | None = None,
    ):
        if not 0 <= delay < math.inf:
            raise ValueError(f"the delay must be zero or more seconds, but is {delay}")
        self.model = model
        self.time = 0.0
        self.state = checked_start(model, start)
        self.command = np.array(np.zeros(len(model.inputs)) if command is None else command, float)
        self._delay = delay
        self._in_flight: deque[tuple[float, Array]] = deque()
        self.draw = draw = draw or draw_plant(model, "exact")
        self._sensor, self._lags = draw.sensor(), draw.actuators.lag
        self._has_lag = bool(self._lags.any())
        self._shortfall = np.zeros(len(model.inputs))  # of the delivered effort, at `time`
        self._disturbance, self._next_switch = draw.disturbance_at(0.0)

    @property
    def effort(self) -> Array:
        """What the actuators deliver."""
        return self._effort(self.time)

    def measure(self) -> Array:
        """The state as the sensor reports it, with new noise at each call."""
        return self._sensor.read(self.state)

    def margins(self, command: Array) -> Array:
        """The margins if `command` arrived now."""
        effort = np.where(self._lags > 0, self.effort, command)
        return self.draw.margins(self.state, effort, command)

    def send(self, command: Sequence[float] | Array) -> None:
        """Have `command` take effect `delay` seconds from now. It is not clipped to the limits."""
        self._in_flight.append((self.time + self._delay, np.array(command, dtype=float)))

    def advance(self, until: float, *, measure: bool = True) -> list[Sample]:
        """Move on to the time `until`.

        With `measure`, return the way there: both ends of every step of the integrator, and
        every point between them at which a margin is least. Raises DivergedError.
        """
        samples: list[Sample] = []
        while until - self.time > SAME_INSTANT:
            while self._in_flight and self._in_flight[0][0] - self.time <= SAME_INSTANT:
                effort, self.command = self.effort, self._in_flight.popleft()[1]
                self._shortfall = np.where(self._lags > 0, self.command - effort, 0.0)
            while self._next_switch - self.time <= SAME_INSTANT:
                self._disturbance, self._next_switch = self.draw.disturbance_at(self._next_switch)
            end = min(until, self._in_flight[0][0]) if self._in_flight else until
            if end - self._next_switch > SAME_INSTANT:
                end = self._next_switch
            with np.errstate(all="ignore"):
                samples += self._hold(end, measure)
        return samples

    def _effort(self, time: float) -> Array:
        if not self._has_lag:
            return self.command
        lags = np.maximum(self._lags, SAME_INSTANT)
        return self.command - self._shortfall * np.exp((self.time - time) / lags)

    def _hold(self, end: float, measure: bool) -> list[Sample]:
        length = end - self.time
        longest = max(SHORT_HOLD, length / STEPS_PER_LONG_HOLD)
        solver = RK45(
            lambda time, state: self.draw.derivative(state, self._effort(time), self._disturbance),
            self.time,
            self.state,
            end,
            first_step=min(length, longest),
            max_step=longest,
            rtol=RELATIVE_ERROR,
            atol=ABSOLUTE_ERROR,
        )
        samples = [self._sample(self.time, self.state)] if measure else []
        for _ in range(MOST_STEPS):
            solver.step()
            if solver.status == "failed" or not np.isfinite(solver.y).all():
                break
            if measure:
                last = self._sample(solver.t, solver.y)
                samples += [*self._dips(samples[-1], last, solver.dense_output()), last]
            if solver.status == "finished":
                if self._has_lag:
                    self._shortfall = self.command - self._effort(end)
                self.time, self.state = end, solver.y
                return samples
        raise DivergedError(
            f"the dynamics cannot be integrated past {solver.t:.6g} s, where the state is "
            f"[{', '.join(f'{value:.6g}' for value in solver.y)}]"
        )

    def _sample(self, time: float, state: Array) -> Sample:
        margins = self.draw.margins(state, self._effort(time), self.command)
        return Sample(time, state, self.command, margins)

    def _dips(self, first: Sample, last: Sample, path: Callable[..., Array]) -> list[Sample]:
        """The points inside a step at which some margin is lower than at both of its ends."""
        spacing = (last.time - first.time) / (PROBES - 1)
        times = first.time + spacing * np.arange(1, PROBES - 1)
        inner = [self._sample(*point) for point in zip(times, path(times).T, strict=True)]
        margins = np.array([sample.margins for sample in (first, *inner, last)])
        ends = np.minimum(first.margins, last.margins) - SHALLOWEST_DIP
        dips = [sample for sample in inner if (sample.margins < ends).any()]

        # A parabola through three neighbouring probes says where between them to look.
        slope = (margins[2:] - margins[:-2]) / 2
        curvature = margins[2:] - 2 * margins[1:-1] + margins[:-2]
        offset = -slope / curvature
        lowest = margins[1:-1] + slope * offset / 2
        found = (curvature > 0) & (np.abs(offset) < 1) & (lowest < ends)
        for probe, j in zip(*np.nonzero(found), strict=True):
            time = times[probe] + spacing * offset[probe, j]
            dip = self._sample(time, path(time))
            if abs(dip.margins[j] - lowest[probe, j]) > PARABOLA_ERROR:
                search = minimize_scalar(
                    lambda time, j=j: self._sample(time, path(time)).margins[j],
                    bounds=(times[probe] - spacing, times[probe] + spacing),
                    method="bounded",
                    options={"xatol": SAME_INSTANT},
                )
                dip = self._sample(search.x, path(search.x))
            dips.append(dip)
        return sorted(dips, key=lambda sample: sample.time)
