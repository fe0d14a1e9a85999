"""From a candidate to the text of a model that passes `check`."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass, replace

import casadi as ca
import numpy as np

from backup_cbf_ros.analysis.backups import backups_of, plan_of
from backup_cbf_ros.analysis.check import Report, check
from backup_cbf_ros.analysis.design.backup_set import backup_set
from backup_cbf_ros.analysis.design.problem import Problem
from backup_cbf_ros.analysis.design.refusal import NoBackup
from backup_cbf_ros.analysis.design.trial import Outcome, trial
from backup_cbf_ros.analysis.design.tuning import SAMPLES, Candidate, Tuner
from backup_cbf_ros.analysis.design.wording import Draft, drafted
from backup_cbf_ros.analysis.findings import Kind
from backup_cbf_ros.analysis.search.flows import in_invariant_set
from backup_cbf_ros.barriers.tube.plan import Plan
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Array, SymbolicModel
from backup_cbf_ros.model.rounding import round_up

# The set that is written is sized on so many states.
THOROUGH_SAMPLES = 4096
# After a flaw the set is made more cautious by these factors, so many times at most.
SMALLER, FARTHER, ATTEMPTS = 0.6, 1.5, 4
# The room that bounds take is known to first order, so this multiple of it is kept.
RESERVE = 1.05
# What bounds cost depends on the gains, so the weights are tried at these logarithms of a factor.
SHIFTS = (0.0, 1.1, -1.1, 2.2)
# A machine in which nothing moves needs no horizon, but the file does: so many periods.
LEAST_PERIODS = 2


@dataclass(frozen=True, eq=False)
class Finished:
    text: str
    model: SymbolicModel
    report: Report
    has_start: bool  # the first of the starts is in the safe set


@dataclass(frozen=True, eq=False)
class Finisher:
    """`write` gives a draft's text, and the model that the reader makes of that."""

    write: Callable[[Draft], tuple[str, SymbolicModel]]
    starts: Array
    latency: float
    delay: float

    def within_bounds(self, candidate: Candidate) -> Candidate:
        """The like of `candidate` that does best in the room that the model's bounds leave."""
        settings, found, refusals = candidate.controller.settings, [], []
        exact = Tuner(candidate.controller.problem, self.starts, self.latency)
        every = list(range(len(settings.emphasis)))
        for shifted in dict.fromkeys(settings.changed(every, shift) for shift in SHIFTS):
            try:
                if other := exact.judged(shifted):
                    found.append(self._narrowed(other))
            except NoBackup as refusal:
                refusals.append(refusal)
        if not found:
            raise refusals[0]
        best = max(found, key=lambda each: each.merit)
        tuner = Tuner(best.controller.problem, self.starts, self.latency)
        try:
            again = self._narrowed(tuner.improved(tuner.judged(best.controller.settings) or best))
        except NoBackup:
            return best
        return max(best, again, key=lambda each: each.merit)

    def finished(self, candidate: Candidate) -> Finished:
        """Raises NoBackup if `check` keeps finding a flaw."""
        controller, problem = candidate.controller, candidate.controller.problem
        # The filter narrows a face by the errors of the states, but not by those of the inputs.
        offsets = dict(enumerate(problem.reserve * ~problem.machine.on_states))
        names = [limit.name for limit in problem.model.limits]
        share = caution = 1.0
        for _ in range(ATTEMPTS):
            found = backup_set(controller, THOROUGH_SAMPLES, share, thorough=True)
            found = replace(found, leans={j: round_up(caution * c) for j, c in found.leans.items()})
            outcome = trial(controller, found, self.starts)
            horizon = self._horizon(problem, outcome)
            text, model = self.write(drafted(controller, found, horizon, offsets))
            try:
                report = check(model, advice=False, delay=self.delay)
                has_start = self._has_start(model)
            except ValueError as error:
                raise NoBackup(f"the backup that was found makes no filter. {error}") from None
            if report.sound:
                return Finished(text, model, report, has_start)
            for flaw in report.flaws:
                if flaw.kind is Kind.OUTSIDE_CONSTRAINT and flaw.subject in names:
                    offsets[names.index(flaw.subject)] -= FARTHER * flaw.value
            share, caution = SMALLER * share, FARTHER * caution
        raise NoBackup(
            f"`check` finds a flaw in each set that was tried. {report.flaws[0].message}"
        )

    def _narrowed(self, candidate: Candidate) -> Candidate:
        """`candidate`, judged by the limits that the bounds leave to it."""
        controller, problem = candidate.controller, candidate.controller.problem
        horizon = self._horizon(problem, candidate.outcome)
        _, model = self.write(drafted(controller, backup_set(controller, SAMPLES), horizon, {}))
        try:
            plan = Plan.of(model, None, self.delay)
        except ValueError as error:
            raise NoBackup(f"the backup that was found makes no filter. {error}") from None
        try:
            problem = Problem(problem.coordinates, RESERVE * _taken(problem, plan))
            if found := Tuner(problem, self.starts, self.latency).judged(controller.settings):
                return self._as_narrowed(found, model, plan)
            raise NoBackup("the bounds leave no room for a backup set.")
        except NoBackup as refusal:
            raise NoBackup(
                f"{refusal} `{plan.blamed}` takes the most: check it, widen the limit, or raise "
                "the rate."
            ) from None

    def _as_narrowed(self, candidate: Candidate, model: SymbolicModel, plan: Plan) -> Candidate:
        """The filter narrows the backup set too, so the merit follows the set that it is left."""
        try:
            is_safe = in_invariant_set(backups_of(model, plan), self.starts)
        except ValueError:  # this draft did not yet heed the bounds, so the next may do better
            is_safe = np.zeros(len(self.starts), bool)
        outcome = replace(
            candidate.outcome, share=float(is_safe.mean()), has_first=bool(is_safe[0])
        )
        merit = candidate.merit * outcome.worth / candidate.outcome.worth
        return Candidate(candidate.controller, outcome, merit)

    def _has_start(self, model: SymbolicModel) -> bool:
        """This takes the filter's own flow, so it raises ValueError if that is too stiff."""
        systems = backups_of(model, plan_of(model, self.delay))
        systems[0].advance(self.starts[:1], systems[0].horizon)
        return bool(in_invariant_set(systems, self.starts[:1])[0])

    @staticmethod
    def _horizon(problem: Problem, outcome: Outcome) -> float:
        return max(outcome.horizon, round_up(LEAST_PERIODS / problem.model.scenario.rate))


