"""The `safety_filter` lifecycle node: transitions, parameter changes and diagnostics."""

from __future__ import annotations

import difflib
import traceback
from collections.abc import Iterator
from contextlib import ExitStack
from typing import Any

from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus, KeyValue
from lifecycle_msgs.srv import ChangeState, GetAvailableTransitions
from rcl_interfaces.msg import SetParametersResult
from rclpy.clock import Clock, ClockType
from rclpy.lifecycle import LifecycleNode, LifecycleState, TransitionCallbackReturn
from rclpy.parameter import Parameter

from backup_cbf_ros.nodes.common import parameters
from backup_cbf_ros.nodes.common.process import LibraryLog
from backup_cbf_ros.nodes.filter.clock_loop import ClockLoop
from backup_cbf_ros.nodes.filter.live import PREFIX, LiveParameters
from backup_cbf_ros.nodes.filter.loop import Loop
from backup_cbf_ros.nodes.filter.reporting.health import Level, Report, verdict
from backup_cbf_ros.nodes.filter.settings import PARAMETERS, configure
from backup_cbf_ros.nodes.filter.steady_loop import SteadyLoop

AUTOSTART = {"autostart": (False, "Configure and activate at start-up")}
DIAGNOSTICS_PERIOD = 1.0  # s, as REP 107 asks
# How alike two names must be for one to pass as a slip for the other.
MISSPELLING = 0.85


