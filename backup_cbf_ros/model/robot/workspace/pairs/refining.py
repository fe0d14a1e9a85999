"""Tighter shapes for just one pair of links, where their usual ones take much room.

A wrist's links pass within centimetres of each other. Elsewhere such shapes only cost time.
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.workspace.pairs.candidate import Candidate, least, truly_least
from backup_cbf_ros.model.robot.workspace.pairs.target import Target
from backup_cbf_ros.model.robot.workspace.scene import Shape
from backup_cbf_ros.model.robot.workspace.shapes.capsule import Capsule, fit, guess
from backup_cbf_ros.model.robot.workspace.shapes.cover import cuts
from backup_cbf_ros.model.robot.workspace.shapes.hull import Hull

# Shapes may rule out this share of the poses though the links have the clearance.
WASTE = 0.1
# Each cut adds a test to every tick.
MAX_CUTS = 3
# So many of the cuts that look best with rough capsules get fitted ones, which are slow to find.
SHORTLIST = 8


def refined(near: Sequence[Candidate], clearance: float) -> Sequence[Candidate]:
    """They enclose the same geometry. Cuts are kept only if they halve the waste."""
    if np.mean(least(near) < clearance) <= WASTE:
        return near
    truly = truly_least(near)

    def waste(apart: Array) -> float:
        return float(np.mean((apart < clearance) & (truly >= clearance)))

    def shortfall(candidates: Sequence[Candidate]) -> float:
        """Unlike the waste, this falls with every step towards less of it."""
        return float(np.maximum(clearance - least(candidates), 0)[truly >= clearance].sum())

    parts, before = list(near), waste(least(near))
    for _ in range(MAX_CUTS):
        if waste(least(parts)) <= WASTE / 2 or before <= WASTE:
            break
        worst = max(parts, key=lambda each: shortfall([each]))
        others = [each for each in parts if each is not worst]
        ways = [(False, cut) for cut in cuts(worst.inside)]
        ways += [(True, cut) for cut in cuts(worst.target.inside)] if worst.target.inside else []
        ways.sort(key=lambda way: shortfall([*others, *_halves(worst, guess, *way)]))
        tried = [[*others, *_halves(worst, fit, *way)] for way in ways[:SHORTLIST]]
        parts = min(tried, key=shortfall, default=parts)
    return parts if waste(least(parts)) <= before / 2 else near


def _halves(
    whole: Candidate,
    enclose: Callable[[Sequence[Hull]], Capsule],
    of_target: bool,
    cut: Sequence[Sequence[Hull]],
) -> Iterator[Candidate]:
    pair = whole.pair
    for hulls in cut:
        if of_target:
            other = Shape(pair.names[1], whole.target.body, *enclose(hulls))
            target = Target.of_shape(other, hulls)
            yield replace(whole, pair=replace(pair, other=other), target=target, swept=target)
        else:
            shape = Shape(pair.shape.link, pair.shape.body, *enclose(hulls))
            yield replace(whole, pair=replace(pair, shape=shape), inside=hulls)
