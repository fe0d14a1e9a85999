"""The model files that ship with the package."""

from pathlib import Path

DIRECTORY = Path(__file__).parent
DEFAULT_MODEL = "pendulum"


def names() -> list[str]:
    """Every name that can stand in for a model's path."""
    return sorted(path.stem for path in DIRECTORY.glob("*.yaml"))
