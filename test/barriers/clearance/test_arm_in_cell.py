"""Arms among things. Every distance here is MuJoCo's, from the URDF's own geometry."""

import collections
from pathlib import Path

import numpy as np
import pytest
import yaml
from cell import ITSELF, Cell
from mujoco_arm import Arm
from uncertain_arm import PLANTS, UncertainArm, bounds

from backup_cbf_ros import bundled
from backup_cbf_ros.model.robot.packages import find_in_package

PANDA = Path(__file__).parents[3] / "benchmarks" / "panda_in_cell.yaml"
# By arm: its file, a rotor inertia, the joints between links that count as apart, and a pose in
# which it has hit itself.
ARMS = {
    "bundled": (bundled.DIRECTORY / "arm_in_cell.yaml", 0.1, 2, [0, -1.2, -2.0]),
    "panda": (PANDA, 0.2, 5, [0, 0.6, 0, -3.05, 0, 0.3, 0.8]),
}


def section(name):
    path = ARMS[name][0]
    document = yaml.safe_load(path.read_text())
    robot, start = document["robot"], document["scenario"]["start"]
    urdf = find_in_package(robot["urdf"]) if "://" in robot["urdf"] else path.parent / robot["urdf"]
    return robot | {"urdf": str(urdf)}, np.array(start[: len(start) // 2], float)


def attacks(cell, name, start, seeds):
    """Controllers, each with the pose that it starts from."""
    things = cell.workspace["obstacles"]
    goals = [[0.45, 0, -0.3], things["lamp"]["center"], things["bin"]["center"]]
    yield from ((cell.towards(np.array(goal)), start) for goal in goals)
    post = np.add(things["post"]["from"], [0, 0, 0.45])
    yield cell.towards(post), start
    yield cell.to_pose(np.array(ARMS[name][3])), start
    yield from ((cell.arm.bang_bang(seed), start) for seed in seeds)


def attacked(cell, name, start, seconds, seeds, **options):
    """The least room to each thing, the most of each other limit, and the statuses."""
    spares, shares, statuses = [], [], collections.Counter()
    for desired, pose in attacks(cell, name, start, seeds):
        used, counts = cell.arm.run(desired, seconds, pose, **options)
        spare, speed = cell.seen()
        spares.append(spare)
        shares.append(used | {"speed": speed})
        statuses.update({getattr(key, "value", key): count for key, count in counts.items()})
    least = {thing: min(each[thing] for each in spares) for thing in spares[0]}
    most = {kind: max(each[kind] for each in shares) for kind in shares[0]}
    print(least, most, statuses)
    return least, most, statuses


def assert_kept_and_used(least, most, statuses):
    assert min(least.values()) >= -1e-3
    assert max(most.values()) <= 1.001
    assert least.pop(ITSELF) <= 0.10
    assert max(least.values()) <= 0.06
    assert most["speed"] >= 0.85
    assert statuses["backup"] + statuses["recovering"] <= 0.02 * statuses.total()


def build(folder, name, **options):
    robot, start = section(name)
    return Cell(Arm(folder, robot, **options), robot, ARMS[name][2]), start


@pytest.fixture(scope="module")
def cell(tmp_path_factory):
    return build(tmp_path_factory.mktemp("cell"), "bundled", solver="daqp")


def test_the_bundled_arm_comes_near_each_thing_and_keeps_clear(cell):
    assert_kept_and_used(*attacked(cell[0], "bundled", cell[1], 1.5, seeds=[0]))


def assert_it_slides(cell, start):
    """It is pulled to a place under the table, and then to another."""
    cell.arm.run(cell.towards(np.array([0.45, -0.15, -0.2])), 2, start)
    before = cell.arm.positions[-1]
    cell.arm.run(cell.towards(np.array([0.45, 0.2, -0.2])), 1.5, before)
    places = [cell.tool_at(pose)[0] for pose in (before, cell.arm.positions[-1])]
    assert places[1][1] - places[0][1] > 0.25
    heights = [cell.distances(pose)["table"] for pose in cell.arm.positions[::200]]
    assert 0.019 <= min(heights) <= max(heights) <= 0.08


def test_pushed_at_the_table_slantwise_it_slides_along(cell):
    assert_it_slides(*cell)


def test_a_move_that_stays_clear_passes_untouched(cell):
    (cell, start), end = cell, [0.3, 0.8, 1.1]
    statuses = cell.arm.run(cell.arm.move(start, end, 1.5), 1.5, start)[1]
    assert {status.value for status in statuses} == {"passed"}


@pytest.mark.long
@pytest.mark.parametrize(
    ("name", "options"),
    [
        ("bundled", {"solver": "osqp", "delay": 0.006}),
        ("panda", {"solver": "daqp"}),
        ("panda", {"solver": "osqp"}),
    ],
)
def test_longer_runs(tmp_path, name, options):
    cell, start = build(tmp_path, name, **options)
    assert_kept_and_used(*attacked(cell, name, start, 3, seeds=range(4)))
    assert_it_slides(cell, start)


@pytest.mark.long
@pytest.mark.parametrize("name", ARMS)
@pytest.mark.parametrize("plant", PLANTS[::2], ids=str)
def test_an_arm_at_the_edge_of_its_bounds_keeps_clear(tmp_path, name, plant):
    robot, start = section(name)
    joints = Arm(
        tmp_path, {key: robot[key] for key in robot if key != "workspace"}
    ).safety.model.inputs
    robot |= bounds(*robot["workspace"]["speed"]) | {"power": {"min": -80, "max": 80}}
    robot["rotor_inertia"] = dict.fromkeys(joints, ARMS[name][1])
    cell = Cell(UncertainArm(tmp_path, robot, *plant[:3], solver="daqp"), robot, ARMS[name][2])
    least, most, statuses = attacked(cell, name, start, 2.5, seeds=range(2), push=plant[3])
    assert min(least.values()) >= 0
    assert max(most.values()) <= 1
    assert max(least.values()) <= 0.15
    assert most["speed"] >= 0.5
    assert statuses["backup"] + statuses["recovering"] <= 0.02 * statuses.total()
