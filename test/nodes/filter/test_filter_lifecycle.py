"""Transitions, parameters and the end of the process, seen from the driver."""

import signal
import sys
import time
from contextlib import contextmanager
from pathlib import Path

import pytest
from filter_rig import DESIRED, ERROR, INTERFACES, STOP, WARN, array, joint_state

CRASHING_FILTER = """
import sys
from backup_cbf_ros.nodes.common.process import run

def make_node():
    from std_msgs.msg import Empty
    from backup_cbf_ros.nodes.filter.node import SafetyFilterNode

    node = SafetyFilterNode()
    node.create_subscription(Empty, "crash", lambda message: 1 / 0, 1)
    return node

sys.exit(run(make_node))
"""
# Its solver raises once the file "broken" is beside the script.
CRASHING_SOLVER = """
import sys
from pathlib import Path
from backup_cbf_ros.nodes.safety_filter import main
from backup_cbf_ros.solvers import Solver

def nearest(*arguments, working=Solver.nearest):
    return 1 / 0 if Path(__file__).with_name("broken").exists() else working(*arguments)

Solver.nearest = nearest
sys.exit(main())
"""


@contextmanager
def hangups(action):
    """What the processes that start meanwhile inherit."""
    before = signal.signal(signal.SIGHUP, action)
    try:
        yield
    finally:
        signal.signal(signal.SIGHUP, before)


