"""The advice in a message names all that it concerns, gives a value, and works when followed."""

import re

import pytest
from loads import sliders
from planted_flaws import STIFF

from backup_cbf_ros import SafetyFilter, bundled, load_model
from backup_cbf_ros.analysis.check import check
from backup_cbf_ros.analysis.simulate import tick_count

ONE_STATE = """
format: 1
states: [x]
inputs: [u]
dynamics: {{x: {}}}
constraints: {{x: -5 <= x <= 5, u: -20 <= u <= 20}}
backup: {{controller: {{u: {}}}, set: -1 <= x <= 1, horizon: 3, points: 30}}
"""
# It swings 300 times within the horizon.
SPRING = """
format: 1
states: [x, v]
inputs: [u]
dynamics: {x: v, v: -10000 * x + u}
constraints: {x: -1 <= x <= 1, v: -80 <= v <= 80, u: -50 <= u <= 50}
backup: {controller: {u: -0.05 * v}, set: 10000 * x^2 + v^2 <= 2500, horizon: 20, points: 3}
"""
ARM = (bundled.DIRECTORY / "arm.urdf").read_text(encoding="utf-8")


@pytest.fixture
def read(tmp_path, monkeypatch):
    monkeypatch.setenv("BACKUP_CBF_NATIVE", "0")

    def read(text):
        (tmp_path / "model.yaml").write_text(text)
        return load_model(tmp_path / "model.yaml")

    return read


@pytest.fixture
def robot(tmp_path, read):
    pytest.importorskip("pinocchio")

    def robot(keys="", urdf=ARM):
        (tmp_path / "arm.urdf").write_text(urdf, encoding="utf-8")
        return read(f"format: 1\nrobot:\n  urdf: arm.urdf\n  {keys}\n")

    return robot


@pytest.fixture
def complaint(caplog):
    """All that building a filter has to say: nothing, if all is well."""

    def complaint(model, **options):
        caplog.clear()
        try:
            SafetyFilter(model, **options)
        except ValueError as error:
            return str(error)
        return " ".join(r.getMessage() for r in caplog.records if r.levelname == "WARNING")

    return complaint


def advised_timing(message):
    rate, period, late = re.search(
        r"(\d+) Hz \(period (\S+) s(?:.*?most (\S+) s)?", message
    ).groups()
    assert float(period) == 1 / int(rate)
    return {"period": float(period), "lateness": float(late or 0)}


@pytest.mark.parametrize("lateness", [0, 1])
def test_the_advised_rate_suits_a_fast_machine(read, complaint, lateness):
    model = read(ONE_STATE.format("300 * sin(x) + 100 * u", "-3 * sin(x) - x"))
    timing = advised_timing(complaint(model, period=1.0, lateness=lateness))
    assert bool(timing["lateness"]) == bool(lateness)
    assert complaint(model, **timing) == ""


def test_the_advised_rate_suits_a_robot(robot, complaint):
    model = robot(urdf=re.sub(r'damping="[^"]*"', 'damping="0"', ARM))
    assert complaint(model, **advised_timing(complaint(model, period=0.5, lateness=0.5))) == ""


@pytest.mark.parametrize("damping", [40, 2000])
def test_damping_names_every_light_joint_and_both_remedies_work(robot, complaint, damping):
    urdf = re.sub(r'damping="[^"]*"', f'damping="{damping}"', ARM)
    said = complaint(robot(urdf=urdf), period=0.005)
    assert "'waist'" in said
    assert "'elbow'" in said
    rotors = re.search(r"`(rotor_inertia: .*?)`", said)[1]
    assert complaint(robot(rotors, urdf), period=0.005) == ""
    if damping == 40:
        assert complaint(robot(urdf=urdf), **advised_timing(said)) == ""


def test_damping_does_not_blame_a_sound_joint(robot, complaint):
    said = complaint(robot(urdf=ARM.replace('damping="0.1"', 'damping="500"')), period=0.002)
    assert re.findall("'(waist|shoulder|elbow)'", said) == ["elbow"]


def test_the_advised_horizon_suits_a_robot(robot, complaint):
    said = complaint(robot("backup: {gain: 16, horizon: 800, points: 17}"), period=0.002)
    horizon = re.search(r"`(horizon: .*?)`", said)[1]
    assert complaint(robot(f"backup: {{gain: 16, {horizon}, points: 17}}"), period=0.002) == ""


def test_the_advised_horizon_suits_a_stiff_flow(read, complaint):
    horizon = re.search(r"`(horizon: .*?)`", complaint(read(STIFF)))[1]
    assert complaint(read(STIFF.replace("horizon: 3", horizon))) == ""


def test_the_advised_points_leave_no_dip_and_a_second_load_warns_too(read, complaint):
    said = complaint(read(SPRING), period=0.001)
    assert complaint(read(SPRING), period=0.001) == said
    assert re.search("'[xv]_m", said)
    points = re.search(r"`(points: .*?)`", said)[1]
    assert complaint(read(SPRING.replace("points: 3", points)), period=0.001) == ""


def test_every_input_without_a_limit_is_named(read, complaint):
    text = sliders(3, 10).replace(", u0: -5 <= u0 <= 5", "").replace("-5 <= u2", "u2")
    assert complaint(read(text), period=0.005).endswith("'u0' (lower and upper), 'u2' (lower).")


def test_every_barrier_that_no_input_moves_is_named(read, complaint):
    text = sliders(2, 10).replace("v1: u1", "v1: -v1")
    assert "'x1_min', 'x1_max', 'v1_min', 'v1_max'" in complaint(read(text), method="cbf")
    assert complaint(read(text + "barriers: {x0: x0 <= 1}"), method="cbf") == ""


def test_the_advised_speed_mends_a_robots_backup_set(robot):
    keys = "power: {max: 5}\n  backup: {speed: %s}"
    (flaw,) = check(robot(keys % 0.5), advice=False).flaws
    speed = re.search(r"`backup.speed` to (\S+)\.$", flaw.hint)[1]
    assert check(robot(keys % speed), advice=False).sound


def test_the_advised_duration_and_rate_each_make_a_run_short_enough():
    with pytest.raises(ValueError, match="ticks") as refusal:
        tick_count(7e6, 333)
    duration, rate = re.search(r"to (\S+) s, .* to (\S+) Hz", str(refusal.value)).groups()
    assert tick_count(float(duration), 333) > 0
    assert tick_count(7e6, float(rate)) > 0
