"""The limits that bound the command directly: H_j(x, u) >= 0  (eq:cbf_mixed)."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.frame import Frame
from backup_cbf_ros.model import SymbolicModel


@dataclass(frozen=True)
class DirectRows:
    """The constraints slopesᵀu + offsets >= 0 that are affine in the inputs."""

    slopes: ca.MX  # one column per row
    offsets: ca.MX
    names: tuple[str, ...]
    input_only: tuple[bool, ...]
    moving_bounds: dict[str, ca.MX]  # `lower` and `upper`, where a driver adds to the command


def direct_rows(model: SymbolicModel, frame: Frame, chosen: Sequence[int]) -> DirectRows:
    """Those of the `chosen` limits that hold an input and are affine in the inputs."""
    kept = [j for j in chosen if model.limits[j].uses_input and model.limits[j].affine]
    constraints = [ca.substitute(model.kept[j], model.u, model.total(model.u)) for j in kept]
    bounding = model.added.bounding if model.added else ()
    input_only = [not model.limits[j].uses_state or j in bounding for j in kept]
    names, box = [model.limits[j].name for j in kept], model.input_limits
    if curved := [each.name for each in model.limits if not each.affine and not each.uses_state]:
        # Curved limits are met in fewer rounds from a start inside their bounding box.
        for bounds, sign in ((box.lower, 1), (box.upper, -1)):
            for k in np.flatnonzero(np.isfinite(bounds)).tolist():
                constraints.append(sign * (model.u[k] - bounds[k]))
                input_only.append(True)
                names.append(curved[0] if len(curved) == 1 else model.inputs[k])
    # A row that always holds, so that there is one.
    column = ca.vertcat(*constraints) if constraints else ca.SX.ones(1)
    parts = [ca.jacobian(column, model.u).T, ca.densify(column)]
    if model.added is not None:
        parts += [sign * ca.SX(model.added.bounds) - model.added.effort for sign in (-1, 1)]
    function = ca.Function("direct", [model.x, model.u], parts, {"cse": True})
    slopes, offsets, *bounds = function(frame.state, ca.DM.zeros(model.u.numel()))
    moving = dict(zip(("lower", "upper"), bounds, strict=False))
    return DirectRows(
        frame.slopes(slopes), offsets, tuple(names) or ("",), tuple(input_only) or (True,), moving
    )
