"""The arguments that commands share, and the reading of what was typed for them."""

from __future__ import annotations

import math
import os
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backup_cbf_ros import bundled
from backup_cbf_ros.cli.exits import CommandError

if TYPE_CHECKING:
    from backup_cbf_ros.model import Model, SymbolicModel

MODEL_HELP = f"A model file, or one of: {', '.join(bundled.names())}."
FROM_SCENARIO = "from the model's scenario"

ModelSource = Annotated[str, typer.Argument(metavar="MODEL", help=MODEL_HELP, show_default=False)]
Overrides = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="NAME=VALUE", help="Override a parameter. Repeatable."),
]
Solver = Annotated[
    str, typer.Option(metavar="NAME", help="osqp, daqp, or compiled for the whole tick in C.")
]
SignalName = Annotated[
    str | None,
    typer.Option(
        "--signal",
        metavar="NAME",
        help="The desired command: zero, push, pull, bang_bang, pump or random.",
        show_default=FROM_SCENARIO,
    ),
]
Duration = Annotated[
    float | None,
    typer.Option(metavar="SECONDS", help="Simulated time.", show_default=FROM_SCENARIO),
]
Rate = Annotated[
    float | None, typer.Option(metavar="HZ", help="Ticks per second.", show_default=FROM_SCENARIO)
]
Delay = Annotated[
    float, typer.Option(metavar="SECONDS", help="From measuring a state to its command's effect.")
]
Seed = Annotated[
    int, typer.Option(min=0, metavar="N", help="Of the random signal and the drawn plant.")
]
PlantKind = Annotated[
    str,
    typer.Option(
        "--plant", metavar="KIND", help="drawn from the model's bounds, if it has any, or exact."
    ),
]
Plane = Annotated[
    str | None, typer.Option(metavar="STATE,STATE", help="The two states of the phase plane.")
]
ModelOutput = Annotated[
    Path, typer.Option("--output", "-o", metavar="FILE", help="The model file to write.")
]
Force = Annotated[bool, typer.Option("--force", help="Replace the output if it exists.")]
FigurePath = Annotated[Path, typer.Option(metavar="FILE", help="The figure: .png, .svg or .pdf.")]


def load(source: str, overrides: Sequence[str] | None = None) -> SymbolicModel:
    """The model that MODEL and --set name."""
    from backup_cbf_ros.model import load_model

    return load_model(source, parameters=read_values(overrides, "--set", "K=0.9"))


def read_values(texts: Sequence[str] | None, option: str, example: str) -> dict[str, float]:
    """What was typed for a repeatable NAME=VALUE option."""
    values = {}
    for text in texts or ():
        name, equals, value = text.partition("=")
        if not equals or not name.strip():
            raise CommandError(f"{option} needs NAME=VALUE, as in {example}, but got {text!r}")
        values[name.strip()] = _number(value, f"{option} {text}")
    return values


def read_state(text: str, model: Model, option: str) -> tuple[float, ...]:
    """One number for each state, from text such as `-1.7,1.9` or `[-1.7, 1.9]`."""
    values = tuple(_number(item, f"{option} {text}") for item in text.strip("[]() ").split(","))
    if len(values) != len(model.states):
        raise CommandError(
            f"{option} {text}: give one number for each of {','.join(model.states)}, "
            f"not {len(values)}"
        )
    return values


def read_names(text: str) -> list[str]:
    """The names in text such as `angle, rate`."""
    return [name.strip() for name in text.split(",")]


def read_plane(text: str | None, model: Model) -> list[str] | None:
    """The names given to --plane, if they are two of the model's states."""
    if text is None:
        return None
    from backup_cbf_ros.analysis.plots import plane_indices

    names = read_names(text)
    plane_indices(model, names)
    return names


def check_figure(path: Path) -> None:
    """Refuse a figure that could not be written, before any time is spent on it."""
    from backup_cbf_ros.analysis.plots import check_format

    check_format(path)
    check_writable(path)


def check_new(path: Path, force: bool) -> None:
    """Refuse an output that would replace a file unasked, or that cannot be written."""
    if os.path.lexists(path) and not force:
        raise CommandError(f"{path} exists. Name another --output, or add --force to replace it.")
    check_writable(path)


def check_writable(path: Path) -> None:
    """Refuse an output that cannot be written. What is at `path` stays as it is."""
    try:
        if not os.path.lexists(path):
            path.touch()
            path.unlink()
        elif not path.is_fifo():  # closing a pipe would end its reader
            path.open("a").close()
    except OSError as error:
        raise CommandError(f"cannot write {path}: {error.strerror}") from None


def _number(text: str, where: str) -> float:
    try:
        value = float(text.replace("−", "-"))
    except ValueError:
        value = math.nan
    if not math.isfinite(value):
        raise CommandError(f"{where}: {text.strip()!r} is not a finite number")
    return value
