"""The files that make an exported filter an ament package with a ros2_control controller."""

from __future__ import annotations

import math
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import casadi as ca
import numpy as np
import yaml

from backup_cbf_ros.compiled.naming import read_files, render_all
from backup_cbf_ros.model import SymbolicModel

TEMPLATES = Path(__file__).parent / "templates" / "controller"
TRAJECTORY, FORWARD = "joint_trajectory_controller", "forward_command_controller"
# The example's gains close a loop of this many rad/s, and of at most a tenth of a radian a tick.
BANDWIDTH, BANDWIDTH_PER_TICK = 20.0, 0.1


@dataclass(frozen=True)
class Example:
    """How the example configuration connects a model. There is a joint for each input."""

    state_interfaces: tuple[str, ...]
    joints: tuple[str, ...]
    # The acceleration of each joint for a unit of its effort. Empty if the inputs drive no joints.
    mobilities: tuple[float, ...] = ()

    @property
    def command_interfaces(self) -> tuple[str, ...]:
        return tuple(f"{joint}/effort" for joint in self.joints)


def controller_files(name: str, model: SymbolicModel, rate: float) -> dict[str, str]:
    """The text of each file that the package `NAME_controller` adds to the C, by relative path.

    Raises ValueError for a rate or a name that ros2_control cannot take.
    """
    if not (1 <= rate < math.inf and math.isclose(rate, round(rate), rel_tol=1e-12)):
        raise ValueError(f"ros2_control takes only a whole number of Hz, and the rate is {rate!r}")
    if (package := f"{name}_controller") in (TRAJECTORY, FORWARD):
        raise ValueError(f"the name {name!r} would hide ros2_control's own package {package}")
    example = _robot(model) if model.state_interfaces else _jointed(model) or _plain(model)
    zeros = np.zeros(len(model.inputs))
    values = {
        "model": model,
        "rate": round(rate),
        "is_robot": bool(model.state_interfaces),
        # As in the node, only a robot has defaults: a guess would wire a machine up wrongly.
        "state_interfaces": model.state_interfaces,
        "command_interfaces": example.command_interfaces if model.state_interfaces else (),
        "needs_stop_command": model.needs_stop_command or not model.input_limits.contains(zeros),
        "example": example,
        "front": TRAJECTORY if example.mobilities else FORWARD,
        "chained": [f"{package}/{joint}" for joint in example.joints],
        "gains": _gains(example, rate),
        "flow": _flow,
    }
    return render_all(read_files(TEMPLATES), name, **values)


def _robot(model: SymbolicModel) -> Example:
    speeds = [model.state_interfaces.index(f"{joint}/velocity") for joint in model.inputs]
    return Example(model.state_interfaces, model.inputs, _mobilities(model, speeds))


def _jointed(model: SymbolicModel) -> Example | None:
    """For equations in which each input drives one velocity, and the other states are positions."""
    count = len(model.states)
    if count != 2 * len(model.inputs):
        return None
    interfaces: dict[int, str] = {}
    joints, speeds = [], []
    for effort in ca.vertsplit(model.u):
        driven = [j for j in range(count) if ca.depends_on(model.dynamics[j], effort)]
        if len(driven) != 1:
            return None
        moved = [i for i in range(count) if ca.is_equal(model.dynamics[i], model.x[driven[0]])]
        if len(moved) != 1:
            return None
        joint = model.states[moved[0]]
        interfaces |= {moved[0]: f"{joint}/position", driven[0]: f"{joint}/velocity"}
        joints.append(joint)
        speeds.append(driven[0])
    if len(interfaces) != count:
        return None
    in_order = tuple(interfaces[i] for i in range(count))
    return Example(in_order, tuple(joints), _mobilities(model, speeds))


def _plain(model: SymbolicModel) -> Example:
    return Example(tuple(f"machine/{state}" for state in model.states), model.inputs)


def _mobilities(model: SymbolicModel, speeds: list[int]) -> tuple[float, ...]:
    """At the start of the scenario. Empty unless each effort pushes its joint forwards."""
    state = np.array(model.scenario.start or np.zeros(len(model.states)))
    drift = model.derivative(state, np.zeros(len(speeds)))
    found = tuple(
        float(model.derivative(state, unit)[speed] - drift[speed])
        for speed, unit in zip(speeds, np.eye(len(speeds)), strict=True)
    )
    return found if all(0 < each < math.inf for each in found) else ()


def _gains(example: Example, rate: float) -> dict[str, dict[str, float]]:
    """Each joint alone is then critically damped."""
    bandwidth = min(BANDWIDTH, BANDWIDTH_PER_TICK * rate)
    return {
        joint: {"p": _rounded(bandwidth**2 / mobility), "d": _rounded(2 * bandwidth / mobility)}
        for joint, mobility in zip(example.joints, example.mobilities, strict=False)
    }


def _rounded(value: float) -> float:
    return float(f"{value:.2g}")


def _flow(value: Any) -> str:
    """YAML on one line."""
    plain = list(value) if isinstance(value, tuple) else value
    options: dict[str, Any] = {"default_flow_style": True, "allow_unicode": True, "width": math.inf}
    return str(yaml.safe_dump(plain, sort_keys=False, **options)).strip()
