"""Reading a `robot:` section and its URDF."""

import math
import subprocess
import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from model_parts import numeric

from backup_cbf_ros import ModelError, SafetyFilter, load_model
from backup_cbf_ros.bundled import DIRECTORY

pytest.importorskip("pinocchio")
pytestmark = pytest.mark.usefixtures("interpreted")

ARM = (DIRECTORY / "arm.urdf").read_text(encoding="utf-8")
BODY = """<inertial><origin xyz="{}"/><mass value="{}"/>
  <inertia ixx="0" iyy="0" izz="0" ixy="0" ixz="0" iyz="0"/></inertial>"""
# A turntable that carries a slide, and a finger on the slide that copies it.
TABLE = f"""<robot name="table" xmlns:xacro="http://www.ros.org/wiki/xacro">
  <link name="base"/>
  <link name="disc">{BODY.format("0.5 0 0", 4)}
    <visual><geometry><mesh filename="$(find nowhere)/disc.stl"/></geometry></visual></link>
  <link name="carriage">{BODY.format("0 0 0", 2)}</link>
  <link name="finger">{BODY.format("0 0 0", 1)}</link>
  <joint name="turn" type="continuous"><parent link="base"/><child link="disc"/><axis xyz="0 0 2"/>
    <limit effort="20" velocity="3"/><dynamics damping="0.5"/></joint>
  <joint name="slide" type="prismatic"><parent link="disc"/><child link="carriage"/>
    <limit effort="50" velocity="1" lower="0" upper="1"/></joint>
  <joint name="copy" type="prismatic"><parent link="disc"/><child link="finger"/>
    <limit effort="5" velocity="1" lower="-3" upper="3"/>
    <mimic joint="slide" multiplier="-2" offset="0.1"/></joint>
</robot>"""


def load(folder, keys="", urdf=ARM, encoding="utf-8", top=""):
    (folder / "r.urdf").write_bytes(urdf.encode(encoding))
    (folder / "r.yaml").write_text(f"format: 1\nrobot:\n  urdf: r.urdf\n  {keys}\n{top}")
    return load_model(folder / "r.yaml")


def backup_gain(model):
    """The K in q̈ = −K q̇."""
    state = np.repeat([0.0, 1.0], len(model.inputs))
    return -numeric(model, model.backups[0].flow.field)(state)[-1]


def test_the_urdf_gives_states_inputs_and_limits(tmp_path):
    model = load(
        tmp_path, "joints: [elbow, waist]\n  limits: {elbow: {velocity: 1, power: {max: 9}}}"
    )
    assert model.inputs == ("elbow", "waist")
    assert model.state_interfaces == (
        "elbow/position",
        "waist/position",
        "elbow/velocity",
        "waist/velocity",
    )
    margins = model.margins(np.array([0.5, -1, 0.25, 2]), np.array([4.0, -3]))
    assert dict(zip((limit.name for limit in model.limits), margins, strict=True)) == {
        **{"elbow_position_min": 2.5, "elbow_position_max": 1.5, "elbow_power_max": 8},
        **{"elbow_velocity_min": 1.25, "elbow_velocity_max": 0.75},
        **{"elbow_effort_min": 16, "elbow_effort_max": 8},
        **{"waist_position_min": 1.5, "waist_position_max": 3.5},
        **{"waist_velocity_min": 4.5, "waist_velocity_max": 0.5},
        **{"waist_effort_min": 12, "waist_effort_max": 18},
    }
    assert {limit.topic for limit in model.limits} == {"position", "velocity", "effort", "power"}


def test_a_locked_joint_and_its_mimic_carry_their_masses(tmp_path):
    model = load(tmp_path, "locked: {slide: 0.8}\n  rotor_inertia: {turn: 0.3}", TABLE)
    inertia = 4 * 0.5**2 + 2 * 0.8**2 + 1 * (0.1 - 2 * 0.8) ** 2 + 0.3
    assert model.derivative(np.array([100.0, 2]), np.array([7.0])) == pytest.approx(
        [2, 6 / inertia]
    )
    assert SafetyFilter(model).contains([100.0, 1.0])


