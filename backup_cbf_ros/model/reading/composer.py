"""PyYAML's nodes for a text, within limits on size, with its syntax errors put in plain words."""

from __future__ import annotations

import re
from typing import Any

import yaml

from backup_cbf_ros.model.errors import ModelError, quote, shorten

# A model nests five deep at most.
MAX_NESTING = 20
# These two count an alias as all that it stands for. They keep any file to seconds of reading.
MAX_VALUES = 20_000
MAX_CHARACTERS = 250_000

_STANDARD_TAG = re.compile(r"tag:yaml\.org,2002:(str|int|float|bool|null|seq|map)")
# What the line looks like, and the mistake that this suggests. The first match is used.
_ADVICE = (
    (r"^\s*```", "Remove the Markdown fences around the model."),
    (r":\s+-\s", "Write a minus sign with no space after it, or start a list on a new line."),
    (r"[:-]\s+\|.*\|", "Write |a| <= b as -b <= a <= b."),
    (r":\s+[<>]=?\s*[\w.(]", "An inequality needs an expression on both sides."),
    (r"^\s*\w+:[^\s:]", "Put a space after the colon."),
    (r"^\s*\w+\s*=", "Write 'key: value', with a colon."),
    (r":\s+\[.*\]\s*[-+*/^<>]", "Group with round brackets: square ones make a list."),
)
_GENERAL_ADVICE = "Check the indentation, colons, brackets and quotes here and on the line above."


class _Composer(yaml.BaseLoader):
    """Counts while it composes, so that a file past a limit is refused before it is all read."""

    def __init__(self, text: str, source: str):
        super().__init__(text)
        self._source, self._lines = source, text.split("\n")
        self._path: list[str] = []
        self._values = self._characters = 0
        self._sizes: dict[yaml.Node, tuple[int, int]] = {}

    def compose_node(self, parent: Any, index: Any) -> Any:
        if isinstance(index, yaml.ScalarNode):
            self._path.append(f".{index.value}")
        else:
            self._path.append(f"[{index}]" if isinstance(index, int) else "")
        event = self.peek_event()
        if len(self._path) > MAX_NESTING:
            raise self.error(f"lists and mappings nest deeper than the limit of {MAX_NESTING}.")
        if getattr(event, "tag", None) and not _STANDARD_TAG.fullmatch(event.tag):
            raise self.error(f"the YAML tag {quote(event.tag)} has no meaning here. Remove it.")
        values, characters = self._values, self._characters
        node: Any = super().compose_node(parent, index)
        if not isinstance(event, yaml.AliasEvent):
            self._values += 1
            self._characters += len(node.value) if isinstance(node, yaml.ScalarNode) else 0
            self._sizes[node] = (self._values - values, self._characters - characters)
        elif node in self._sizes:
            self._values += self._sizes[node][0]
            self._characters += self._sizes[node][1]
        else:
            raise self.error("an alias stands inside its own anchor. Remove it.", event.start_mark)
        if self._values > MAX_VALUES or self._characters > MAX_CHARACTERS:
            raise self.error(
                f"the file passes the limit of {MAX_VALUES} keys and values or {MAX_CHARACTERS} "
                "characters in them, with aliases expanded. Put repeated terms in 'definitions'.",
                event.start_mark,
            )
        self._path.pop()
        return node

    def only_document(self) -> yaml.Node | None:
        """The file's content. A stray '---' that opens an empty document is harmless."""
        root = None
        while self.check_node():
            node: Any = self.get_node()
            if node.value == "":
                continue
            if root is not None:
                problem = "a second YAML document starts here. Remove the '---' above it."
                raise self.error(problem, node.start_mark)
            root = node
        return root

    def error(self, problem: str, mark: Any = None) -> ModelError:
        mark = mark or (self.current_event.start_mark if self.current_event else self.get_mark())
        index = min(mark.line, len(self._lines) - 2)
        key = "".join(self._path).removeprefix(".")
        return ModelError(problem, self._source, index + 1, key, self._lines[index])

    def syntax_error(self, error: yaml.MarkedYAMLError) -> ModelError:
        mark: Any = error.problem_mark
        # PyYAML notices an open bracket or quote, or a missing colon, only lines later.
        if error.context_mark and re.search("flow [ms]|quoted|simple key", error.context or ""):
            mark = error.context_mark
        advice = _advice(self._lines[mark.line])
        # A first entry with no colon passes for text, and fails only at the entry below it.
        if not advice and mark.line and (advice := _advice(self._lines[mark.line - 1])):
            mark.line -= 1
        problem = shorten(" ".join(filter(None, [error.context, error.problem])))
        return self.error(f"this is not valid YAML ({problem}). {advice or _GENERAL_ADVICE}", mark)


def _advice(line: str) -> str | None:
    content = shorten(line.partition("#")[0])
    return next((advice for pattern, advice in _ADVICE if re.search(pattern, content)), None)


def compose(text: str, source: str) -> yaml.Node | None:
    """The tree of `text`, which ends in a line break, or None if it has only comments."""
    composer = _Composer(text, source)
    try:
        return composer.only_document()
    except yaml.MarkedYAMLError as error:
        raise composer.syntax_error(error) from None
    except ModelError:
        raise
    except (ValueError, OverflowError):  # PyYAML passes escapes and versions to chr() and int()
        raise composer.error("this is not valid YAML: a number in it is out of range.") from None
