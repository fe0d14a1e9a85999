"""From a file's bytes, however an editor saved them, to text that PyYAML takes."""

from __future__ import annotations

import codecs
import re
from pathlib import Path

from backup_cbf_ros.model.errors import ModelError, quote

# A typed model is a few kilobytes. This leaves room for generated equations and long comments.
MAX_FILE_BYTES = 1 << 20

# UTF-32 comes first, because its little-endian mark begins with that of UTF-16.
_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32-le"),
    (codecs.BOM_UTF32_BE, "utf-32-be"),
    (codecs.BOM_UTF16_LE, "utf-16-le"),
    (codecs.BOM_UTF16_BE, "utf-16-be"),
)
# With no mark, the zero bytes of the first character tell, since that character is ASCII.
_ZERO_PATTERNS = (
    (rb"[^\0]\0\0\0", "utf-32-le"),
    (rb"\0\0\0[^\0]", "utf-32-be"),
    (rb"[^\0]\0", "utf-16-le"),
    (rb"\0[^\0]", "utf-16-be"),
)

# A file does not say which code page it is in. These signs are the same bytes in the Windows code
# pages that have them, and these letters are the same in the Western and Central European ones.
_SHARED_SIGNS = "\xa0·×÷²³µ°–—‘’“”"
_SHARED_LETTERS = "ÁÂÄÇÉËÍÎÓÔÖÚÜßáâäçéëíîóôöúü"
_WORD = re.compile(f"[A-Za-z{_SHARED_LETTERS}]+")

_SPACES = "\xa0\u1680\u202f\u205f\u3000\f\v" + "".join(map(chr, range(0x2000, 0x200B)))
# YAML would end a line, and so a comment, at these, though editors number no new line there.
_FALSE_BREAKS = "\x85\u2028\u2029"
_INVISIBLE = "\ufeff\u200b\u200c\u200d\u200e\u200f\u2060\xad"
_PLAIN = str.maketrans(
    dict.fromkeys(_SPACES + _FALSE_BREAKS, " ")
    | dict.fromkeys(_INVISIBLE, "")
    | dict.fromkeys("“”„", '"')
    | dict.fromkeys("‘’", "'")
)
_CONTROL = re.compile("[\0-\x08\x0e-\x1f\x7f-\x9f\ufffe\uffff]")
_COMMENT = re.compile(rb"(?:^|[ \t\xa0])#")
_LINE_END = r"\r{0,2}\n|\r"  # converting CRLF a second time doubles the CR
_END_OF_FILE = "\x1a"  # left by DOS tools

UNREADABLE = "\ufffd"  # stands for a byte with no meaning, which only a comment may hold


def read_text(path: Path) -> str:
    """The file's text with plain spaces and line ends. Its lines keep their numbers."""
    return plain_text(_read_bytes(path), str(path))


def typed_lines(path: Path) -> list[str]:
    """The file's lines with the characters that were typed, which matters only to comments."""
    data = _read_bytes(path)
    if (text := decode_unicode(data, str(path))) is not None:
        return re.split(_LINE_END, text)
    lines = re.split(_LINE_END.encode(), data)
    return [decode_unicode(line, str(path)) or line.decode("cp1252", "replace") for line in lines]


def _read_bytes(path: Path) -> bytes:
    try:
        with path.open("rb") as file:
            return file.read(MAX_FILE_BYTES + 1)
    except OSError as error:
        raise ModelError(f"cannot read the file: {error.strerror}.", str(path)) from None


def plain_text(data: bytes, source: str) -> str:
    """What `read_text` gives for a file with these bytes."""
    if len(data) > MAX_FILE_BYTES:
        raise ModelError(
            f"the file is larger than the limit of {MAX_FILE_BYTES >> 20} MiB. "
            "Check that it is a model file.",
            source,
        )
    text = re.sub(_LINE_END, "\n", _decode(data, source))
    text = _CONTROL.sub(UNREADABLE, text.translate(_PLAIN).rstrip(_END_OF_FILE + "\n"))
    return _without_tabs(text, source) + "\n"


def _decode(data: bytes, source: str) -> str:
    if (text := decode_unicode(data, source)) is not None:
        return text
    lines = re.split(_LINE_END.encode(), data.removeprefix(codecs.BOM_UTF8))
    return "\n".join(_decode_line(line, source, n) for n, line in enumerate(lines, 1))


def wide_encoding(data: bytes) -> str | None:
    """The kind of UTF-16 or UTF-32 that a file begins as, if it does."""
    return next((name for mark, name in _MARKS if data.startswith(mark)), None) or next(
        (name for pattern, name in _ZERO_PATTERNS if re.match(pattern, data)), None
    )


def decode_unicode(data: bytes, source: str) -> str | None:
    """The text, if it is UTF-8, UTF-16 or UTF-32. None means some code page."""
    if encoding := wide_encoding(data):
        try:
            return data.decode(encoding)
        except UnicodeDecodeError as error:
            line = data[: error.start].decode(encoding, "replace").count("\n") + 1
            problem = f"the file begins as {encoding.upper()} but is damaged. Save it as UTF-8."
            raise ModelError(problem, source, line) from None
    if b"\0" in data:
        line = data.count(b"\n", 0, data.index(b"\0")) + 1
        raise ModelError("this is not a text file. Save the model as UTF-8 text.", source, line)
    try:
        return data.decode()
    except UnicodeDecodeError:
        return None


def _decode_line(line: bytes, source: str, number: int) -> str:
    """Take each line by itself: one pasted comment can spoil a file that is otherwise UTF-8."""
    found = _COMMENT.search(line)
    split = found.end() - 1 if found else len(line)
    content, comment = line[:split], line[split:].decode(errors="replace")
    try:
        return content.decode() + comment
    except UnicodeDecodeError:
        text = content.decode("cp1252", "replace")
    # Greek and Cyrillic letters share their bytes with accented ones, but make up whole words.
    rest = _WORD.sub(lambda word: "" if re.search("[A-Za-z]", word[0]) else word[0], text)
    for character in rest:
        if not character.isascii() and character not in _SHARED_SIGNS:
            raise ModelError(
                f"the file is not UTF-8, and what reads as {quote(character)} in Windows-1252 is "
                "something else in other code pages. Save the file as UTF-8.",
                source,
                number,
                text=text,
            )
    return text + comment


def _without_tabs(text: str, source: str) -> str:
    """YAML forbids tabs. Their width matters only where other lines are indented with spaces."""
    if "\t" not in text:
        return text
    lines = text.split("\n")
    content = [(n, line) for n, line in enumerate(lines, 1) if line.strip()[:1] not in ("", "#")]
    if any(line.startswith(" ") for _, line in content):
        for number, line in content:
            if line.lstrip(" ").startswith("\t"):
                problem = "this line is indented with a tab and others with spaces. Use spaces."
                raise ModelError(problem, source, number, text=line)
    return text.expandtabs(4)
