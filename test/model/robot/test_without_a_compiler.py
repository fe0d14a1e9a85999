"""An arm on a computer with no C compiler, each case in a new process."""

import os
import shutil
import subprocess
import sys

import pytest

pytest.importorskip("pinocchio")

PROGRAM = """
import numpy as np
from backup_cbf_ros import SafetyFilter

safety, random = SafetyFilter.from_file("arm", {timing}), np.random.default_rng(0)
for tick in range(90):
    state = random.uniform(-1, 1, 6) * random.choice((0.5, 1, 2.5))
    desired = None if tick % 10 == 0 else safety.backup_command(state) + random.normal(size=3) ** 5
    result = safety.step(state, desired)
    print(result.status, *map(float.hex, result.u))
"""


def commands(timing, **variables):
    environment = {**os.environ, "BACKUP_CBF_NATIVE": "1", "CC": "", **variables}
    command = [sys.executable, "-c", PROGRAM.format(timing=timing)]
    run = subprocess.run(command, env=environment, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    return run.stdout.splitlines(), run.stderr


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler to compare with")
@pytest.mark.parametrize("timing", ["period=None", "period=0.002, delay=0.004"])
def test_the_bundled_arm_gives_the_same_commands_bit_for_bit(tmp_path, timing):
    compiled, log = commands(timing)
    assert "interpreter" not in log
    assert {line.split()[0] for line in compiled} == {"passed", "filtered", "backup", "recovering"}
    interpreted, log = commands(timing, PATH=str(tmp_path), XDG_CACHE_HOME=str(tmp_path))
    assert "no C compiler was found" in log
    assert interpreted == compiled
