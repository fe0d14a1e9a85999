"""Where the keys, aliases and comments of a YAML text stand."""

from __future__ import annotations

import re
from typing import Any, NamedTuple

import yaml
from yaml import MappingNode, Node

from backup_cbf_ros.model.reading.document import entry_of
from backup_cbf_ros.model.reading.names import normalize
from backup_cbf_ros.model.writing.values import Plain, plain

_COMMENT = re.compile("#.*")


class Span(NamedTuple):
    start: int
    end: int


class Pair(NamedTuple):
    """`key: value` as it is written."""

    key: Node
    value: Node

    @property
    def is_alias(self) -> bool:
        """The value's node stands elsewhere, at its anchor."""
        return self.value.start_mark.index < self.key.start_mark.index


class _Composer(yaml.BaseLoader):
    """Notes where each alias is, which the nodes do not tell."""

    def __init__(self, text: str):
        super().__init__(text)
        self.aliases: dict[Span, Node] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        event = self.peek_event()
        node: Any = super().compose_node(parent, index)
        if isinstance(event, yaml.AliasEvent):
            self.aliases[span_of(event)] = node
        return node


class Layout:
    """A text that the reader accepts, and whose top is a mapping."""

    def __init__(self, text: str, source: str):
        self.text, self.source = text, source
        composer = _Composer(text)
        documents: list[Any] = []
        while composer.check_node():
            documents.append(composer.get_node())
        self.root: MappingNode = next(node for node in documents if node.value != "")
        self.aliases = composer.aliases
        spans = map(self._token_span, yaml.scan(text, yaml.BaseLoader))
        self._tokens = [span for span in spans if span.end > span.start]
        self.comments = self._find_comments()

    def value(self, node: Node) -> Plain:
        """What the reader makes of `node`."""
        return plain(entry_of(node, self.text, self.source))

    def margin(self, index: int) -> str:
        """The indentation of the line that holds `index`."""
        line = self.text[self.line_start(index) : index]
        return line[: len(line) - len(line.lstrip(" "))]

    def line_start(self, index: int) -> int:
        """Where the line that holds `index` begins."""
        return self.text.rfind("\n", 0, index) + 1

    def lines_of(self, mapping: MappingNode, pair: Pair) -> Span:
        """The whole lines of one pair of a block mapping."""
        start = pair.key.start_mark.index
        later = [key.start_mark.index for key, _ in mapping.value if key.start_mark.index > start]
        limit = self.line_start(min(later)) if later else mapping.end_mark.index
        return self.whole_lines(Span(start, limit))

    def whole_lines(self, span: Span) -> Span:
        """`span` from the start of its first line to the end of its last token's line."""
        end = max(token.end for token in self._tokens if token.start < span.end)
        return Span(self.line_start(span.start), self.text.index("\n", end) + 1)

    def _token_span(self, token: Any) -> Span:
        start, end = span_of(token)
        # A block of text after | or > ends only at the next token.
        return Span(start, start + len(self.text[start:end].rstrip()))

    def _find_comments(self) -> list[Span]:
        starts = [0, *(token.end for token in self._tokens)]
        ends = [*(token.start for token in self._tokens), len(self.text)]
        gaps = list(zip(starts, ends, strict=True))
        headers = (start for start, _ in self._tokens if self.text[start] in "|>")
        gaps += [(start, self.text.index("\n", start)) for start in headers]
        return sorted(Span(*m.span()) for gap in gaps for m in _COMMENT.finditer(self.text, *gap))


def span_of(marked: Any) -> Span:
    """The place of one of PyYAML's tokens, events or nodes."""
    return Span(marked.start_mark.index, marked.end_mark.index)


def find_pair(mapping: MappingNode, key: str) -> Pair | None:
    """The pair that is written under `key`, in any spelling. A merged one does not count."""
    pairs = (Pair(*pair) for pair in mapping.value)
    return next((pair for pair in pairs if same_key(pair.key.value, key)), None)


def same_key(one: str, other: str) -> bool:
    """Does the reader take these for one key?"""
    return normalize(one.strip()) == normalize(other.strip())
