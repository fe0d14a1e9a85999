"""backup-cbf design: find a backup for a model that has none."""

from __future__ import annotations

from typing import TYPE_CHECKING, Annotated

import typer

from backup_cbf_ros.cli import options
from backup_cbf_ros.cli.check import show_report
from backup_cbf_ros.cli.output import progress_bar, say

if TYPE_CHECKING:
    from backup_cbf_ros.analysis.design import Design


def design(
    source: options.ModelSource,
    output: options.ModelOutput,
    at: Annotated[
        str | None,
        typer.Option(
            metavar="X,X,...",
            help="A resting state, or one near it.",
            show_default="near the middle of the limits",
        ),
    ] = None,
    overrides: options.Overrides = None,
    rate: options.Rate = None,
    delay: options.Delay = 0.0,
    replace: Annotated[
        bool, typer.Option("--replace", help="Design anew for a model that has a backup.")
    ] = False,
    force: options.Force = False,
) -> None:
    """Find a backup controller, set and horizon for a model of equations, and check them."""
    from backup_cbf_ros.analysis.design import Source, find_backup
    from backup_cbf_ros.model.rewriting import write_model

    parameters = options.read_values(overrides, "--set", "K=0.9")
    file = Source(source, output, parameters=parameters, rate=rate, replace=replace)
    state = None if at is None else options.read_state(at, file.model, "--at")
    options.check_new(output, force)
    with progress_bar("design") as progress:
        found = find_backup(file, at=state, delay=delay, progress=progress)
    options.check_new(output, force)  # the search takes long enough for one to appear
    write_model(output, found.text)
    say(file.model.name, "bold")
    _show(found, state)
    show_report(found.report)
    say(f"Wrote {output}")
    if file.has_live:
        say(
            "Note: The backup was designed and checked only for the present values of the live "
            f"parameters. For their whole ranges, run: backup-cbf check {output}",
            "yellow",
        )


def _show(found: Design, at: tuple[float, ...] | None) -> None:
    import numpy as np

    from backup_cbf_ros.analysis.findings import named

    model = found.model
    if at is not None and not np.allclose(at, found.state):
        say(f"Note: The machine cannot rest within its limits at {named(model, at)}.", "yellow")
    command = named(model, found.command, inputs=True)
    say(f"Designed around {named(model, found.state)}, held by {command}.")
    say(f"Free to rest anywhere: {', '.join(found.free) or 'no state'}.")
    say(f"Horizon: {model.backups[0].horizon:g} s.")
    if found.has_start is False:
        say("Note: The start in `scenario` is outside the safe set of this backup.", "yellow")
