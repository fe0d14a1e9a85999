"""backup-cbf export: the filter as C, and as a controller of ros2_control."""

import shlex
from pathlib import Path
from typing import Annotated

import typer

from backup_cbf_ros.cli import options
from backup_cbf_ros.cli.output import say


def export(
    source: options.ModelSource,
    rate: Annotated[
        float, typer.Option(metavar="HZ", help="Of the loop that will run it.", show_default=False)
    ],
    output: Annotated[
        Path, typer.Option("--output", "-o", metavar="DIR", help="The folder to write.")
    ],
    name: Annotated[
        str, typer.Option("--name", metavar="NAME", help="Replaces `safety` in every name.")
    ] = "safety",
    delay: options.Delay = 0.0,
    lateness: Annotated[
        float | None,
        typer.Option(
            metavar="SECONDS",
            help="How late a step may come.",
            show_default="0, or one period with --ros2-control",
        ),
    ] = None,
    overrides: options.Overrides = None,
    ros2_control: Annotated[
        bool, typer.Option("--ros2-control", help="Make the folder a package with a controller.")
    ] = False,
    force: Annotated[
        bool, typer.Option("--force", help="Replace the files of an earlier export.")
    ] = False,
) -> None:
    """Write the filter as C99 that needs only libm, for a control loop or a microcontroller."""
    from backup_cbf_ros import export as exporter

    parameters = options.read_values(overrides, "--set", "K=0.9")
    exporter.check_folder(output, replace=force)
    found = exporter.export(
        source,
        rate=rate,
        delay=delay,
        lateness=lateness,
        name=name,
        parameters=parameters,
        ros2_control=ros2_control,
    )
    others = exporter.write_folder(output, found.files, replace=force)
    model, folder = found.model, shlex.quote(str(output))
    say(f"{model.name} at {rate:g} Hz, with steps up to {found.lateness:g} s late", "bold")
    say(f"States: {', '.join(model.states)}")
    say(f"Inputs: {', '.join(model.inputs)}")
    say(f"Wrote {len(found.files)} files to {output}. Its README.md says how to use them.")
    if others:
        listed = ", ".join(path.name for path in others)
        say(f"Note: These files in src/ are no part of this export: {listed}", "yellow")
    say(f"To build it, and replay {found.ticks} ticks that Python recorded:")
    say(f"  cd {folder} && cc -std=c99 -O2 -Iinclude src/*.c test/self_test.c -lm -o self_test")
    say("  ./self_test")
