"""Reading a model that is written as equations."""

from __future__ import annotations

import re
from collections.abc import Mapping, Sequence
from dataclasses import replace
from pathlib import Path
from typing import NamedTuple

import casadi as ca

from backup_cbf_ros.kernels.activity import loading
from backup_cbf_ros.model.errors import missing_backup
from backup_cbf_ros.model.live.lifting import lifted
from backup_cbf_ros.model.reading.bounds import MISPLACED, read_uncertainty
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.constraints import MAX_CONSTRAINTS, read_constraints
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.expressions import Scope, expression
from backup_cbf_ros.model.reading.inequalities import (
    Side,
    column,
    depends,
    named_sides,
    nonlinear,
    sides,
)
from backup_cbf_ros.model.reading.operations import CONSTANTS, Value
from backup_cbf_ros.model.reading.sections import (
    read_gains,
    read_region,
    read_scenario,
    read_weights,
)
from backup_cbf_ros.model.symbolic import MAX_POINTS, Backup, Parametric, SymbolicModel

# The cost of a tick grows with each of these, and is far past real time at any one of them.
MAX_STATES = 200
MAX_INPUTS = 100
MAX_BACKUPS = 64
DEFAULT_POINTS = 50

_REQUIRED = ("format", "states", "inputs", "dynamics", "constraints")
_OPTIONAL = (
    *("parameters", "definitions", "gains", "barriers", "region", "scenario", "weights"),
    *("backup", "uncertainty", "actuators", "live"),
)
_INEQUALITY = re.compile(r"[^<>≤≥]*[<>≤≥].*[\w)]\s*$")


def read_equations(
    document: Entry,
    overrides: Mapping[str, float] | None,
    live: Entry | None = None,
    require_backup: bool = True,
) -> SymbolicModel:
    """The model that the top entry of a file describes, with those under `live` as states."""
    with loading(document.source, "reading the equations"):
        model = _model(document, overrides, live)
    if require_backup and not model.backups:
        raise missing_backup(document.source)
    return model


def _model(
    document: Entry, overrides: Mapping[str, float] | None, live: Entry | None
) -> SymbolicModel:
    document.refuse({"nearest": "It is for a robot. Equations take 'weights: {INPUT: NUMBER}'."})
    document.refuse(MISPLACED)
    fields = document.fields(_REQUIRED, _OPTIONAL)
    constants = Constants(document.source, fields.get("parameters"), overrides, live)
    symbols = _Symbols(fields, constants)
    dynamics = _dynamics(fields["dynamics"], symbols)
    constraints = read_constraints(
        fields["constraints"], symbols.scope, symbols.x, symbols.u, constants.live
    )
    backups = [_backup(entry, symbols, constants) for entry in backup_entries(fields)]
    barriers = fields["barriers"].named(MAX_CONSTRAINTS) if "barriers" in fields else {}
    barrier_sides = named_sides(barriers, symbols.without_inputs("A barrier"))
    model = SymbolicModel(
        source=document.source,
        name=Path(document.source).stem,
        states=symbols.states,
        inputs=symbols.inputs,
        limits=constraints.limits,
        input_limits=constraints.input_limits,
        gains=read_gains(fields.get("gains"), constants),
        region=read_region(fields.get("region"), constants, symbols.states),
        scenario=read_scenario(fields.get("scenario"), constants, symbols.states),
        x=symbols.x,
        u=symbols.u,
        dynamics=dynamics,
        constraints=constraints.margins,
        backups=tuple(backups),
        barriers={name: side.margin for name, side in barrier_sides.items()},
        parameters=dict(constants.values),
        metric=read_weights(fields.get("weights"), constants, symbols.inputs),
    )

    def equations(unknown: Mapping[str, ca.SX]) -> tuple[ca.SX, ca.SX]:
        if not unknown:
            return dynamics, constraints.margins
        scope = symbols.scope_with(constants.values_with(unknown))
        rates = _each(fields["dynamics"], symbols.states, "state", scope)
        limits = named_sides(fields["constraints"].named(), scope)
        return column(rates.values()), column(side.margin for side in limits.values())

    def parametric() -> Parametric:
        free = {name: ca.SX.sym(name) for name in constants.independent()}
        return Parametric(free, *equations(free))

    uncertainty = read_uncertainty(fields, constants, model, equations)
    return lifted(replace(model, uncertainty=uncertainty, parametric=parametric), constants.live)


