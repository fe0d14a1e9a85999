"""The arguments of the commands that read recordings, and the reading itself."""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated

import typer

from backup_cbf_ros.cli.options import read_names
from backup_cbf_ros.cli.output import progress_bar, say

if TYPE_CHECKING:
    from backup_cbf_ros.model import Model
    from backup_cbf_ros.recordings.reading import Recording

PANEL = "Reading recordings"
FROM_URDF = "a robot's come from its URDF"


def _option(metavar: str, text: str, default: str | bool = False) -> typer.models.OptionInfo:
    return typer.Option(metavar=metavar, help=text, show_default=default, rich_help_panel=PANEL)


Recordings = Annotated[
    list[Path],
    typer.Argument(
        metavar="RECORDING...", help="rosbag2 folders or files, or CSV files.", show_default=False
    ),
]
Columns = Annotated[
    str | None,
    _option(
        "NAME,...",
        "A CSV's columns, in place of its header: time, state.NAME, command.NAME, or - to skip.",
    ),
]
StateTopic = Annotated[str | None, _option("TOPIC", "A bag's states.", "/joint_states or /state")]
CommandTopic = Annotated[
    str | None,
    _option("TOPIC", "A bag's commands. /joint_states takes the measured efforts.", "/command"),
]
StateInterfaces = Annotated[
    str | None, _option("JOINT/FIELD,...", "Where each state is in a JointState.", FROM_URDF)
]
CommandInterfaces = Annotated[
    str | None, _option("JOINT/effort,...", "Where each input is in a JointState.", FROM_URDF)
]


def read(
    paths: Sequence[Path],
    model: Model,
    *,
    columns: str | None = None,
    state_topic: str | None = None,
    command_topic: str | None = None,
    state_interfaces: str | None = None,
    command_interfaces: str | None = None,
) -> Recording:
    """Read with a progress bar, and print the notes and how much there is."""
    from backup_cbf_ros.recordings.reading import Layout, read_recordings

    layout = Layout(
        _names(columns),
        state_topic,
        command_topic,
        _names(state_interfaces),
        _names(command_interfaces),
        as_measured=True,
    )
    with progress_bar("reading") as progress:
        recording = read_recordings(paths, model, layout, progress)
    for note in recording.notes:
        say(note, "yellow")
    count, states = len(recording.stretches), sum(len(each.times) for each in recording.stretches)
    pieces = f", in {count:,} stretches" if count > 1 else ""
    say(f"Read {states:,} states over {recording.duration:.1f} s{pieces}.")
    return recording


def _names(text: str | None) -> list[str]:
    """Also from a list as the node's parameters have it, in brackets."""
    if text is not None and text.strip().startswith("["):
        text = text.strip("[] ")
    return read_names(text) if text else []
