"""One time step of a robot with dry friction."""

from __future__ import annotations

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model.robot.dynamics import Dynamics
from backup_cbf_ros.model.symbolic import solve
from backup_cbf_ros.recordings.fit.identified import Stepper

# A prediction goes over the joints' frictions so many times in a step.
SWEEPS = 3


def stepper(dynamics: Dynamics, friction: Array, adds_gravity: bool) -> Stepper:
    """Damping and friction are implicit, so that a light joint sticks and does not ring."""
    q, v, n = dynamics.q, dynamics.v, len(friction)
    effort, step = ca.SX.sym("effort", n), ca.SX.sym("step")
    spare = effort + adds_gravity * dynamics.gravity - dynamics.effort(v, ca.SX.zeros(n))
    inertia = dynamics.mass + step / 2 * ca.diag(ca.DM(dynamics.damping))
    mobility = step * solve(inertia, ca.SX.eye(n))
    later, rubbing = v + mobility @ spare, ca.SX.zeros(n)
    for k in np.flatnonzero(friction).tolist() * SWEEPS:  # each takes what it can to stop its joint
        takes = ca.fmin(ca.fmax(rubbing[k] + later[k] / mobility[k, k], -friction[k]), friction[k])
        later, rubbing[k] = later - mobility[:, k] * (takes - rubbing[k]), takes
    later = ca.substitute(later, q, q + step / 2 * v)
    stepped = Batched(ca.vertcat(q, v, effort, step), ca.vertcat(q + step / 2 * (v + later), later))
    return lambda states, efforts, steps: stepped(np.column_stack((states, efforts, steps)))
