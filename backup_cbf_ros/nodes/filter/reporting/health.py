"""Sums up one activation for the log and for diagnostics. Needs no ROS."""

from __future__ import annotations

import math
from collections import Counter
from collections.abc import Callable
from dataclasses import dataclass, field
from enum import IntEnum

import numpy as np

from backup_cbf_ros import Result, SafetyFilter, Status
from backup_cbf_ros.analysis.trajectory import TOLERANCE
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.nodes.common.faults import FaultLog
from backup_cbf_ros.nodes.filter.commander import Mode, Tick
from backup_cbf_ros.nodes.filter.intake.inputs import Inputs
from backup_cbf_ros.nodes.filter.reporting.departure import DepartureMonitor
from backup_cbf_ros.nodes.filter.reporting.excesses import ExcessMonitor, describe, fallback_reason
from backup_cbf_ros.nodes.filter.reporting.limiting import Limiting, WhenIdle, at_once
from backup_cbf_ros.nodes.filter.reporting.margin_topics import SAFE_SET, LeastMargins
from backup_cbf_ros.nodes.filter.settings import Settings
from backup_cbf_ros.tick.decision import NO_DESIRED
from backup_cbf_ros.tick.rows import EDGE_TOLERANCE

# Times near today's date in seconds round by about this much; that is not a late tick.
TIME_ROUNDING = 1e-6
STOP = "stop"


class Level(IntEnum):
    """As in diagnostic_msgs/DiagnosticStatus."""

    OK = 0
    WARN = 1
    ERROR = 2


@dataclass(frozen=True)
class Report:
    component: str
    level: Level
    message: str
    values: dict[str, str] = field(default_factory=dict)


@dataclass
class _Interval:
    """What happened since the last reports."""

    steps: int = 0
    stops: int = 0
    total_solve_time: float = 0.0
    worst_solve_time: float = 0.0
    longest_hold: float = 0.0
    oldest_state: float = 0.0
    fallbacks: set[str] = field(default_factory=set)


