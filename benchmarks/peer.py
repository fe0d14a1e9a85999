"""Our step beside cbfpy's, on the same recorded ticks of the paper's pendulum, in turns."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import cbfpy_pendulum
import numpy as np

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.analysis import timing

TICKS, PASSES = 2000, 5
# Each takes this many ticks in its turn: short enough that both meet the same load on the machine.
TURN = 50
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


def main() -> None:
    safety = SafetyFilter.from_file("pendulum_paper")
    # The ticks of a closed loop that keeps its limits. Holding the paper's own law would leave the
    # safe set, where there is no problem of the paper's to solve.
    held = SafetyFilter.from_file("pendulum_paper", period=0.005)
    recordings = [timing.record(held, signal, TICKS) for signal in ("zero", *timing.SIGNALS)]
    ticks = [tick for each in recordings for tick in zip(each.states, each.desired, strict=True)]
    # Where the problem has no solution, the two answer different questions and are not compared.
    statuses = np.array([safety.step(*tick).status.value for tick in ticks])
    steps = {"ours": lambda *tick: safety.step(*tick).u, "cbfpy": cbfpy_pendulum.build()}
    answers = {name: np.array([step(*tick) for tick in ticks]) for name, step in steps.items()}

    times = {name: np.zeros((PASSES, len(ticks))) for name in steps}
    with timing.paused_collector():
        for row, first in np.ndindex(PASSES, len(ticks) // TURN):
            for name, step in steps.items():
                for i in range(first * TURN, (first + 1) * TURN):
                    start = time.perf_counter()
                    step(*ticks[i])
                    times[name][row, i] = time.perf_counter() - start

    print(f"{'step time (µs)':<32}{'median':>9}{'99%':>9}{'worst':>9}")
    groups = {"all": statuses != "", "with the solver": statuses != "passed"}
    for group, chosen in groups.items():
        spreads = {
            name: np.percentile(times[name][:, chosen] * 1e6, [50, 99, 100]) for name in steps
        }
        print(f"{group}: {chosen.sum()} ticks, {PASSES} passes")
        for name, row in {**spreads, "ratio": spreads["cbfpy"] / spreads["ours"]}.items():
            print(f"  {name:<30}" + "".join(f"{value:>9.1f}" for value in row))
    solvable = np.isin(statuses, ("passed", "filtered"))
    gap = np.abs(answers["ours"] - answers["cbfpy"])[solvable].max()
    print(f"Largest difference: {gap:.1e} N·m, on the {solvable.sum()} ticks that have a solution")
    with tempfile.TemporaryDirectory() as cache:
        cold, warm, peer = (first_answer(name, cache) for name in ("ours", "ours", "cbfpy"))
    print(f"First answer: ours {warm:.2f} s ({cold:.2f} s on a cold cache), cbfpy {peer:.2f} s")


if __name__ == "__main__":
    main()
