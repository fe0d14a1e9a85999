"""What the user is told about a file: notes on the way, or the reason to give up."""

from __future__ import annotations

from collections.abc import Iterable

from backup_cbf_ros.model.errors import LISTED_CHOICES, shorten
from backup_cbf_ros.recordings.stretch import RecordingError


class Notes:
    """Adds sentences about `source` to a list that several files share."""

    def __init__(self, source: str, sentences: list[str]) -> None:
        self.source, self._sentences, self._first = source, sentences, len(sentences)

    def about(self, source: str) -> Notes:
        return Notes(source, self._sentences)

    def add(self, sentence: str) -> None:
        self._sentences.append(f"{self.source}: {sentence}")

    def refusal(self, problem: str) -> RecordingError:
        """With the notes so far, since what was dropped is often the cause."""
        lines = [f"{self.source}: {problem}", *self._sentences[self._first :]]
        return RecordingError("\n  ".join(lines))


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'' if count == 1 else 's'}"


def listed(names: Iterable[str], most: int = LISTED_CHOICES) -> str:
    shown = [shorten(name) for name in names]
    more = f" and {len(shown) - most:,} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + more if shown else "none"
