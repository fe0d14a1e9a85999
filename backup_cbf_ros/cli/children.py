"""Nodes as child processes, cut off from every other ROS graph, that never outlive their parent."""

from __future__ import annotations

import ctypes
import os
import re
import signal
import subprocess
import sys
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import yaml

# Clear of the low numbers that robots use, and below the ports that Linux hands out at random.
DOMAINS = range(20, 60)
# Each of these could connect a node to another computer.
NETWORK_SETTINGS = (
    "ROS_STATIC_PEERS",
    "ROS_DISCOVERY_SERVER",
    "FASTRTPS_DEFAULT_PROFILES_FILE",
    "FASTDDS_DEFAULT_PROFILES_FILE",
    "CYCLONEDDS_URI",
)
# These are absolute names, which the namespace would not cover.
GLOBAL_TOPICS = ("clock", "diagnostics")
# Seconds that a node has to end by itself. It needs a fraction of one.
GRACE = 5.0
PR_SET_PDEATHSIG = 1
LAST_LINES = 8


def private_environment(environment: Mapping[str, str], folder: Path) -> dict[str, str]:
    """`environment` with a domain other than its own, on loopback only."""
    taken = environment.get("ROS_DOMAIN_ID", "").strip()
    domains = [domain for domain in DOMAINS if str(domain) != taken]
    return {
        **{name: value for name, value in environment.items() if name not in NETWORK_SETTINGS},
        "ROS_DOMAIN_ID": str(domains[os.getpid() % len(domains)]),
        "ROS_AUTOMATIC_DISCOVERY_RANGE": "LOCALHOST",
        "ROS_LOCALHOST_ONLY": "1",  # the same, as Humble says it
        "ROS_LOG_DIR": str(folder),
        "RCUTILS_CONSOLE_OUTPUT_FORMAT": "{severity}: {message}",
        "RCUTILS_COLORIZED_OUTPUT": "0",
        "PYTHONUNBUFFERED": "1",
    }


class Child:
    """One node. Its output goes to a file, so that it never blocks on a full pipe."""

    def __init__(self, name: str, parameters: Mapping[str, Any], folder: Path):
        self.name = name
        self._log = folder / f"{name}.log"
        file = folder / f"{name}.yaml"
        tree = {"/**": {"ros__parameters": dict(parameters)}}
        file.write_text(yaml.safe_dump(tree, allow_unicode=True), encoding="utf-8")
        command = [sys.executable, "-m", f"backup_cbf_ros.nodes.{name}", "--ros-args"]
        # Another program on this computer may have picked the same domain.
        command += ["--params-file", str(file), "-r", f"__ns:=/backup_cbf_demo_{os.getpid()}"]
        for topic in GLOBAL_TOPICS:
            command += ["-r", f"/{topic}:={topic}"]
        with self._log.open("w") as log:
            self.process = subprocess.Popen(
                command,
                env=private_environment(os.environ, folder),
                stdin=subprocess.DEVNULL,
                stdout=log,
                stderr=subprocess.STDOUT,
                start_new_session=True,  # Ctrl-C reaches the parent alone, which then tidies up
                preexec_fn=_die_with_parent(),
            )

    def problem(self) -> str | None:
        """What went wrong, if the node has ended or has logged an error."""
        status = self.process.poll()
        lines = self._log.read_text(errors="replace").splitlines()
        if status is None:
            errors = [line for line in lines if line.startswith(("ERROR: ", "FATAL: "))]
            if not errors:
                return None
            what, lines = "failed", lines[lines.index(errors[0]) :]
        elif status < 0:
            what = f"was ended by signal {-status} ({signal.strsignal(-status)})"
        else:
            what = f"exited with status {status}"
        said = [line for line in lines if not re.match(r"INFO: |.*localhost_only", line, re.I)]
        return "\n  ".join([f"the node {self.name} {what}", *said[-LAST_LINES:]])

    def end(self) -> None:
        self.process.terminate()
        try:
            self.process.wait(GRACE)
        except subprocess.TimeoutExpired:
            pass
        finally:  # a second Ctrl-C lands here too
            self.process.kill()
            self.process.wait()


def _die_with_parent() -> Callable[[], None] | None:
    """Have Linux signal the child when its parent dies, which works even after SIGKILL."""
    if sys.platform != "linux":
        return None
    prctl, parent = ctypes.CDLL(None).prctl, os.getpid()

    def in_child() -> None:
        # Until exec, the parent's handler would swallow the signal.
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        prctl(PR_SET_PDEATHSIG, int(signal.SIGTERM))
        if os.getppid() != parent:  # it died before the request was made
            os._exit(1)

    return in_child
