"""The bound on what a fitted model still misses."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.recordings.fit.identified import Identified
from backup_cbf_ros.recordings.fit.timeline import Timeline, Windows

# A bound covers this share of the windows, and is then widened by this factor.
COVERED, MARGIN = 0.99, 1.25
# Gaussian noise stays within this many times its rms in that share.
NOISES = 2.58
# Noise hides a push in a short window, and a long one averages a brief push away. So the misses are
# taken over the fit's window, and over this multiple of it.
LONG = 4
# The filter keeps the machine within its limits, so only such windows count if this share is.
INSIDE = 0.5


@dataclass(frozen=True)
class Spikes:
    """The windows in which a channel missed by more than its bound."""

    channel: int
    share: float
    largest: float
    place: str


@dataclass(frozen=True, eq=False)
class Disturbance:
    bounds: Array  # by channel
    spikes: list[Spikes]


def disturbance_of(
    found: Identified,
    timeline: Timeline,
    shortest: float,
    width: float,
    noise: Array,
    is_inside: np.ndarray,
) -> Disturbance:
    """`noise` is the rms of each state's. `is_inside` has the steps within the states' limits.

    The fit had windows of `width`. Spikes are looked for in the `shortest` that the noise allows.
    """

    def missed(width: float) -> tuple[Windows, Array, Array]:
        windows = timeline.windows(width)
        if (inside := windows.share(~is_inside) == 0).sum() >= INSIDE * len(windows):
            windows = windows.only(inside)
        blur = NOISES * np.sqrt(timeline.rate_noise(windows, noise) ** 2 @ found.pull.T**2)
        return windows, np.abs(windows.mean(found.misses)) - windows.mean(found.allowed), blur

    windows, sizes, blur = missed(width)
    seen = np.maximum(np.quantile(sizes - blur, COVERED, axis=0), 0)
    in_a_spike = windows.weights.T @ (sizes - 2 * blur > MARGIN * seen) > 0
    windows, sizes, blur = missed(LONG * width)
    if len(windows):
        lasting = np.where(windows.share(in_a_spike) == 0, sizes - blur, 0)
        seen = np.maximum(seen, np.quantile(lasting, COVERED, axis=0))
    bounds = np.hypot(MARGIN * seen, found.open_ends)

    windows, sizes, blur = missed(shortest)
    beyond = sizes - 2 * blur > bounds
    spikes = [
        Spikes(
            k,
            float(beyond[:, k].mean()),
            float(sizes[:, k].max()),
            timeline.place(windows.middles[sizes[:, k].argmax()]),
        )
        for k in np.flatnonzero(beyond.any(axis=0) & (bounds > 0)).tolist()
    ]
    return Disturbance(bounds, spikes)
