"""Inputs of uncertain strength, as with a wrong mass: the error then grows with the command."""

from __future__ import annotations

import itertools
from dataclasses import dataclass

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.kernels import Array

# The share of the inputs' range that is left is found to 1 / 2 to this power.
BISECTIONS = 8


@dataclass(frozen=True, eq=False)
class Strength:
    efforts: Array  # the correction that the hardest nominal command can need, per input
    error: float  # the largest share by which the effect of the inputs is wrong
    is_apart: bool  # each input drives one state, and each state has one input

    @classmethod
    def of(cls, survey: Survey) -> Strength | None:
        """For a matched model of equations. None if no parameter changes the inputs' effect.

        The correction takes its room from the nominal commands, which in turn lessens it.
        """
        model, machines, driven = survey.model, survey.uncertainty.machines, survey.driven
        gain = ca.jacobian(machines.dynamics[driven], model.u)
        if not machines.names or not ca.depends_on(gain, machines.unknown):
            return None
        drift = ca.substitute(machines.dynamics[driven], model.u, ca.SX.zeros(model.u.shape))
        own = survey.at(ca.horzcat(survey.gain[driven, :], survey.drift[driven]))
        changes = []  # for each corner of the ranges: the correction, as a map of [command; 1]
        error = 0.0
        for corner in itertools.product(*zip(machines.low, machines.high, strict=True)):
            true = survey.at(
                ca.substitute(ca.horzcat(gain, drift), machines.unknown, ca.SX(corner))
            )
            changes.append(np.linalg.pinv(true[:, :, :-1]) @ (true - own))
            wrong = survey.inverses @ (true - own)[:, :, :-1]
            error = max(error, float(np.abs(wrong).sum(axis=2).max()))
        maps, sizes, center = np.array(changes), survey.input_sizes, survey.input_middles
        at_center = np.abs(maps @ np.append(center, 1.0))
        per_share = np.abs(maps[..., :-1]) @ sizes

        def needed(share: float) -> Array:
            most: Array = (at_center + share * per_share).max(axis=(0, 1))
            return most

        low, high = 0.0, 1.0
        for _ in range(BISECTIONS):
            middle = (low + high) / 2
            is_wider = ((1 - needed(middle) / sizes) > middle).any()
            low, high = (middle, high) if is_wider else (low, middle)
        rows, columns = gain.sparsity().get_triplet()
        return cls(needed(high), error, len(rows) == len(set(rows)) == len(set(columns)))
