"""Judging a backup by the share of some states that it brings to its set within the limits."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.analysis.design.backup_set import BackupSet, slew_margins
from backup_cbf_ros.analysis.design.controller import Controller
from backup_cbf_ros.analysis.design.rest.equilibria import TOUCHING
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.reading.inequalities import column
from backup_cbf_ros.model.rounding import round_up

# Flows are followed for so many of the slowest time constants, in at least so many steps.
PATIENCE, FEWEST_STEPS = 12.0, 60
# A step is at most this many of the fastest ones. The Runge-Kutta method is stable up to 2.8.
LONGEST_STEP = 1.5
# Flows that saturate or slide take longer, and get such steps. No filter could afford more in all.
MOST_STEPS = 200
# The pace of the flow is measured at so many states.
PROBES = 16
# The horizon lets this share of the flows arrive. Waiting for the last would slow every tick.
ARRIVING = 0.99
# It is at least so many of the slowest time constants, so that little room is lost at a limit.
LEAST_HORIZON = 3.0
# A safe set that holds the start of the scenario may be smaller by this factor.
WORTH_THE_START = 1.15
# About one sample's worth.
LEAST_SHARE = 2e-3


@dataclass(frozen=True)
class Outcome:
    share: float  # of the states that are in the safe set
    has_first: bool  # the first of them is
    horizon: float

    @property
    def worth(self) -> float:
        """Above zero, so that it can be scaled."""
        return (self.share + LEAST_SHARE) * (WORTH_THE_START if self.has_first else 1)


def trial(controller: Controller, backup_set: BackupSet, starts: Array) -> Outcome:
    """Follow the backup flow from each of `starts`."""
    x, step = controller.problem.model.x, ca.SX.sym("step")
    margins = column([controller.margins, slew_margins(controller)])
    tests = column([ca.mmin(margins), ca.mmin(backup_set.faces(controller))])
    stepped = ca.cse(ca.vertcat(tests, _stepped(x, controller.field, step)))
    advance, steps, time = Batched(ca.vertcat(x, step), stepped), _steps(controller, starts), 0.0
    states, moving, arrivals = starts, np.arange(len(starts)), np.full(len(starts), np.inf)
    for length in steps:
        found = advance(np.column_stack((states, np.full(len(states), length))))
        is_lawful = (found[:, 0] >= -TOUCHING) & np.isfinite(found).all(axis=1)
        arrivals[moving[is_lawful & (found[:, 1] >= 0)]] = time
        goes_on = is_lawful & (found[:, 1] < 0)
        states, moving, time = found[goes_on, 2:], moving[goes_on], time + length
        if not len(states):
            break
    is_safe, least = np.isfinite(arrivals), LEAST_HORIZON / controller.slowest
    needed = float(np.quantile(arrivals[is_safe], ARRIVING)) if is_safe.any() else 0.0
    if is_safe[0]:
        needed = max(needed, arrivals[0] + steps[0])
    # A mode that is too slow to follow, such as a temperature, is not waited for. Nor is any,
    # if no limit waits for the machine to stop.
    if least > steps.sum() or not any(backup_set.leans.values()):
        least = LEAST_HORIZON / (controller.fastest or np.inf)
    horizon = max(needed, least)
    return Outcome(float(is_safe.mean()), bool(is_safe[0]), round_up(horizon))


def _steps(controller: Controller, starts: Array) -> Array:
    if not controller.fastest:  # nothing moves
        return np.zeros(1)
    # Away from rest, as in a spinning body, the flow may be faster than its poles say.
    x = controller.problem.model.x
    slopes = Batched(x, ca.jacobian(controller.field, x))(starts[:: 1 + len(starts) // PROBES])
    slopes = np.nan_to_num(slopes, posinf=0.0, neginf=0.0).reshape(len(slopes), x.numel(), -1)
    paces = np.abs(np.linalg.eigvals(slopes)).max(axis=1)
    steps = np.full(MOST_STEPS, LONGEST_STEP / max(controller.fastest, np.quantile(paces, 3 / 4)))
    steps[:FEWEST_STEPS] = min(steps[0], PATIENCE / controller.slowest / FEWEST_STEPS)
    return steps


def _stepped(x: ca.SX, field: ca.SX, step: ca.SX) -> ca.SX:
    rate = ca.Function("rate", [x], [field])
    second = rate(x + step / 2 * field)
    third = rate(x + step / 2 * second)
    return x + step / 6 * (field + 2 * second + 2 * third + rate(x + step * third))
