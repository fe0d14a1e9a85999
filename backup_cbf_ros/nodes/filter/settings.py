"""The filter node's parameters, checked against each other and against the model."""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any

import numpy as np

from backup_cbf_ros import SafetyFilter, load_model
from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model import Model, SymbolicModel
from backup_cbf_ros.nodes.common.joint_state import CommandInterfaces, StateInterfaces
from backup_cbf_ros.nodes.common.parameters import ParameterError, Parameters
from backup_cbf_ros.nodes.filter.realtime import RealTime
from backup_cbf_ros.tick.prediction import MEMORY

# Well beyond what rclpy can hold, and far from a period that rounds to no time at all.
MAX_RATE = 100_000.0
# Far outside most input limits, so that a rehearsal reaches the solver.
UNSAFE_COMMAND = 1e4

PARAMETERS: dict[str, tuple[Any, str]] = {
    "model": (None, "A model file's path or package:// address, or a bundled name"),
    "state_interfaces": (None, "JOINT/position or JOINT/velocity for each state, in order"),
    "check_states": (True, "Do not believe states that cannot be true"),
    "command_type": ("array", "array, or joint_state for efforts by joint name"),
    "desired_type": ("array", "array, or joint_state for efforts by joint name"),
    "command_interfaces": (None, "JOINT/effort for each input, in order; for joint_state"),
    "rate": (200.0, "Commands per second"),
    "delay": (0.0, "Seconds from publishing a command to its effect"),
    "max_lateness": (None, "Seconds that a tick may come late; one period if not set"),
    "state_timeout": (0.1, "Seconds after which a state is stale"),
    "command_timeout": (0.1, "Seconds after which a desired command is stale"),
    "stop_command": (None, "Sent when the filter cannot do its job; zeros if not set"),
    "latch_stop": (False, "After a stop, stay stopped until reactivated"),
    "margin_rate": (50.0, "Messages per second on each margin topic; 0 for none"),
    "model_tolerance": (0.015, "Model error that draws a warning, for an exact model; 0 for none"),
    "solver": ("osqp", "osqp, daqp, or compiled for the whole tick in C"),
    "realtime_priority": (0, "SCHED_FIFO priority from 1 to 99; 0 for ordinary scheduling"),
    "cpu_affinity": (None, "The CPUs on which ticks may run; any if not set"),
    "lock_memory": (False, "Keep the process's memory from being paged out"),
}


@dataclass(frozen=True, kw_only=True)
class Settings:
    """One configuration of the node. Times are in seconds."""

    interfaces: StateInterfaces | None
    command_interfaces: CommandInterfaces | None  # None, here and below, for an array
    desired_interfaces: CommandInterfaces | None
    check_states: bool
    period: float
    max_lateness: float
    state_timeout: float
    command_timeout: float
    stop_command: Array
    latch_stop: bool
    margin_rate: float
    model_tolerance: float
    real_time: RealTime

    @property
    def timing_bound(self) -> float:
        """The longest that a command may be held, and the oldest that a state may be."""
        return self.period + self.max_lateness


def configure(parameters: Parameters) -> tuple[SafetyFilter, Settings]:
    """Build the filter that the parameters describe.

    Raises ValueError (ParameterError, ModelError), or ImportError for a missing extra.
    """
    period = 1 / parameters.real("rate", above=0, at_most=MAX_RATE)
    lateness = period
    if parameters.is_set("max_lateness"):
        lateness = parameters.real("max_lateness", at_least=0, at_most=MEMORY)
    # Building the filter can take seconds, so every parameter is checked first.
    simple: dict[str, Any] = {
        # The filter cannot predict from a state that is older than the commands it remembers.
        "state_timeout": parameters.real("state_timeout", above=0, at_most=MEMORY),
        "command_timeout": parameters.real("command_timeout", above=0),
        "latch_stop": parameters.flag("latch_stop"),
        "check_states": parameters.flag("check_states"),
        "margin_rate": parameters.real("margin_rate", at_least=0),
        "model_tolerance": parameters.real("model_tolerance", at_least=0),
        "real_time": RealTime.read(parameters),
    }
    delay, solver = parameters.real("delay", at_least=0), parameters.text("solver")
    by_name = [_is_joint_state(parameters, name) for name in ("command_type", "desired_type")]
    model = load_model(parameters.text("model"))
    efforts = _command_interfaces(parameters, model) if any(by_name) else None
    names = parameters.texts("state_interfaces") or model.state_interfaces
    settings = Settings(
        interfaces=StateInterfaces(names, model.states) if names else None,
        command_interfaces=efforts if by_name[0] else None,
        desired_interfaces=efforts if by_name[1] else None,
        period=period,
        max_lateness=lateness,
        stop_command=_stop_command(parameters, model),
        **simple,
    )
    _require_stop_at_any_values(settings.stop_command, model)
    safety = SafetyFilter(model, period=period, delay=delay, lateness=lateness, solver=solver)
    _rehearse(safety, period)
    return safety, settings


def _is_joint_state(parameters: Parameters, name: str) -> bool:
    if (kind := parameters.text(name)) not in ("array", "joint_state"):
        raise ParameterError(name, f"must be array or joint_state, not {kind!r}")
    return kind == "joint_state"


def _command_interfaces(parameters: Parameters, model: Model) -> CommandInterfaces:
    if names := parameters.texts("command_interfaces"):
        return CommandInterfaces(names, model.inputs)
    if model.state_interfaces:  # its inputs are named for its joints
        return CommandInterfaces([f"{joint}/effort" for joint in model.inputs], model.inputs)
    raise ParameterError(
        "command_interfaces",
        "must be set for the type joint_state. "
        f"Give one JOINT/effort for each of [{', '.join(model.inputs)}].",
    )


def _rehearse(safety: SafetyFilter, period: float) -> None:
    """Go through a tick's calls once, so that what they build or load on first use is there."""
    model = safety.model
    state = np.array(model.scenario.start or np.zeros(len(model.states)))
    with np.errstate(all="ignore"):
        for desired in (None, np.full(len(model.inputs), UNSAFE_COMMAND)):
            command = safety.step(state, desired, age=period).u
        safety.present.derivative(state, command)
        safety.contains(state)  # for each backup, the buffers that `Result.limiting` uses too
    safety.reset()


def _require_stop_at_any_values(stop: Array, model: SymbolicModel) -> None:
    if model.changing is None:
        return
    general = model.changing.general
    for values in np.vstack((general.live.middle, general.live.corners())):
        if not general.input_limits.follower(values).contains(stop):
            raise ParameterError(
                "stop_command",
                f"is {stop.tolist()}, outside the model's limits on its inputs"
                f"{general.live.remark(values)}. It must suit every live value.",
            )


def _stop_command(parameters: Parameters, model: Model) -> Array:
    limits = model.input_limits
    bounds = ", ".join(
        f"{low:g} <= {name} <= {high:g}"
        for name, low, high in zip(model.inputs, limits.lower, limits.upper, strict=True)
    )
    if given := parameters.reals("stop_command", model.inputs):
        if not limits.contains(given):
            raise ParameterError(
                "stop_command",
                f"is {list(given)}, outside the model's limits on its inputs (at most {bounds})",
            )
        return np.array(given)
    zeros = np.zeros(len(model.inputs))
    if model.needs_stop_command:
        raise ParameterError(
            "stop_command",
            "must be set for this model, because zero effort can drop an arm. "
            f"Give one number for each of [{', '.join(model.inputs)}].",
        )
    if not limits.contains(zeros):
        raise ParameterError(
            "stop_command", f"must be set, because the model's limits exclude zero ({bounds})"
        )
    return zeros