@pytest.mark.parametrize("name", ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT"])
@pytest.mark.parametrize("repeated", [False, True], ids=["once", "until it exits"])
def test_a_signal_ends_with_the_stop_command_and_status_zero(rig, name, repeated):
    number = signal.Signals[name]
    # A desired command that needs the solver at every tick, since OSQP can swallow a SIGINT.
    with hangups(signal.SIG_DFL):
        rig.launch(state_timeout=1, check_states=False)
    rig.state, rig.desired = joint_state(position=[-0.3], velocity=[0.4]), array(1.0)
    rig.until_driver_gets(lambda command: STOP < command <= 0.2 / 0.4)

    def carry_on():
        rig.feed()  # so that the stop command cannot be due to a stale state
        if repeated:
            rig.filter.send_signal(number)

    rig.filter.send_signal(number)
    rig.wait(lambda: rig.filter.poll() is not None, "the exit", each=carry_on)
    assert rig.filter.returncode == 0
    assert rig.final_commands()[-3:] == [STOP] * 3
    assert "Traceback" not in rig.filter.log


def test_under_nohup_the_node_outlives_its_terminal(rig):
    with hangups(signal.SIG_IGN):
        rig.launch()
    rig.until_driver_gets(DESIRED)
    rig.filter.send_signal(signal.SIGHUP)
    rig.until_report("command", text="filtering")
    rig.until_driver_gets(DESIRED)


def test_an_exception_ends_with_the_stop_command_and_status_one(rig):
    from std_msgs.msg import Empty

    script = rig.folder / "crashing_filter.py"
    script.write_text(CRASHING_FILTER)
    rig.launch(program=script, state_timeout=1)
    crash = rig.node.create_publisher(Empty, "crash", 1)
    rig.until_driver_gets(DESIRED)
    rig.wait(
        lambda: rig.filter.poll() is not None,
        "the exit",
        each=lambda: (rig.feed(), crash.publish(Empty())),
    )
    assert rig.filter.returncode == 1
    assert rig.final_commands()[-1] == STOP
    assert "ZeroDivisionError" in rig.filter.log


def test_an_exception_in_a_tick_ends_with_the_stop_command_and_status_one(rig):
    script = rig.folder / "crashing_filter.py"
    script.write_text(CRASHING_SOLVER)
    rig.launch(program=script, state_timeout=1)
    rig.until_driver_gets(DESIRED)
    (rig.folder / "broken").touch()
    rig.desired = array(100.0)
    rig.wait(lambda: rig.filter.poll() is not None, "the exit", each=rig.feed)
    assert rig.filter.returncode == 1
    assert rig.final_commands()[-1] == STOP
    assert "ZeroDivisionError" in rig.filter.log


@pytest.mark.long
def test_deactivate_and_shutdown_end_with_the_stop_command_at_a_high_rate(rig):
    started = time.monotonic()
    rig.launch(rate=1000)
    rig.until_driver_gets(DESIRED, times=20)
    assert rig.transition("deactivate")
    rig.until_report("command", WARN, "not active")
    assert rig.commands[-1] == STOP
    assert len(rig.commands) <= 1000 * (time.monotonic() - started)

    assert rig.transition("activate")
    rig.until_driver_gets(DESIRED)
    assert rig.transition("shutdown")
    rig.until_report("command", WARN, "shut down")
    count = len(rig.commands)
    assert rig.filter.end() == 0
    assert rig.final_commands()[count - 1 :] == [STOP]


def test_invalid_transitions_and_late_parameter_changes_are_refused(rig):
    from lifecycle_msgs.msg import Transition

    rig.launch(state_timout=0.5)
    rig.until_driver_gets(DESIRED)
    for transition in ("cleanup", "nonsense", Transition.TRANSITION_CONFIGURE, 0, 200):
        assert not rig.transition(transition)
    for name, value in {"rate": 100.0, "use_sim_time": True, "stop_command": [0.0]}.items():
        result = rig.set_parameter(name, value)
        assert not result.successful
        assert "clean up first" in result.reason
    assert not rig.set_parameter("autostart", False).successful
    assert rig.set_parameter("rate", 200).successful  # no change

    assert rig.lifecycle_state() == "active"
    rig.until_driver_gets(DESIRED)
    assert "Unknown parameter 'state_timout'. Is it 'state_timeout'?" in rig.filter.log


def test_a_failed_configure_says_why_and_can_be_corrected(rig):
    broken = rig.folder / "broken.yaml"
    broken.write_text("format: 1\nstates: [angle\n")
    rig.launch(model=None)
    rig.until_report("command", ERROR, "parameter 'model' is not set")
    for name, bad, reason, good in (
        ("model", str(broken), "broken.yaml", "pendulum"),
        ("rate", 0, "'rate' must be more than 0", 200),
        ("stop_command", [1.5], "outside the model's limits", [1]),
        ("state_interfaces", ["pivot/angle", "pivot/velocity"], "pivot/angle", INTERFACES),
        ("solver", "guess", "guess", "osqp"),
    ):
        assert rig.set_parameter(name, bad).successful
        assert not rig.transition("configure")
        assert rig.lifecycle_state() == "unconfigured"
        assert reason in rig.filter.log
        assert rig.set_parameter(name, good).successful
    assert "Traceback" not in rig.filter.log
    assert rig.commands == []

    assert rig.transition("configure")
    assert rig.transition("activate")
    rig.until_driver_gets(DESIRED)
    rig.state = None
    rig.until_driver_gets(1.0)


@pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")
@pytest.mark.long
def test_cycles_through_cleanup_leave_no_topic_thread_or_file_behind(rig):
    def cycle():
        assert rig.transition("configure")
        assert rig.transition("activate")
        rig.until_driver_gets(DESIRED)
        assert rig.transition("deactivate")
        assert rig.transition("cleanup")
        rig.until(
            lambda: (
                not (
                    rig.node.count_publishers("command")
                    or rig.node.count_publishers("safety_filter/margins/safe_set")
                    or rig.node.count_subscribers("joint_states")
                    or rig.node.count_subscribers("desired_command")
                )
            ),
            "the filter's topics to go",
        )
        rig.until(lambda: rig.commands[-1] == STOP, "the stop command")
        process = Path("/proc", str(rig.filter.pid))
        # DDS opens shared memory for each peer that it meets.
        files = [f for f in (process / "fd").iterdir() if "/dev/shm" not in str(f.resolve())]
        return len(files), len(list((process / "task").iterdir()))

    rig.launch(autostart=False)
    first = cycle()
    assert [cycle() for _ in range(3)][-1] == first


def test_a_bad_start_up_parameter_gives_one_line_and_status_two(rig):
    rig.launch(autostart="sometimes")
    assert rig.wait_for_exit(rig.filter) == 2
    assert rig.filter.log == "error: parameter 'autostart' must be true or false, not 'sometimes'\n"
