"""Which pairs are tested. Distances are Coal's, or those of rods in a plane, by hand."""

import numpy as np
import pytest
import yaml
from scenes import (
    ARM,
    MASS,
    TABLE,
    assert_safe_and_roomy,
    collision,
    is_allowed,
    link,
    load,
    robot,
    rod,
    scene_of,
    true_distances,
)

from backup_cbf_ros import ModelError, load_model
from backup_cbf_ros.bundled import DIRECTORY

pytestmark = pytest.mark.usefixtures("interpreted")

# Its tip sweeps a circle of 0.52 m, and its joint is 0.03 m above the table.
SWEEPER = robot(link("arm", "base", MASS + rod(0.5), "0 0 0.03"))
LIFTER = robot(link("arm", "base", MASS + rod(0.5), "0 0 0.03", "0 -1 0", (-1, 3)))
ITSELF = {"clearance": 0.02, "self_collision": True}


def ball(*center, radius=0.01):
    return {"clearance": 0.02, "obstacles": {"ball": {"center": list(center), "radius": radius}}}


def test_the_bundled_cell_is_safe_and_roomy_and_each_thing_is_within_reach(caplog):
    model, text = load_model("arm_in_cell"), (DIRECTORY / "arm_in_cell.yaml").read_text("utf-8")
    assert_safe_and_roomy(model, yaml.safe_load(text)["robot"]["workspace"], 500)
    others = {pair.names[1] for pair in model.mechanism.scene.pairs if pair.names[0] == "hand"}
    assert others == {"table", "post", "lamp", "bin", "base"}
    assert is_allowed(model, [model.scenario.start[:3]]).all()
    assert not caplog.messages


@pytest.mark.parametrize(("gap", "is_tested"), [(0.0199, True), (0.0201, False)])
def test_a_pair_is_dropped_only_beyond_the_clearance_though_no_sample_comes_near(
    tmp_path, gap, is_tested
):
    # It is nearer than the clearance only over 0.01 rad, and higher than the rod.
    out, up = 0.5 + (0.03 + gap) * 0.6, 0.03 + (0.03 + gap) * 0.8
    scene = scene_of(tmp_path, SWEEPER, ball(out, 0, up))
    assert bool(scene.pairs) == is_tested


def test_a_slide_brings_a_far_thing_within_reach(tmp_path):
    rail = link("cart", "base", MASS + rod(0.1), axis="1 0 0", limits=(-1, 3), kind="prismatic")
    scene = scene_of(tmp_path, robot(rail, link("arm", "cart", MASS + rod(0.5))), ball(3.54, 0, 0))
    assert [pair.names for pair in scene.pairs] == [("arm", "ball")]


def test_a_link_that_no_joint_lifts_off_its_table_is_left_out(tmp_path, caplog):
    scene = scene_of(tmp_path, SWEEPER, TABLE | {"clearance": 0.02})
    assert scene.left_out == {("arm", "table"): "no joint changes their distance"}
    assert not caplog.messages


def test_a_link_that_is_hinged_within_the_clearance_still_keeps_its_free_end_clear(tmp_path):
    model = load(tmp_path, LIFTER, TABLE | {"clearance": 0.02})
    level = np.arcsin(0.01 / 0.5)
    poses = [[-0.5], [level - 0.001], [level + 0.001], [1.5], [3]]
    assert is_allowed(model, poses).tolist() == [False, False, True, True, True]


def test_a_link_that_is_hinged_in_a_plane_draws_a_warning_and_stays_above_it(tmp_path, caplog):
    floor = {"planes": {"floor": {"point": [0, 0, 0.03], "normal": [0, 0, 1]}}}
    assert is_allowed(load(tmp_path, LIFTER, floor), [[0.03], [0.05]]).tolist() == [False, True]
    assert "'arm' is 2.0 cm or more behind 'floor' in every pose" in caplog.text


@pytest.mark.parametrize(
    ("workspace", "said"),
    [
        (ball(0, 0, 0.15, radius=0.03), "'turret' is .* inside 'ball' in every pose"),
        ({"planes": {"a": {"point": [0, 0, 0], "normal": [0, 0, -1]}}}, "normal points to the"),
        (TABLE | {"clearance": 20}, "Lower 'clearance', which is in metres"),
    ],
)
def test_a_link_that_can_never_be_clear_is_the_files_mistake(tmp_path, workspace, said):
    with pytest.raises(ModelError, match=said):
        load(tmp_path, ARM, workspace)


def wrist(limits, start=0.05):
    """A forearm that ends 0.03 m before a wrist, and a hand that starts `start` behind it."""
    return robot(
        link("forearm", "base", MASS + rod(0.4)),
        link("wrist", "forearm", MASS + collision('<sphere radius="0.03"/>'), "0.43 0 0", "1 0 0"),
        link("hand", "wrist", MASS + rod(0.3, start=start), limits=limits),
    )


def test_a_wide_clearance_does_not_freeze_a_wrist_that_cannot_meet_the_forearm(tmp_path):
    scene = scene_of(tmp_path, wrist((-1.5, 1.5)), ITSELF | {"clearance": 0.05})
    assert "never meet" in scene.left_out["hand", "forearm"]
    assert not scene.pairs


