"""Users' names as text in a figure."""


def plain(text: str) -> str:
    """A name may hold `$`, which Matplotlib reads as the start of a formula."""
    return text.replace("$", r"\$")
