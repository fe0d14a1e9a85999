"""The pairs of a whole scene, with the reasons for those that are left out."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace
from itertools import chain, combinations

import numpy as np

from backup_cbf_ros.model.errors import quote
from backup_cbf_ros.model.live import Live
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.robot.advice import warn
from backup_cbf_ros.model.robot.workspace.pairs.candidate import Candidate, least
from backup_cbf_ros.model.robot.workspace.pairs.gauge import Gauge
from backup_cbf_ros.model.robot.workspace.pairs.target import Target, at_corners, swept
from backup_cbf_ros.model.robot.workspace.pairs.verdict import (
    NEIGHBOURS,
    TOUCHING,
    UNMOVED,
    Verdict,
    is_unmoved,
    of_links,
    of_thing,
)
from backup_cbf_ros.model.robot.workspace.scene import Pair, Shape, Thing
from backup_cbf_ros.model.robot.workspace.shapes.reading import ShapedLink

FIXED = "no joint moves it"
ONE_BODY = "fixed to each other"


class Choice:
    """Collects the verdicts. Its methods raise ModelError for a link that can never be clear."""

    def __init__(self, gauge: Gauge, links: Sequence[ShapedLink], clearance: float, live: Live):
        self._gauge, self._links, self._clearance, self._live = gauge, links, clearance, live
        self.pairs: list[Pair] = []
        self.left_out: dict[tuple[str, str], str] = {}
        self._touches: list[tuple[Pair, Entry, np.ndarray]] = []

    def add_thing(self, thing: Thing, entry: Entry) -> None:
        """One that follows live parameters is judged where it leaves each link the least room."""
        views, whole = at_corners(thing, self._live), swept(thing, self._live)
        for link in self._links:
            if link.body is None:
                self.left_out[link.name, thing.name] = FIXED
                continue
            tried = {where: self._candidates(link, thing, view, whole) for view, where in views}
            where = min(tried, key=lambda it: least(tried[it]).max()) if len(tried) > 1 else ""
            verdict = of_thing(tried[where], self._clearance)
            if verdict.reason == UNMOVED and not all(map(is_unmoved, chain(*tried.values()))):
                verdict = replace(verdict, is_stuck=True)
            self._add(tried[where][0].pair, verdict, entry, where)

    def add_itself(self, entry: Entry) -> None:
        between = self._gauge.between
        for both in combinations(self._links, 2):
            # Of two links, the one that more joints move is said to keep clear of the other.
            other, link = sorted(both, key=lambda it: len(between(None, it.body)))
            if link.body == other.body:
                self.left_out[link.name, other.name] = ONE_BODY
                continue
            every = []
            for shape, part in zip(other.shapes, other.parts, strict=True):
                target = Target.of_shape(shape, part.hulls)
                every += self._candidates(link, shape, target, target)
            for box in other.boxes:
                target = Target.of_thing(box, self._live)
                every += self._candidates(link, box, target, target)
            are_neighbours = link.parent == other.name and len(between(link.body, other.body)) == 1
            self._add(every[0].pair, of_links(every, self._clearance, are_neighbours), entry)

    def warn_of_contacts(self) -> None:
        """Of pairs that keep less than the clearance, and touch in a pose that all pairs allow."""
        if not self._touches:
            return
        allowed = np.all([self._allows(pair) for pair in self.pairs], axis=0)
        found = {pair.names: entry for pair, entry, at in self._touches if (at & allowed).any()}
        for (link, other), entry in found.items():
            warn(
                entry,
                f"{quote(link)} and {quote(other)} lie so close that their shapes cannot tell "
                "when they touch, and in some poses they may. Rule those out with 'limits', or "
                "give tighter 'shapes'.",
            )

    def _candidates(
        self, link: ShapedLink, other: Thing | Shape, target: Target, whole: Target | None
    ) -> list[Candidate]:
        return [
            Candidate(self._gauge, Pair(shape, other), part.hulls, target, whole)
            for shape, part in zip(link.shapes, link.parts, strict=True)
        ]

    def _add(self, pair: Pair, verdict: Verdict, entry: Entry, where: str = "") -> None:
        (link, other), is_plane = map(quote, pair.names), _is_plane(pair)
        if verdict.depth:
            place = "behind" if is_plane else "inside"
            problem = (
                f"{link} is {100 * verdict.depth:.1f} cm or more {place} {other} in every pose"
            )
            advice = "Numbers are in metres, in the frame of the URDF's root link."
            advice += " The normal points to the allowed side." * is_plane
            advice += " If the link is drawn too large, give it 'shapes'."
            if verdict.is_stuck or not is_plane:
                raise entry.error(f"{problem}{where}. {advice}")
            warn(entry, f"{problem}{where}, so the filter cannot keep all of it out. {advice}")
        elif verdict.is_stuck:
            raise entry.error(
                f"no pose was found in which {link} is the clearance of {self._clearance:g} m from "
                f"{other}{where}. Lower 'clearance', which is in metres, or make more room."
            )
        elif verdict.touches is not None:
            self._touches.append((pair, entry, verdict.touches))
        self.pairs += verdict.pairs
        if not verdict.pairs:
            self.left_out[pair.names] = verdict.reason
        elif verdict.reason in (NEIGHBOURS, TOUCHING):
            self.left_out[pair.names] = f"{verdict.reason}; only their far parts are tested"

    def _allows(self, pair: Pair) -> np.ndarray:
        gauge, target = self._gauge, Target.of(pair.other, self._live)
        return gauge.distances(gauge.samples, pair.shape, target) >= min(pair.most, self._clearance)


def _is_plane(pair: Pair) -> bool:
    return isinstance(pair.other, Thing) and pair.other.kind == "plane"
