"""The cache of compiled kernels, each case in a new process and with a cache of its own."""

import os
import shutil
import subprocess
import sys

import pytest

pytestmark = pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")

PROGRAM = """
import logging
from backup_cbf_ros import SafetyFilter
logging.basicConfig(level=logging.INFO)
safety = SafetyFilter.from_file("pendulum")
print([safety.step([x / 4, 0.3], [3.0]).u[0].hex() for x in range(-8, 8)])
"""


def start(cache, **variables):
    environment = {
        **os.environ,
        "XDG_CACHE_HOME": str(cache),
        "BACKUP_CBF_NATIVE": "1",
        **variables,
    }
    pipe = subprocess.PIPE
    command = [sys.executable, "-c", PROGRAM]
    return subprocess.Popen(command, env=environment, stdout=pipe, stderr=pipe, text=True)


def finish(process):
    answers, log = process.communicate()
    assert process.returncode == 0, log
    return answers, log


@pytest.fixture(scope="module")
def interpreted(tmp_path_factory):
    cache = tmp_path_factory.mktemp("cache")
    answers, log = finish(start(cache, CC="no-such-compiler"))
    assert (log, list(cache.iterdir())) == ("", [])
    return answers


def test_two_starts_at_once_leave_one_entry_that_the_next_start_uses(tmp_path, interpreted):
    outcomes = [finish(process) for process in [start(tmp_path), start(tmp_path)]]
    assert [answers for answers, _ in outcomes] == [interpreted] * 2
    assert any("Compiling" in log for _, log in outcomes)
    (entry,) = (tmp_path / "backup_cbf_ros").iterdir()
    assert finish(start(tmp_path)) == (interpreted, "")

    entry.write_bytes(entry.read_bytes()[:5000])  # loading this would crash
    answers, log = finish(start(tmp_path))
    assert answers == interpreted
    assert "Compiling" in log


def test_a_failing_compiler_is_reported_and_the_interpreter_answers(tmp_path, interpreted):
    answers, log = finish(start(tmp_path, CC="false"))
    assert answers == interpreted
    assert "slower interpreter" in log


def test_a_cache_that_cannot_be_written_is_reported(tmp_path, interpreted):
    (tmp_path / "file").touch()
    answers, log = finish(start(tmp_path / "file"))
    assert answers == interpreted
    assert "Cannot use the cache" in log
