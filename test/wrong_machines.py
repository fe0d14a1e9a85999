"""Small machines that differ from their models, integrated by hand at a tenth of the period."""

import collections
import math
from dataclasses import dataclass, field

import numpy as np
import yaml

from backup_cbf_ros import SafetyFilter, bundled

PERIOD, SUBSTEPS = 0.005, 10
PENDULUM_BOUNDS = {"disturbance": {"rate": 0.05}, "noise": {"angle": 0.001, "rate": 0.005}}
SLOW_MOTOR = {"torque": {"slew": 20, "lag": 0.01}}
# The sign of a disturbance or of noise, from the tick and the state.
SIGNS = {
    "outward": lambda tick, x: math.copysign(1, x[0]),
    "inward": lambda tick, x: -math.copysign(1, x[0]),
    "along": lambda tick, x: math.copysign(1, x[-1]),
    "against": lambda tick, x: -math.copysign(1, x[-1]),
    "fast": lambda tick, x: (-1) ** tick,
    "slow": lambda tick, x: (-1) ** (tick // 40),
}


def bundled_with(folder, name, **keys):
    """A bundled model with more keys. The pendulum's backup set is slower, to leave room."""
    text = (bundled.DIRECTORY / f"{name}.yaml").read_text(encoding="utf-8")
    path = folder / f"{name}.yaml"
    text = text.replace("-0.07 <= K * rate <= 0.07", "-0.03 <= K * rate <= 0.03")
    path.write_text(text + (yaml.safe_dump(keys) if keys else ""), encoding="utf-8")
    return path


@dataclass
class Outcome:
    states: np.ndarray  # at every substep, like the next
    efforts: np.ndarray
    commands: np.ndarray  # at every tick, after the one that was held at the start
    times: np.ndarray
    results: list = field(repr=False)

    @property
    def statuses(self):
        return collections.Counter(result.status.value for result in self.results)

    @property
    def slew(self):
        return (np.abs(np.diff(self.commands, axis=0)).T / np.diff(self.times)).max()

    @property
    def excesses(self):
        return [
            (t, e) for t, r in zip(self.times[1:], self.results, strict=True) for e in r.excesses
        ]


def run(safety: SafetyFilter, rates, start, desired, seconds, sense=None, lag=0.0, gaps=None):
    """`rates(tick, x, effort)` is the true ẋ, and `sense(tick, x)` the measurement.

    `gaps(tick)` is the time to the next tick. A delay must be a whole number of even periods.
    """
    x, now = np.array(start, float), 0.0
    effort = safety.backup_command(x)
    safety.reset(effort)
    in_flight = [effort] * round(safety.delay / safety.period)
    states, efforts, commands, times, results = [], [], [effort], [-safety.period], []
    for tick in range(round(seconds / safety.period)):
        result = safety.step(sense(tick, x) if sense else x, desired(now, x), now=now)
        results.append(result), commands.append(result.u), times.append(now)
        in_flight.append(result.u)
        command, gap = in_flight.pop(0), gaps(tick) if gaps else safety.period
        step, now = gap / SUBSTEPS, now + gap
        kept = math.exp(-step / 2 / lag) if lag else 0.0
        for _ in range(SUBSTEPS):
            first = effort if lag else command
            middle, effort = (command + share * (first - command) for share in (kept, kept**2))
            states.append(x), efforts.append(first)
            x = x + step * rates(tick, x + step / 2 * rates(tick, x, first), middle)
            states.append(x), efforts.append(effort)
    return Outcome(*map(np.array, (states, efforts, commands, times)), results)


def run_pendulum(safety, desired, seconds, push="outward", noise="inward", start=(0, 0), **options):
    """`share` and `noise_share` are multiples of the bounds."""
    size, noises = (
        0.05 * options.pop("share", 1),
        np.array([0.001, 0.005]) * options.pop("noise_share", 1),
    )
    return run(
        safety,
        lambda tick, x, u: np.array([x[1], math.sin(x[0]) + u[0] + size * SIGNS[push](tick, x)]),
        start,
        desired,
        seconds,
        lambda tick, x: x + noises * SIGNS[noise](tick, x),
        **options,
    )


def assert_pendulum_limits(outcome):
    (angle, rate), torque = outcome.states.T, outcome.efforts[:, 0]
    assert np.abs(angle).max() <= 1.75
    for values in (torque, outcome.commands):
        assert values.min() >= -1.1
        assert values.max() <= 1.2
    assert (rate * torque).min() >= -0.7
    assert (rate * torque).max() <= 0.2