def test_continuous_and_prismatic_joints_move_as_derived_by_hand(tmp_path):
    urdf = TABLE.replace('<mimic joint="slide" multiplier="-2" offset="0.1"/>', "")
    model = load(tmp_path, "joints: [slide, turn]\n  gravity: [0, -3, 0]", urdf)
    r, angle, dr, spin, force, torque = 0.6, 7.0, 0.2, 1.5, 3.0, 2.0
    radial = force / 2 + r * spin**2 - 3 * math.sin(angle)
    moment = torque - 0.5 * spin - 4 * r * dr * spin - 3 * math.cos(angle) * (2 + 2 * r)
    found = model.derivative(np.array([r, angle, dr, spin]), np.array([force, torque]))
    assert found == pytest.approx([dr, spin, radial, moment / (1 + 2 * r**2)])


def test_the_file_overrides_the_backup_and_may_use_parameters(tmp_path):
    keys = "backup: {gain: 2 * k, horizon: 0.8, points: 9}"
    top = "parameters: {k: 3}\nregion: {waist/position: [-1, 1]}"
    model = load(tmp_path, keys, top=top)
    (backup,) = model.backups
    assert (backup_gain(model), backup.horizon, backup.points) == (6, 0.8, 9)
    assert model.region == {"waist/position": (-1, 1)}


def test_a_horizon_in_milliseconds_is_refused(tmp_path):
    model = load(tmp_path, "backup: {gain: 16, horizon: 800, points: 17}")
    with pytest.raises(ValueError, match="Shorten the horizon"):
        SafetyFilter(model, period=0.002)


def test_weaker_motors_get_a_gentler_backup(tmp_path):
    weak = load(tmp_path, "limits: {waist: {effort: 2}}")
    assert backup_gain(weak) < backup_gain(load(tmp_path)) / 2


def test_a_package_path_is_found_in_a_sourced_workspace(tmp_path, monkeypatch):
    (tmp_path / "share/mine").mkdir(parents=True)
    (tmp_path / "share/mine/a.urdf").write_text(ARM)
    (tmp_path / "m.yaml").write_text("format: 1\nrobot: {urdf: 'package://mine/a.urdf'}")
    with pytest.raises(ModelError, match="Source its workspace"):
        load_model(tmp_path / "m.yaml")
    monkeypatch.setenv("AMENT_PREFIX_PATH", str(tmp_path))
    assert load_model(tmp_path / "m.yaml").inputs == ("waist", "shoulder", "elbow")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_urdf_saved_on_windows_gives_the_same_robot(tmp_path, encoding):
    typed = "\r\n" + ARM.replace("desk-sized", "größer").replace("\n", "\r\n")
    state, command = np.arange(6) / 7, np.ones(3)
    expected = load_model("arm").derivative(state, command)
    assert (load(tmp_path, "", typed, encoding).derivative(state, command) == expected).all()


def test_a_joint_may_share_its_name_with_a_link(tmp_path):
    urdf = ARM.replace('"forearm"', '"elbow"').replace('"waist"', '"universe"')
    assert load(tmp_path, "locked: {elbow: 1}", urdf).inputs == ("universe", "shoulder")


def test_damping_that_is_too_fast_for_the_period_asks_for_rotor_inertia(tmp_path):
    urdf = ARM.replace('damping="0.1"', 'damping="500"')
    with pytest.raises(ValueError, match=r"'elbow'.*rotor_inertia"):
        SafetyFilter(load(tmp_path, "", urdf), period=0.002)
    damped = load(tmp_path, "rotor_inertia: {elbow: 3}", urdf)
    assert SafetyFilter(damped, period=0.002).contains(np.zeros(6))


def test_a_limit_that_the_urdf_lacks_can_be_given_in_the_file(tmp_path):
    model = load(tmp_path, "limits: {elbow: {effort: 9}}", ARM.replace('effort="12"', 'effort="0"'))
    assert model.input_limits.upper.tolist() == [15, 30, 9]


def test_a_massless_link_with_a_shape_is_reported(tmp_path, caplog):
    load(tmp_path, "locked: {slide: 0}", TABLE.replace(BODY.format("0.5 0 0", 4), ""))
    assert "'disc' has no <inertial>" in caplog.text


