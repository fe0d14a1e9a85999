"""How far measurements are off: what in a series of them is too rough to be motion."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.ndimage import uniform_filter1d

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.fit.timeline import Timeline
from backup_cbf_ros.recordings.stretch import Stretch

# A divided difference over this many samples is blind to a cubic.
SPAN = 5
# The median size of Gaussian noise, as a share of its rms.
MEDIAN = 0.6745
# A bound covers this share of the samples, and is then widened by this factor.
COVERED, MARGIN = 0.999, 1.2
# A sample's time may be off too, which looks like noise at speed. So a position's noise is judged
# on this slowest share of its samples.
SLOW = 0.3
# Reported velocities are compared with the positions' slope over this many samples.
COMPARED = 25
# Changes of a rounded reading lie within this share of a step from whole steps.
ON_A_STEP = 0.05
# Noise that would fit evenly within so many of an encoder's steps is taken to be spread so.
MOSTLY_ROUNDING = 1.0


@dataclass(frozen=True, eq=False)
class Noise:
    bounds: Array  # of each state
    jitter: float  # seconds by which a sample's time may be off


def roughness(times: Array, values: Array) -> Array:
    """A row per sample. White noise keeps its rms in it, and smooth motion leaves nothing."""
    near = sliding_window_view(times, SPAN)
    gaps = (near[:, :, None] - near[:, None, :]) / np.ptp(near, axis=1)[:, None, None]
    weights = 1 / (gaps + np.eye(SPAN)).prod(axis=2)
    weights /= np.linalg.norm(weights, axis=1, keepdims=True)
    rough = np.einsum("ks,kns->kn", weights, sliding_window_view(values, SPAN, axis=0))
    return np.pad(rough, ((SPAN // 2, SPAN // 2), (0, 0)))


def typical_noise(stretches: Sequence[Stretch]) -> Array:
    """The rms of each state's noise, with no model."""
    rough = np.vstack([roughness(each.times, each.states) for each in stretches])
    return np.maximum(np.median(np.abs(rough), axis=0) / MEDIAN, _steps(stretches) / np.sqrt(12))


def noise_of(timeline: Timeline, rates: Array, is_plain: np.ndarray, brief: float) -> Noise:
    """`rates` are the model's, between each step and the next. It is sure of those `is_plain`.

    A hard command is rough too. So each state is also tried less the motion that the model or
    another state accounts for. Each try leaves all of the noise in, and the smallest counts.
    A push that averages out within `brief` seconds is no disturbance, so its effect counts here.
    """
    tries, slow_errors, speeds, plain, shakes = [], [], [], [], []
    for stretch, part in zip(timeline.stretches, timeline.parts, strict=True):
        times, grid, states = stretch.times, timeline.times[part], stretch.states
        sampled = _sampler(grid, times)
        modelled = _summed(rates[part][:-1], grid)
        by_others, slow_error = states.copy(), np.zeros(states.shape)
        for k, j in timeline.pairs.items():
            modelled[:, k] = _integral(modelled[:, [j]], grid)[:, 0]
            by_others[:, k] -= _integral(states[:, [j]], times)[:, 0]
            drift = np.interp(grid, times, by_others[:, k])
            slow_error[:, j] = np.interp(times, grid, _smooth(np.gradient(drift, grid)))
        every = (states, states - sampled(modelled), by_others)
        tries.append(np.abs([roughness(times, each) for each in every]))
        shakes.append(np.abs(_shaking(every[1], round(brief / 2 / timeline.steps[part.start]))))
        slow_errors.append(np.abs(slow_error))
        speeds.append(np.abs(sampled(timeline.states[part])))
        plain.append(sampled(1.0 * is_plain[part, None])[:, 0] == 1)
    rough, speed, chosen = np.concatenate(tries, axis=1), np.vstack(speeds), np.concatenate(plain)
    chosen |= chosen.mean() < SLOW
    rough_bounds = np.quantile(rough[:, chosen], COVERED, axis=1).min(axis=0)
    shaken = np.quantile(np.vstack(shakes), COVERED, axis=0)
    bounds = np.maximum(rough_bounds, shaken)
    steps = _steps(timeline.stretches)
    slow_bounds, jitter = np.quantile(np.vstack(slow_errors), COVERED, axis=0), 0.0
    for k, j in timeline.pairs.items():
        is_slow = speed[:, j] <= np.quantile(speed[:, j], SLOW)
        bounds[k] = np.quantile(rough[:, is_slow, k], COVERED, axis=1).min()
        bounds[j] = max(np.hypot(rough_bounds[j], slow_bounds[j]), shaken[j])
        if not is_slow.all():
            late = (rough[:, ~is_slow, k] - MARGIN * bounds[k]) / speed[~is_slow, j]
            jitter = max(jitter, float(np.quantile(late, COVERED, axis=1).min()))
        even = np.sqrt(3 * (rough[:, is_slow, k] ** 2).mean(axis=1).min())
        if even < MOSTLY_ROUNDING * steps[k]:
            bounds[k] = even / MARGIN
    return Noise(np.maximum(MARGIN * bounds, steps / 2), jitter)


def _steps(stretches: Sequence[Stretch]) -> Array:
    """Of each state that comes in steps, as from an encoder. At rest it shows no other noise."""
    changes = np.abs(np.vstack([np.diff(each.states, axis=0) for each in stretches]))
    steps = np.zeros(changes.shape[1])
    for k, column in enumerate(changes.T):
        if len(moved := column[column > 0]) > SPAN:
            counts = np.sort(moved)[: len(moved) // 2] / moved.min()
            steps[k] = moved.min() * (np.abs(counts - np.round(counts)) < ON_A_STEP).all()
    return steps


def _sampler(grid: Array, times: Array) -> Callable[[Array], Array]:
    return lambda values: np.column_stack([np.interp(times, grid, each) for each in values.T])


def _summed(rates: Array, times: Array) -> Array:
    return np.pad(np.cumsum(rates * np.diff(times)[:, None], axis=0), ((1, 0), (0, 0)))


def _integral(values: Array, times: Array) -> Array:
    return _summed((values[1:] + values[:-1]) / 2, times)


def _shaking(values: Array, count: int) -> Array:
    """What is left of each sample when the mean of so many around it is taken away."""
    half = count // 2
    left = values - uniform_filter1d(values, 2 * half + 1, axis=0)
    return np.asarray(left[half : len(left) - half])


def _smooth(values: Array) -> Array:
    return np.asarray(uniform_filter1d(uniform_filter1d(values, COMPARED // 2), COMPARED // 2))
