"""The efforts that move a robot along its backup flow, and their slopes."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np
import pinocchio as pin

from backup_cbf_ros.model.base import Array


class FlowEfforts:
    """Fills a kernel's buffers from the state, which is in the first.

    This is much of a tick's work, so all but the state stays in Pinocchio's order, and without the
    damping. The buffers hold the state; M⁻¹ there; τ at each point; ∂τ/∂q, ∂τ/∂q̇ and ∂τ/∂q̈, row by
    row, at each point but the last; and g(q) at each point, if `gravity` asks for it.

    `factors` are as from `RobotBackup.motion`, and `theirs` gives Pinocchio's order from ours.
    """

    def __init__(
        self,
        model: pin.Model,
        data: pin.Data,
        theirs: np.ndarray,
        factors: Array,
        buffers: Sequence[Array],
        gravity: bool,
    ):
        n = len(theirs)
        self._model, self._data = model, data
        self._order = np.array([theirs, n + theirs])
        self._factors = factors.reshape(-1, 2)
        self._motion = np.zeros((len(self._factors), n))
        self._state, inverse_mass, efforts, slopes, gravities = buffers
        self._inverse_mass = inverse_mass.reshape(n, n)
        # Every view is made once, here.
        q, v, a = self._motion.reshape(3, -1, n)
        *points, self._last = zip(q, v, a, efforts.reshape(-1, n), strict=True)
        blocks = slopes.reshape(-1, 3, n, n)
        self._points = [(*point, *block) for point, block in zip(points, blocks, strict=True)]
        self._poses = list(zip(q, gravities.reshape(-1, n), strict=True)) if gravity else []

    @np.errstate(all="ignore")  # a state that overflows is outside the safe set
    def update(self) -> None:
        model, data = self._model, self._data
        self._factors.dot(self._state[self._order], self._motion)
        for q, v, a, effort, by_q, by_v, by_a in self._points:
            by_q[...], by_v[...], by_a[...] = pin.computeRNEADerivatives(model, data, q, v, a)
            effort[...] = data.tau
        q, v, a, effort = self._last
        effort[...] = pin.rnea(model, data, q, v, a)
        self._inverse_mass[...] = pin.computeMinverse(model, data, self._points[0][0])
        for q, effort in self._poses:
            effort[...] = pin.computeGeneralizedGravity(model, data, q)
