"""A YAML file as a tree of entries, with the commas of [...] and {...} read as they were meant."""

from __future__ import annotations

import re
from dataclasses import replace
from itertools import pairwise
from pathlib import Path

from yaml import MappingNode, Node, ScalarNode, SequenceNode

from backup_cbf_ros.model.errors import ModelError, decimal_comma, quote
from backup_cbf_ros.model.reading.composer import MAX_NESTING, compose
from backup_cbf_ros.model.reading.decoding import UNREADABLE, read_text
from backup_cbf_ros.model.reading.entry import Entry

_MERGE = "<<"
# Digits that end a value, and belong to no name, fraction or exponent.
_WHOLE_PART = re.compile(r"(?<![\w.])(?<![0-9][eE][-+])[0-9]+$")
_DIGITS = re.compile("[0-9]+")
# No number has more digits than this, and a bounded search stays quick on a long value.
_LONGEST_NUMBER = 40


def read_document(path: Path) -> Entry:
    """The top entry of a YAML file. Raises ModelError if the file cannot be read as one."""
    return parse_document(read_text(path), str(path))


def parse_document(text: str, source: str) -> Entry:
    """The top entry of a text that `decoding` has made plain."""
    root = compose(text, source)
    if root is None:
        raise ModelError("the file is empty. Start it with 'format: 1'.", source, 1)
    return entry_of(root, text, source)


def entry_of(node: Node, text: str, source: str) -> Entry:
    """What one of the nodes of `text` means."""
    return _Builder(text, source).entry(node, "", 0)


class _Builder:
    def __init__(self, text: str, source: str):
        self._text, self._source, self._lines = text, source, text.split("\n")

    def entry(self, node: Node, key: str, depth: int, label: Entry | None = None) -> Entry:
        entry = Entry("", self._source, self._lines, node.start_mark.line + 1, key, label)
        if depth > MAX_NESTING:
            raise entry.error(f"aliases nest deeper than the limit of {MAX_NESTING}.")
        if isinstance(node, ScalarNode):
            return self._scalar(node, entry)
        if label:
            entry = replace(entry, line=label.line)
        if isinstance(node, SequenceNode):
            return self._list(node, entry, depth + 1)
        assert isinstance(node, MappingNode)
        return replace(entry, value=self._mapping(node, entry, depth + 1))

    def _scalar(self, node: ScalarNode, entry: Entry) -> Entry:
        written = self._text[node.start_mark.index : node.end_mark.index]
        if node.style in ("|", ">"):
            written = "\n" + written.partition("\n")[2]
        elif node.style:
            written = written[1:]
        entry = replace(entry, value=node.value, written=written)
        if UNREADABLE in node.value:
            problem = "a character here is not readable text. Retype it and save the file as UTF-8."
            raise entry.error(problem, node.value.index(UNREADABLE))
        starts_line = not node.style and entry.label and entry.line > entry.label.line
        if starts_line and re.match("[−–—‐‑] ", node.value):
            raise entry.error(
                "this dash could start a list or be a minus sign. "
                "Type '- ' for a list, or remove the space for a minus sign."
            )
        return entry

    def _list(self, node: SequenceNode, entry: Entry, depth: int) -> Entry:
        nodes: list[Node] = []
        for child in node.value:
            if node.flow_style and nodes and _is_cut(nodes[-1], child):
                nodes[-1] = self._join(nodes[-1], child)
            else:
                nodes.append(child)
        items = [self.entry(child, f"{entry.key}[{i}]", depth) for i, child in enumerate(nodes)]
        for item, child in zip(items, nodes, strict=True):
            # YAML folds an entry that is indented too far into the one above, as a subtraction.
            if _is_plain(child) and (dash := re.search(r"\n *- ", item.written)):
                raise replace(item, line=item.line + item.written.count("\n", 0, dash.end())).error(
                    "this dash could start an entry or be a minus sign. Align it with the dash "
                    "above, or put a minus sign at the end of the line above."
                )
        pairs = list(pairwise(nodes)) if node.flow_style else []
        for i, (left, right) in enumerate(pairs):
            if number := self._comma_number(left, right):
                # [-1,1] is a fair list, but in [0,5, 1] the commas cannot all mean the same.
                if any(b.start_mark.column > a.end_mark.column + 1 for a, b in pairs):
                    raise items[i].error(
                        f"{decimal_comma(number)} For two entries, put a space after the comma."
                    )
                hint = f"If {quote(number)} has a decimal comma, write a point instead."
                items = [replace(item, hint=hint) for item in items]
                return replace(entry, value=items, hint=hint)
        return replace(entry, value=items)

    def _mapping(self, node: MappingNode, parent: Entry, depth: int) -> dict[str, Entry]:
        entries: dict[str, Entry] = {}
        for key_node, value in self._pairs(node, parent):
            if not isinstance(key_node, ScalarNode):
                place = replace(parent, line=key_node.start_mark.line + 1)
                raise place.error("a key must be a name, not a list or a mapping.")
            key = key_node.value.strip()
            path = f"{parent.key}.{key}" if parent.key else key
            label = self.entry(key_node, path, depth)
            if ":" in key and value.value == "":
                raise label.error(f"{quote(key)} has no value. Put a space after the colon.")
            if key in entries:
                first = entries[key].label or entries[key]
                raise label.error(
                    f"the key {quote(key)} is repeated: line {first.line} has it too. "
                    "Remove or rename one."
                )
            entries[key] = self.entry(value, path, depth, label)
        merged = entries.pop(_MERGE).items() if _MERGE in entries else []
        for other in merged:
            entries |= {key: item for key, item in other.mapping().items() if key not in entries}
        return entries

    def _pairs(self, node: MappingNode, parent: Entry) -> list[tuple[Node, Node]]:
        """In {...}, YAML takes whatever follows a comma inside a value for a key with no value."""
        pairs: list[tuple[Node, Node]] = []
        for key, value in node.value:
            if node.flow_style and pairs and value.value == "":
                last_key, last = pairs[-1]
                if _is_cut(last, key):
                    pairs[-1] = (last_key, self._join(last, key))
                    continue
                if number := self._comma_number(last, key):
                    path = f"{parent.key}.{last_key.value}".removeprefix(".")
                    place = replace(parent, line=key.start_mark.line + 1, key=path)
                    raise place.error(decimal_comma(number))
            pairs.append((key, value))
        return pairs

    def _join(self, left: Node, right: Node) -> ScalarNode:
        comma = "," if right.start_mark.index == left.end_mark.index + 1 else ", "
        text = left.value + comma + right.value
        return ScalarNode(left.tag, text, left.start_mark, right.end_mark)

    def _comma_number(self, left: Node, right: Node) -> str | None:
        """The text "0,7", if a bare comma between digits is all that parts two values."""
        if not (_is_plain(left) and _is_plain(right)):
            return None
        whole = _WHOLE_PART.search(left.value, max(0, len(left.value) - _LONGEST_NUMBER))
        fraction = _DIGITS.match(right.value)
        touching = right.start_mark.index == left.end_mark.index + 1
        if whole and fraction and touching and not right.value.startswith(".", fraction.end()):
            return f"{whole[0]},{fraction[0]}"
        return None


def _is_plain(node: Node) -> bool:
    return isinstance(node, ScalarNode) and not node.style


def _is_cut(left: Node, right: Node) -> bool:
    """Did YAML split one expression at the comma of a call, as in [atan2(y, x) <= 1]?"""
    return _is_plain(left) and _is_plain(right) and left.value.count("(") > left.value.count(")")
