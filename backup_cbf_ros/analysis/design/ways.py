"""The ways in which the machine can rest and be stabilised there."""

from __future__ import annotations

from collections.abc import Sequence
from itertools import islice

from backup_cbf_ros.analysis.design.controller import require_stabilisable
from backup_cbf_ros.analysis.design.machine import Machine
from backup_cbf_ros.analysis.design.problem import Problem
from backup_cbf_ros.analysis.design.refusal import NoBackup
from backup_cbf_ros.analysis.design.rest.coordinates import Coordinates
from backup_cbf_ros.analysis.design.rest.equilibria import resting_points
from backup_cbf_ros.analysis.design.rest.family import families

# So many resting states are tried, if the first cannot be stabilised.
MOST_ANCHORS = 4


def problems(machine: Machine, at: Sequence[float] | None) -> list[Problem]:
    """Those around the first resting state that has any, with the most free states first.

    Raises NoBackup.
    """
    refusals = []
    for anchor in islice(resting_points(machine, at), MOST_ANCHORS if at is None else 1):
        found = []
        for family in families(machine, anchor):
            try:
                problem = Problem(Coordinates(machine, family))
                require_stabilisable(problem)
                found.append(problem)
            except NoBackup as refusal:
                refusals.append(refusal)
        if found:
            return found
    raise (
        refusals[0]
        if refusals
        else NoBackup(
            "the resting states have no formula in the model's own terms. Write the backup by hand."
        )
    )
