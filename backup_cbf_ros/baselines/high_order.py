"""The classical barrier rows of eq:QP, raised to each barrier's relative degree."""

from __future__ import annotations

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.assembly import Layout, RowKernels
from backup_cbf_ros.barriers.direct import direct_rows
from backup_cbf_ros.barriers.frame import Frame
from backup_cbf_ros.barriers.row import normalised_rows
from backup_cbf_ros.kernels.kernel import Kernel, native
from backup_cbf_ros.model import SymbolicModel

# CasADi can miss that an input cancels, so its absence is tested at this many random states.
SAMPLES = 32
ROUNDING = 1e-12


def barrier_chains(model: SymbolicModel) -> dict[str, list[ca.SX]]:
    """For each barrier, ψ₀ = ψ and ψₖ₊₁ = ψ̇ₖ + γₖ ψₖ, up to the first that holds an input.

    The barriers are the model's own, or else its limits on the state. In the paper's example, ψ₁
    is eq:pend_hocbf. Raises ValueError for a barrier that no input moves.
    """
    barriers = dict(model.barriers) or {
        limit.name: model.constraints[j]
        for j, limit in enumerate(model.limits)
        if not limit.uses_input
    }
    gains = [*model.gains.barriers, *[model.gains.constraints] * len(model.states)]
    chains = {}
    for name, barrier in barriers.items():
        chain = [barrier]
        for gain in gains[: len(model.states)]:
            following = ca.jtimes(chain[-1], model.x, model.dynamics) + gain * chain[-1]
            if _holds_an_input(model, following):
                chains[name] = [*chain, following]
                break
            chain.append(ca.substitute(following, model.u, ca.SX.zeros(model.u.shape)))
    if unmoved := [repr(name) for name in barriers if name not in chains]:
        raise ValueError(
            f"{model.source}: no input affects {', '.join(unmoved)}, and a barrier needs one. "
            "Under `barriers`, list only what an input moves, or use the method 'projection'."
        )
    return chains


def _holds_an_input(model: SymbolicModel, expression: ca.SX) -> bool:
    slope = ca.Function("slope", [model.x, model.u], [ca.jacobian(expression, model.u)])
    random = np.random.default_rng(0)
    states = random.normal(size=(len(model.states), SAMPLES)) * np.logspace(-1, 2, SAMPLES)
    return bool((np.abs(np.array(slope.map(SAMPLES)(states, 0))) > ROUNDING).any())


def high_order_rows(model: SymbolicModel) -> RowKernels:
    """One row per barrier, with the input and mixed limits placed directly beside them."""
    named = barrier_chains(model) or {"": [ca.SX.ones(1), ca.SX.ones(1)]}
    chains, frame = list(named.values()), Frame.of(model)
    conditions = ca.vertcat(*(chain[-1] for chain in chains))
    parts = [
        ca.jacobian(conditions, model.u).T,
        conditions,
        ca.vertcat(*(chain[-2] for chain in chains)),
        ca.vertcat(*(ca.mmin(ca.vertcat(*chain[:-1])) for chain in chains)),
        model.backups[0].controller,
    ]
    function = ca.Function("barriers", [model.x, model.u], [ca.densify(part) for part in parts])
    slopes, offsets, values, levels, backup = function(frame.state, 0)
    direct = direct_rows(model, frame, range(len(model.limits)))
    slopes = ca.horzcat(frame.slopes(slopes), direct.slopes)
    rows = normalised_rows(slopes, ca.vertcat(offsets, direct.offsets))
    rows |= {"values": values, "levels": levels, "backup": backup, "held_backup": backup}
    (kernel,) = native(Kernel({"state": frame.state}, rows | frame.outputs_with(backup)))
    names, none = (*named, *direct.names), slice(0, 0)
    layout = Layout(names, direct.input_only, none, none, none, (), np.empty(0), 0.0, np.empty(0))
    return RowKernels(kernel, kernel, layout, None)
