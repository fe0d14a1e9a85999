"""A second load skips the search over the safe set, and never takes another model's outcome."""

import numpy as np
import pytest
from loads import sliders

from backup_cbf_ros import SafetyFilter, load_model
from backup_cbf_ros.barriers import resolution

LINEAR = sliders(2, 12)
CURVED = LINEAR.replace("v0: u0", "v0: u0 - 0.1 * sin(v0)")


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Gives a filter, and whether its load searched."""
    monkeypatch.setenv("XDG_CACHE_HOME", str(tmp_path))
    monkeypatch.setenv("BACKUP_CBF_NATIVE", "0")
    searches, choose = [], resolution.choose_flow
    monkeypatch.setattr(resolution, "choose_flow", lambda it: searches.append(it) or choose(it))

    def load(text, period=0.005):
        searches.clear()
        (tmp_path / "model.yaml").write_text(text)
        return SafetyFilter(load_model(tmp_path / "model.yaml"), period=period), bool(searches)

    return load


@pytest.mark.parametrize("text", [LINEAR, CURVED], ids=["linear", "integrated"])
def test_a_second_load_does_not_search_and_gives_the_same_commands(load, text):
    (first, searched), (second, searched_again) = load(text), load(text)
    assert (searched, searched_again) == (True, False)
    for state in np.random.default_rng(0).uniform(-1, 1, (30, 4)):
        assert first.step(state, [9, -9]).u.tolist() == second.step(state, [9, -9]).u.tolist()


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ("0.1 * sin", "0.10000000000001 * sin"),
        ("-5 <= u0", "-4 <= u0"),
        ("-3 * v1", "-3.5 * v1"),
        ("-0.05 <= v1", "-0.04 <= v1"),
        ("horizon: 2", "horizon: 3"),
        ("points: 12", "points: 13"),
        ("format: 1", "format: 1\nregion: {x0: [0, 1]}"),
        ("format: 1", "format: 1\nscenario: {start: [0.1, 0, 0, 0]}"),
    ],
)
def test_a_changed_model_is_searched_afresh(load, old, new):
    load(CURVED)
    assert load(CURVED.replace(old, new))[1]


def test_points_for_continuous_time_are_not_taken_for_held_commands(load):
    load(LINEAR, period=None)
    assert load(LINEAR)[1]


def test_a_damaged_entry_is_searched_afresh(load, tmp_path):
    load(LINEAR)
    (entry,) = (tmp_path / "backup_cbf_ros").iterdir()
    entry.write_bytes(entry.read_bytes().replace(b"-3.0", b"-4.0"))
    assert load(LINEAR)[1]
