"""Giving way where a limit is flat right up to its edge, so that no row can see it."""

import math

import pytest
from trolley import PERIOD, drive, trolley

from backup_cbf_ros import SafetyFilter

# The backup set lies on both sides of it, so its faces do not hold the trolley back.
WALL = "1.5 - tanh((x - 7) / 1e-4) + tanh((x - 7.1) / 1e-4)"
# How far the backup flow goes within its horizon, for each m/s.
REACH = 2 * (1 - math.exp(-5))


@pytest.fixture
def safety(tmp_path, monkeypatch):
    monkeypatch.setenv("BACKUP_CBF_NATIVE", "0")
    return SafetyFilter(trolley(tmp_path, WALL), period=PERIOD)


def test_a_refused_command_gives_way_only_in_part(safety):
    """Braking from here ends 9 cm short of the wall, and a tick of throttle adds 18 cm."""
    result = safety.step([4.92, 1], [4.0])
    assert (result.status, result.limiting) == ("filtered", ("zone",))
    backup, most = -0.5, (7 - 4.92 - PERIOD - REACH) / (PERIOD * REACH + PERIOD**2 / 2)
    assert result.u == pytest.approx([(backup + most) / 2], abs=0.03)


def test_the_trolley_closes_in_on_the_wall_with_no_fallback(safety):
    _, results, (x, v) = drive(safety, WALL, (4, 1), 30)
    assert {result.status for result in results} == {"passed", "filtered"}
    assert 6.9 < x + REACH * v < 7


def test_when_it_is_too_late_the_backup_controller_brakes(safety):
    result = safety.step([4, 2], [4.0])
    assert result.status == "recovering"
    assert result.u == pytest.approx([-1], abs=0.01)
