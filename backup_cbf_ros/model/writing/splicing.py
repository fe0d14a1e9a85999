"""Changing one key of a YAML text, and as little around it as its layout allows."""

from __future__ import annotations

import re

from yaml import MappingNode, ScalarNode

from backup_cbf_ros.model.writing.layout import Layout, Pair, Span, find_pair, same_key, span_of
from backup_cbf_ros.model.writing.values import (
    Plain,
    comment_lines,
    entry_lines,
    inline,
    mapping_lines,
)

Keys = tuple[str, ...]
Edit = tuple[Span, str]


def spliced(layout: Layout, path: Keys, wanted: Plain) -> str:
    """The text that means `wanted`, which differs from what `layout` means only at `path`."""
    span, new = _scalar_edit(layout, path, wanted) or _block_edit(layout, path, wanted)
    inserted_in = _block_mappings(layout, path)
    for alias, node in layout.aliases.items():
        start, end = span_of(node)
        changes = node in inserted_in or (start < span.end and span.start < end)
        # An alias must not follow its anchor's change, so it gets the old value first.
        if changes and not span.start <= alias.start < span.end:
            text = (
                layout.text[: alias.start] + inline(layout.value(node)) + layout.text[alias.end :]
            )
            return spliced(Layout(text, layout.source), path, wanted)
    return layout.text[: span.start] + new + layout.text[span.end :]


def annotated(layout: Layout, path: Keys, note: str) -> str:
    """The text with `note` as a comment above the line that holds `path`."""
    start, rest = layout.root.start_mark.index, path
    for depth, mapping in enumerate(_block_mappings(layout, path)):
        if pair := find_pair(mapping, path[depth]):
            start, rest = pair.key.start_mark.index, path[depth + 1 :]
    lines = comment_lines(f"{'.'.join(rest)}: {note}" if rest else note, layout.margin(start))
    above, below = layout.text[: layout.line_start(start)], layout.text[layout.line_start(start) :]
    comment = _joined(lines)
    return layout.text if above.endswith(comment) else above + comment + below


def value_at(tree: Plain | None, path: Keys) -> Plain | None:
    """What `tree` has at `path`, if anything."""
    for key in path:
        items = tree.items() if isinstance(tree, dict) else ()
        tree = next((item for name, item in items if same_key(name, key)), None)
    return tree


def _block_mappings(layout: Layout, path: Keys) -> list[MappingNode]:
    """The mappings along `path`, from the top, for as long as each has a line per key."""
    found, node = [], layout.root
    for key in path:
        if not isinstance(node, MappingNode) or node.flow_style:
            break
        found.append(node)
        if (pair := find_pair(node, key)) is None or pair.is_alias:
            break
        node = pair.value  # type: ignore[assignment]
    return found


def _scalar_edit(layout: Layout, path: Keys, wanted: Plain) -> Edit | None:
    """One word for another, within {...}, where that line may hold other keys."""
    parent = node = layout.root
    for key in path:
        pair = find_pair(node, key) if isinstance(node, MappingNode) else None
        if pair is None or pair.is_alias:
            return None
        parent, node = node, pair.value  # type: ignore[assignment]
    old, new = value_at(layout.value(layout.root), path), value_at(wanted, path)
    # They differ where YAML has cut the value at a comma, as in {a: atan2(y, x)}.
    is_whole = isinstance(node, ScalarNode) and old and node.value == old
    if parent.flow_style and is_whole and isinstance(new, str):
        return span_of(node), inline(new)
    return None


def _block_edit(layout: Layout, path: Keys, wanted: Plain) -> Edit:
    """New lines for the deepest key on `path` that can have lines of its own."""
    for depth, mapping in reversed(list(enumerate(_block_mappings(layout, path)))):
        key, value = path[depth], value_at(wanted, path[: depth + 1])
        pair, merges = find_pair(mapping, key), find_pair(mapping, "<<") is not None
        is_merged = pair is None and value_at(layout.value(mapping), (key,)) is not None
        if is_merged or (value is None and (merges or len(mapping.value) == 1)):
            continue
        if pair is not None:
            return _replacement(layout, mapping, pair, value)
        assert value is not None
        return _addition(layout, mapping, key, value)
    assert isinstance(wanted, dict)
    span = layout.whole_lines(span_of(layout.root))
    comments = [layout.text[slice(*comment)] for comment in _comments_in(layout, span)]
    return span, _joined([*comments, *mapping_lines(wanted, "")])


def _replacement(layout: Layout, mapping: MappingNode, pair: Pair, value: Plain | None) -> Edit:
    """The comment on the key's line stays there. Those inside the old value go above the key."""
    text, span = layout.text, layout.lines_of(mapping, pair)
    margin = layout.margin(pair.key.start_mark.index)
    lines = [] if value is None else entry_lines(pair.key.value.strip(), value, margin)
    comments = _comments_in(layout, span)
    can_follow = len(lines) == 1 or not isinstance(value, str | None)  # not within folded text
    if comments and can_follow and layout.line_start(comments[0].start) == span.start:
        start, end = comments.pop(0)
        lines[0] = f"{lines[0]} ".ljust(start - span.start) + text[start:end]
    return span, _joined([*(margin + text[start:end] for start, end in comments), *lines])


def _addition(layout: Layout, mapping: MappingNode, key: str, value: Plain) -> Edit:
    """A new last key, below any comments that belong to the old last one."""
    last = Pair(*mapping.value[-1])
    margin, end = layout.margin(last.key.start_mark.index), layout.lines_of(mapping, last).end
    if comments := re.compile(f"(?:{margin} +#.*\n)+").match(layout.text, end):
        end = comments.end()
    is_spaced = mapping is layout.root and re.search(r"\S\n\n+(#.*\n)*\w+:\s*\n", layout.text)
    return Span(end, end), ("\n" if is_spaced else "") + _joined(entry_lines(key, value, margin))


def _comments_in(layout: Layout, span: Span) -> list[Span]:
    return [comment for comment in layout.comments if span.start <= comment.start < span.end]


def _joined(lines: list[str]) -> str:
    return "".join(f"{line}\n" for line in lines)
