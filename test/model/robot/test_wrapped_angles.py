import math

import pytest
from turntable import write_turntable

from backup_cbf_ros import SafetyFilter

PERIOD = 0.005
WRAPS = {"±π": lambda angle: math.remainder(angle, math.tau), "0 to 2π": lambda a: a % math.tau}


@pytest.mark.parametrize("wrap", WRAPS)
@pytest.mark.parametrize("period", [PERIOD, None])
def test_a_wrapped_joint_stops_at_its_limit_in_both_directions(tmp_path, wrap, period, interpreted):
    safety = SafetyFilter.from_file(write_turntable(tmp_path), period=period)
    angle, rate, angles = 0.5, 0.0, []
    for push in [1.0] * 800 + [-1.0] * 1200:
        acceleration = safety.step([WRAPS[wrap](angle), rate], [push]).u[0] / 0.1
        angle, rate = (
            angle + PERIOD * (rate + PERIOD * acceleration / 2),
            rate + PERIOD * acceleration,
        )
        angles.append(angle)
    assert 3.9 < max(angles) < 4.001
    assert -4.001 < min(angles) < -3.9


@pytest.mark.parametrize(
    ("kind", "angles", "last"),
    [
        ("continuous", [3.1, -3.1], math.tau - 3.1),
        ("continuous", [3.1, None, -3.1], -3.1),  # a reset in between
        ("continuous", [2.0, -2.0], -2.0),  # a jump, and no wrap
        ("continuous", [3.9, 3.1, -3.1], -3.1),  # this driver does not wrap
        ("revolute", [3.1, -3.1], -3.1),
    ],
)
def test_only_a_wrap_counts_as_a_turn(tmp_path, kind, angles, last, interpreted):
    safety = SafetyFilter.from_file(write_turntable(tmp_path, kind), period=PERIOD)
    for angle in angles:
        result = safety.reset() if angle is None else safety.step([angle, 0.0])
    assert result.margins["turn_position_max"] == pytest.approx(4 - last)
