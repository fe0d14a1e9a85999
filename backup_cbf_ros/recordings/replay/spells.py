"""When something was so."""

from __future__ import annotations

from typing import NamedTuple

# Moments that are less than this many seconds apart are one event to a person.
JOINED = 0.1


class Spell(NamedTuple):
    source: str  # the file
    start: float
    end: float


def extend(spells: list[Spell], spell: Spell, step: float = 0.0) -> None:
    """Add `spell`, which is no earlier than the last. Moments are `step` seconds apart."""
    last = spells[-1] if spells else None
    if last and last.source == spell.source and spell.start - last.end <= JOINED + step:
        spells[-1] = Spell(last.source, last.start, max(last.end, spell.end))
    else:
        spells.append(spell)
