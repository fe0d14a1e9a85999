"""backup-cbf simulate: the closed loop without ROS."""

from pathlib import Path
from typing import Annotated

import typer

from backup_cbf_ros.cli import options
from backup_cbf_ros.cli.exits import FLAW_FOUND, CommandError
from backup_cbf_ros.cli.output import OUTSIDE_SAFE_SET, format_state, progress_bar, say, show_limits


def simulate(
    source: options.ModelSource,
    start: Annotated[
        list[str] | None,
        typer.Option(
            metavar="X1,X2,...",
            help="The initial state. Repeatable.",
            show_default=options.FROM_SCENARIO,
        ),
    ] = None,
    method: Annotated[
        list[str] | None,
        typer.Option(
            metavar="NAME", help="projection, backup or cbf. Repeatable.", show_default="projection"
        ),
    ] = None,
    signal: options.SignalName = None,
    seed: Annotated[int, typer.Option(min=0, metavar="N", help="Of the random signal.")] = 0,
    duration: options.Duration = None,
    rate: options.Rate = None,
    delay: options.Delay = 0.0,
    continuous: Annotated[
        bool,
        typer.Option(
            "--continuous",
            help="Sample the paper's continuous-time law, which knows of no period or delay.",
        ),
    ] = False,
    solver: options.Solver = "osqp",
    overrides: options.Overrides = None,
    csv: Annotated[Path | None, typer.Option(metavar="FILE", help="Write a row per tick.")] = None,
    plot: Annotated[
        Path | None, typer.Option(metavar="FILE", help="Draw the runs: .png, .svg or .pdf.")
    ] = None,
    plane: options.Plane = None,
) -> None:
    """Run the filter against the model without ROS, for each start and each method."""
    from backup_cbf_ros.analysis import simulate as loop
    from backup_cbf_ros.analysis.plant import checked_start
    from backup_cbf_ros.filter import SafetyFilter

    model = options.load(source, overrides)
    starts = [options.read_state(text, model, "--start") for text in start or ()]
    methods = list(dict.fromkeys(method or ["projection"]))
    plane_names = options.read_plane(plane, model)
    if csv:
        options.check_writable(csv)
    if plot:
        options.check_figure(plot)
    if csv and plot and csv.resolve() == plot.resolve():
        raise CommandError(f"--csv and --plot both name {csv}")
    for name in methods[1:]:
        SafetyFilter(model, solver=solver, method=name)  # refuse a bad one before the first run

    runs: list[loop.Run] = []
    for state in starts or [tuple(checked_start(model, None))]:
        for name in methods:
            heading = f"{model.name}, {name}, from {format_state(state)}"
            with progress_bar(name) as progress:
                run = loop.simulate(
                    model,
                    state,
                    signal=signal,
                    duration=duration,
                    rate=rate,
                    delay=delay,
                    method=name,
                    solver=solver,
                    continuous=continuous,
                    seed=seed,
                    progress=progress,
                )
            if runs:
                say()
            say(f"{heading}, desired command: {signal or model.scenario.signal}", "bold")
            counts = ", ".join(f"{count} {status}" for status, count in run.counts.items())
            say(f"{len(run.statuses)} ticks in {run.trajectory.time[-1]:g} s: {counts}")
            if limiting := run.limiting:
                shares = ", ".join(f"{limit} {100 * part:.3g}%" for limit, part in limiting.items())
                say(f"Limiting, as a share of the ticks: {shares}")
            if run.statuses[0] == "recovering":
                say(OUTSIDE_SAFE_SET)
            show_limits(model, run.trajectory)
            runs.append(run)

    if csv:
        loop.write_csv(csv, model, runs)
        say(f"Wrote {csv}")
    if plot:
        from backup_cbf_ros.analysis.plots import draw_runs, save

        curves = [(run.method, run.trajectory) for run in runs]
        save(draw_runs(model, curves, plane=plane_names), plot)
        say(f"Wrote {plot}")
    if not all(run.trajectory.safe for run in runs):
        raise typer.Exit(FLAW_FOUND)
