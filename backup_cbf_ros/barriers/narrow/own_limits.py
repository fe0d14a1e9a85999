"""Which of a robot's own constraints could dip and recover between two flow points.

A robot's flow has a few points, with a margin that suits smooth limits. Each constraint is judged
as it is written, with a link's coordinate as one variable: the arm's own sines are slow.
"""

from __future__ import annotations

from collections.abc import Iterable

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.narrow.scales import Domain, is_narrow
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.kernels.kernel import Formula
from backup_cbf_ros.model import SymbolicModel
from backup_cbf_ros.model.robot.backup import sample_poses
from backup_cbf_ros.model.robot.mechanism import Mechanism
from backup_cbf_ros.model.symbolic import Backup

# Sampled poses miss the farthest places of a link by less than this share of their spread.
UNSEEN = 0.1


def narrow_own_limits(model: SymbolicModel, flows: Iterable[tuple[Backup, Array]]) -> list[str]:
    """Their names. `flows` has each backup with the times of its points."""
    if (mechanism := model.mechanism) is None or (own := mechanism.own) is None:
        return []
    q, v, joints, live = mechanism.dynamics.q, mechanism.dynamics.v, mechanism.joints, model.live
    speeds, efforts = np.array([(joint.velocity, joint.effort) for joint in joints]).T
    ends = np.array([joint.position for joint in joints])
    ends = np.where(np.isfinite(ends), ends, [-2 * np.pi, 2 * np.pi])
    turns, slowing = np.max([_strides(model, mechanism, *flow) for flow in flows], axis=0)
    poses, count = sample_poses(joints), own.places.numel()
    places = Batched(q, own.places)(poses) if count else np.empty((1, 0))
    moves = Batched(q, ca.fabs(ca.jacobian(own.places, q)) @ turns)(poses) if count else places
    unseen = UNSEEN * np.ptp(places, axis=0)
    symbols = ca.vertcat(q, v, own.effort, own.coordinates, live.symbols)
    domain = Domain(
        symbols,
        np.r_[ends[:, 0], -speeds, -efforts, places.min(axis=0) - unseen, live.low],
        np.r_[ends[:, 1], speeds, efforts, places.max(axis=0) + unseen, live.high],
        # The effort of braking falls with the speed.
        np.r_[turns, slowing, efforts * slowing / speeds, moves.max(axis=0), np.zeros(len(live))],
        range(symbols.numel() - len(live), symbols.numel()),
    )
    return [limit.name for j, limit in enumerate(own.limits) if is_narrow(own.written[j], domain)]


def _strides(model: SymbolicModel, mechanism: Mechanism, backup: Backup, times: Array) -> Array:
    """The most that each joint's position, and then its velocity, changes between two points."""
    assert backup.flow is not None  # a robot's is known
    count, found = len(mechanism.joints), []
    flow = Formula([model.x, backup.flow.time], backup.flow.state)
    for k, joint in enumerate(mechanism.joints):
        start = np.zeros(model.x.numel())
        start[count + k], start[model.hidden] = joint.velocity, model.live.first
        path = np.array([flow(start, time)[[k, count + k]] for time in times])
        # A gentle backup holds no state from which it would brake beyond the limits.
        travel = path[-1, 0] - path[0, 0]
        share = min(1.0, (joint.position[1] - joint.position[0]) / travel)
        found.append(share * np.abs(np.diff(path, axis=0)).max(axis=0))
    return np.transpose(found)
