"""What the rows are made from: the barriers and their derivatives along the backup flow."""

from __future__ import annotations

from dataclasses import dataclass

import casadi as ca

from backup_cbf_ros.model import Array


@dataclass(frozen=True)
class FlowSamples:
    """Barriers are listed by flow point, each point with every constraint; the faces come last."""

    values: ca.MX  # h(φ(θ, x)), a column
    rates: ca.MX  # its rate of change under the backup controller
    slopes: ca.MX  # ∇h (∂φ/∂x) g(x), one column per barrier
    swings: ca.MX  # (∂H/∂u) dk_b/dt: constraints by flow points
    command_rates: ca.MX  # dk_b/dt: inputs by flow points
    backup: ca.MX  # k_b(x)
    held_backup: ca.MX  # k_b(φ(period / 2, x)), which follows the flow best when it is held
    times: Array  # θ at each flow point
    checksum: ca.MX  # finite unless the flow is not

    @property
    def faces(self) -> int:
        return int(self.values.numel() - self.swings.numel())
