"""The margins that make the paper's safe set hold for a backup controller that is held.

Each is twice or more the leading term of the error that it covers, evaluated along this state's
own backup flow. All vanish where the machine is at rest, so they cost no range of motion.
"""

from __future__ import annotations

import casadi as ca

from backup_cbf_ros.kernels.kernel import Symbolic
from backup_cbf_ros.model.timing import Timing


def gap_margin(rate: Symbolic, next_rate: Symbolic, spacing: Symbolic | ca.DM) -> Symbolic:
    """Between flow points δ apart, h dips by up to δ² ḧ / 8 below its samples."""
    return ca.fmax(next_rate - rate, 0) * spacing / 4


def swing_margin(swing: ca.SX, timing: Timing) -> ca.SX:
    """A held k_b is half a period ahead of the true one at first, and then falls behind."""
    return ca.fabs(swing) * max(timing.period, timing.hold - timing.period / 2)


def drift_impulse(command_rates: ca.MX, timing: Timing) -> ca.MX:
    """Those errors nearly cancel. They leave an impulse of about hold² max|dk_b/dt| / 12."""
    rates = ca.vertsplit(ca.fabs(command_rates))
    return ca.vertcat(*map(ca.mmax, rates)) * timing.hold**2


def stale_impulse(added: ca.MX, lag: float) -> ca.MX:
    """What a driver adds is half its `lag` old on average. `added` has it at each flow point."""
    return lag * ca.sum2(ca.fabs(added[:, 1:] - added[:, :-1]))


def drift_margin(slope: ca.SX, impulse: ca.SX) -> ca.SX:
    """How far an `impulse` of either sign in each input can move a barrier."""
    return ca.dot(ca.fabs(slope), impulse)
