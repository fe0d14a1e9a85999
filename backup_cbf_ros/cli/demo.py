"""backup-cbf demo: the three real nodes, as processes on this computer."""

from pathlib import Path
from typing import Annotated

import typer

from backup_cbf_ros import bundled
from backup_cbf_ros.cli import options
from backup_cbf_ros.cli.exits import FLAW_FOUND, CommandError
from backup_cbf_ros.cli.output import OUTSIDE_SAFE_SET, format_state, say, show_limits


def demo(
    source: Annotated[
        str | None,
        typer.Argument(
            metavar="[MODEL]", help=options.MODEL_HELP, show_default=bundled.DEFAULT_MODEL
        ),
    ] = None,
    named: Annotated[
        str | None, typer.Option("--model", metavar="MODEL", help="The same as the argument.")
    ] = None,
    start: Annotated[
        str | None,
        typer.Option(
            metavar="X1,X2,...", help="The initial state.", show_default=options.FROM_SCENARIO
        ),
    ] = None,
    signal: options.SignalName = None,
    seed: options.Seed = 0,
    plant: options.PlantKind = "drawn",
    duration: options.Duration = None,
    rate: options.Rate = None,
    delay: options.Delay = 0.0,
    plot: options.FigurePath = Path("demo.png"),
    plane: options.Plane = None,
) -> None:
    """Run the filter, a simulated plant and a command source as ROS 2 nodes on this computer."""
    from backup_cbf_ros.analysis.draw import draw_plant
    from backup_cbf_ros.analysis.plant import checked_start
    from backup_cbf_ros.analysis.signals import make_signal
    from backup_cbf_ros.analysis.simulate import tick_count
    from backup_cbf_ros.analysis.trajectory import Slews
    from backup_cbf_ros.cli.demo_graph import Case, require_ros, run_nodes
    from backup_cbf_ros.filter import SafetyFilter

    if source and named and source != named:
        raise CommandError(f"give one model, not both {source} and {named}")
    model = options.load(source or named or bundled.DEFAULT_MODEL)
    case = Case(
        model,
        checked_start(
            model, None if start is None else options.read_state(start, model, "--start")
        ),
        model.scenario.signal if signal is None else signal,
        model.scenario.duration if duration is None else duration,
        model.scenario.rate if rate is None else rate,
        delay,
        plant,
        seed,
    )
    # Whatever the nodes would refuse is refused here, sooner and more plainly.
    require_ros()
    make_signal(case.signal, model)
    draw = draw_plant(model, plant, seed)
    tick_count(case.duration, case.rate)
    plane_names = options.read_plane(plane, model)
    options.check_figure(plot)
    period = 1 / case.rate
    safety = SafetyFilter(model, period=period, delay=delay, lateness=period)  # as the node's

    heading = f"{model.name} from {format_state(case.start)}, desired command: {case.signal}"
    say(heading, "bold")
    say(f"safety_filter, simulator and command_source: {case.duration:g} s at {case.rate:g} Hz")
    if model.uncertainty is not None:
        say(f"Plant: {draw}")
    if not safety.contains(case.start):
        say(OUTSIDE_SAFE_SET)
    trajectory = run_nodes(case)
    slews = Slews.of(trajectory.commands, case.rate, draw.actuators.slew)
    show_limits(model, trajectory, slews)

    from backup_cbf_ros.analysis.plots import draw_runs, save

    save(draw_runs(model, [(safety.method, trajectory)], plane=plane_names, title=heading), plot)
    say(f"Wrote {plot}")
    if not trajectory.safe or any(slews.broken):
        raise typer.Exit(FLAW_FOUND)