class _Symbols:
    """Parameters, states, inputs and definitions, which share one set of names."""

    def __init__(self, fields: Mapping[str, Entry], constants: Constants):
        self._declared = dict(constants.entries)
        self.states = tuple(map(self._declare, fields["states"].items(MAX_STATES)))
        self.inputs = tuple(map(self._declare, fields["inputs"].items(MAX_INPUTS)))
        variables = {name: ca.SX.sym(name) for name in self.states + self.inputs}
        self.x = column(variables[name] for name in self.states)
        self.u = column(variables[name] for name in self.inputs)
        definitions = fields["definitions"].named() if "definitions" in fields else {}
        self._definitions = definitions
        later = "is not defined yet. A definition may use only those above it."
        self.scope = Scope(
            constants.live_scope().values | variables, dict.fromkeys(definitions, later)
        )
        for name, entry in definitions.items():
            self._declare(entry.label or entry)
            # Every use shares this one node, so definitions that build on each other stay small.
            self.scope.values[name] = expression(entry, self.scope)
        uses_input = depends(column(self.scope.values.values()), self.u)
        self._on_inputs = {n for n, used in zip(self.scope.values, uses_input, strict=True) if used}

    def scope_with(self, parameters: Mapping[str, Value]) -> Scope:
        """The scope with other values of the parameters."""
        scope = Scope({**self.scope.values, **parameters})
        for name, entry in self._definitions.items():
            scope.values[name] = expression(entry, scope)
        return scope

    def without_inputs(self, user: str) -> Scope:
        """The scope for `user`, which is a function of the state alone."""
        rule = f"{user} may depend on the states alone."
        withheld = {
            name: f"is an input. {rule}" if name in self.inputs else f"uses an input. {rule}"
            for name in self._on_inputs
        }
        values = {name: value for name, value in self.scope.values.items() if name not in withheld}
        return Scope(values, withheld)

    def _declare(self, entry: Entry) -> str:
        name = entry.name()
        if name in CONSTANTS:
            raise entry.error(f"'{name}' is built in. Choose another name.")
        if other := self._declared.get(name):
            raise entry.error(
                f"the name '{name}' is repeated: {other.key} on line {other.line} has it too. "
                "Rename one."
            )
        self._declared[name] = entry
        return name


def _each(section: Entry, names: Sequence[str], what: str, scope: Scope) -> dict[Entry, Value]:
    """One expression for each of `names`, in their order."""
    fields = section.fields(names, what=what)
    return {fields[name]: expression(fields[name], scope) for name in names}


def _dynamics(section: Entry, symbols: _Symbols) -> ca.SX:
    rates = _each(section, symbols.states, "state", symbols.scope)
    dynamics = column(rates.values())
    for entry, curved in zip(rates, nonlinear(dynamics, symbols.u), strict=True):
        if curved:
            raise entry.error(
                "the dynamics are not affine in the inputs. Write them as f(x) + g(x) * u: take "
                "the nonlinear term as the input, or make the input a state and command its rate."
            )
    return dynamics


def _faces(entry: Entry, scope: Scope) -> list[Side]:
    # "a <= 1" above "-b <= 2" is folded by YAML into the valid, and wrong, "a <= 1 -b <= 2".
    first, *rest = entry.written.strip().splitlines() or [""]
    if _INEQUALITY.match(first) and any(
        line.lstrip()[:1] in "-−–" and _INEQUALITY.match(line) for line in rest
    ):
        raise entry.error(
            "these lines could be one inequality or several. Start each of several with '- ', or "
            "break a single one after an operator."
        )
    return sides(entry, scope)


def backup_entries(fields: Mapping[str, Entry]) -> list[Entry]:
    """The backups among the keys of a file. A key that is left empty has none."""
    section = fields.get("backup")
    if section is None or not section.is_given or section.value in ([], {}):
        return []
    return section.items(MAX_BACKUPS)


def _backup(section: Entry, symbols: _Symbols, constants: Constants) -> Backup:
    fields = section.fields(("controller", "set", "horizon"), ("points",))
    scope = symbols.without_inputs("A backup controller")
    controller = _each(fields["controller"], symbols.inputs, "input", scope)
    scope = symbols.without_inputs("A backup set")
    faces = [
        face for entry in fields["set"].items(MAX_CONSTRAINTS) for face in _faces(entry, scope)
    ]
    points = fields.get("points")
    return Backup(
        controller=column(controller.values()),
        faces=column(face.margin for face in faces),
        face_texts=tuple(face.text for face in faces),
        horizon=constants.positive(fields["horizon"]),
        points=constants.whole(points, 2, MAX_POINTS) if points else DEFAULT_POINTS,
    )


class Wording(NamedTuple):
    """What the user wrote, for text that builds on it."""

    definitions: Mapping[str, ca.SX]  # in the model's own symbols
    sides: Sequence[Side]  # of each limit. Their values have other symbols of the same names
    has_gains: bool


def read_wording(
    document: Entry, overrides: Mapping[str, float] | None, model: SymbolicModel
) -> Wording:
    """`model` is what `read_equations` made of the same arguments."""
    fields = document.named()
    symbols = _Symbols(fields, Constants(document.source, fields.get("parameters"), overrides))
    old, new = ca.vertcat(symbols.x, symbols.u), ca.vertcat(model.x, model.u)
    names = fields["definitions"].named() if "definitions" in fields else {}
    return Wording(
        {name: ca.substitute(ca.SX(symbols.scope.values[name]), old, new) for name in names},
        list(named_sides(fields["constraints"].named(), symbols.scope).values()),
        "gains" in fields,
    )
