"""A backup as the keys of a model file, in expressions that a person can read and edit."""

from __future__ import annotations

import math
from collections.abc import Mapping
from dataclasses import dataclass, field
from itertools import count

import numpy as np

from backup_cbf_ros.analysis.design.backup_set import BackupSet
from backup_cbf_ros.analysis.design.controller import Controller
from backup_cbf_ros.analysis.design.refusal import NoBackup
from backup_cbf_ros.analysis.design.terms import (
    ATOM,
    Term,
    call,
    combination,
    number,
    rounded,
    spelled_parts,
    square,
)
from backup_cbf_ros.model.reading.expressions import Term as Written
from backup_cbf_ros.model.reading.sections import DEFAULT_GAINS
from backup_cbf_ros.model.rounding import round_up

Keys = tuple[str, ...]

# Flow points for each of the fastest time constants, and their least and greatest number. The
# filter adds more where a limit could dip between them.
POINTS_PER_TIME, FEWEST_POINTS, MOST_POINTS = 2, 30, 80
# The default gains suit about this horizon, in s. No gain gets over this share of the rate.
USUAL_HORIZON, GAIN_PER_RATE = 3.0, 0.2


@dataclass
class Draft:
    """What `rewritten` takes."""

    changes: dict[Keys, object] = field(default_factory=dict)
    notes: dict[Keys, str] = field(default_factory=dict)


def drafted(
    controller: Controller, backup_set: BackupSet, horizon: float, offsets: Mapping[int, float]
) -> Draft:
    """`offsets` is room that the faces of some limits leave besides."""
    writer = _Writer(controller)
    errors = writer.errors()
    commands = controller.commands(errors)
    faces, unrest = [], None
    if errors:
        squares = [square(combination(row, errors)) for row in backup_set.rows]
        total = combination([1] * len(squares), squares)
        unrest = writer.define("unrest", total, "0 at rest. The backup controller makes it decay.")
        faces.append(f"{unrest.text} <= 1")
    problem, model = controller.problem, controller.problem.model
    if any(model.limits[j].uses_input for j in backup_set.leans):
        pairs = zip(model.inputs, commands, strict=True)
        commands = [writer.define(f"backup_{name}", term) for name, term in pairs]
    for j, lean in backup_set.leans.items():
        room = [f"{number(lean)} * {call('sqrt', unrest).text}"] if unrest and lean else []
        room += [number(round_up(offsets[j]))] if offsets.get(j) else []
        faces.append(writer.face(j, room, commands))
    points = math.ceil(POINTS_PER_TIME * horizon * controller.fastest / 10) * 10
    writer.draft.changes["backup",] = {
        "controller": {name: term.text for name, term in zip(model.inputs, commands, strict=True)},
        "set": faces or [f"{model.states[0]}^2 >= -1"],  # every state, but a set needs a face
        "horizon": number(horizon),
        "points": int(np.clip(points, FEWEST_POINTS, MOST_POINTS)) if errors else 2,
    }
    free = ", ".join(model.states[k] for k in problem.family.free)
    writer.draft.notes["backup",] = (
        "Found by `backup-cbf design`, for the values that the parameters have above. It brings "
        f"the machine to rest{f', and leaves free: {free}' if free else ''}. After any change, "
        "run `backup-cbf check`."
    )
    if any(backup_set.leans.values()):
        writer.draft.notes["backup", "set"] = "Nearly at rest, and with room to stop."
    if errors and not problem.machine.wording.has_gains:
        _add_gains(writer.draft, horizon, model.scenario.rate)
    return writer.draft


def _add_gains(draft: Draft, horizon: float, rate: float) -> None:
    """The default gains would make a fast machine creep towards its limits."""
    most, faster = GAIN_PER_RATE * rate, USUAL_HORIZON / horizon
    if faster > 2 and most > DEFAULT_GAINS.constraints:
        draft.changes["gains",] = {
            key: number(rounded(min(faster * getattr(DEFAULT_GAINS, key), most), 2))
            for key in ("constraints", "backup_set")
        }
        draft.notes["gains",] = "The default gains are too slow for this machine."


class _Writer:
    def __init__(self, controller: Controller):
        self._frame, self._model = controller.problem.coordinates, controller.problem.model
        self._wording, self.draft = controller.problem.machine.wording, Draft()
        model = self._model
        self._taken = {*model.states, *model.inputs, *model.parameters, *self._wording.definitions}

    def define(self, name: str, term: Term, note: str = "") -> Term:
        """Add a definition, under `name` or the like."""
        names = (f"{name}_{k}" if k > 1 else name for k in count(1))
        self._taken.add(name := next(each for each in names if each not in self._taken))
        self.draft.changes["definitions", name] = term.text
        if note:
            self.draft.notes["definitions", name] = note
        return term.named(name)

    def errors(self) -> list[Term]:
        """The errors, with a name for each that is more than a state."""
        turned = {k for _, *pair in self._frame.turns for k in pair}
        found = []
        for index, (k, error) in enumerate(zip(self._frame.held, self._frame.errors, strict=True)):
            name = f"{self._model.states[k]}_{'turned' if index in turned else 'error'}"
            found.append(error if error.binding == ATOM else self.define(name, error))
        return found

    def face(self, j: int, room: list[str], commands: list[Term]) -> str:
        """Limit `j` under the backup's commands, with `room` to spare."""
        side, limit = self._wording.sides[j], self._model.limits[j]
        names = {name: term.text for name, term in zip(self._model.inputs, commands, strict=True)}

        def text(written: Written) -> str:
            if isinstance(written.value, float) or not limit.uses_input:
                return " ".join(written.text.split())
            # An input may hide in a definition, so the expression is written out.
            if term := spelled_parts(written.value, names).get(written.value.element_hash()):
                return term.text
            raise NoBackup(f"the limit {limit.name} is too long to write into a backup set.")

        if isinstance(side.lesser.value, float):
            return f"{' - '.join([text(side.greater), *room])} >= {text(side.lesser)}"
        return f"{' + '.join([text(side.lesser), *room])} <= {text(side.greater)}"
