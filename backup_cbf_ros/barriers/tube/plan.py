"""From an uncertain model to its nominal one, or to the bound that leaves no room for it."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.flow import Flow
from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution.flow_choice import anchors_of
from backup_cbf_ros.barriers.tube.budget import LAG, SLEW, Budget, Steering
from backup_cbf_ros.barriers.tube.effort_states import as_nominal
from backup_cbf_ros.barriers.tube.matched import Matched
from backup_cbf_ros.barriers.tube.slowed import narrower_when_slow
from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.barriers.tube.tightening import tightened
from backup_cbf_ros.barriers.tube.unmatched import unmatched
from backup_cbf_ros.kernels.activity import loading
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.kernels.kernel import Formula
from backup_cbf_ros.model import Array, ModelError, SymbolicModel
from backup_cbf_ros.model.nominal import Nominal, NoRoom
from backup_cbf_ros.model.timing import Timing

# A backup must keep the narrowed limits for this many horizons, from a state of its set.
LONG = 3


@dataclass(frozen=True, eq=False)
class Plan:
    survey: Survey
    timing: Timing
    delay: float
    steering: Steering

    @classmethod
    def of(cls, model: SymbolicModel, timing: Timing | None, delay: float = 0.0) -> Plan:
        """With no `timing`, for the rate of the model's scenario."""
        assert model.uncertainty is not None
        timing = timing or Timing(1 / model.scenario.rate)
        with (
            loading(model.source, "working out the margins for the bounds"),
            np.errstate(all="ignore"),
        ):
            survey = Survey(model, model.uncertainty)
            budget = Budget(survey, timing, delay)
            return cls(survey, timing, delay, narrower_when_slow(_steering(budget), budget, delay))

    @cached_property
    def nominal(self) -> Nominal:
        """Raises ModelError if the bounds leave no safe set."""
        survey, tube = self.survey, self.steering.tube
        try:
            if not np.isfinite(self.steering.cost):
                raise NoRoom(survey.model.limits[0].quantity)
            if survey.uncertainty.nominal is not None:
                return survey.uncertainty.nominal(tube)
            with np.errstate(all="ignore"):
                plain = tightened(survey, tube)
            flows = [resolution.flow for _, resolution in survey.backups]
            pairs = zip(_lost_limits(plain, flows), _lost_limits(survey.model, flows), strict=True)
            for (lost, as_written), values in zip(pairs, plain.live.trials(), strict=True):
                if lost and not as_written:
                    raise NoRoom(lost + plain.live.remark(values))
            return as_nominal(survey, tube, plain)
        except NoRoom as lack:
            raise ModelError(
                f"the bounds leave no safe set at {1 / self.timing.period:g} Hz: their margins "
                f"take the room that the backup needs for {lack}. This key takes the most: check "
                "it, model more of what it covers, or raise the rate. A backup that comes to rest "
                "exactly on a limit has no room, so widen such a limit.",
                survey.model.source,
                key=self.blamed,
            ) from None

    @cached_property
    def blamed(self) -> str:
        """The key without which the margins would take the least room."""
        survey, uncertainty = self.survey, self.survey.uncertainty
        noises = np.compress(uncertainty.noise > 0, uncertainty.noise_keys).tolist()
        slews, lags = np.isfinite(uncertainty.actuators.slew), uncertainty.actuators.lag
        keys = [
            *survey.errors,
            *dict.fromkeys(noises),
            *[SLEW] * int(slews.any()),
            *[LAG] * int(lags.any()),
        ]
        with np.errstate(all="ignore"):
            costs = [_steering(Budget(survey, self.timing, self.delay, key)).cost for key in keys]
        key = keys[int(np.nan_to_num(costs, nan=np.inf).argmin())]
        if key in (SLEW, LAG):
            return f"robot.{key}" if uncertainty.nominal else f"actuators.{key}"
        return str(key)

    @cached_property
    def settled(self) -> tuple[SymbolicModel, ...]:
        """For each backup: the machine's own states, with the efforts settled on that backup's."""
        nominal = self.nominal
        model, plain = nominal.model, nominal.plain
        if nominal.reach is None:
            return (plain,) * len(plain.backups)
        as_written = {limit.name: limit for limit in self.survey.model.limits}
        limits = tuple(as_written.get(limit.name, limit) for limit in model.limits)
        found = []
        for backup in plain.every_backup:
            field = Projection(plain, backup, plain.constraints).field
            rates = ca.jtimes(backup.controller, plain.x, field)
            state = nominal.join(plain.x, backup.controller)
            there = ca.Function("limits", [model.x, model.u], [model.constraints])(state, rates)
            found.append(
                replace(
                    plain,
                    limits=limits,
                    constraints=ca.cse(there),
                    uncertainty=None,
                    clearances=model.clearances,
                )
            )
        return tuple(found)


def _steering(budget: Budget) -> Steering:
    return Matched(budget).best() if budget.survey.is_matched else unmatched(budget)


def _lost_limits(model: SymbolicModel, flows: Sequence[Flow]) -> list[str]:
    """If no backup keeps every limit and ends in its set, from a state of that: what breaks.

    There is an answer for each trial of the live parameters.
    """
    lost: list[list[str]] = []
    for backup, flow in zip(model.backups, flows, strict=True):
        projection, start = Projection(model, backup, model.kept), ca.MX.sym("x", model.x.numel())
        path = Formula(
            [start], flow.sample(start, np.linspace(0, LONG * backup.horizon, LONG * backup.points))
        )
        paths = (path(each).reshape(-1, model.x.numel()) for each in anchors_of(projection))
        lost.append([_broken(projection, states) for states in paths])
    return [each[-1] if all(each) else "" for each in zip(*lost, strict=True)]


def _broken(projection: Projection, states: Array) -> str:
    model, backup = projection.model, projection.backup
    lows = Batched(model.x, projection.barriers)(states).min(axis=0)
    faces = Batched(model.x, backup.faces)(states[-1:])[0]
    if not lows.min() >= 0:
        return model.limits[int(lows.argmin())].quantity
    return "" if faces.min() >= 0 else f"`{backup.face_texts[int(faces.argmin())]}` in its set"