class Health:
    """Counts run from activation. Levels and extremes cover the time since the last reports."""

    def __init__(
        self,
        safety: SafetyFilter,
        settings: Settings,
        inputs: Inputs,
        warn: Callable[[str], None],
        when_idle: WhenIdle = at_once,
    ) -> None:
        self.end_margins: Array | None = None  # of a command, as the next replaced it
        self._model, self._present, self._settings = safety.model, safety.present, settings
        self._held: Array | None = None
        self._not_on_inputs = np.array(
            [0.0 if each.uses_input else np.inf for each in safety.model.limits]
        )
        self._last_age = 0.0
        self._inputs = inputs
        self._bound = settings.timing_bound + TIME_ROUNDING
        self._faults = FaultLog(warn)
        self._statuses: Counter[Status] = Counter()
        self._margins = LeastMargins(safety.model)
        self._limiting = Limiting(settings.period, when_idle)
        self._departure = DepartureMonitor(safety, settings.model_tolerance)
        self._excesses = ExcessMonitor(warn)
        self._tube_law = safety.tube_law
        self._interval = _Interval()
        self._last_sent = math.inf
        self._rejected_before = inputs.rejected.counts.total()
        self._doubted_before = inputs.doubted.counts.copy()

    def interrupt(self) -> None:
        """The next tick does not follow on from the last one."""
        self._last_sent, self._held, self.end_margins = math.inf, None, None
        self._last_age = 0.0
        self._departure.interrupt()

    def record(self, tick: Tick, mode: Mode, sent: float, solve_time: float) -> None:
        """Note a tick whose command left at time `sent`."""
        self._record_hold(sent, tick.now)
        if tick.result is None:
            self._interval.stops += 1
            text = f"No state for {self._settings.state_timeout:g} s: sending stop_command, "
            why = self._inputs.why_stale(tick.now)
            text += f"{mode.value}. Cause: {why}" if why else f"{mode.value}."
            self._faults.report(STOP, text, tick.now, mode is Mode.LATCHED)
            self._faults.report_worse(STOP, text, mode is Mode.LATCHED)
            self.interrupt()
            return
        if not tick.follows_on:
            self._held, self.end_margins = None, None
            self._departure.interrupt()
        self._record_result(tick.result, tick.now)
        self._record_step(tick, solve_time)
        if self._tube_law is not None:
            self._excesses.add(tick.result, tick.now)
        elif self._settings.model_tolerance > 0 and self._inputs.state is not None:
            self._departure.observe(self._inputs.state, self._inputs.state_time, tick.command)
            if self._departure.departs:
                self._faults.report("model", f"{self._departure.describe()}.", tick.now)

    def _record_result(self, result: Result, now: float) -> None:
        self._statuses[result.status] += 1
        self._margins.add(result)
        self._limiting.add(result)
        if self._held is not None:  # a limit on power is nearest at either end of a hold
            effort = self._held if self._tube_law is None else self._tube_law.effort(self._held)
            margins = self._present.margins(result.state, effort)
            self.end_margins = margins + self._not_on_inputs
            self._margins.add_limits(self.end_margins)
        self._held = result.u
        reason = fallback_reason(result)
        if reason or result.status not in (Status.PASSED, Status.FILTERED):
            fallback = f"{result.status.value}: {reason}"
            if reason == NO_DESIRED and self._model.rest is not None:
                fallback += ", so the robot brakes and holds its pose"
            self._interval.fallbacks.add(fallback)
            self._faults.report(fallback, f"Falling back to {fallback}.", now)

    def _record_hold(self, sent: float, now: float) -> None:
        """Of the command before. A stall can hold up the states too, so a stop may end it."""
        hold, self._last_sent = sent - self._last_sent, sent
        self._interval.longest_hold = max(self._interval.longest_hold, hold)
        if hold > self._bound:
            text = f"A command was held for {_ms(hold)} ms, {self._describe_bound()}."
            self._faults.report("overruns", text, now, hold)
            self._faults.report_worse("overruns", text, hold)

    def _record_step(self, tick: Tick, solve_time: float) -> None:
        interval = self._interval
        interval.steps += 1
        interval.total_solve_time += solve_time
        interval.worst_solve_time = max(interval.worst_solve_time, solve_time)
        interval.oldest_state = max(interval.oldest_state, tick.state_age)
        # A state ages from tick to tick, so only the age that it reached can be a worse one.
        age, before, self._last_age = tick.state_age, self._last_age, tick.state_age
        if before > max(age, self._bound):
            self._faults.report_worse("old states", self._describe_age(before), before)
        if age > self._bound:
            self._faults.report("old states", self._describe_age(age), tick.now, age)

    def reports(self, mode: Mode, now: float, unheard: str = "") -> list[Report]:
        """One report for each component. Starts a new interval.

        `unheard` is the topic of the commands, if it has no subscriber.
        """
        reports = [
            self._command_report(mode, now, unheard),
            self._inputs_report(now),
            self._limits_report(),
            self._timing_report(),
            self._model_report(),
        ]
        self._interval = _Interval()
        return reports

    def _command_report(self, mode: Mode, now: float, unheard: str) -> Report:
        values = {s.value: str(self._statuses[s]) for s in Status if s is not Status.INFEASIBLE}
        values[STOP] = str(self._faults.counts[STOP])
        values["limiting"] = ", ".join(self._limiting.take())
        level, message = Level.OK, mode.value
        if mode in (Mode.STOPPED, Mode.LATCHED):
            level = Level.ERROR
        elif self._interval.stops:
            level, message = Level.ERROR, "filtering again after a stop"
        elif self._interval.fallbacks:
            level, message = Level.WARN, "; ".join(sorted(self._interval.fallbacks))
        elif mode is Mode.WAITING:
            level = Level.WARN
        if why := self._inputs.why_stale(now):
            message += f": {why}"
        if unheard:
            text = f"nobody subscribes to {unheard}"
            advice = "Check the driver's topic, and command_type."
            self._faults.report("unheard", f"Commands go nowhere: {text}. {advice}", now)
            message = text if level is Level.OK else f"{text}; {message}"
            level = max(level, Level.WARN)
        return Report("command", level, message, values)

    def _inputs_report(self, now: float) -> Report:
        inputs = self._inputs
        values = {
            "state age (ms)": _ms(now - inputs.state_time),
            "state age counts from": "stamp" if inputs.stamps_are_used else "arrival",
            "desired command age (ms)": _ms(now - inputs.desired_time),
        }
        values.update({f"rejected {kind}": str(n) for kind, n in inputs.rejected.counts.items()})
        values.update({f"doubted state: {k}": str(n) for k, n in inputs.doubted.counts.items()})
        doubts = inputs.doubted.counts - self._doubted_before
        self._doubted_before = inputs.doubted.counts.copy()
        rejected_before, self._rejected_before = (
            self._rejected_before,
            inputs.rejected.counts.total(),
        )
        checks = {
            "no fresh state": inputs.fresh_state(now) is None,
            "no fresh desired command": inputs.fresh_desired(now) is None,
            "malformed messages": self._rejected_before > rejected_before,
        }
        problems = [text for text, fails in checks.items() if fails]
        if doubts:
            problems.append(f"states that cannot be true ({', '.join(doubts)})")
        if why := inputs.why_stale(now):
            problems.append(why)
        return verdict("inputs", problems, values)

    def _limits_report(self) -> Report:
        values, broken = {}, []
        for topic in self._margins.topics:
            if least := self._margins.take(topic):
                value, name = least
                values[topic] = f"{value:.6g}"
                if name != topic:
                    values[f"nearest in {topic}"] = name
                # A machine may rest on a limit, and rounding then puts it on either side.
                if not value >= -(EDGE_TOLERANCE if name == SAFE_SET else TOLERANCE):
                    broken.append("outside the safe set" if name == SAFE_SET else f"{name} broken")
        if not values:
            return Report("limits", Level.WARN, "not measured")
        return verdict("limits", broken, values)

    def _timing_report(self) -> Report:
        interval = self._interval
        values = {
            "mean solve time (ms)": _ms(interval.total_solve_time / max(interval.steps, 1)),
            "worst solve time (ms)": _ms(interval.worst_solve_time),
            "longest hold (ms)": _ms(interval.longest_hold),
            "oldest state (ms)": _ms(interval.oldest_state),
            "bound (ms)": _ms(self._settings.timing_bound),
            "overruns": str(self._faults.counts["overruns"]),
            "old states": str(self._faults.counts["old states"]),
        }
        worst = {"late ticks": interval.longest_hold, "old states": interval.oldest_state}
        problems = [f"{k}, {self._describe_bound()}" for k, t in worst.items() if t > self._bound]
        return verdict("timing", problems, values)

    def _model_report(self) -> Report:
        if self._tube_law is not None and self._interval.steps:
            excesses = self._excesses.take()
            values = {f"{each.key} of {each.name}": f"{each.amount:.3g}" for each in excesses}
            return verdict("model", [describe(excesses)] if excesses else [], values)
        if not self._departure.has_verdict:
            return Report("model", Level.OK, "not measured")
        values = {
            "error": f"{self._departure.error:.3g}",
            "tolerance": f"{self._settings.model_tolerance:g}",
        }
        problems = [self._departure.describe()] if self._departure.departs else []
        return verdict("model", problems, values)

    def _describe_age(self, age: float) -> str:
        return f"A state was {_ms(age)} ms old, {self._describe_bound()}."

    def _describe_bound(self) -> str:
        return f"over the bound of {_ms(self._settings.timing_bound)} ms (1/rate + max_lateness)"


def verdict(component: str, problems: list[str], values: dict[str, str]) -> Report:
    level = Level.WARN if problems else Level.OK
    return Report(component, level, "; ".join(problems) or "ok", values)


def _ms(seconds: float) -> str:
    return f"{1000 * seconds:.3f}".rstrip("0").rstrip(".")
