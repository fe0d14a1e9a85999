"""Models of any size, and loading them in a process of their own."""

import os
import subprocess
import sys

PROGRAM = """
import resource, sys
from backup_cbf_ros import SafetyFilter
import backup_cbf_ros.solvers.osqp_solver
{before}
if {room}:
    with open("/proc/self/statm") as sizes:
        taken = int(sizes.read().split()[0]) * resource.getpagesize()
    resource.setrlimit(resource.RLIMIT_AS, (taken + {room},) * 2)
try:
    SafetyFilter.from_file(sys.argv[1], period=0.005)
    print("loaded")
except ValueError as error:
    print("refused:", error)
"""


def sliders(count, points, gain=3):
    """Masses that each slide on an axis of their own: 2 states, 1 input and 6 margins apiece."""

    def each(form):
        return ", ".join(form.replace("#", str(i)) for i in range(count))

    return f"""format: 1
states: [{each("x#, v#")}]
inputs: [{each("u#")}]
dynamics: {{{each("x#: v#, v#: u#")}}}
constraints: {{{each("x#: -1 <= x# <= 1, v#: -1 <= v# <= 1, u#: -5 <= u# <= 5")}}}
backup:
  controller: {{{each(f"u#: -{gain} * v#")}}}
  set: [{each(f"-1 <= x# <= 1, -1 <= x# + v# / {gain} <= 1, -0.05 <= v# <= 0.05")}]
  horizon: 2
  points: {points}
"""


def load_apart(folder, text, *, room=0, before="", **variables):
    """Its output and its errors. `room` is the bytes that it may take once all is imported."""
    (path := folder / "model.yaml").write_text(text)
    environment = {**os.environ, "XDG_CACHE_HOME": str(folder), **variables}
    command = [sys.executable, "-c", PROGRAM.format(room=room, before=before), str(path)]
    run = subprocess.run(command, env=environment, capture_output=True, text=True, check=False)
    assert run.returncode == 0, run.stderr
    return run.stdout.strip(), run.stderr
