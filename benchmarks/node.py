"""The filter node beside a bare rclpy relay, while a driver and a controller feed it. Linux only.

`--soak MINUTES` follows the filter's memory instead. `--set realtime_priority=50` and the like
give the filter further parameters. A row counts only if the `others` on this computer were idle.
"""

import argparse
import os
import signal
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import numpy as np
import rclpy
import yaml
from node_feeds import POWER, Feed, MarkedStates, Plant
from node_rig import FILTER, RELAY, Rig, Stretch, running
from rclpy.signals import SignalHandlerOptions

from backup_cbf_ros import load_model
from backup_cbf_ros.cli.children import private_environment
from backup_cbf_ros.model import Array
from backup_cbf_ros.nodes.filter.reporting.margin_topics import LeastMargins

# Many short turns, so that both nodes meet the same load on the machine.
TURNS = 10
# Seconds: of one turn, of a closed loop, and before either, for discovery to finish.
TURN, CLOSED_LOOP, SETTLING = 3.0, 10.0, 0.5
RATE = 1000
PENDULUM: dict[str, Any] = {
    "model": "pendulum",
    "rate": RATE,
    "state_interfaces": ["pivot/position", "pivot/velocity"],
}
PANDA: dict[str, Any] = {
    "model": str(Path(__file__).with_name("panda.yaml")),
    "rate": 500,
    "solver": "daqp",
    "stop_command": [0.0] * 7,
}
STATUSES = ("passed", "filtered", "backup", "recovering", "stop")
HEADING = f"""\
{"":<22}{"commands":>9}{"jitter, µs":>24}{"latency, µs":>16}{"CPU, %":>14}{"memory":>8}
{"":<22}{"per s":>9}{"median":>8}{"99%":>8}{"worst":>8}{"median":>8}{"99%":>8}\
{"node":>6}{"others":>8}{"MB":>8}"""


@contextmanager
def filter_node(parameters: dict[str, Any], folder: Path) -> Iterator[Rig]:
    model = load_model(parameters["model"])
    interfaces = parameters.get("state_interfaces", model.state_interfaces)
    joints = list(dict.fromkeys(name.rpartition("/")[0] for name in interfaces))
    with running(FILTER, {**parameters, "autostart": True}, joints, folder) as rig:
        rig.listen_to_margins(LeastMargins(model).topics)
        yield rig


def measure(rig: Rig, feed: Feed, rate: float, duration: float) -> Stretch:
    rig.wait_for_commands(feed, rate)
    rig.drive(feed, rate, SETTLING)
    return rig.drive(feed, rate, duration)


def marked_turn(rig: Rig) -> tuple[Stretch, Array]:
    rig.wait_for_commands(MarkedStates(), RATE)
    feed = MarkedStates()
    before = rig.drive(feed, RATE, SETTLING)
    turn = rig.drive(feed, RATE, TURN)
    return turn, feed.latencies(np.append(before.sent, turn.sent), turn.received, turn.commands)


def held_rate(stretches: list[Stretch]) -> float:
    return sum(len(each.received) for each in stretches) / sum(each.duration for each in stretches)


def cpu_shares(stretches: list[Stretch]) -> tuple[float, float]:
    """The node's and the others', in percent of one core."""
    duration = sum(each.duration for each in stretches)
    cpu = 100 * sum(each.cpu for each in stretches) / duration
    others = 100 * sum(each.other_cpu for each in stretches) / duration
    return cpu, others


def row(name: str, stretches: list[Stretch], rate: float, latencies: Array | None = None) -> str:
    """Jitter is how far the time between two commands is from a period. CPU is of one core."""
    jitter = np.abs(np.concatenate([np.diff(each.received) for each in stretches]) - 1 / rate)
    times = [f"{1e6 * value:.0f}" for value in np.percentile(jitter, (50, 99, 100))]
    if latencies is None:
        times += ["", ""]
    else:
        times += [f"{1e6 * value:.0f}" for value in np.nanpercentile(latencies, (50, 99))]
    cpu, others = cpu_shares(stretches)
    memory = max(each.memory for each in stretches)
    middle = "".join(f"{time:>8}" for time in times)
    return f"{name:<22}{held_rate(stretches):>9.1f}{middle}{cpu:>6.0f}{others:>8.0f}{memory:>8.0f}"


