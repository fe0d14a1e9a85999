"""How large an error that has no limit of its own can get, such as a cart's speed."""

from __future__ import annotations

import numpy as np

from backup_cbf_ros.analysis.design.rest.coordinates import Coordinates
from backup_cbf_ros.model import Array

# The paces of the motions that are compared, in 1/s and 15% apart.
PACES = np.geomspace(1e-3, 1e5, 129)


def reachable(frame: Coordinates, limited: Array, inputs: Array) -> Array:
    """`limited` with each infinite entry replaced. `inputs` has the size of each input.

    In a motion of some pace, a state is as large as its derivative over that pace. An error gets
    its size in the fastest motion in which it carries another state to its limit.
    """
    machine, count = frame.machine, len(limited)
    units, n = machine.units, machine.size
    free = np.abs(machine.slopes(frame.family.anchor) / units * units[:n, None])[frame.free]
    by_error = np.vstack((np.abs(frame.A), free[:, frame.held]))
    by_input = np.vstack((np.abs(frame.B), free[:, n:])) @ inputs
    np.fill_diagonal(by_error, 0.0)  # damping may be dry friction, which is steep only at rest
    limits = np.append(limited, np.ptp(frame.family.ranges, axis=0) / 2)
    sizes = np.zeros((len(PACES), len(limits)))
    for _ in range(count + 1):  # each round follows a chain of integrators one state further
        drive = sizes[:, :count] @ by_error.T + by_input
        sizes = np.minimum(drive / PACES[:, None], limits)
    found, reaches = limited.copy(), sizes >= limits
    for k in np.flatnonzero(np.isinf(limited)):
        carries = np.flatnonzero(reaches[:, by_error[:, k] > 0].any(axis=1))
        others = np.flatnonzero(reaches.any(axis=1))
        # With nothing to go by, the motion takes a second.
        index = next(iter([*carries[::-1], *others[::-1]]), np.abs(np.log(PACES)).argmin())
        found[k] = sizes[index, k] or units[frame.held[k]]
    return found
