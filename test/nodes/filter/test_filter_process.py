"""What the filter's process asks of Python and of the operating system."""

import os
import shutil
import subprocess
import sys
from pathlib import Path

import pytest
from filter_rig import DESIRED, OK, WARN, values

pytestmark = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")

# The node as an ordinary user has it, also where the tests run as root.
UNPRIVILEGED_FILTER = """
import ctypes, resource, sys
from backup_cbf_ros.nodes.safety_filter import main

for limit in (resource.RLIMIT_RTPRIO, resource.RLIMIT_MEMLOCK):
    resource.setrlimit(limit, (0, 0))
libc, header, sets = ctypes.CDLL(None), (ctypes.c_uint32 * 2)(0x20080522), (ctypes.c_uint32 * 6)()
assert libc.capget(header, sets) == 0
sets[0] &= ~(1 << 14 | 1 << 23)  # CAP_IPC_LOCK and CAP_SYS_NICE
assert libc.capset(header, sets) == 0
sys.exit(main())
"""
IS_PERMITTED = """
import ctypes, mmap, os, resource
os.sched_setscheduler(0, os.SCHED_FIFO, os.sched_param(1))
limit = resource.getrlimit(resource.RLIMIT_MEMLOCK)[0]
if limit != resource.RLIM_INFINITY:  # only a capability lets a process lock more than its limit
    more = mmap.mmap(-1, limit + 1)
    assert ctypes.CDLL(None).mlockall(1 | 4) == 0  # MCL_CURRENT | MCL_ONFAULT
"""
# Says where each collection starts while commands flow, and makes garbage for it to find.
WATCHED_FILTER = """
import gc, os, sys, traceback, weakref
from backup_cbf_ros.nodes import safety_filter
from backup_cbf_ros.nodes.common.process import run

def make_node():
    threads = len(os.listdir("/proc/self/task"))
    import scipy.linalg
    print("threads for linear algebra:", len(os.listdir("/proc/self/task")) - threads)
    from backup_cbf_ros.nodes.filter.node import SafetyFilterNode

    node, last = SafetyFilterNode(), []

    class Cycle:
        def __init__(self):
            self.itself = self

    def litter():
        last[:] = [Cycle() for _ in range(2000)]
        weakref.finalize(last[0], print, "garbage freed")

    def watch(phase, info):
        if phase == "start":
            print("collection in", traceback.extract_stack()[-2].name)

    node.create_timer(0.02, litter)
    gc.callbacks.append(watch)
    return node

sys.exit(run(make_node))
"""


def script(rig, text):
    path = rig.folder / "filter.py"
    path.write_text(text)
    return path


def grants(process):
    """The real-time priorities of its threads, their sets of CPUs, and if memory is locked."""
    folder = Path("/proc", str(process.pid))
    threads = [int(thread.name) for thread in (folder / "task").iterdir()]
    return (
        {os.sched_getparam(thread).sched_priority for thread in threads},
        {frozenset(os.sched_getaffinity(thread)) for thread in threads},
        int((folder / "status").read_text().split("VmLck:")[1].split()[0]) > 0,
    )


def test_real_time_settings_hold_from_configure_to_cleanup(interpreted, rig):
    if subprocess.run([sys.executable, "-c", IS_PERMITTED], capture_output=True).returncode:
        pytest.skip("this user may not lock memory or take a real-time priority")
    cpus = frozenset(os.sched_getaffinity(0))
    rig.launch(realtime_priority=1, cpu_affinity=[max(cpus)], lock_memory=True, rate=50)
    rig.until_driver_gets(DESIRED)
    assert grants(rig.filter) == ({1}, {cpus, frozenset([max(cpus)])}, True)
    assert list(values(rig.until_report("real time", OK)).values()) == ["in force"] * 3
    assert rig.transition("deactivate")
    assert rig.transition("cleanup")
    assert grants(rig.filter) == ({0}, {cpus}, False)


def test_real_time_settings_that_are_refused_draw_a_warning_and_stop_nothing(rig):
    cpus = frozenset(os.sched_getaffinity(0))
    asked = {"realtime_priority": 1, "cpu_affinity": [min(cpus), 8000], "lock_memory": True}
    rig.launch(program=script(rig, UNPRIVILEGED_FILTER), **asked)
    rig.until_driver_gets(DESIRED)
    assert grants(rig.filter) == ({0}, {cpus}, False)
    report = rig.until_report("real time", WARN)
    for name, advice in zip(asked, ("ulimit -r", "No CPU 8000", "ulimit -l"), strict=True):
        assert rig.filter.log.count(f"Carrying on without '{name}'") == 1
        assert advice in values(report)[name]


def test_garbage_is_collected_after_commands_only_and_numpy_starts_no_threads(rig):
    rig.environment["OPENBLAS_NUM_THREADS"] = "4"
    rig.launch(program=script(rig, WATCHED_FILTER))
    rig.until_driver_gets(DESIRED)
    rig.until(lambda: rig.filter.log.count("garbage freed") >= 10, "ten collections")
    lines = rig.filter.log.rpartition("\n")[0].splitlines()
    assert "threads for linear algebra: 0" in lines
    assert {line for line in lines if "collection" in line} == {"collection in collect_if_due"}

    assert rig.transition("deactivate")
    start = len(rig.filter.log)
    rig.until(lambda: rig.filter.log[start:].count("garbage freed") >= 3, "Python to collect again")


@pytest.mark.skipif(not shutil.which("cc"), reason="needs a C compiler")
def test_configure_says_that_it_compiles_on_a_cold_cache_only(rig):
    rig.environment["XDG_CACHE_HOME"] = str(rig.folder / "cache")
    for name in ("BACKUP_CBF_NATIVE", "CC"):
        rig.environment.pop(name, None)
    rig.launch()
    rig.until_driver_gets(DESIRED)
    assert rig.transition("deactivate")
    assert rig.transition("cleanup")
    assert rig.transition("configure")
    cold, _, afterwards = rig.filter.log.partition("Configured for pendulum")
    assert "[safety_filter]: Compiling a part of the model" in cold
    assert "Configured for pendulum" in afterwards
    assert "Compiling" not in afterwards
