"""Finding a short, exact formula for values that were solved for, such as gravity's torque.

What holds a machine at rest is made of the terms of its own equations. So those are the candidates,
and orthogonal least squares picks them until nothing is left over.
"""

from __future__ import annotations

from collections.abc import Sequence
from itertools import combinations_with_replacement

import casadi as ca
import numpy as np

from backup_cbf_ros.analysis.design.machine import Machine
from backup_cbf_ros.analysis.design.terms import (
    EXACT_DIGITS,
    ONE,
    Term,
    combination,
    product,
    rounded,
    spelled_parts,
    square,
)
from backup_cbf_ros.kernels.batched import Batched
from backup_cbf_ros.model import Array
from backup_cbf_ros.model.reading.inequalities import column

# A formula is exact if it misses by less than this share of the variable's size.
EXACT = 1e-10
MOST_TERMS = 12
# A candidate that is this near to a sum of the chosen ones adds only rounding.
DEPENDENT = 1e-7


def candidates(machine: Machine, fixed: dict[int, float], allowed: Sequence[int]) -> list[Term]:
    """Terms in the `allowed` states, the shortest first. The `fixed` states have these values."""
    model, x = machine.model, machine.model.x
    drift = ca.substitute(model.dynamics, model.u, ca.SX.zeros(model.u.shape))
    gain = ca.substitute(ca.jacobian(model.dynamics, model.u), model.u, ca.SX.zeros(model.u.shape))
    ratios = [drift[i] / gain[i, j] for i, j in zip(*gain.sparsity().get_triplet(), strict=True)]
    at_rest = column(fixed.get(k, x[k]) for k in range(machine.size))
    parts = spelled_parts(ca.substitute(column([drift, *ratios]), x, at_rest))
    states = [machine.states[k] for k in allowed]
    pairs = combinations_with_replacement(states, 2)
    products = [square(a) if a is b else product(a, b) for a, b in pairs]
    # The user's own names come first, since they also follow a change of the parameters.
    own = [Term(name, ca.SX(value)) for name, value in machine.wording.definitions.items()]
    found = [*states, *own, *sorted([*parts.values(), *products], key=lambda term: len(term.text))]
    others = column([model.u, *(x[k] for k in range(machine.size) if k not in allowed)])
    usable = [t for t in found if not (t.value.is_constant() or ca.depends_on(t.value, others))]
    return [ONE, *usable]


def formula(machine: Machine, terms: Sequence[Term], points: Array, k: int) -> Term | None:
    """Variable `k` of these points of rest as a sum of `terms`, if it is one."""
    values = Batched(machine.symbols, column(term.value for term in terms))(points)
    values = np.where(np.isfinite(values).all(axis=0), values, 0.0)
    sizes = np.fmax(np.linalg.norm(values, axis=0), np.finfo(float).tiny)
    values, target = values / sizes, points[:, k]
    exact = EXACT * max(machine.units[k], np.abs(target).max())

    def fit(chosen: list[int]) -> tuple[Array, bool]:
        factors = np.linalg.lstsq(values[:, chosen], target, rcond=None)[0]
        return factors, np.abs(values[:, chosen] @ factors - target).max() <= exact

    chosen, news, miss = list[int](), values.copy(), target.copy()
    while np.abs(miss).max() > exact:
        lengths = np.linalg.norm(news, axis=0)
        gains = np.abs(miss @ news) / np.where(lengths > DEPENDENT, lengths, np.inf)
        if len(chosen) == MOST_TERMS or not gains.max():
            return None
        chosen.append(best := int((gains >= (1 - EXACT) * gains.max()).argmax()))
        direction = news[:, best] / lengths[best]
        news -= np.outer(direction, direction @ news)
        miss -= direction * (direction @ miss)
    for index in chosen[::-1]:  # later terms may have made an early guess needless
        if len(chosen) > 1 and fit(fewer := [other for other in chosen if other != index])[1]:
            chosen = fewer
    chosen.sort(key=lambda index: (terms[index] is ONE, index))
    factors = fit(chosen)[0] / sizes[chosen] if chosen else []
    return combination((rounded(f, EXACT_DIGITS) for f in factors), (terms[i] for i in chosen))
