"""Names in a model file, and the ROS topics made from them."""

from __future__ import annotations

import re
import unicodedata

# Longer than any name that a person would type or a plot could show.
MAX_NAME_LENGTH = 100
# Leaves most of the 255 characters of a DDS topic to the namespace and the node's name.
MAX_TOPIC_LENGTH = 120

_SUBSCRIPTS = "₀₁₂₃₄₅₆₇₈₉"
_GREEK = dict(
    zip(
        "αβγδεζηθικλμνξοπρςστυφχψω",
        re.findall(
            r"\w+",
            "alpha beta gamma delta epsilon zeta eta theta iota kappa lambda mu nu xi omicron pi "
            "rho sigma sigma tau upsilon phi chi psi omega",
        ),
        strict=True,
    )
)
# Latin letters that Unicode does not split into a plain letter and an accent.
_LATIN = {"ß": "ss", "æ": "ae", "œ": "oe", "ø": "o", "ł": "l", "đ": "d", "ð": "d", "ı": "i"}
_SPELLED = _GREEK | _LATIN
# Dots over a letter that stands alone are time derivatives, not accents.
_DOTTED = re.compile(r"(?<![^\W_])([^\W\d_])([\u0307\u0308])(?![^\W\d_])")


def starts_name(character: str) -> bool:
    """Is this a letter of any script, or an underscore?"""
    return character.isidentifier()


def continues_name(character: str) -> bool:
    """Unicode lets a name hold a middle dot, but here that multiplies."""
    return character in _SUBSCRIPTS or (
        character not in "·\u0387" and f"a{character}".isidentifier()
    )


def is_name(text: str) -> bool:
    """Could an expression refer to `text`?"""
    return bool(text) and starts_name(text[0]) and all(map(continues_name, text))


def normalize(name: str) -> str:
    """One spelling for names that look alike: ϕ and φ, µ and μ, x₁ and x1."""
    # Sorting a run of accents takes quadratic time, and no text this long is a name.
    return name if len(name) > MAX_NAME_LENGTH else unicodedata.normalize("NFKC", name)


def topic_token(name: str) -> str | None:
    """`name` as one token of a ROS topic, or None if it has no spelling in ASCII."""
    letters = unicodedata.normalize("NFKD", name)
    letters = _DOTTED.sub(lambda m: m[1] + ("_dot" if m[2] == "\u0307" else "_ddot"), letters)
    spelled = "".join(_spell(letter) for letter in letters if not unicodedata.combining(letter))
    # ROS forbids repeated underscores, and its tools hide a topic that starts with one.
    token = re.sub("_+", "_", spelled).strip("_")
    valid = re.fullmatch("[A-Za-z][A-Za-z0-9_]*", token) and len(token) <= MAX_TOPIC_LENGTH
    return token if valid else None


def _spell(letter: str) -> str:
    spelled = _SPELLED.get(letter.lower(), letter)
    return spelled.capitalize() if letter.isupper() else spelled
