"""A problem too large for the memory is refused, never a crash, and the advice loads."""

import re

import pytest
from loads import load_apart, sliders

from backup_cbf_ros import load_model
from backup_cbf_ros.kernels import memory

INTERPRETED = {"BACKUP_CBF_NATIVE": "0"}
SMALL_ROOM = 300_000_000
LINK = """<link name="l{k}"><inertial><mass value="1"/>
  <inertia ixx="0.1" iyy="0.1" izz="0.1" ixy="0" ixz="0" iyz="0"/></inertial></link>
<joint name="j{k}" type="revolute"><parent link="l{parent}"/><child link="l{k}"/><axis xyz="0 0 1"/>
  <origin xyz="0.1 0 0"/><limit lower="-1" upper="1" velocity="1" effort="500"/></joint>"""


def test_the_largest_file_still_opens_but_is_refused_before_anything_is_built(tmp_path):
    nothing_is_built = "import backup_cbf_ros.barriers.build as b; b.Projection = None"
    said, _ = load_apart(tmp_path, sliders(95, 5000), room=4 * 10**9, before=nothing_is_built)
    assert "5,000 flow points with 190 states, 95 inputs and 570 margins need at least" in said
    assert re.search(r"can have (4|3\.9\d) GB\. Set `points: \d+`", said)
    assert load_model(tmp_path / "model.yaml").backups[0].points == 5000


def test_the_advised_points_load_in_the_same_memory(tmp_path):
    said, _ = load_apart(tmp_path, sliders(10, 5000), room=SMALL_ROOM, **INTERPRETED)
    points = re.search(r"`points: (\d+)`", said)[1]
    assert load_apart(tmp_path, sliders(10, points), room=SMALL_ROOM, **INTERPRETED)[0] == "loaded"


def test_a_robot_is_advised_a_number_of_joints_that_loads(tmp_path):
    pytest.importorskip("pinocchio")
    chain = "".join(LINK.format(k=k, parent=k - 1) for k in range(1, 31))
    (tmp_path / "snake.urdf").write_text(f'<robot name="snake"><link name="l0"/>{chain}</robot>')
    text = "format: 1\nrobot:\n  urdf: snake.urdf\n  backup: {points: 500}\n"
    options = {"room": SMALL_ROOM, "before": "import pinocchio", **INTERPRETED}
    count = int(re.search(r"at most (\d+) joints", load_apart(tmp_path, text, **options)[0])[1])
    joints = ", ".join(f"j{k}" for k in range(1, count + 1))
    assert load_apart(tmp_path, f"{text}  joints: [{joints}]", **options)[0] == "loaded"


@pytest.mark.long
def test_a_problem_that_passes_the_limit_and_still_does_not_fit_is_refused_too(tmp_path):
    said, _ = load_apart(tmp_path, sliders(20, 450), room=SMALL_ROOM, **INTERPRETED)
    assert "ran out of memory" in said


def test_the_limit_asks_for_less_than_a_load_takes(tmp_path):
    """Or else it would refuse models that used to load."""
    report = """
import atexit
from backup_cbf_ros import load_model
from backup_cbf_ros.model.timing import Timing
from backup_cbf_ros.barriers.size import Size
least = Size.of(load_model(sys.argv[1]), Timing(0.005)).least_bytes
def resident(key):
    return next(1024 * int(line.split()[1]) for line in open("/proc/self/status") if key in line)
start = resident("VmRSS")
atexit.register(lambda: print((resident("VmHWM") - start) / least))
"""
    said, _ = load_apart(tmp_path, sliders(15, 400), before=report, **INTERPRETED)
    assert 1 < float(said.split()[-1]) < 3


@pytest.mark.parametrize("file", ["memory.max", "memory/memory.limit_in_bytes"])
def test_a_containers_limit_counts(tmp_path, monkeypatch, file):
    (tmp_path / "own").write_text("4:memory:/pod/task\n0::/pod/task\n")
    (tmp_path / "memory").mkdir()
    (tmp_path / "pod").mkdir()
    (tmp_path / "pod/memory.max").write_text("max\n")
    monkeypatch.setattr(memory, "CONTROL_GROUPS", tmp_path)
    monkeypatch.setattr(memory, "OWN_GROUPS", tmp_path / "own")
    unlimited = memory.available()
    (tmp_path / file).write_text("1000000\n")
    assert memory.available() < unlimited - 10**8