class SafetyFilterNode(LifecycleNode):
    def __init__(self, **options: Any) -> None:
        super().__init__("safety_filter", **options)
        self._loop: Loop | None = None
        self._resources = ExitStack()
        self._is_active = False
        self._hardware_id = "none"
        self._live = LiveParameters(self)
        self._real_time_reports: list[Report] = []
        self._idle_report = Report("command", Level.WARN, "not configured")
        parameters.declare(self, PARAMETERS)
        autostart = parameters.declare(self, AUTOSTART, read_only=True).flag("autostart")
        self._point_out_misspellings()
        self.add_on_set_parameters_callback(self._check_change)
        self._guard_transitions()
        self._diagnostics = self.create_publisher(DiagnosticArray, "/diagnostics", 10)
        steady = Clock(clock_type=ClockType.STEADY_TIME)
        self.create_timer(DIAGNOSTICS_PERIOD, self._publish_diagnostics, clock=steady)
        self._is_starting_up = autostart
        if autostart and self.trigger_configure() == TransitionCallbackReturn.SUCCESS:
            self.trigger_activate()
        self._is_starting_up = False

    def on_configure(self, state: LifecycleState) -> TransitionCallbackReturn:
        values = parameters.current(self)
        try:
            loop_type = ClockLoop if values.flag("use_sim_time") else SteadyLoop
            with LibraryLog(self):
                safety, settings = configure(values)
            self._loop = loop_type(self, safety, settings, self._resources)
            self._live.attach(safety, self._loop.set_live, self._resources)
            # After loading, so that the compiler does not run at a real-time priority.
            self._report_real_time(settings.real_time.apply(self._resources))
        except Exception as error:
            # rclpy would drop the exception without a word.
            is_mistake = isinstance(error, (ValueError, ImportError, OSError))
            reason = f"Cannot configure: {error if is_mistake else traceback.format_exc()}"
            self.get_logger().error(reason)
            self._release(Level.ERROR, reason)
            return TransitionCallbackReturn.FAILURE
        self._hardware_id = safety.model.name
        self._idle_report = Report("command", Level.WARN, "not active")
        self.get_logger().info(
            f"Configured for {safety.model.name} at {1 / settings.period:g} Hz, "
            f"with stop_command {settings.stop_command.tolist()}."
        )
        return TransitionCallbackReturn.SUCCESS

    def on_activate(self, state: LifecycleState) -> TransitionCallbackReturn:
        assert self._loop is not None
        try:
            self._loop.start(self._is_starting_up)
        except Exception:
            self.get_logger().error(f"Cannot activate: {traceback.format_exc()}")
            return TransitionCallbackReturn.ERROR
        self._is_active = True
        self.get_logger().info("Active. Commands start with the first state.")
        return TransitionCallbackReturn.SUCCESS

    def on_deactivate(self, state: LifecycleState) -> TransitionCallbackReturn:
        return self._stop()

    def on_cleanup(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._release(Level.WARN, "not configured")
        return TransitionCallbackReturn.SUCCESS

    def on_shutdown(self, state: LifecycleState) -> TransitionCallbackReturn:
        outcome = self._stop()
        self._release(Level.WARN, "shut down")
        return outcome

    def on_error(self, state: LifecycleState) -> TransitionCallbackReturn:
        self._stop()
        self._release(Level.ERROR, "a transition failed; see the log")
        return TransitionCallbackReturn.SUCCESS

    def finish(self) -> None:
        """Called as the process ends, for whatever reason."""
        self._stop()

    def destroy_node(self) -> None:
        self._stop()  # the ticks would otherwise outlive their topics
        super().destroy_node()

    def _report_real_time(self, refusals: dict[str, str]) -> None:
        refused = [name for name, reason in refusals.items() if reason]
        for name in refused:
            self.get_logger().warning(f"Carrying on without '{name}': {refusals[name]}.")
        values = {name: reason or "in force" for name, reason in refusals.items()}
        report = verdict("real time", [f"{name} refused" for name in refused], values)
        self._real_time_reports = [report] if refusals else []

    def _stop(self) -> TransitionCallbackReturn:
        was_active, self._is_active = self._is_active, False
        if was_active and self._loop is not None:
            try:
                self._loop.stop()
            except Exception:
                self.get_logger().error(f"Cannot send stop_command: {traceback.format_exc()}")
                return TransitionCallbackReturn.ERROR
            self.get_logger().info("No longer active.")
        return TransitionCallbackReturn.SUCCESS

    def _release(self, level: Level, message: str) -> None:
        self._loop = None
        self._resources.close()
        self._idle_report = Report("command", level, message)

    def _check_change(self, changes: list[Parameter]) -> SetParametersResult:
        """`configure` reads all but the live parameters, so a later change would do nothing."""
        for change in changes:
            is_read = change.name in PARAMETERS or change.name == "use_sim_time"
            if self._loop and is_read and change.value != self.get_parameter(change.name).value:
                reason = f"'{change.name}' is read by configure: deactivate and clean up first"
                return SetParametersResult(successful=False, reason=reason)
        reason = self._live.take(changes)
        return SetParametersResult(successful=not reason, reason=reason)

    def _point_out_misspellings(self) -> None:
        """ROS ignores a value for an unknown parameter, which would leave a default in force."""
        known = [*PARAMETERS, *AUTOSTART]
        for name in getattr(self, "_parameter_overrides", {}):
            nearest = difflib.get_close_matches(name, known, 1, MISSPELLING)
            if nearest and not self.has_parameter(name) and not name.startswith(PREFIX):
                self.get_logger().warning(f"Unknown parameter '{name}'. Is it '{nearest[0]}'?")

    def _guard_transitions(self) -> None:
        """Refuse an invalid transition before rclpy sees it. On Jazzy it would end the node."""
        change = next(s for s in self.services if s.srv_type is ChangeState)
        lookup = next(s for s in self.services if s.srv_name.endswith("/get_available_transitions"))
        change_state = change.callback

        def guarded(request: Any, response: Any) -> Any:
            answer = lookup.callback(None, GetAvailableTransitions.Response())
            available = {t.transition.label: t.transition.id for t in answer.available_transitions}
            label, number = request.transition.label, request.transition.id
            if (label in available) if label else (number in available.values()):
                return change_state(request, response)
            self.get_logger().warning(
                f"Refusing transition {label or number}. Possible now: {list(available)}."
            )
            response.success = False
            return response

        change.callback = guarded

    def _publish_diagnostics(self) -> None:
        if self._loop is not None and self._is_active:
            self._loop.when_idle(self._publish_in_steps(self._loop))
        else:
            self._publish([self._status(self._idle_report)])

    def _publish_in_steps(self, loop: Loop) -> Iterator[None]:
        """In one piece, this would take longer than a period at 1 kHz."""
        statuses = []
        for report in [*loop.reports(), *self._real_time_reports]:
            yield
            statuses.append(self._status(report))
        yield
        self._publish(statuses)

    def _publish(self, statuses: list[DiagnosticStatus]) -> None:
        message = DiagnosticArray(status=statuses)
        message.header.stamp = self.get_clock().now().to_msg()
        self._diagnostics.publish(message)

    def _status(self, report: Report) -> DiagnosticStatus:
        return DiagnosticStatus(
            level=bytes([report.level]),
            name=f"{self.get_fully_qualified_name().lstrip('/')}: {report.component}",
            message=report.message,
            hardware_id=self._hardware_id,
            values=[KeyValue(key=key, value=value) for key, value in report.values.items()],
        )
