"""Diagnostics name the limits that changed commands, and ask out of the commands' way."""

from node_parts import PERIOD, parts

from backup_cbf_ros import Result
from backup_cbf_ros.nodes.filter.intake.inputs import Reading
from backup_cbf_ros.nodes.filter.reporting.limiting import Limiting
from backup_cbf_ros.nodes.filter.slack import Chores


def test_a_report_has_the_limits_of_its_own_interval():
    node, now = parts(), 0.0

    def limiting_after(*commands):
        nonlocal now
        for desired in commands:
            now += PERIOD
            node.inputs.take_state(Reading([0.0, 0.0], None), now, now)
            node.inputs.take_desired([desired], now)
            node.health.record(node.commander.decide(now), node.commander.mode, now, 1e-4)
        reports = node.health.reports(node.commander.mode, now)
        return next(each for each in reports if each.component == "command").values["limiting"]

    assert limiting_after(0.1, 5.0, 0.1) == "torque_max"  # one tick is enough
    assert limiting_after(*[-5.0] * 12, *[5.0] * 12) == "torque_min, torque_max"
    assert limiting_after(0.1) == ""


def test_few_ticks_are_asked_and_only_in_the_slack():
    safety, chores = parts().safety, Chores()
    limiting, results = Limiting(PERIOD, chores.add), []

    def is_asked(result: Result) -> bool:
        return isinstance(result._limiting, tuple)

    for _ in range(100):
        results.append(safety.step([0, 0], [5.0]))
        limiting.add(results[-1])
        assert not is_asked(results[-1])
        chores.finish()
    assert sum(map(is_asked, results)) == 10
    assert limiting.take() == ("torque_max",)


def test_questions_do_not_pile_up_in_a_node_with_no_slack():
    safety, chores = parts().safety, Chores()
    limiting = Limiting(0.1, chores.add)
    for _ in range(50):
        limiting.add(safety.step([0, 0], [5.0]))
        chores.step()
    assert sum(chores.step() for _ in range(50)) <= 2
    assert limiting.take() == ("torque_max",)
