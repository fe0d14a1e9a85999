"""What the rows are made from: the barriers and their derivatives along the backup flow."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from backup_cbf_ros.model.symbolic import FlowPoints

# Each barrier is a column with these parts.
VALUE = 0  # h(φ(θ, x))
RATE = 1  # its rate of change under the backup controller
SLOPE = slice(2, None)  # ∇h (∂φ/∂x) g(x), an entry per input


def barrier_columns(values: ca.SX, derivatives: ca.SX) -> ca.SX:
    """From a row per barrier. The derivatives are its rate, and then its slopes."""
    return ca.densify(ca.horzcat(values, derivatives).T)


@dataclass(frozen=True)
class JointSamples:
    """A robot's positions, with a column per flow point."""

    positions: ca.MX
    rates: ca.MX  # in θ
    slopes: ca.MX  # in the point of the frame: a column per input, for each flow point


@dataclass(frozen=True)
class FlowSamples:
    points: FlowPoints
    along: ca.MX  # barriers: every constraint at the first flow point, then at the second ...
    faces: ca.MX  # barriers: the backup set's at the last flow point, then any narrow limits'
    face_names: tuple[str, ...]  # of the limit behind each; empty for a face of the set
    swings: ca.MX  # (∂H/∂u) dk_b/dt: constraints by flow points
    command_rates: ca.MX  # dk_b/dt: inputs by flow points
    added: ca.MX  # by a driver: inputs by flow points
    slowness: ca.MX | None  # of a `KnownFlow`, at the state
    backup: ca.MX  # k_b(x)
    held_backup: ca.MX  # k_b(φ(period / 2, x)), which follows the flow best when it is held
    checksum: ca.MX  # finite unless the flow is not
    joints: JointSamples | None = None  # for a model with clearances


def neighbours(columns: ca.MX, width: int = 1) -> tuple[ca.MX, ca.MX]:
    """The samples before and after each, `width` columns apiece. An end is its own neighbour."""
    return (
        ca.horzcat(columns[:, :width], columns[:, :-width]),
        ca.horzcat(columns[:, width:], columns[:, -width:]),
    )
