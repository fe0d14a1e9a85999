"""Runs the filter, the simulator and the command source in lockstep, as three processes."""

from __future__ import annotations

import signal
import tempfile
import threading
import time
from collections.abc import Callable, Iterator
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from importlib.util import find_spec
from pathlib import Path
from typing import Any

from backup_cbf_ros.analysis.trajectory import Trajectory
from backup_cbf_ros.cli.children import Child
from backup_cbf_ros.cli.exits import CommandError
from backup_cbf_ros.cli.output import progress_bar
from backup_cbf_ros.model import Array, Model
from backup_cbf_ros.nodes.sim.machine import rehearsal_stop_command

ROS_MODULES = ("rclpy", "std_msgs", "sensor_msgs", "diagnostic_msgs", "lifecycle_msgs")
POLL = 0.05
# Seconds without a tick before giving up. Start-up takes a few; this is for nodes that cannot
# find each other, so it can be generous to a busy computer.
PATIENCE = 120.0
# More than two rows of any record.
TAIL_BYTES = 1 << 16


@dataclass(frozen=True)
class Case:
    """What the demo runs."""

    model: Model
    start: Array
    signal: str
    duration: float
    rate: float
    delay: float
    plant: str = "drawn"
    seed: int = 0


def require_ros() -> None:
    """Raise CommandError, saying what to do, unless the nodes can import ROS."""
    if missing := [name for name in ROS_MODULES if find_spec(name) is None]:
        raise CommandError(
            f"the demo needs ROS 2, and Python cannot find {', '.join(missing)}.\n"
            "Source your distribution (source /opt/ros/jazzy/setup.bash), or install ROS from "
            "wheels by running pip install '.[ros]' in the backup_cbf_ros folder.\n"
            "`backup-cbf simulate` runs the same case without ROS."
        )


def node_parameters(case: Case, record: Path) -> dict[str, dict[str, Any]]:
    """The parameters of each node, by its name."""
    model = case.model
    shared = {"model": str(Path(model.source).resolve()), "rate": case.rate}
    filtering = {**shared, "use_sim_time": True, "autostart": True, "delay": case.delay}
    plant = {
        **shared,
        "lockstep": True,
        "wait_for_desired": True,
        "initial_state": case.start.tolist(),
        "delay": case.delay,
        "duration": case.duration,
        "record": str(record),
        "plant": case.plant,
        "seed": case.seed,
    }
    if stop_command := rehearsal_stop_command(model, case.start, case.rate, case.delay):
        filtering["stop_command"] = plant["initial_command"] = stop_command
    # Otherwise the run can begin while the filter has yet to discover the source.
    source = {**shared, "use_sim_time": True, "signal": case.signal, "subscribers": 2}
    source["seed"] = case.seed
    return {"simulator": plant, "safety_filter": filtering, "command_source": source}


def run_nodes(case: Case) -> Trajectory:
    """The plant's own trajectory. Raises CommandError if a node fails."""
    with ExitStack() as stack:
        starting = threading.Event()
        heed = stack.enter_context(tidy_on_signals(starting))
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory(prefix="backup-cbf-")))
        record = folder / "trajectory.csv"
        children = []
        for name, parameters in node_parameters(case, record).items():
            starting.set()  # an exception now would leave a child that nothing waits for
            children.append(Child(name, parameters, folder))
            stack.callback(children[-1].end)
            starting.clear()
        # The bar has a thread, and a process with threads should not fork.
        with progress_bar("running the nodes") as progress:
            _watch(children, record, heed, lambda seconds: progress(seconds / case.duration))
        # A simulator that was told to stop exits with 0 too, and half a run proves nothing.
        if case.duration - _recorded_time(record) > 0.5 / case.rate:
            raise CommandError("the node simulator was stopped before the end of the run")
        return Trajectory.from_csv(record, case.model)


def _watch(
    children: list[Child], record: Path, heed: Callable[[], None], progress: Callable[[float], None]
) -> None:
    """Return when the first child, the simulator, has ended well."""
    reached, since = 0.0, time.monotonic()
    while children[0].process.poll() != 0:
        heed()
        for child in children:
            if (problem := child.problem()) and children[0].process.poll() != 0:
                raise CommandError(problem)
        if (now := _recorded_time(record)) > reached:
            reached, since = now, time.monotonic()
            progress(reached)
        elif time.monotonic() - since > PATIENCE:
            raise CommandError(
                f"the nodes have not exchanged a command for {PATIENCE:g} s. Check that the "
                "loopback interface is up, and that no firewall blocks UDP on it."
            )
        time.sleep(POLL)


def _recorded_time(record: Path) -> float:
    """The time in the last whole row of the record."""
    try:
        with record.open("rb") as file:
            file.seek(max(record.stat().st_size - TAIL_BYTES, 0))
            return float(file.read().split(b"\n")[-2].partition(b",")[0])
    except (FileNotFoundError, IndexError, ValueError):  # no row yet
        return 0.0


@contextmanager
def tidy_on_signals(held: threading.Event) -> Iterator[Callable[[], None]]:
    """Turn Ctrl-C, SIGTERM and a closed terminal into an exception, so that the clean-up runs.

    Python drops one that is raised in a finalizer or a fork's hook. The result raises it again,
    and also one that came while signals were `held`.
    """
    received: list[int] = []

    def heed() -> None:
        if received:
            raise (
                KeyboardInterrupt if received[0] == signal.SIGINT else SystemExit(128 + received[0])
            )

    def leave(number: int, _: object) -> None:
        received.append(number)
        if not held.is_set():
            heed()

    # One that is ignored, as under nohup, stays ignored.
    before = {
        each: signal.getsignal(each) for each in (signal.SIGINT, signal.SIGTERM, signal.SIGHUP)
    }
    caught = [
        each for each in before if before[each] in (signal.SIG_DFL, signal.default_int_handler)
    ]
    for number in caught:
        signal.signal(number, leave)
    try:
        yield heed
    finally:
        for number in caught:
            signal.signal(number, before[number])
