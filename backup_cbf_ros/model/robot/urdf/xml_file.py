"""An XML file, however an editor saved it, whose messages name a line."""

from __future__ import annotations

import logging
import math
import re
from pathlib import Path
from xml.etree.ElementTree import Element, TreeBuilder
from xml.parsers import expat

from backup_cbf_ros.model.errors import ModelError, decimal_comma, quote
from backup_cbf_ros.model.reading.decoding import decode_unicode

LOG = logging.getLogger("backup_cbf_ros")

# A humanoid's URDF takes 200 kB.
MAX_BYTES = 16 << 20
_NUMBER = re.compile(r"[-+]?([0-9]+\.?[0-9]*|\.[0-9]+)([eE][-+]?[0-9]+)?")


def name_of(element: Element, key: str = "name") -> str:
    return element.get(key, "").strip()


def parse_numbers(text: str, count: int) -> tuple[float, ...] | None:
    """None unless `text` is exactly `count` finite numbers."""
    words = text.replace("−", "-").split()
    numbers = tuple(float(word) if _NUMBER.fullmatch(word) else math.nan for word in words)
    return numbers if len(numbers) == count and all(map(math.isfinite, numbers)) else None


class XmlFile:
    """Raises ModelError for a file that cannot be read, or is not well formed."""

    def __init__(self, path: Path):
        self.source = str(path)
        self._lines: dict[Element, int] = {}
        try:
            with path.open("rb") as file:
                data = file.read(MAX_BYTES + 1)
        except OSError as error:
            raise ModelError(f"cannot read the file: {error.strerror}.", self.source) from None
        if len(data) > MAX_BYTES:
            raise ModelError(f"the file is larger than {MAX_BYTES >> 20} MiB.", self.source)
        # Numbers are the same in every code page, and a misread name matches no other.
        text = decode_unicode(data, self.source) or data.decode("cp1252", "replace")
        if not (text := text.removeprefix("\ufeff")).strip():
            problem = "the file is empty, as a failed xacro leaves it. Export it again."
            raise ModelError(problem, self.source)
        self.root = self._parse(text)

    def child(self, element: Element, tag: str) -> Element:
        if (child := element.find(tag)) is None:
            raise self.error(element, f"<{element.tag}> needs a <{tag}>.")
        return child

    def numbers(
        self, element: Element | None, key: str, default: tuple[float, ...] = ()
    ) -> tuple[float, ...]:
        """As many numbers as `default` has. With no default, one number that must be there."""
        if element is None or (default and key not in element.attrib):
            return default
        text, count = element.get(key, ""), len(default) or 1
        if numbers := parse_numbers(text, count):
            return numbers
        comma = re.search("[0-9]+,[0-9]+", text) if len(text.split()) == count else None
        expected = (
            f"expected {'a number' if count == 1 else f'{count} numbers'}, not {quote(text)}."
        )
        raise self.error(element, decimal_comma(comma[0]) if comma else expected, key)

    def error(self, element: Element, problem: str, attribute: str = "") -> ModelError:
        key = f"{element.tag}.{attribute}" if attribute else element.tag
        return ModelError(problem, self.source, self._lines[element], key)

    def warn(self, element: Element, problem: str, attribute: str = "") -> None:
        LOG.warning("%s", self.error(element, problem, attribute))

    def _parse(self, text: str) -> Element:
        parser, builder = expat.ParserCreate("utf-8"), TreeBuilder()

        def start(tag: str, attributes: dict[str, str]) -> None:
            self._lines[builder.start(tag, attributes)] = parser.CurrentLineNumber + skipped

        def refuse(*declaration: object) -> None:
            raise ModelError("a URDF may not declare entities.", self.source)

        skipped = text.count("\n", 0, len(text) - len(text.lstrip()))
        parser.StartElementHandler, parser.EndElementHandler = start, builder.end
        parser.CharacterDataHandler, parser.EntityDeclHandler = builder.data, refuse
        try:
            parser.Parse(text.lstrip().encode(errors="replace"), True)
        except expat.ExpatError as error:
            problem = f"this is not well-formed XML: {expat.ErrorString(error.code)}."
            raise ModelError(problem, self.source, error.lineno + skipped) from None
        return builder.close()
