"""Whatever is built or imported on first use must be there before the first tick."""

import subprocess
import sys
from pathlib import Path

import pytest

# In a process of its own, where no other test has imported anything. Calls of CasADi's classes
# build expressions or functions; a built kernel runs without them.
TICKS = """
import sys
import numpy as np
from node_parts import parts
from backup_cbf_ros.analysis.signals import make_signal
from backup_cbf_ros.nodes.filter.intake.inputs import Reading

node = parts(model=sys.argv[1], stop_command=[0.0] * int(sys.argv[2]), rate=50, max_lateness=0)
model, builders, statuses = node.safety.model, set(), set()
signal, start = make_signal("random", model), np.array(model.scenario.start)

def watch(frame, event, _):
    if event == "call" and frame.f_globals.get("__name__", "").startswith("casadi"):
        builders.add(frame.f_code.co_name)

desired = [signal(tick / 50, None).tolist() for tick in range(250)]
modules = set(sys.modules)
sys.setprofile(watch)
for tick in range(250):
    now = tick / 50
    node.inputs.take_state(Reading((start + 10 * (tick > 245)).tolist(), None), now - 0.01, 0.0)
    node.inputs.take_desired(desired[tick] if tick % 10 else [], now)
    done = node.commander.decide(now)
    node.health.record(done, node.commander.mode, now, 0.0)
    statuses.add(done.result.status.value)
reports = node.health.reports(node.commander.mode, now)
sys.setprofile(None)
assert statuses >= {"filtered", "backup", "recovering"}, statuses
assert "error" in reports[-1].values, "the comparison with the model gave no verdict"
assert not builders, builders
assert set(sys.modules) == modules, set(sys.modules) - modules
assert not modules & {"scipy.integrate", "matplotlib"}
"""


@pytest.mark.parametrize(("model", "inputs"), [("pendulum", 1), ("arm", 3)])
def test_no_tick_builds_or_imports_anything(request, model, inputs):
    if model == "arm":
        pytest.importorskip("pinocchio")
        request.getfixturevalue("interpreted")
    command = [sys.executable, "-c", TICKS, model, str(inputs)]
    ran = subprocess.run(command, cwd=Path(__file__).parents[2], capture_output=True, text=True)
    assert ran.returncode == 0, ran.stderr
