"""Every bundled model as C: what it is built with, what it needs, and how it drives a machine."""

import ctypes
import re
from ctypes.util import find_library
from pathlib import Path

import numpy as np
import pytest
from c_filter import SANITIZERS, CFilter, compile_c, run, side_by_side
from filters import shared_filter

from backup_cbf_ros import SafetyFilter, bundled, load_model

STRESS = Path(__file__).with_name("stress.c")
# A compiler may call these for a loop or an assignment, even where there is no C library.
COMPILERS_OWN = {"memcpy", "memmove", "memset", "memcmp", "__stack_chk_fail"}
every_model = pytest.mark.parametrize("name", bundled.names())


def rate_of(name):
    return load_model(name).scenario.rate


def assert_alike(found, is_robot):
    assert found.trajectory.safe
    assert found.share_within(1e-2 if is_robot else 1e-3) >= 0.95
    assert {"filtered", "backup"} <= {status for status, _ in found.statuses}
    for pairs in (found.statuses, found.limiting, found.reasons):
        assert np.mean([ours == theirs for ours, theirs in pairs]) >= 0.95
    assert np.mean([np.allclose(*pair, rtol=1e-3, atol=1e-3) for pair in found.margins]) >= 0.95


def assert_self_contained(library):
    libm = ctypes.CDLL(find_library("m"))
    in_libm = set(re.findall(r" (\w+)@", run("nm", "-D", "--defined-only", path_of(libm))))
    needed = set(re.findall(r" U (\w+)", run("nm", "-D", library)))
    assert needed - in_libm <= COMPILERS_OWN
    assert needed & in_libm
    variables = re.findall(r" [bBdD] (\S+)", run("nm", library))
    assert [
        name for name in variables if not re.match(r"_|completed\.", name)
    ] == []  # the linker's


def path_of(library):
    return re.search(rf"/\S*/{re.escape(library._name)}", Path("/proc/self/maps").read_text())[0]


@every_model
def test_it_is_clean_needs_only_libm_and_drives_the_machine_as_python_does(
    name, tmp_path, interpreted
):
    rate = rate_of(name)
    c = CFilter(tmp_path, name, rate, delay=0.003)
    assert_self_contained(tmp_path / "filter.so")
    python = SafetyFilter(c.model, period=1 / rate, delay=0.003)
    assert_alike(side_by_side(c, python, "bang_bang", 300), c.model.mechanism is not None)
    program = compile_c(tmp_path, "stress", "-Itest", STRESS, *SANITIZERS)
    assert {"filtered", "recovering", "bad_state"} <= set(run(program, "200").split())


@pytest.mark.long
@every_model
def test_optimised_it_keeps_the_limits_through_long_runs(name, tmp_path):
    rate = rate_of(name)
    c, python = CFilter(tmp_path, name, rate, "-O2"), shared_filter(name, period=1 / rate)
    assert_self_contained(tmp_path / "filter.so")
    for seed, signal in enumerate(("push", "pull", "bang_bang", "pump", "random")):
        found = side_by_side(c, python, signal, 1500, seed=seed)
        assert_alike(found, c.model.mechanism is not None)
    program = compile_c(tmp_path, "stress", "-Itest", STRESS, *SANITIZERS)
    assert "passed" in run(program, "5000").split()
