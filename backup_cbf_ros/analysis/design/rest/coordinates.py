"""A state as a resting place p, which is the free states, and the errors e from resting there."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from itertools import permutations

import casadi as ca
import numpy as np

from backup_cbf_ros.analysis.design.machine import Machine
from backup_cbf_ros.analysis.design.rest.family import Family
from backup_cbf_ros.analysis.design.terms import Term, call, combination, product
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.reading.inequalities import column

# A free state is turned by this many radians, to see if it is a heading.
TURN = 1.0
# Slopes that differ by less than this share of the largest are the same.
SAME = 1e-9

Turn = tuple[int, int, int]  # a heading among the states, and the two errors that turn with it


class Coordinates:
    """Near rest, ė = A e + B v, where v is what is added to the family's commands."""

    def __init__(self, machine: Machine, family: Family):
        self.machine, self.family = machine, family
        self.free, self.held = list(family.free), list(family.targets)
        self.turns = self._find_turns()
        self.errors = self._errors(self.turns)
        self.values = column(error.value for error in self.errors)
        self.place = ca.SX.sym("p", len(self.free))
        self.error = ca.SX.sym("e", len(self.held))
        self.state = self._state(self.turns, self.place, self.error)
        self._states = Batched(ca.vertcat(self.place, self.error), self.state)
        self.A, self.B = self._slopes(self.turns)(family.anchor[self.free])

    def states(self, places: Array, errors: Array) -> Array:
        """The state for each row of `places` and `errors`."""
        return self._states(np.hstack((places, errors)))

    def _errors(self, turns: Sequence[Turn]) -> list[Term]:
        states, targets = self.machine.states, self.family.targets
        errors = [combination((1, -1), (states[k], targets[k])) for k in self.held]
        for heading, i, j in turns:
            cos, sin = call("cos", states[heading]), call("sin", states[heading])
            errors[i], errors[j] = (
                combination((1, 1), (product(cos, errors[i]), product(sin, errors[j]))),
                combination((1, -1), (product(cos, errors[j]), product(sin, errors[i]))),
            )
        return errors

    def _state(self, turns: Sequence[Turn], place: ca.SX, error: ca.SX) -> ca.SX:
        state, errors = ca.SX.zeros(self.machine.size), ca.vertsplit(error)
        for index, k in enumerate(self.free):
            state[k] = place[index]
        for heading, i, j in turns[::-1]:
            cos, sin = ca.cos(state[heading]), ca.sin(state[heading])
            errors[i], errors[j] = (
                cos * errors[i] - sin * errors[j],
                sin * errors[i] + cos * errors[j],
            )
        targets = column(self.family.targets[k].value for k in self.held)
        targets = ca.substitute(targets, self.machine.model.x, state)
        for index, k in enumerate(self.held):
            state[k] = targets[index] + errors[index]
        return state

    def _slopes(self, turns: Sequence[Turn]) -> Callable[[Array], tuple[Array, Array]]:
        """A and B at any resting place."""
        model, size = self.machine.model, len(self.held)
        place, error = ca.SX.sym("p", len(self.free)), ca.SX.sym("e", size)
        added = ca.SX.sym("v", len(model.inputs))
        command = column(term.value for term in self.family.commands) + added
        field = ca.substitute(model.dynamics, model.u, command)
        rates = ca.jacobian(column(term.value for term in self._errors(turns)), model.x) @ field
        rates = ca.substitute(rates, model.x, self._state(turns, place, error))
        varied = ca.vertcat(error, added)
        function = ca.Function("slopes", [place, varied], [ca.jacobian(rates, varied)])

        def at(where: Array) -> tuple[Array, Array]:
            slopes = np.array(function(where, 0)).reshape(size, varied.numel())
            return slopes[:, :size], slopes[:, size:]

        return at

    def _find_turns(self) -> list[Turn]:
        """Seen from a vehicle, its velocity has the same slopes at any heading."""
        anchor, turns = self.family.anchor[self.free], list[Turn]()

        def changes(tried: Sequence[Turn], index: int) -> list[int]:
            at, turned = self._slopes(tried), anchor + TURN * (np.arange(len(anchor)) == index)
            before, after = np.hstack(at(anchor)), np.hstack(at(turned))
            sizes = np.abs(before).max(axis=1, keepdims=True, initial=0.0)
            return np.flatnonzero(~(np.abs(after - before) <= SAME * sizes).all(axis=1)).tolist()

        for index, heading in enumerate(self.free):
            if len(rows := changes(turns, index)) == 2:
                options = ((heading, i, j) for i, j in permutations(rows))
                turns += [turn for turn in options if not changes([*turns, turn], index)][:1]
        return turns
