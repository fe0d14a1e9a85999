"""A model file with some keys changed, and with its comments and all else kept.

The text is spliced at the marks of the parser that reads it. A round trip through ruamel.yaml
would drop the comments inside a replaced value, and would change what the reader forgives: it
writes `{a: atan2(y, x)}` back as two keys.
"""

from __future__ import annotations

import os
import secrets
import shutil
from collections import Counter, defaultdict, deque
from collections.abc import Mapping
from pathlib import Path

import yaml

from backup_cbf_ros.model.errors import ModelError
from backup_cbf_ros.model.reading.decoding import plain_text, read_text, typed_lines
from backup_cbf_ros.model.reading.document import parse_document
from backup_cbf_ros.model.robot.packages import SCHEME, find_in_package
from backup_cbf_ros.model.writing.layout import Layout, same_key
from backup_cbf_ros.model.writing.splicing import Keys, annotated, spliced, value_at
from backup_cbf_ros.model.writing.values import Plain, plain, untyped

_URDF = ("robot", "urdf")


def rewritten(
    source: Path,
    changes: Mapping[Keys, object],
    destination: Path,
    notes: Mapping[Keys, str] | None = None,
) -> str:
    """The text of `source`, with each path of keys in `changes` set, fit to save at `destination`.

    A value is made of dicts, lists, numbers and text, and None removes its key. Each of `notes`
    becomes a comment above its key, or above the first key for the path (). Raises ModelError
    unless the result reads back as asked, with every comment.
    """
    name, text = str(source), read_text(source)
    document = parse_document(text, name)
    document.mapping()
    tree, original = plain(document), Layout(text, name)
    for path, value in changes.items():
        text, tree = _changed(text, tree, path, value, name)
    if isinstance(urdf := value_at(tree, _URDF), str):
        text, tree = _changed(text, tree, _URDF, _moved(urdf, source, destination), name)
    for path, note in (notes or {}).items():
        text = annotated(Layout(text, name), path, plain_text(note.encode(), name))
    result = Layout(text, name)
    text = _with_typed_comments(result, original, typed_lines(source))
    lost = Counter(_comments(original)) - Counter(_comments(result))
    if lost or not _means(text, tree, name):
        raise _cannot(name, ())
    return text


def write_model(path: Path, text: str) -> None:
    """Save `text` as UTF-8. A failure raises ModelError, and leaves what was at `path`."""
    target = Path(os.path.realpath(path))
    draft = target.with_name(f".{secrets.token_hex(8)}.tmp")
    try:
        if os.path.exists(path) and not os.path.isfile(path):
            path.write_text(text, encoding="utf-8")  # a pipe or a device must not be replaced
            return
        try:
            with draft.open("x", encoding="utf-8", newline="\n") as file:
                file.write(text)
                file.flush()
                os.fsync(file.fileno())
            if target.exists():
                shutil.copymode(target, draft)
            draft.replace(target)
        finally:
            draft.unlink(missing_ok=True)
    except OSError as error:
        raise ModelError(f"cannot write the file: {error.strerror}.", str(path)) from None


def _changed(text: str, tree: Plain, path: Keys, value: object, source: str) -> tuple[str, Plain]:
    try:
        wanted = _with(tree, path, None if value is None else untyped(value))
    except ValueError as error:
        raise ModelError(f"{error}.", source, key=".".join(path)) from None
    if wanted == tree:
        return text, tree
    try:
        text = spliced(Layout(text, source), path, wanted)
    except (yaml.YAMLError, ValueError):
        raise _cannot(source, path) from None
    if not _means(text, wanted, source):
        raise _cannot(source, path)
    return text, wanted


def _with(tree: Plain, path: Keys, value: Plain | None) -> Plain:
    if value is None and value_at(tree, path) is None:
        return tree
    if not isinstance(tree, dict):
        if tree not in ("", "~", "null"):
            raise ValueError("this key cannot be set, since what should hold it is no mapping")
        tree = {}
    key = next((name for name in tree if same_key(name, path[0])), path[0])
    inner = _with(tree.get(key, {}), path[1:], value) if path[1:] else value
    if inner is None:
        return {name: item for name, item in tree.items() if name != key}
    return {**tree, key: inner}


def _means(text: str, tree: Plain, source: str) -> bool:
    try:
        return plain(parse_document(plain_text(text.encode(), source), source)) == tree
    except ModelError:
        return False


def _cannot(source: str, path: Keys) -> ModelError:
    problem = (
        "the file cannot be rewritten without changing what it means. Write it as plain "
        "'key: value' lines, with no anchors, and try again."
    )
    return ModelError(problem, source, key=".".join(path))


def _moved(urdf: str, source: Path, destination: Path) -> str:
    """What names the same URDF from `destination`."""
    here, there = source.resolve().parent, destination.resolve().parent
    if urdf.strip().startswith(SCHEME):
        # A package that is not installed is found in the folders above the model file.
        file = _in_package(urdf.strip(), here)
        if file is None or file == _in_package(urdf.strip(), there):
            return urdf
    else:
        written = os.path.expanduser(urdf.strip().removeprefix("file://"))
        if here == there or os.path.isabs(written):
            return urdf
        file = here / written
    file = file.parent.resolve() / file.name
    # Folders that share only the root will not be moved together.
    if os.path.commonpath([file, there]) == file.anchor:
        return str(file)
    relative = os.path.relpath(file, there)
    return f"./{relative}" if relative.startswith("~") else relative


def _in_package(url: str, folder: Path) -> Path | None:
    try:
        return find_in_package(url, folder.parents)
    except LookupError:
        return None


def _comments(layout: Layout) -> list[str]:
    return [layout.text[start:end] for start, end in layout.comments]


def _with_typed_comments(result: Layout, original: Layout, lines: list[str]) -> str:
    """The reader has made quotes, tabs and code pages plain, also in the comments. Undo that."""
    typed: dict[str, deque[str]] = defaultdict(deque)
    for start, end in original.comments:
        line = lines[original.text.count("\n", 0, start)]
        before = original.text.count("#", original.line_start(start), start)
        typed[original.text[start:end]].append("#" + line.split("#", before + 1)[-1])
    parts, done = [], 0
    for start, end in result.comments:
        if waiting := typed[result.text[start:end]]:
            parts += [result.text[done:start], waiting.popleft()]
            done = end
    return "".join(parts) + result.text[done:]