@pytest.mark.parametrize("start", [0.05, 0.0])
def test_a_hand_that_can_fold_onto_the_forearm_is_kept_off_it(tmp_path, start):
    model = load(tmp_path, wrist((-3.1, 3.1), start), ITSELF | {"clearance": 0.05})
    poses = [[0, 0, bend] for bend in (0, 1, -1, 3.0, -3.0)]
    assert is_allowed(model, poses).tolist() == [True, True, True, False, False]


def test_a_table_in_the_urdf_keeps_its_flat_top(tmp_path):
    top = collision('<box size="2 2 0.1"/>', "0 0 -0.05")
    urdf = robot(link("arm", "base", MASS + rod(0.5), "0 0 0.4", "0 1 0", (-1, 2)), base=top)
    edge = np.arcsin(0.36 / 0.5)
    assert is_allowed(load(tmp_path, urdf, ITSELF), [[edge - 1e-3], [edge + 1e-3]]).tolist() == [
        True,
        False,
    ]


@pytest.mark.parametrize(
    ("thing", "ends", "is_tested"),
    [
        ({"center": ["p", 0.4, 0.03], "radius": 0.01}, [-2, 2], True),  # only between the ends
        ({"center": ["p", 0.6, 0.03], "radius": 0.01}, [-2, 2], False),
        ({"center": [2.9, 0, 0], "radius": "p"}, [2, 2.4], True),
        (
            {"from": [2, 0, 0], "to": ["2 * cos(p)", "2 * sin(p)", 0], "radius": 0.01},
            [2, 2.7],
            True,
        ),
    ],
)
def test_a_thing_that_moves_is_dropped_only_if_it_is_always_far(tmp_path, thing, ends, is_tested):
    top = {"parameters": {"p": 2}, "live": {"p": ends}}
    model = load(tmp_path, SWEEPER, {"clearance": 0.02, "obstacles": {"it": thing}}, top)
    for each in (model, model.changing.general):
        assert ("arm_it_clearance" in [limit.name for limit in each.limits]) == is_tested


def test_live_limits_and_a_live_clearance_count_at_their_widest(tmp_path):
    top = {"parameters": {"p": 0.1, "gap": 0.0}, "live": {"p": [0.1, 2], "gap": [0, 0.1]}}
    workspace, limits = ball(0, 0.6, 0.03) | {"clearance": "gap"}, {"position": [-1, "p"]}
    model = load(tmp_path, SWEEPER, workspace, top, limits={"arm_joint": limits})
    assert is_allowed(model, [[np.pi / 2]]).all()
    assert not is_allowed(model.changing.at(np.array([2, 0.1])), [[np.pi / 2]]).any()


def test_a_live_range_that_buries_a_link_is_refused_with_the_value(tmp_path):
    top = {"parameters": {"p": 1}, "live": {"p": [0, 1]}}
    with pytest.raises(ModelError, match="inside 'ball' in every pose with p = 0"):
        load(tmp_path, SWEEPER, ball("p", 0, 0.03, radius=0.05), top)


def test_links_that_pass_close_by_get_shapes_that_let_them(tmp_path):
    """A paddle turns 0.025 m beyond a ball. One capsule around it would not fit there."""
    paddle = collision('<box size="0.006 0.05 0.1"/>', "0.048 0 0")
    balls = [collision('<sphere radius="0.02"/>', f"{x} 0 0") for x in (0.4, 0.345)]
    urdf = robot(
        link("forearm", "base", MASS + "".join(balls)),
        link("wrist", "forearm", MASS + collision('<sphere radius="0.01"/>'), "0.4 0 0", "1 0 0"),
        link("hand", "wrist", MASS + paddle, "0 0 0", "0 0 1", (-2.8, 2.8)),
    )
    workspace = ITSELF | {"clearance": 0.01}
    model = load(tmp_path, urdf, workspace)
    bends = np.linspace(-2.8, 2.8, 101)
    poses = np.c_[0 * bends, 0 * bends, bends]
    found = true_distances(model, poses, workspace)[frozenset(("hand", "forearm"))]
    allowed = is_allowed(model, poses)
    assert found.min() < 0 < 0.01 <= found[allowed].min()
    assert allowed[found > 0.02].all()
    assert min(pair.most for pair in model.mechanism.scene.pairs) >= 0  # contact is ruled out


def test_links_that_capsules_cannot_tell_apart_draw_a_warning(tmp_path, caplog):
    """A broad sheet turns 0.01 m above a ball, and can tip down onto it."""
    sheet = collision('<box size="0.5 0.5 0.002"/>', "0 0 0.031")
    urdf = robot(
        link("forearm", "base", MASS + collision('<sphere radius="0.02"/>', "0.1 0 0")),
        link("wrist", "forearm", MASS + collision('<sphere radius="0.01"/>')),
        link("hand", "wrist", MASS + sheet, axis="0 1 0", limits=(-0.05, 0.12)),
    )
    scene_of(tmp_path, urdf, ITSELF)
    assert "'hand' and 'forearm' lie so close that their shapes cannot tell" in caplog.text
