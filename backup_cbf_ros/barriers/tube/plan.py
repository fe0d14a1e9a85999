"""From an uncertain model to its nominal one, or to the bound that leaves no room for it."""

from __future__ import annotations

from dataclasses import dataclass, replace
from functools import cached_property

import casadi as ca
import numpy as np

from backup_cbf_ros.barriers.projection import Projection
from backup_cbf_ros.barriers.resolution.flow_choice import anchor_of
from backup_cbf_ros.barriers.tube.effort_states import as_nominal
from backup_cbf_ros.barriers.tube.sizing import LAG, SLEW, Sizing, Steering
from backup_cbf_ros.barriers.tube.survey import Survey
from backup_cbf_ros.barriers.tube.tightening import tightened
from backup_cbf_ros.kernels.activity import loading
from backup_cbf_ros.kernels.kernel import Formula
from backup_cbf_ros.model import ModelError, SymbolicModel
from backup_cbf_ros.model.nominal import Nominal, NoRoom
from backup_cbf_ros.model.timing import Timing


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
            return cls(survey, timing, delay, Sizing(survey, timing, delay).best())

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
            if (lost := _lost_limit(plain)) and not _lost_limit(survey.model):
                raise NoRoom(lost)
            return as_nominal(survey, tube, plain)
        except NoRoom as lack:
            raise ModelError(
                f"the bounds leave no safe set at {1 / self.timing.period:g} Hz: their margins "
                f"take all the room within the limit on {lack}. This key takes the most. Correct "
                "it, model more of what it covers, or raise the rate.",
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
            costs = [Sizing(survey, self.timing, self.delay, key).best().cost for key in keys]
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
        limits = tuple(replace(each, uses_state=True, uses_input=False) for each in model.limits)
        found = []
        for own, backup in zip(plain.every_backup, model.every_backup, strict=True):
            barriers = Projection(model, backup, model.constraints).barriers
            there = ca.substitute(barriers, model.x, nominal.join(plain.x, own.controller))
            found.append(replace(plain, limits=limits, constraints=ca.cse(there)))
        return tuple(found)


def _lost_limit(model: SymbolicModel) -> str:
    """If no backup set has a state that keeps every limit, the one that the nearest miss breaks."""
    lost = ""
    for backup in model.backups:
        projection = Projection(model, backup, model.kept)
        margins = Formula([model.x], ca.vertcat(projection.barriers, backup.faces))
        values = margins(anchor_of(projection))
        if values.min() > 0:
            return ""
        lost = model.limits[int(values[: len(model.limits)].argmin())].quantity
    return lost