@pytest.mark.parametrize(
    ("keys", "advice"),
    [
        ("joints: [wasit]", "Did you mean 'waist'"),
        ("joints: [waist, waist]", "listed twice"),
        ("joints: [flange]", "unknown value 'flange'"),
        ("locked: {elbow: 9}", "between -2 and 2"),
        ("limits: {elbow: {effort: 99}}", "looser than the URDF"),
        ("limits: {elbow: {speed: 1}}", "unknown key 'speed'"),
        ("power: {min: 30}", "below 0"),
        ("payload: {link: hnad, mass: 1}", "Did you mean 'hand'"),
        ("payload: {link: base, mass: 1}", "no commanded joint moves"),
        ("payload: {link: hand, mass: -1}", "0 or more"),
        ("gravity: -9.81", r"\[x, y, z\]"),
        ("driver_adds_gravity: maybe", "true or false"),
        ("driver_add_gravity: true", "Did you mean 'driver_adds_gravity'"),
        ("backup: {speed: 2}", "at most 1"),
    ],
)
def test_a_mistake_in_the_section_names_its_line(tmp_path, keys, advice):
    with pytest.raises(ModelError, match=advice) as raised:
        load(tmp_path, keys)
    assert raised.value.line == 4


@pytest.mark.parametrize(
    ("urdf", "advice"),
    [
        (TABLE, r"'copy' mimics 'slide'.*locked: \{slide: 0\}"),
        (ARM.replace('"revolute"', '"floating"', 1), "line 16.*make it fixed"),
        (ARM.replace("<link", "<xacro:base/><link", 1), "line 4.*xacro FILE"),
        (ARM.replace('"2.0"', '"${mass}"'), "xacro FILE"),
        (ARM.replace('"2.0"', '"2,0"'), "line 27.*decimal comma"),
        (ARM.replace('"2.0"', '"-2"'), "negative"),
        (ARM.replace('<mass value="2.0"/>', ""), "needs a <mass>"),
        (ARM.replace('velocity="3" ', ""), r"no velocity limit.*limits: \{elbow"),
        (ARM.replace('lower="-2" upper="2"', ""), "no position limit"),
        (ARM.replace("inertial>", "gone>"), "moves no inertia"),
        (ARM.replace('<child link="hand"/>', '<child link="turret"/>'), "two parents"),
        (ARM.replace('<parent link="base"/>', '<parent link="hand"/>'), "one tree"),
        (ARM.replace('xyz="0 0 1"', 'xyz="0 0 0"'), "axis of 'waist' is zero"),
        (ARM[:-20], "not well-formed"),
        ('<!DOCTYPE r [<!ENTITY a "b">]><robot/>', "entities"),
        (" \n", "the file is empty"),
        ("<robot/>", "there is no <link>"),
        (TABLE.replace('joint="slide"', 'joint="slid"'), "'copy' mimics 'slid'.*mean 'slide'"),
        ("<mujoco/>", "starts with <robot>"),
    ],
    ids=lambda value: value[:20],
)
def test_a_urdf_that_cannot_be_used_says_what_to_do(tmp_path, urdf, advice):
    with pytest.raises(ModelError, match=advice):
        load(tmp_path, "", urdf)


@pytest.mark.long
def test_a_damaged_urdf_gives_a_robot_or_a_model_error(tmp_path):
    words = ARM.split('"')
    junk = st.sampled_from(
        ["", "0", "1e308", "nan", "1e308 1e308 1e308", "base", "elbow", "universe"]
    )

    @settings(max_examples=150)
    @given(st.integers(0, len(words) // 2 - 1), junk | st.text(max_size=4))
    def holds(index, value):
        changed = [*words[: 2 * index + 1], value, *words[2 * index + 2 :]]
        try:
            model = load(tmp_path, "", '"'.join(changed))
        except ModelError:
            return
        assert len(model.states) == 2 * len(model.inputs)

    holds()


def test_without_pinocchio_the_message_says_what_to_install():
    code = "import sys, backup_cbf_ros as b; sys.modules['pinocchio'] = None; b.load_model('arm')"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, check=False)
    assert "ModelError" in run.stderr
    assert "pip install pin" in run.stderr
