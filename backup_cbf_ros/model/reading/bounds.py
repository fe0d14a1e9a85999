"""The `uncertainty:` and `actuators:` of a model that is written as equations."""

from __future__ import annotations

import math
from collections.abc import Callable, Mapping, Sequence

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.live.lifting import lifted
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.inequalities import column
from backup_cbf_ros.model.reading.operations import Value
from backup_cbf_ros.model.reading.ranges import largest_change
from backup_cbf_ros.model.reading.sections import by_name
from backup_cbf_ros.model.symbolic import SymbolicModel
from backup_cbf_ros.model.uncertainty import Actuators, Machines, Uncertainty, box

SECTION = "uncertainty"
_KEYS = ("disturbance", "noise", "parameters")
# The dynamics are evaluated at every corner of the ranges, in every tick.
MAX_RANGES = 6
_ACTUATORS = {key: f"Write 'actuators: {{INPUT: {{{key}: NUMBER}}}}'." for key in ("slew", "lag")}
MISPLACED = _ACTUATORS | dict.fromkeys(("noise", "disturbance"), f"Put it under '{SECTION}:'.")

# The dynamics and the constraints, with symbols for some of the parameters.
Equations = Callable[[Mapping[str, ca.SX]], tuple[ca.SX, ca.SX]]


def read_uncertainty(
    fields: Mapping[str, Entry], constants: Constants, model: SymbolicModel, equations: Equations
) -> Uncertainty | None:
    """None if the file says that the model is exact."""
    actuators = _actuators(fields.get("actuators"), constants, model.inputs)
    if section := fields.get(SECTION):
        own = {name: f"Write 'parameters: {{{name}: [LOW, HIGH]}}'." for name in constants.values}
        misplaced = own | _ACTUATORS | {"actuators": f"Put it beside '{SECTION}:', not under it."}
        section.refuse({key: advice for key, advice in misplaced.items() if key not in _KEYS})
    keys = section.fields(optional=_KEYS) if section else {}
    disturbance, noise = (
        _sizes(keys.get(key), constants, model.states) for key in ("disturbance", "noise")
    )
    ranges = _ranges(keys.get("parameters"), constants)
    if actuators.are_ideal and not (disturbance.any() or noise.any() or ranges):
        return None
    symbols = {name: ca.SX.sym(name) for name in ranges}
    unknown, exact = column(symbols.values()), [constants.values[name] for name in ranges]
    for k, (name, ends) in enumerate(ranges.items()):
        if constants.live.used_by(column([value := constants.live_scope().values[name], *ends])):
            # The unknown is then the share of the way from the model's value to either end.
            share, (below, above) = symbols[name], (ca.fabs(end - value) for end in ends)
            symbols[name] = value + (share * (above + below) + ca.fabs(share) * (above - below)) / 2
            ranges[name], exact[k] = (-1.0, 1.0), 0.0
    dynamics, constraints = equations(symbols)
    size = len(model.states)
    identity = ca.SX.eye(size)
    low, high = np.reshape(list(ranges.values()), (-1, 2)).T
    machines = Machines(unknown, tuple(ranges), low, high, dynamics, constraints, identity, exact)
    places = keys["parameters"].named() if ranges else {}
    change = largest_change(lifted(model, constants.live), machines, places)[:size]
    return Uncertainty(
        actuators=actuators,
        noise=noise,
        disturbance=disturbance,
        channels=model.states,
        machines=machines,
        expected=model.dynamics,
        errors={f"{SECTION}.disturbance": box(disturbance), f"{SECTION}.parameters": box(change)},
        push=identity,
        pull=identity,
        noise_keys=(f"{SECTION}.noise",) * size,
        section=SECTION,
        friction=ca.SX(size, 1),
        friction_size=np.zeros(size),
        friction_doubt=ca.SX(size, 0),
    )


def _actuators(section: Entry | None, constants: Constants, inputs: Sequence[str]) -> Actuators:
    slew, lag = np.full(len(inputs), math.inf), np.zeros(len(inputs))
    if section:
        section.refuse({key: advice for key, advice in _ACTUATORS.items() if key not in inputs})
    for name, entry in by_name(section, inputs, "input"):
        entry.require_mapping("{slew: 20, lag: 0.01}")
        entry.refuse({"delay": "It is an argument of the filter, and a parameter of the node."})
        keys = entry.fields(optional=("slew", "lag"))
        if "slew" in keys:
            slew[inputs.index(name)] = constants.positive(keys["slew"])
        if "lag" in keys:
            lag[inputs.index(name)] = constants.not_negative(keys["lag"])
    return Actuators(slew, lag)


def _sizes(section: Entry | None, constants: Constants, states: Sequence[str]) -> Array:
    if section:
        section.require_mapping(f"each bound under its state's name, as in {{{states[-1]}: 0.05}}")
    sizes = np.zeros(len(states))
    for name, entry in by_name(section, states, "state"):
        sizes[states.index(name)] = constants.size(entry)
    return sizes


def _ranges(section: Entry | None, constants: Constants) -> dict[str, tuple[Value, ...]]:
    """Ends may follow live parameters. Reading the file at their corners has then judged them."""
    ranges = {}
    for name, entry in by_name(section, list(constants.values), "parameter"):
        low, high = constants.at_first().interval(entry)
        ranges[name] = tuple(map(constants.live_number, entry.items()))
        if not low <= constants.values[name] <= high:
            raise entry.error(
                f"the range from {low:g} to {high:g} leaves out the model's own value, "
                f"{name} = {constants.values[name]:g}. Widen the range, or correct the value."
            )
    if section and len(ranges) > MAX_RANGES:
        raise section.error(
            f"there are {len(ranges)} ranges, and the limit is {MAX_RANGES}. Cover the least "
            "important ones with a `disturbance`."
        )
    return ranges
