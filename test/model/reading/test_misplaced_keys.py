"""A key of one kind of model file, or of another level, is told where it belongs."""

import pytest

from backup_cbf_ros import ModelError, load_model
from backup_cbf_ros.bundled import DIRECTORY

PENDULUM = (DIRECTORY / "pendulum.yaml").read_text(encoding="utf-8")
ROBOT = "format: 1\nrobot:\n  urdf: arm.urdf\n"


@pytest.mark.parametrize(
    ("start", "line", "advice"),
    [
        (PENDULUM, "nearest: effort", "Equations take 'weights"),
        (PENDULUM, "weights: [2]", "as in {torque: 4}"),
        (ROBOT, "nearest: effort", "Indent it under 'robot:'"),
        (ROBOT, "  gains: {constraints: 20}", "beside 'robot:'"),
        (ROBOT, "weights: {elbow: 2}", "acceleration or effort"),
        (ROBOT, "  weights: {elbow: 2}", "acceleration or effort"),
    ],
    ids=lambda text: text[-20:],
)
def test_the_message_says_what_to_write(tmp_path, start, line, advice):
    (tmp_path / "m.yaml").write_text(start + line, encoding="utf-8")
    with pytest.raises(ModelError) as raised:
        load_model(tmp_path / "m.yaml")
    assert advice in raised.value.problem
    assert raised.value.line == start.count("\n") + 1
