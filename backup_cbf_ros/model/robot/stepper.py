"""A robot's motion under a held effort, by the classical Runge-Kutta method."""

from __future__ import annotations

import numpy as np
import pinocchio as pin

from backup_cbf_ros.model.base import Array

# The method written out for q̈ = a(q, q̇), which takes a third of the time of the general form. Each
# row weighs q, q̇ and the accelerations of the four stages. Pairs of rows give q and q̇ at each
# stage, halfway through the step, and at its end.
WEIGHTS = np.array(
    [
        [[1, 0, 0, 0, 0, 0], [0, 1, 0, 0, 0, 0]],
        [[1, 1 / 2, 0, 0, 0, 0], [0, 1, 1 / 2, 0, 0, 0]],
        [[1, 1 / 2, 1 / 4, 0, 0, 0], [0, 1, 0, 1 / 2, 0, 0]],
        [[1, 1, 0, 1 / 2, 0, 0], [0, 1, 0, 0, 1, 0]],
        [[1, 1 / 2, 1 / 12, 1 / 12, -1 / 24, 0], [0, 1, 5 / 24, 1 / 6, 1 / 6, -1 / 24]],
        [[1, 1, 1 / 6, 1 / 6, 1 / 6, 0], [0, 1, 1 / 6, 1 / 3, 1 / 3, 1 / 6]],
    ]
)
# The power of the step's duration that goes with each weight.
POWERS = np.array([[0, 1, 2, 2, 2, 2], [0, 0, 1, 1, 1, 1]])


class Stepper:
    """`model` is in Pinocchio's order, and all else in ours: ours = theirs[order]."""

    def __init__(self, model: pin.Model, order: np.ndarray, damping: Array, hold: float):
        n = len(order)
        self._model, self._data = model, model.createData()
        self._theirs = np.argsort(order)
        self._state_in = np.concatenate((self._theirs, n + self._theirs))
        self._states_out = (n * np.arange(4)[:, None] + order).reshape(2, -1)
        self._damping = damping[self._theirs]
        # Over a short time, damping slows the response as more inertia would.
        self._dragging, self._pairs = model.copy(), n * order[:, None] + order
        self._dragging.armature = model.armature + self._damping * hold / 2
        self._terms, self._stage = np.zeros((6, n)), np.zeros((2, n))
        self._start, self._accelerations = self._terms[:2].ravel(), self._terms[2:]
        self._weights = np.zeros(WEIGHTS.shape)
        self._last_weights = self._weights[4:].reshape(4, 6)
        self._duration = np.nan
        self._stages = list(zip(self._weights[:4], self._accelerations, strict=True))
        self._q, self._v = self._stage

    def mobility(self, state: Array) -> Array:
        """How an effort changes q̈, on average over the `hold`."""
        pose = state[self._theirs]
        return pin.computeMinverse(self._dragging, self._data, pose).take(self._pairs)

    @np.errstate(all="ignore")  # a motion that overflows fails the checks
    def step(self, state: Array, effort: Array, duration: float) -> Array:
        """A row for the state halfway, which is one order less exact, and a row for the end."""
        if duration != self._duration:
            self._duration = duration
            np.multiply(WEIGHTS, duration**POWERS, out=self._weights)
        terms, effort, q, v = self._terms, effort[self._theirs], self._q, self._v
        self._start[...] = state[self._state_in]
        self._accelerations.fill(0.0)  # a NaN from the last step would outlive a weight of zero
        for weights, acceleration in self._stages:
            weights.dot(terms, self._stage)
            acceleration[...] = pin.aba(self._model, self._data, q, v, effort - self._damping * v)
        return self._last_weights.dot(terms).take(self._states_out)