def _taken(problem: Problem, plan: Plan) -> Array:
    """The most that the tube and the unknown parameters take from each limit, at rest."""
    tube, machine, model = plan.steering.tube, problem.machine, problem.model
    assert model.uncertainty is not None
    points, machines = problem.points[:SAMPLES], model.uncertainty.machines
    varying = Batched(ca.vertcat(plan.survey.model.x, plan.survey.model.u), tube.varying)(points)
    values = np.array([model.parameters[name] for name in machines.names])
    spans = np.maximum(machines.high - values, values - machines.low)
    symbols = ca.vertcat(machine.symbols, machines.unknown)
    slopes = Batched(symbols, ca.jacobian(machines.constraints, symbols).T)
    sizes = np.abs(slopes(np.hstack((points, np.tile(values, (len(points), 1))))))
    widths = np.concatenate((tube.at_limits, tube.efforts + varying.max(axis=0), spans))
    # A norm has no slope at zero, so each variable is also moved by its whole width.
    moves = np.diag(widths[: points.shape[1]])
    before = machine.margins(points)
    drops = sum(
        np.maximum(before - machine.margins(points + move), before - machine.margins(points - move))
        for move in moves
    )
    linear = sizes.reshape(len(points), len(model.limits), -1) @ widths
    return np.asarray(np.nanmax(np.fmax(linear, drops), axis=0))
