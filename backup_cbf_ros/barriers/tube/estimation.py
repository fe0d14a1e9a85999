"""The estimator's gains, and the most by which its estimate can be wrong."""

from __future__ import annotations

import math
from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.kernels import Array

# The bandwidths that are tried, in radians per period.
TURNS = (0.02, 0.04, 0.07, 0.1, 0.15, 0.22, 0.33, 0.5, 0.8, 1.3, 2.5, 20.0)
# The sums of |impulse response| of a critically damped tracker of bandwidth 1: from the position's
# noise to the velocity, and from a disturbance of the position to the velocity.
NOISE_GAIN, DRIFT_GAIN = 2 / math.e, 1 + 2 / math.e**2


@dataclass(frozen=True, eq=False)
class Estimation:
    """A state's error is at most `noise` + `trail` × the size of its disturbance."""

    bandwidth: float  # in 1/s
    from_position: np.ndarray  # of each velocity: it is worked out from its position
    noise: Array
    trail: Array
    jitter: Array  # how far noise can move each estimate in one tick


def estimations(survey: Survey, noise: Array, rates: Array, period: float) -> list[Estimation]:
    """One for each bandwidth. `rates` bounds the disturbance of each state."""
    found, q, v = [], survey.positions, survey.velocities
    for turn in TURNS:
        bandwidth, kept = turn / period, math.exp(-turn)
        trail = np.where(noise > 0, period * kept / (1 - kept), 0.0)
        own, jitter = noise.copy(), (1 - kept) * noise
        tracked = NOISE_GAIN * min(bandwidth, 3 / period) * noise[q] + DRIFT_GAIN * rates[q]
        later = period * ((1 + kept) / (1 - kept) - 0.5)
        is_better = tracked + later * rates[v] < own[v] + trail[v] * rates[v]
        own[v] = np.where(is_better, tracked, own[v])
        trail[v] = np.where(is_better, later, trail[v])
        jitter[v] = np.where(is_better, (1 - kept) ** 2 / period * noise[q], jitter[v])
        # An estimate never strays from its measurement by more than the noise.
        own[q], trail[q], jitter[q] = (1 + is_better) * noise[q], 0.0, noise[q]
        found.append(Estimation(bandwidth, is_better, own, trail, jitter))
    return found
