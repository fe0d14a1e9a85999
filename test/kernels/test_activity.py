"""A slow load says what it is doing. These are slow because they wait until it has."""

import logging
import os
import queue
import shutil
import subprocess
import sys
import threading

import pytest

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.kernels import activity

LIBRARY = ["-c", "from backup_cbf_ros import SafetyFilter; SafetyFilter.from_file('pendulum')"]
COMMAND = ["-m", "backup_cbf_ros.cli", "simulate", "pendulum", "--duration", "0.05"]
# Seconds after which a word that never comes fails the test.
NEVER = 120
WAITING_COMPILER = f"""#!/bin/sh
[ "$1" = --version ] || for i in $(seq {NEVER}0); do [ -e "$0.go" ] && break; sleep 0.1; done
exec cc "$@"
"""


@pytest.mark.long
@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
@pytest.mark.parametrize("arguments", [LIBRARY, COMMAND], ids=["library", "command"])
def test_a_user_who_set_up_no_logging_is_told_while_it_lasts(tmp_path, arguments):
    (compiler := tmp_path / "waits").write_text(WAITING_COMPILER)
    compiler.chmod(0o755)
    variables = {"XDG_CACHE_HOME": str(tmp_path), "BACKUP_CBF_NATIVE": "1", "CC": str(compiler)}
    command, environment = [sys.executable, *arguments], {**os.environ, **variables}
    with subprocess.Popen(command, env=environment, stderr=subprocess.PIPE, text=True) as process:
        told = next((line for line in process.stderr if "compiling" in line), "")
        (tmp_path / "waits.go").touch()
        rest = process.stderr.read()
    assert process.returncode == 0
    assert "pendulum.yaml" in told
    assert "s): done" in rest


def test_a_handler_such_as_the_nodes_gets_it_as_information_and_is_reminded(monkeypatch, caplog):
    monkeypatch.setattr(activity, "QUIET", 0.01)
    monkeypatch.setattr(activity, "REMINDER", 0.02)
    records = queue.Queue()
    monkeypatch.setattr(activity.LOG, "handlers", [logging.Handler()])
    activity.LOG.handlers[0].emit = records.put
    with caplog.at_level(logging.INFO, "backup_cbf_ros"), activity.loading("lift", "thinking"):
        said = [records.get(timeout=NEVER) for _ in range(2)]
    assert [(r.levelname, r.getMessage().split()[-1]) for r in said] == [("INFO", "thinking")] * 2


def test_a_quick_load_says_nothing_and_leaves_no_thread(monkeypatch, caplog):
    monkeypatch.setattr(activity, "QUIET", 1e6)
    with caplog.at_level(logging.INFO, "backup_cbf_ros"):
        SafetyFilter.from_file("pendulum")
    assert "Loading" not in caplog.text
    assert "loading" not in [thread.name for thread in threading.enumerate()]
