"""backup-cbf replay: what the filter would have done along a recording."""

from pathlib import Path
from typing import Annotated

import typer

from backup_cbf_ros.cli import options, recording_options
from backup_cbf_ros.cli.exits import FLAW_FOUND
from backup_cbf_ros.cli.output import progress_bar, say

OWN = "the recording's own"


def replay(
    source: options.ModelSource,
    paths: recording_options.Recordings,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the replay: .png, .svg or .pdf.")
    ] = None,
    rate: Annotated[
        float | None, typer.Option(metavar="HZ", help="Ticks per second.", show_default=OWN)
    ] = None,
    delay: options.Delay = 0.0,
    lateness: Annotated[
        float | None,
        typer.Option(metavar="SECONDS", help="The node's max_lateness.", show_default=OWN),
    ] = None,
    solver: options.Solver = "osqp",
    overrides: options.Overrides = None,
    columns: recording_options.Columns = None,
    state_topic: recording_options.StateTopic = None,
    command_topic: recording_options.CommandTopic = None,
    state_interfaces: recording_options.StateInterfaces = None,
    command_interfaces: recording_options.CommandInterfaces = None,
) -> None:
    """Run the filter along a recording, and say what it would have done. It commands nothing."""
    from backup_cbf_ros.cli.replay_report import show_replay
    from backup_cbf_ros.recordings.replay import replay as run

    model = options.load(source, overrides)
    if plot:
        options.check_figure(plot)
    recording = recording_options.read(
        paths,
        model,
        columns=columns,
        state_topic=state_topic,
        command_topic=command_topic,
        state_interfaces=state_interfaces,
        command_interfaces=command_interfaces,
    )
    with progress_bar("replaying") as progress:
        result = run(
            model,
            recording.stretches,
            rate=rate,
            delay=delay,
            lateness=lateness,
            solver=solver,
            progress=progress,
        )
    show_replay(result)
    if plot:
        from backup_cbf_ros.analysis.plots import save
        from backup_cbf_ros.recordings.replay.figure import draw_replay

        save(draw_replay(result), plot)
        say(f"Wrote {plot}")
    if result.broken:
        raise typer.Exit(FLAW_FOUND)
