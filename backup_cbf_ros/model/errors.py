"""The error for anything wrong with a model file, and the wording that its messages share."""

from __future__ import annotations

import re
import shlex
from collections.abc import Iterable
from difflib import get_close_matches

# A message quotes this many characters at most, so that it stays readable in a log.
QUOTED_LENGTH = 100
# With more choices than this, a list of them all hides the message.
LISTED_CHOICES = 16


class ModelError(ValueError):
    """A mistake in a model file. `line` counts from 1; `key` is a path such as "backup.set[1]".

    Either is None where the mistake has none, as when the file is missing.
    """

    def __init__(
        self,
        problem: str,
        source: str = "",
        line: int | None = None,
        key: str | None = None,
        text: str = "",
    ):
        self.problem, self.source, self.line, self.key = problem, source, line, key or None
        parts = (source, f"line {line}" if line else "", shorten(key or ""))
        place = ", ".join(filter(None, parts))
        message = f"{place}: {problem}" if place else problem
        if text.strip():
            message += f"\n    {shorten(text.strip())}"
        super().__init__(message)


def missing_backup(source: str) -> ModelError:
    """The error for a model of equations that has no backup."""
    return ModelError(
        "the key 'backup' is missing. Write one, or have one found: "
        f"backup-cbf design {shlex.quote(source)} --output FILE",
        source,
        key="backup",
    )


def shorten(text: str) -> str:
    """`text` cut to a readable length, with what a terminal would act on escaped."""
    shown = "".join(c if c.isprintable() else ascii(c)[1:-1] for c in text[:QUOTED_LENGTH])
    return shown + "..." if len(text) > QUOTED_LENGTH else shown


def quote(text: str) -> str:
    """The user's text as a message shows it."""
    return f"'{shorten(text)}'"


def decimal_comma(number: str) -> str:
    """The sentences for a number such as "0,7". One such as "1,000" could mean either of two."""
    advice = f"Write {quote(number.replace(',', '.'))}"
    if re.fullmatch("[1-9][0-9]{0,2},[0-9]{3}", number):
        advice += f", or {quote(number.replace(',', ''))} if it separates thousands"
    return f"{quote(number)} has a decimal comma. {advice}."


def nearest(word: str, choices: Iterable[str]) -> str | None:
    """The choice that `word` is most likely a slip for, if any is close."""
    folded = {choice.casefold(): choice for choice in choices}
    near = get_close_matches(word[:QUOTED_LENGTH].casefold(), folded, n=1)
    return folded[near[0]] if near else None


def suggest(word: str, choices: Iterable[str]) -> str:
    """A sentence with the choice nearest to `word`, or else with the choices."""
    choices = list(choices)
    if near := nearest(word, choices):
        return f"Did you mean '{near}'?"
    if not choices:
        return "There are none to choose from."
    more = ", ..." if len(choices) > LISTED_CHOICES else "."
    return f"Choose from: {', '.join(choices[:LISTED_CHOICES])}{more}"
