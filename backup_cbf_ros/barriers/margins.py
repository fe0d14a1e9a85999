"""The margins that make the paper's safe set hold for a backup controller that is held.

Each is twice or more the leading term of the error that it covers, evaluated along this state's
own backup flow. All vanish where the machine is at rest, so they cost no range of motion.
"""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.samples import FlowSamples


@dataclass(frozen=True)
class Timing:
    """A tick comes every `period` seconds, and up to `lateness` seconds late."""

    period: float
    lateness: float = 0.0

    @property
    def hold(self) -> float:
        """The longest time for which a command acts."""
        return self.period + self.lateness


def held_margins(samples: FlowSamples, timing: Timing | None) -> ca.MX:
    """One margin per barrier. In continuous time there are none."""
    if timing is None:
        return ca.MX(ca.DM.zeros(samples.values.numel()))
    along_flow = gap_margins(samples) + swing_margins(samples, timing)
    return ca.vertcat(ca.vec(along_flow), ca.DM.zeros(samples.faces)) + drift_margins(
        samples, timing
    )


def gap_dips(samples: FlowSamples) -> ca.MX:
    """Between flow points δ apart, h dips by up to δ² ḧ / 8 below its samples. A column per gap."""
    rates = ca.reshape(samples.rates[: samples.swings.numel()], samples.swings.shape)
    spacings = np.tile(np.diff(samples.times), (rates.shape[0], 1))
    return ca.fmax(rates[:, 1:] - rates[:, :-1], 0) * ca.DM(spacings / 4)


def gap_margins(samples: FlowSamples) -> ca.MX:
    """Each flow point covers the gaps on both of its sides."""
    dips = gap_dips(samples)
    return ca.fmax(ca.horzcat(dips[:, 0], dips), ca.horzcat(dips, dips[:, -1]))


def swing_margins(samples: FlowSamples, timing: Timing) -> ca.MX:
    """A held k_b is half a period ahead of the true one at first, and then falls behind."""
    return ca.fabs(samples.swings) * max(timing.period, timing.hold - timing.period / 2)


def drift_margins(samples: FlowSamples, timing: Timing) -> ca.MX:
    """Those errors nearly cancel: an impulse of about hold² (dk_b/dt) / 12 is left."""
    rates = ca.fabs(samples.command_rates)
    fastest = ca.vertcat(*(ca.mmax(rates[k, :]) for k in range(rates.shape[0])))
    return ca.fabs(samples.slopes).T @ (fastest * timing.hold**2)