def ticks(rig: Rig) -> str:
    values = rig.diagnostics()
    return "  ticks: " + ", ".join(f"{values.get(key)} {key}" for key in (*STATUSES, "overruns"))


def beside_the_relay(extra: dict[str, Any], folder: Path) -> None:
    print(f"The pendulum at {RATE} Hz, with every desired command over the power limit\n{HEADING}")
    turns: dict[str, list[tuple[Stretch, Array]]] = {"relay": [], "safety_filter": []}
    for _ in range(TURNS):
        with running(RELAY, {"rate": RATE, "power": POWER}, ["pivot"], folder) as rig:
            turns["relay"].append(marked_turn(rig))
        with filter_node(PENDULUM | extra, folder) as rig:
            turns["safety_filter"].append(marked_turn(rig))
    rates, medians = [], []
    for name, results in turns.items():
        stretches = [stretch for stretch, _ in results]
        latencies = np.concatenate([latencies for _, latencies in results])
        print(row(name, stretches, RATE, latencies))
        if unmarked := int(np.isnan(latencies).sum()):
            print(f"  {unmarked} commands answer no state, and have no latency")
        rates.append(held_rate(stretches))
        medians.append(np.nanmedian(latencies))
    print(
        f"The filter sends {rates[1] / rates[0]:.1%} as many commands as the relay, "
        f"with {medians[1] / medians[0]:.2f} times its median latency.",
        flush=True,
    )


def closed_loops(extra: dict[str, Any], folder: Path) -> None:
    print(f"\nThe filter in closed loop, under bang-bang commands\n{HEADING}")
    for parameters in (PENDULUM | extra, PANDA | extra):
        model, rate = load_model(parameters["model"]), parameters["rate"]
        name = f"{model.name}, {rate} Hz" + ", daqp" * (parameters.get("solver") == "daqp")
        with filter_node(parameters, folder) as rig:
            print(row(name, [measure(rig, Plant(model), rate, CLOSED_LOOP)], rate))
            print(ticks(rig), flush=True)


def soak(minutes: int, extra: dict[str, Any], folder: Path) -> None:
    print(f"The pendulum at {RATE} Hz in closed loop, under bang-bang commands")
    print(f"{'minute':>6}{'commands per s':>16}{'CPU, %':>8}{'others':>8}{'memory, MB':>12}")
    plant = Plant(load_model("pendulum"))
    with filter_node(PENDULUM | extra, folder) as rig:
        for minute in range(minutes + 1):
            last = rig.drive(plant, RATE, 60) if minute else measure(rig, plant, RATE, TURN)
            cpu = "".join(f"{share:>8.0f}" for share in cpu_shares([last]))
            print(f"{minute:>6}{held_rate([last]):>16.1f}{cpu}{last.memory:>12.2f}", flush=True)
        print(ticks(rig))


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--soak", type=int, metavar="MINUTES")
    parser.add_argument("--set", action="append", default=[], metavar="NAME=VALUE")
    options = parser.parse_args()
    pairs = (item.partition("=") for item in options.set)
    extra = {name: yaml.safe_load(value) for name, _, value in pairs}
    signal.signal(signal.SIGTERM, lambda *_: sys.exit(1))  # so that the child is ended too
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        private = private_environment(os.environ, folder)
        os.environ.clear()
        os.environ.update(private)
        quiet = ["--ros-args", "--log-level", "error"]
        rclpy.init(args=quiet, signal_handler_options=SignalHandlerOptions.NO)
        if options.soak is None:
            beside_the_relay(extra, folder)
            closed_loops(extra, folder)
        else:
            soak(options.soak, extra, folder)


if __name__ == "__main__":
    main()
