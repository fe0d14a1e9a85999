"""What is peculiar to OSQP: its private interface, and its handler for Ctrl-C."""

import subprocess
import sys

import numpy as np
import osqp
import pytest

from backup_cbf_ros.solvers import Polyhedron, make_solver

REAL = osqp.OSQP
THREADS = """
import os, signal, threading, time
import numpy as np
from backup_cbf_ros.solvers import make_solver

def work():
    solver = make_solver("osqp", 7)
    for slope in np.random.default_rng(0).normal(size=(20_000, 7)):
        solver.solve_row(slope)

signal.signal(signal.SIGINT, signal.default_int_handler)
threads = [threading.Thread(target=work) for _ in range(3)]
for thread in threads:
    thread.start()
for thread in threads:
    thread.join()
try:
    signal.raise_signal(signal.SIGINT)
    print("lost")
except KeyboardInterrupt:
    print("interrupted")
"""


class Inner:
    """The real object behind OSQP's interface, with a method changed."""

    def __init__(self, real, **changed):
        self.__dict__.update(changed, real=real)

    def __getattr__(self, name):
        return getattr(self.real, name)


CHANGES = {
    "gone": lambda real: None,
    "other arguments": lambda real: Inner(real, update_data_vec=lambda lower: None),
    "other order": lambda real: Inner(real, warm_start=lambda y, x: real.warm_start(x, y)),
    "does nothing": lambda real: Inner(real, update_data_mat=lambda *_: None),
}


def later_release(change):
    """The real OSQP, with the same public interface and another private one."""

    class Release:
        def __init__(self, **options):
            self.real = REAL(**options)

        def __getattr__(self, name):
            return change(self.real._solver) if name == "_solver" else getattr(self.real, name)

    return Release


def answers(solver):
    random = np.random.default_rng(0)
    found = []
    for _ in range(50):
        rows = Polyhedron.normalised(random.normal(size=(12, 3)), random.uniform(0.1, 1, 12))[0]
        found.append(solver.nearest(3 * random.normal(size=3), rows).point.tolist())
    return found


@pytest.mark.parametrize("change", CHANGES)
def test_a_changed_private_interface_is_reported_and_the_answers_stay(change, monkeypatch, caplog):
    expected = answers(make_solver("osqp", 3))
    assert not caplog.text  # the installed release has the fast way
    monkeypatch.setattr(osqp, "OSQP", later_release(CHANGES[change]))
    assert answers(make_solver("osqp", 3)) == expected
    assert "its public interface is used" in caplog.text


@pytest.mark.long
def test_ctrl_c_works_after_solves_in_several_threads():
    run = subprocess.run([sys.executable, "-c", THREADS], capture_output=True, text=True)
    assert run.stdout.strip() == "interrupted", run.stderr
