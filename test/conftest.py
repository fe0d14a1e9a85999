import os
import sys
from importlib.util import find_spec
from pathlib import Path

import pytest
from hypothesis import settings

# For the shared helpers. The setting `pythonpath` needs pytest 7, and Ubuntu 22.04 has 6.2.
sys.path.insert(0, str(Path(__file__).parent))

# Two workers share the cores, and no test may reach another computer.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
os.environ["ROS_AUTOMATIC_DISCOVERY_RANGE"] = "LOCALHOST"

settings.register_profile("seeded", derandomize=True, deadline=None, database=None)
settings.load_profile("seeded")

# `make test` imports these before it starts, so that it cannot pass by skipping.
OPTIONAL = ("daqp", "mujoco", "pinocchio", "rclpy", "rosbags")


@pytest.fixture
def interpreted(monkeypatch):
    """For a model that is evaluated too seldom to be worth compiling. The numbers are the same.

    Name it before `rig`, which copies the environment. Do not use it with `shared_filter`.
    """
    monkeypatch.setenv("BACKUP_CBF_NATIVE", "0")


def missing_package(error):
    """The optional package whose absence led to this exception, if any."""
    while error is not None:
        is_optional = isinstance(error, ModuleNotFoundError) and error.name in OPTIONAL
        # A test may hide an installed package, to see the message. Its failure is a real one.
        if is_optional and error.name not in sys.modules and not find_spec(error.name):
            return error.name
        error = error.__cause__ or error.__context__
    return None


@pytest.hookimpl(hookwrapper=True)
def pytest_runtest_makereport(item, call):
    """Skip a test that fails for want of an optional package, however deep the import.

    One that needs the package in another process must call `pytest.importorskip` itself.
    """
    report = (yield).get_result()
    if report.failed and call.excinfo and (package := missing_package(call.excinfo.value)):
        path, line, _ = item.location
        report.outcome = "skipped"
        report.longrepr = (path, line + 1, f"Skipped: needs {package}, which is not installed")
