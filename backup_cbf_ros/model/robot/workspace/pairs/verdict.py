"""Which shapes of one link are tested against another link, or against a thing.

A pair is left out only if a bound proves it needless, or if no joint can move the two apart. If
joints cannot give them the clearance but could make them collide, they keep the gap that they have.
"""

from __future__ import annotations

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.robot.workspace.pairs.candidate import Candidate, least, truly_least
from backup_cbf_ros.model.robot.workspace.pairs.refining import refined
from backup_cbf_ros.model.robot.workspace.scene import Pair

FAR = "never within the clearance"
NEVER_MEET = "close together, but they can never meet"
NEIGHBOURS = "neighbours in the chain"
TOUCHING = "they touch in every pose"
UNMOVED = "no joint changes their distance"

# Shares of the poses. A test that rules out fewer than the first costs little room, and one of two
# links that rules out more than the second cripples the arm.
FEW, MANY = 0.05, 0.25
# The free end of a shape may rule out this share of the poses in which its link is as usual.
SOME = 0.1
# Two links that touch in this share of the poses were drawn to overlap.
ALWAYS = 0.95
# The rest are in metres. A shape that joints cannot take this far beyond the clearance is stuck.
ROOM = 0.01
# A distance is built in if it is usually within this of its largest.
BUILT_IN = 0.03
# A built-in gap is kept less this, so that the joints that do not close it move freely.
SLACK = 0.005
# Less than the first is no change of a distance, and less than the second no real overlap.
STEADY, SHALLOW = 1e-4, 0.005


@dataclass(frozen=True)
class Verdict:
    pairs: Sequence[Pair] = ()
    reason: str = ""  # why there are none
    depth: float = 0.0  # by which the link is inside a thing in every pose
    is_stuck: bool = False  # no pose gives it the clearance, for no reason that is built in
    # If the shapes may overlap: the sampled poses in which the links touch, or nearly.
    touches: np.ndarray | None = field(default=None, repr=False)


def of_links(every: Sequence[Candidate], clearance: float, are_neighbours: bool) -> Verdict:
    """`every` has each shape of one link with each of the other."""
    if are_neighbours:
        return Verdict(_separable(every, clearance), NEIGHBOURS)
    near = _near(every, clearance)
    if near and (finer := refined(near, clearance)) is not near:
        near = _near(finer, clearance)
    if not near or np.mean(least(near) < clearance) <= MANY:
        return Verdict([each.pair for each in near], FAR)
    truly = truly_least(near)
    if all(each.truly_stays_beyond(0.0) for each in near):
        return Verdict(reason=NEVER_MEET)
    if np.mean(truly <= 0) >= ALWAYS:
        held = [each for each in near if not _has_room(each.apart, clearance)]
        tails = _tails(held, clearance, lambda found: _has_room(found, clearance))
        return Verdict([*_separable(near, clearance), *tails], TOUCHING)
    return _within_the_gap(_near(refined(near, 0.0), clearance), clearance)


def of_thing(every: Sequence[Candidate], clearance: float) -> Verdict:
    """`every` has each shape of the link."""
    near = _near(every, clearance)
    if not near or least(near).max() >= clearance + ROOM:
        return Verdict([each.pair for each in near], FAR)
    truly = truly_least(near)
    depth = float(-truly.max()) if truly.max() < -SHALLOW else 0.0
    if all(map(is_unmoved, near)):
        return Verdict(reason=UNMOVED, depth=depth)
    verdict = _within_the_gap(near, clearance)
    is_buried = bool(depth) and all(pair.most < clearance for pair in verdict.pairs)
    return replace(verdict, depth=depth, is_stuck=verdict.is_stuck or is_buried)


def is_unmoved(candidate: Candidate) -> bool:
    return bool(np.ptp(candidate.truly_apart) < STEADY)


def _near(candidates: Sequence[Candidate], clearance: float) -> list[Candidate]:
    """The slow proof is for a pair that would take room, or be at work in most ticks."""

    def is_dear(each: Candidate) -> bool:
        return bool(
            np.mean(each.apart < clearance) > FEW or not _has_room(each.apart, clearance + ROOM)
        )

    near = [each for each in candidates if not each.stays_beyond(clearance)]
    return [each for each in near if not (is_dear(each) and each.truly_stays_beyond(clearance))]


def _separable(candidates: Sequence[Candidate], clearance: float) -> list[Pair]:
    """Of links that are joined, the parts away from the joint that it can swing into each other."""
    kept: list[Candidate] = []
    for each in sorted(candidates, key=lambda each: np.mean(each.apart < clearance)):
        has_room = _has_room(least([*kept, each]), clearance)
        if has_room and each.apart.min() < 0 and each.truly_apart.min() < 0:
            kept.append(each)
    return [each.pair for each in kept]


def _within_the_gap(near: Sequence[Candidate], clearance: float) -> Verdict:
    """Shapes that the joints cannot take to the clearance keep what they have in usual poses."""
    apart, truly = least(near), truly_least(near)
    is_clear = truly > min(truly.max() - SHALLOW, 0)
    if apart.max() - np.median(apart[is_clear]) > BUILT_IN:
        return Verdict([each.pair for each in near], is_stuck=bool(apart.max() < clearance))
    gap = np.median(truly[is_clear])
    is_usual, pairs, held = truly >= gap - SHALLOW / 2, [], []
    for each in near:
        usual = each.apart[is_usual]
        most = float(np.quantile(usual, FEW / len(near))) - SLACK
        if np.median(usual) >= SLACK and np.mean(usual < 0) <= FEW:
            most = max(most, 0.0)  # which rules out contact
        held += [each] if most < clearance else []
        pairs.append(replace(each.pair, most=most) if most < clearance else each.pair)
    pairs += _tails(held, clearance, lambda found: np.mean(found[is_usual] < clearance) <= SOME)
    # Shapes that stay apart rule out contact. Samples may miss it, so half the gap counts as it.
    may_touch = any(pair.most < 0 for pair in pairs)
    return Verdict(pairs, touches=truly < gap - abs(gap) / 2 - STEADY if may_touch else None)


def _has_room(apart: Array, clearance: float) -> bool:
    return bool(np.quantile(apart, 1 - MANY) > clearance + ROOM)


def _tails(
    candidates: Sequence[Candidate], clearance: float, is_free: Callable[[Array], object]
) -> list[Pair]:
    """The free end of each shape whose other end is held close, if it could come close too."""
    tails = []
    for each in candidates:
        shape, middle = each.pair.shape, (each.pair.shape.start + each.pair.shape.end) / 2
        if np.linalg.norm(shape.end - shape.start) < 2 * shape.radius:
            continue  # it is too stubby for one end to swing far
        # Whatever part of a capsule is nearest to a plane, an end is as near.
        halves = [] if each.target.is_plane else [(middle, shape.end), (middle, shape.start)]
        for start, end in (*halves, (shape.end, shape.end), (shape.start, shape.start)):
            tail = replace(
                each, pair=replace(each.pair, shape=replace(shape, start=start, end=end))
            )
            if is_free(tail.apart) and tail.apart.max() > clearance + BUILT_IN:
                tails += [] if tail.stays_beyond(clearance) else [tail.pair]
                break
    return tails
