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
    seed: options.Seed = 0,
    plant: options.PlantKind = "drawn",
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
    from backup_cbf_ros.analysis.draw import draw_plant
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
    draw, has_bounds = draw_plant(model, plant, seed), loop.states_bounds(model)
    for name in methods if continuous else ():
        loop.check_continuous(model, name)
    for name in methods[1:]:
        if name == "projection" and has_bounds:
            continue  # its margins depend on the rate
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
                    plant=draw,
                    progress=progress,
                )
            if runs:
                say()
            say(f"{heading}, desired command: {signal or model.scenario.signal}", "bold")
            if has_bounds:
                say(f"Plant: {draw}")
                if name != "projection":
                    say(f"The method {name} takes the model to be exact, and its actuators ideal.")
            counts = ", ".join(f"{count} {status}" for status, count in run.counts.items())
            say(f"{len(run.statuses)} ticks in {run.trajectory.time[-1]:g} s: {counts}")
            if limiting := run.limiting:
                shares = ", ".join(f"{limit} {100 * part:.3g}%" for limit, part in limiting.items())
                say(f"Limiting, as a share of the ticks: {shares}")
            if run.statuses[0] == "recovering":
                say(OUTSIDE_SAFE_SET)
            for since, excess in run.excesses:
                say(f"From {since:g} s, the filter reported that {excess}.", "yellow")
            if has_bounds and name == "projection" and not run.excesses:
                say("The filter found the machine within its bounds.")
            show_limits(model, run.trajectory, run.slews)
            runs.append(run)

    if csv:
        loop.write_csv(csv, model, runs)
        say(f"Wrote {csv}")
    if plot:
        from backup_cbf_ros.analysis.plots import draw_runs, save

        curves = [(run.method, run.trajectory) for run in runs]
        save(draw_runs(model, curves, plane=plane_names), plot)
        say(f"Wrote {plot}")
    if not all(run.safe for run in runs):
        raise typer.Exit(FLAW_FOUND)
