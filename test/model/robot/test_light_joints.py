"""A joint whose inertia is implausibly small for its effort limit draws a warning."""

import pytest
from typer.testing import CliRunner

from backup_cbf_ros import SafetyFilter, load_model
from backup_cbf_ros.analysis.check import check
from backup_cbf_ros.analysis.findings import Kind
from backup_cbf_ros.cli.main import app

DOUBT = "implausibly small"


def wrist(robot, milliseconds, name="wrist", **keys):
    """Full effort, 90 N·m, takes it to its 3 rad/s in that time: its inertia is mass / 4."""
    return robot.joint(name, mass=4 * 30 * milliseconds / 1000, **keys)


def test_the_light_joints_are_named_and_the_advice_frees_them(robot):
    body = robot.joint("shoulder") + wrist(robot, 0.02) + wrist(robot, 0.5, "thumb")
    frozen, message = robot.load(body), robot.warnings
    assert f"The inertia of 'wrist' and 'thumb' is {DOUBT}" in message
    assert "0.02 ms" in message
    assert "shoulder" not in message
    before, after = (
        SafetyFilter(model, period=0.002).step([0] * 6, [0, 6, 0]).u[1]
        for model in (frozen, robot.follow(message, body))
    )
    assert before < 0.1
    assert after > 3


@pytest.mark.parametrize(
    ("milliseconds", "keys", "warns"),
    [
        (2.9, {}, True),
        (3.1, {}, False),
        (1.1, {"rotor_inertia": "{wrist: 0}"}, False),  # a direct drive, by the user's word
        (0.9, {"rotor_inertia": "{wrist: 0}"}, True),
        (0.5, {"limits": "{wrist: {effort: 9}}"}, False),
        (4, {"limits": "{wrist: {velocity: 0.1}}"}, False),  # slowed down, with the same motor
    ],
)
def test_the_measure_is_the_time_to_reach_the_rated_speed(robot, milliseconds, keys, warns):
    model = robot.load(wrist(robot, milliseconds), **keys)
    assert (DOUBT in robot.warnings) == bool(model.doubts) == warns


def test_a_heavy_link_that_gives_way_does_not_hide_a_light_joint(robot):
    body = wrist(robot, 0.5) + robot.joint("roll", "wrist_link", origin='xyz="0 0 0"')
    robot.load(body)
    assert f"'wrist' and 'roll' is {DOUBT}" in robot.warnings


def test_damping_does_not_ask_for_the_same_rotor_again(robot):
    body = wrist(robot, 0.05, extra='<dynamics damping="2"/>')
    SafetyFilter(robot.load(body), period=0.002)
    assert robot.warnings.count("rotor_inertia") == 1


def test_check_gives_it_as_advice_and_says_it_once(robot):
    report = check(robot.load(wrist(robot, 0.5)))
    (doubt,) = (each for each in report.advice if each.kind is Kind.IMPLAUSIBLE)
    assert report.sound
    assert (doubt.subject, doubt.value) == ("rotor_inertia", pytest.approx(5e-4))

    logged, path = robot.warnings, str(robot.folder / "r.yaml")
    result = CliRunner().invoke(app, ["check", path], catch_exceptions=False)
    assert result.exit_code == 0
    assert "Advice: The inertia of 'wrist'" in result.output
    assert "'rotor_inertia: {wrist: 0.3}'" in result.output
    assert robot.warnings == logged
    CliRunner().invoke(app, ["check", path, "--no-advice"], catch_exceptions=False)
    assert robot.warnings.count(DOUBT) == 2


def test_the_bundled_arm_is_plausible(robot):
    assert load_model("arm").doubts == ()
