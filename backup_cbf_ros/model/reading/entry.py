"""A value of a YAML file that knows where it stands, with accessors that check its type."""

from __future__ import annotations

import re
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass

from backup_cbf_ros.model.errors import QUOTED_LENGTH, ModelError, quote, suggest
from backup_cbf_ros.model.reading.names import MAX_NAME_LENGTH, is_name, normalize

_NOTHING = ("", "~", "null")
_BOOLEANS = {"true": True, "yes": True, "on": True, "false": False, "no": False, "off": False}


@dataclass(frozen=True, eq=False)
class Entry:
    """Text, a list of entries, or a mapping from text to entries. Nothing is typed until asked."""

    value: str | list[Entry] | dict[str, Entry]
    source: str
    lines: Sequence[str]  # of the whole file
    line: int
    key: str  # the path from the top: "backup.set[1]"
    label: Entry | None = None  # the key that it stands under in a mapping
    written: str = ""  # text as the file has it from `line` on, before YAML folds its lines
    hint: str = ""  # a likely cause of any error here

    def error(self, problem: str, offset: int | None = None) -> ModelError:
        """The error to raise for this entry, or for the character at `offset` in its text."""
        line = self.line if offset is None else self._line_of(offset)
        text = self.lines[line - 1] if line <= len(self.lines) else ""
        if len(text) > QUOTED_LENGTH and isinstance(self.value, str):
            start = max(0, (offset or 0) - QUOTED_LENGTH // 2)
            text = ("..." if start else "") + self.value[start:]
        return ModelError(f"{problem} {self.hint}".strip(), self.source, line, self.key, text)

    @property
    def is_given(self) -> bool:
        """It is not left empty."""
        return self.value not in _NOTHING

    def key_error(self, problem: str) -> ModelError:
        """The error to raise for the key that this entry stands under."""
        return (self.label or self).error(problem)

    def text(self, expected: str = "a value") -> str:
        """A single value that is not empty. `expected` describes it for the message."""
        if not isinstance(self.value, str) or not self.value.strip():
            raise self._wrong_type(expected)
        return self.value

    def boolean(self) -> bool:
        """True or false, in any of YAML's spellings."""
        word = self.text("true or false").strip()
        if word.lower() not in _BOOLEANS:
            raise self._wrong_type("true or false")
        return _BOOLEANS[word.lower()]

    def choice(self, choices: Collection[str]) -> str:
        """One of `choices`."""
        word = self.text(f"one of {', '.join(choices)}").strip()
        if word not in choices:
            raise self.error(f"unknown value {quote(word)}. {suggest(word, choices)}")
        return word

    def name(self) -> str:
        """A name that an expression could use, normalised."""
        word = self.text("a name").strip()
        if len(word) > MAX_NAME_LENGTH:
            raise self.error(f"a name may have {MAX_NAME_LENGTH} characters at most. Shorten it.")
        if not is_name(word):
            advice = "Use letters, digits and underscores, and do not start with a digit."
            if re.search("[,;]", word):
                advice = "Write several names as a list: [first, second]."
            raise self.error(f"{quote(word)} cannot be a name. {advice}")
        return normalize(word)

    def items(self, most: int | None = None) -> list[Entry]:
        """A list that is not empty. Anything else counts as a list of one."""
        items = self.value if isinstance(self.value, list) else [self]
        if not items:
            raise self.error("the list is empty. Give at least one entry.")
        self._check_count(items, most)
        return items

    def sized(self, count: int, expected: str) -> list[Entry]:
        """A list of exactly `count` entries, which `expected` describes."""
        if not isinstance(self.value, list) and count != 1:
            raise self._wrong_type(expected)
        items = self.value if isinstance(self.value, list) else [self]
        if len(items) != count:
            raise self.error(f"expected {expected}, but the list has {len(items)} entries.")
        return items

    def mapping(self) -> dict[str, Entry]:
        """A mapping with any keys, as written. A key left empty counts as an empty mapping."""
        if isinstance(self.value, dict):
            return self.value
        if self.value in _NOTHING:
            return {}
        raise self._wrong_type("entries of the form 'key: value'")

    def require_mapping(self, expected: str) -> None:
        """Raises for a list or a single value. `expected` shows what to write."""
        if self.is_given and not isinstance(self.value, dict):
            raise self._wrong_type(expected)

    def named(self, most: int | None = None) -> dict[str, Entry]:
        """A mapping whose keys are names, normalised."""
        self._check_count(list(self.mapping().values()), most)
        named: dict[str, Entry] = {}
        for entry in self.mapping().values():
            name = (entry.label or entry).name()
            if name in named:
                raise entry.key_error(
                    f"{quote(name)} is repeated: line {named[name].line} has it in another "
                    "spelling. Remove or rename one."
                )
            named[name] = entry
        return named

    def fields(
        self, required: Collection[str] = (), optional: Collection[str] = (), what: str = "key"
    ) -> dict[str, Entry]:
        """A mapping with every key of `required`, and no others but those of `optional`."""
        known = [*required, *optional]
        for key, entry in self.mapping().items():
            if normalize(key) not in known:
                raise entry.key_error(f"unknown {what} {quote(key)}. {suggest(key, known)}")
        fields = self.named()
        for key in required:
            if key not in fields:
                raise self.error(f"the {what} '{key}' is missing. Add '{key}: ...'.")
        return fields

    def refuse(self, misplaced: Mapping[str, str]) -> None:
        """Raises for a key of `misplaced`, which says of each where it belongs."""
        for key, entry in self.mapping().items():
            if advice := misplaced.get(normalize(key)):
                raise entry.key_error(f"the key {quote(key)} does not belong here. {advice}")

    def _check_count(self, entries: list[Entry], most: int | None) -> None:
        if most is not None and len(entries) > most:
            raise self.error(f"there are {len(entries)} entries, and the limit is {most}.")

    def _wrong_type(self, expected: str) -> ModelError:
        if isinstance(self.value, str):
            found = quote(self.value) if self.value.strip() else "nothing"
            if re.search(r":\S", self.value):
                found += ". Put a space after the colon"
        else:
            found = "a list" if isinstance(self.value, list) else "a mapping"
        return self.error(f"expected {expected}, but found {found}.")

    def _line_of(self, offset: int) -> int:
        """Folding changes only white space, so count the other characters."""
        before = len("".join(str(self.value)[:offset].split()))
        number = self.line
        for number, text in enumerate(self.written.rstrip().split("\n"), self.line):
            before -= len("".join(text.split()))
            if before < 0:
                return number
        return number
