"""Our step beside cbfpy's, on the same recorded ticks of the paper's pendulum, in turns."""

import os
import subprocess
import sys
import tempfile
import time
from collections.abc import Callable
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import cbfpy_pendulum
import numpy as np

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.analysis import step_times

TICKS, PASSES = 2000, 5
# Each takes this many ticks in its turn: short enough that both meet the same load on the machine.
TURN = 1000
FIRST_ANSWER = {
    "ours": "from backup_cbf_ros import SafetyFilter as F; F.from_file('pendulum_paper').step",
    "cbfpy": "import cbfpy_pendulum; cbfpy_pendulum.build()",
}


def first_answer(name: str, cache: str) -> float:
    """Seconds from starting Python to the first command."""
    code = f"import numpy as np; {FIRST_ANSWER[name]}(np.array([0.0, 0.3]), np.array([1.0]))"
    environment = {**os.environ, "XDG_CACHE_HOME": cache}
    start = time.perf_counter()
    command, here = [sys.executable, "-c", code], Path(__file__).parent
    subprocess.run(command, cwd=here, env=environment, check=True, capture_output=True)
    return time.perf_counter() - start


def in_turns(
    steps: dict[str, Callable], ticks: list[tuple], turn: int, passes: int
) -> dict[str, np.ndarray]:
    """Seconds, by pass and tick."""
    times = {name: np.zeros((passes, len(ticks))) for name in steps}
    with step_times.paused_collector():
        for row, first in np.ndindex(passes, len(ticks) // turn):
            for name, step in steps.items():
                for i in range(first * turn, (first + 1) * turn):
                    state, desired = ticks[i]
                    start = time.perf_counter()
                    step(state, desired)
                    times[name][row, i] = time.perf_counter() - start
    return times


def show(title: str, times: dict[str, np.ndarray], chosen: np.ndarray) -> None:
    print(title)
    rows = {
        name: np.percentile(each[:, chosen] * 1e6, [50, 99, 100]) for name, each in times.items()
    }
    for name, row in {**rows, "ratio": rows["cbfpy"] / rows["ours"]}.items():
        print(f"  {name:<30}" + "".join(f"{value:>9.1f}" for value in row))


def main() -> None:
    safety = SafetyFilter.from_file("pendulum_paper")
    # The ticks of a closed loop that keeps its limits. Holding the paper's own law would leave the
    # safe set, where there is no problem of the paper's to solve.
    held = SafetyFilter.from_file("pendulum_paper", period=0.005)
    recordings = [
        step_times.record(held, signal, TICKS) for signal in ("zero", *step_times.SIGNALS)
    ]
    ticks = [tick for each in recordings for tick in zip(each.states, each.desired, strict=True)]
    # Where the problem has no solution, the two answer different questions and are not compared.
    statuses = np.array([safety.step(*tick).status.value for tick in ticks])
    steps = {"ours": lambda *tick: safety.step(*tick).u, "cbfpy": cbfpy_pendulum.build()}
    answers = {name: np.array([step(*tick) for tick in ticks]) for name, step in steps.items()}

    print(f"{'step time (µs)':<32}{'median':>9}{'99%':>9}{'worst':>9}")
    times, solved = in_turns(steps, ticks, TURN, PASSES), statuses != "passed"
    show(f"All {len(ticks)} ticks, {PASSES} passes, in turns of {TURN}", times, statuses != "")
    show(f"The {solved.sum()} that need the solver", times, solved)
    show("The same in turns of one, so on cold caches", in_turns(steps, ticks, 1, 1), solved)
    order = np.random.default_rng(0).permutation(len(ticks))
    shuffled = in_turns(steps, [ticks[i] for i in order], TURN, 1)
    show("The same shuffled, so with no warm start", shuffled, solved[order])
    solvable = np.isin(statuses, ("passed", "filtered"))
    gap = np.abs(answers["ours"] - answers["cbfpy"])[solvable].max()
    print(f"Largest difference: {gap:.1e} N·m, on the {solvable.sum()} ticks that have a solution")
    with tempfile.TemporaryDirectory() as cache:
        cold, warm, peer = (first_answer(name, cache) for name in ("ours", "ours", "cbfpy"))
    print(f"First answer: ours {warm:.2f} s ({cold:.2f} s on a cold cache), cbfpy {peer:.2f} s")


if __name__ == "__main__":
    main()
