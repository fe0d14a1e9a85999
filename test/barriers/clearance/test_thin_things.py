"""A needle on a turntable, whose distances are known by hand. It brakes at the gain 2."""

import numpy as np
import pytest
import yaml
from filters import FailingSolver

from backup_cbf_ros import SafetyFilter

URDF = """<robot name="needle"><link name="table"/>
<joint name="turn" type="revolute"><parent link="table"/><child link="needle"/><axis xyz="0 0 1"/>
<limit lower="-3" upper="3" velocity="5" effort="20"/></joint>
<link name="needle"><inertial><mass value="1"/>
<inertia ixx="0.5" iyy="0.5" izz="0.5" ixy="0" ixz="0" iyz="0"/></inertial></link></robot>"""
INERTIA, GAIN, THICK = 0.5, 2.0, 0.001
# Each is met at the angle 1, by the needle's middle or by its whole length.
AT, UP = 0.7 * np.array([np.cos(1), np.sin(1), 0]), np.array([0, 0, 1])
THINGS = {
    "wire": {"from": (AT - UP).tolist(), "to": (AT + UP).tolist(), "radius": THICK},
    "bead": {"center": AT.tolist(), "radius": THICK},
    "rail": {"from": (AT / 2).tolist(), "to": AT.tolist(), "radius": THICK},
    "corner": {"center": np.add(AT, [-0.05, 0.05, 0]).tolist(), "size": [0.1, 0.1, 0.001]},
}


@pytest.fixture
def needle(tmp_path, interpreted):
    def build(obstacles, **options):
        shape = {"from": [0.1, 0, 0], "to": [1, 0, 0], "radius": THICK}
        workspace = {"clearance": 0, "obstacles": obstacles, "shapes": {"needle": [shape]}}
        robot = {"urdf": "needle.urdf", "backup": {"gain": GAIN}, "workspace": workspace}
        (tmp_path / "needle.urdf").write_text(URDF)
        (tmp_path / "needle.yaml").write_text(yaml.safe_dump({"format": 1, "robot": robot}))
        return SafetyFilter.from_file(tmp_path / "needle.yaml", **options)

    return build


def spin(safety, desired, seconds, state=(0.0, 0.0)):
    """The greatest angle at any instant, the last state, and the results."""
    (angle, rate), period, farthest, results = state, safety.period, state[0], []
    for tick in range(round(seconds / period)):
        results.append(safety.step([angle, rate], desired(tick)))
        times, push = np.linspace(0, period, 50), results[-1].u[0] / INERTIA
        angles = angle + rate * times + push * times**2 / 2
        angle, rate, farthest = angles[-1], rate + push * period, max(farthest, angles.max())
    return farthest, (angle, rate), results


@pytest.mark.parametrize("period", [None, 0.01])
@pytest.mark.parametrize("thing", THINGS)
def test_no_flow_that_passes_through_a_thin_thing_is_safe(needle, thing, period):
    safety = needle({thing: THINGS[thing]}, period=period)
    for start in (-1.0, 0.0, 0.9):
        for rest in np.linspace(1, start + 4.9 / GAIN, 25):
            assert not safety.contains([start, GAIN * (rest - start)])
        # The rail reaches near the pivot, and there the bound needs more room at speed.
        assert safety.contains([start, GAIN * ((0.8 if thing == "rail" else 0.97) - start)])


@pytest.mark.parametrize("period", [0.005, 0.05])
@pytest.mark.parametrize("thing", THINGS)
def test_at_full_effort_it_stops_just_before_a_thin_thing(needle, thing, period):
    safety = needle({thing: THINGS[thing]}, period=period)
    farthest, _, results = spin(safety, lambda tick: [50], 3, (-1.0, 0.0))
    assert 0.97 < farthest <= 1 - THICK / 0.7
    assert {each.status.value for each in results} == {"filtered"}
    assert results[-1].limiting == (f"needle_{thing}_clearance",)
    # The needle points at the thing's nearest part, which lies at the angle 1.
    nearest, radius = (0.35 if thing == "rail" else 0.7), THICK * (1 + (thing != "corner"))
    by_hand = nearest * np.sin(1 - results[-1].state[0]) - radius
    assert results[-1].margins[f"needle_{thing}_clearance"] == pytest.approx(by_hand, abs=1e-9)


def test_no_command_can_dart_through_a_wire_and_back_between_two_ticks(needle):
    safety = needle({"wire": THINGS["wire"]}, period=0.1)
    random = np.random.default_rng(0)
    assert spin(safety, lambda tick: [random.choice([-20, 20, 20])], 20, (0.9, 0))[0] < 1


def test_a_solver_that_never_answers_leaves_it_clear(needle):
    safety = needle({"wire": THINGS["wire"]}, period=0.01, solver=FailingSolver())
    farthest, _, results = spin(safety, lambda tick: [50], 3, (-1.0, GAIN * 1.97))
    assert 0.95 < farthest <= 1 - 2 * THICK / 0.7
    assert "backup" in {each.status.value for each in results}


def test_far_things_change_no_command(needle):
    far = {f"far{k}": {"center": [2.0 + k, 0, 0], "radius": 0.3} for k in range(12)}
    runs = [
        spin(needle({"wire": THINGS["wire"], **more}, period=0.01), lambda tick: [50], 1.5)[2]
        for more in ({}, far)
    ]
    assert np.ptp([[it.u for it in run] for run in runs], axis=0).max() < 1e-6


def test_more_near_things_than_have_rows_are_all_kept(needle):
    # A dozen lie just over the needle's path, and the one in its way is not the nearest until late.
    over = {f"over{k}": {"center": [0, 0, 0.11 + k / 1e4], "size": [3, 3, 0.2]} for k in range(12)}
    safety = needle({**over, "wire": THINGS["wire"]}, period=0.01)
    assert 0.95 < spin(safety, lambda tick: [50], 3, (-1.0, 0.0))[0] <= 1 - 2 * THICK / 0.7


@pytest.mark.parametrize("desired", [None, [50]], ids=["silent", "pushed in"])
def test_from_within_the_clearance_it_moves_out_calmly(needle, desired):
    safety = needle({"post": THINGS["wire"] | {"radius": 0.05}}, period=0.005)
    farthest, (angle, _), results = spin(safety, lambda tick: desired, 3, (0.97, 0.0))
    assert farthest <= 0.97 + 1e-9
    assert (results[0].status.value, results[-1].status.value != "recovering") == (
        "recovering",
        True,
    )
    assert 0.051 <= 0.7 * np.sin(1 - angle) <= 0.065
    assert max(abs(each.state[1]) for each in results) < 0.2
