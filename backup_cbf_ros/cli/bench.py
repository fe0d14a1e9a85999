"""backup-cbf bench: the time per step, and the rate that this computer can hold."""

import math
import time
from typing import Annotated

import typer

from backup_cbf_ros.cli import options
from backup_cbf_ros.cli.output import progress_bar, say

# What rclpy adds to each tick, in seconds, to take a state and a command and to publish one.
ROS_TIME = 0.0005
# A tick should fill no more than this share of its period.
LOAD = 0.75


def bench(
    source: options.ModelSource,
    rate: options.Rate = None,
    delay: options.Delay = 0.0,
    solver: options.Solver = "osqp",
    overrides: options.Overrides = None,
    ticks: Annotated[
        int, typer.Option(min=10, max=1_000_000, metavar="N", help="For each of three signals.")
    ] = 1500,
) -> None:
    """Time the filter under hostile commands, and say what rate this computer can hold."""
    from backup_cbf_ros.analysis import step_times
    from backup_cbf_ros.analysis.simulate import check_rate
    from backup_cbf_ros.filter import SafetyFilter

    model = options.load(source, overrides)
    rate = model.scenario.rate if rate is None else rate
    check_rate(rate)
    start = time.perf_counter()
    safety = SafetyFilter(model, period=1 / rate, delay=delay, solver=solver)
    say(f"{model.name} at {rate:g} Hz with {solver}, built in {time.perf_counter() - start:.2f} s")
    recordings = []
    for signal in step_times.SIGNALS:
        with progress_bar(signal) as progress:
            recordings.append(step_times.record(safety, signal, ticks, progress))
    times = step_times.replay(safety, recordings)
    say(f"{'step time (µs)':<18}{'ticks':>7}{'median':>9}{'99%':>9}{'worst':>9}", "bold")
    groups = {"all": times, "with the solver": times[step_times.solved(recordings)]}
    spreads = {name: step_times.Spread.of(part) for name, part in groups.items() if len(part)}
    for name, spread in spreads.items():
        numbers = "".join(f"{1e6 * t:>9.0f}" for t in (spread.median, spread.p99, spread.worst))
        say(f"{name:<18}{len(groups[name]):>7}{numbers}")
    slow = max(spread.p99 for spread in spreads.values())
    in_node = LOAD / (slow + ROS_TIME)
    say(
        f"This computer can hold about {_round_down(in_node):g} Hz in the node, and "
        f"{_round_down(LOAD / slow):g} Hz in a loop of your own. That keeps the 99th percentile "
        f"to {LOAD:.0%} of the period, with {1e6 * ROS_TIME:.0f} µs allowed for ROS."
    )
    if in_node < rate:
        advice = f"{remedies(solver, len(model.inputs))} (--rate {_round_down(in_node):g})"
        say(f"That is below {rate:g} Hz. Try {advice}.", "bold")


def remedies(solver: str, inputs: int) -> str:
    """What could let a filter hold its rate. With one input, OSQP is the faster solver."""
    if solver == "compiled":
        return "`backup-cbf export`, fewer flow points or a lower rate"
    other = "--solver daqp, " if solver != "daqp" and inputs > 1 else ""
    return f"--solver compiled, {other}fewer flow points or a lower rate"


def _round_down(value: float) -> float:
    """To two significant digits."""
    unit = 10.0 ** (math.floor(math.log10(value)) - 1)
    return value // unit * unit
