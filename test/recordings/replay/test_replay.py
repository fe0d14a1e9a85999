"""The machines are integrated by `Plant`, which shares nothing with the filter's prediction."""

from dataclasses import replace

import numpy as np
import pytest
from bounded_cart import RATE, SLEW, write_cart

from backup_cbf_ros import SafetyFilter, load_model
from backup_cbf_ros.analysis.draw import draw_plant
from backup_cbf_ros.analysis.plant import Plant
from backup_cbf_ros.analysis.simulate import simulate
from backup_cbf_ros.recordings.replay import replay
from backup_cbf_ros.recordings.replay.figure import draw_replay
from backup_cbf_ros.recordings.replay.ticks import evened, own_rate, tick_times
from backup_cbf_ros.recordings.replay.timeline import SLICES, Timeline
from backup_cbf_ros.recordings.stretch import RecordingError, Stretch

pytestmark = pytest.mark.usefixtures("interpreted")

DELAY = 0.03


@pytest.fixture(scope="module")
def cart(tmp_path_factory):
    return load_model(write_cart(tmp_path_factory.mktemp("cart")))


@pytest.fixture(scope="module")
def pendulum():
    return load_model("pendulum")


def record(model, control, duration, *, rate=RATE, delay=0.0, start=(0, 0), pushes=(), seed=0):
    """With no filter. A push is (from, to, effort), and the recording does not show it."""
    draw = draw_plant(model, seed=seed)
    plant = Plant(model, start, delay=delay, command=[control(0.0, np.array(start))], draw=draw)
    times, states, commands = np.arange(round(duration * rate)) / rate, [], []
    for time in times:
        states.append(plant.measure())
        commands.append([control(time, states[-1])])
        plant.send([commands[-1][0] + sum(size * (a <= time < b) for a, b, size in pushes)])
        plant.advance(time + 1 / rate, measure=False)
    return Stretch("run", times, np.array(states), times, np.array(commands))


def gentle(time, state):
    return 0.5 * np.sin(3 * time) - 2 * state[0] - 2 * state[1]


def upright(time, state):
    return 0.1 * np.sin(2 * time) - 3 * state[0] - 2 * state[1]


def spans(spells):
    return np.array([(spell.start, spell.end) for spell in spells])


@pytest.mark.parametrize(("seed", "rate"), [(0, None), (1, 40), (2, 100)])
def test_a_lawful_machine_within_its_bounds_shows_nothing(cart, seed, rate):
    stretch = record(cart, gentle, 3, delay=DELAY, seed=seed)
    result = replay(cart, [stretch], delay=DELAY, rate=rate)
    assert result.rate == (rate or RATE)
    assert result.tally.ticks > 2.9 * result.rate
    assert np.array_equal(result.shadows[0].filtered, result.shadows[0].recorded)
    assert (result.tally.excesses, result.broken) == ({}, [])


def test_commands_that_the_filter_would_have_changed_are_no_model_error(cart):
    """A filter that took its own commands to be sent would find the machine far off."""
    stretch = record(cart, lambda time, state: 6.0 if 0.5 <= time < 1.5 else 0.0, 2.5, delay=DELAY)
    result = replay(cart, [stretch], delay=DELAY)
    assert result.tally.excesses == {}
    assert result.tally.stepping_spells[0].start == pytest.approx(0.5)
    assert {"x_max", "power"} <= set(result.tally.limiting)

    broken = {record.limit.name: record for record in result.broken}
    assert set(broken) == {"x_max", "force_max", "power", "force_slew_max", "force_slew_min"}
    assert broken["x_max"].broken[0].start == stretch.times[stretch.states[:, 0] > 1.001][0]
    assert broken["x_max"].margin == pytest.approx(1 - stretch.states[:, 0].max())
    assert spans(broken["force_max"].broken) == pytest.approx(np.array([[0.54, 1.52]]))
    assert broken["force_slew_max"].margin == pytest.approx(SLEW - 6 * RATE)

    unaware = SafetyFilter(cart, period=1 / RATE, delay=DELAY)
    assert any(
        unaware.step(*row).excesses for row in zip(stretch.states, stretch.commands, strict=True)
    )


def test_after_one_unlawful_command_the_filter_lets_the_next_ones_pass(cart):
    stretch = record(cart, lambda time, state: gentle(time, state) + 1.5 * (1 <= time < 1.1), 2)
    tally = replay(cart, [stretch]).tally
    assert spans(tally.stepping_spells)[[0, -1], [0, 1]] == pytest.approx([1, 1.1])
    assert tally.limiting["force_slew_max"] == tally.limiting["force_slew_min"] == 1


@pytest.mark.parametrize("signal", ["bang_bang", "push"])
def test_the_filters_own_commands_pass_again(cart, pendulum, signal):
    for model, states in ((cart, "measured"), (pendulum, "states")):
        run = simulate(model, signal=signal, duration=2, rate=RATE, delay=DELAY)
        assert run.counts["filtered"] > 90
        seen = run.measured if states == "measured" else run.ticks.states
        stretch = Stretch("run", run.ticks.time, seen, run.ticks.time, run.ticks.commands)
        result = replay(model, [stretch], delay=DELAY)
        assert result.lateness == 0
        assert result.tally.stepped_in <= 2
        assert (result.tally.excesses, result.broken) == ({}, [])


def test_pushes_are_reported_at_their_times(cart):
    stretch = record(cart, gentle, 4, pushes=[(1, 1.2, 1.0), (2.6, 3, -1.0)])
    ((excess, spells),) = replay(cart, [stretch]).tally.excesses.values()
    assert (excess.key, excess.name) == ("uncertainty.disturbance", "v")
    assert 0.3 < excess.amount < 1
    assert spans(spells) == pytest.approx(np.array([[1.05, 1.25], [2.65, 3.05]]), abs=0.07)


def test_an_exact_model_is_told_how_well_the_machine_followed_it(pendulum):
    stretch = record(pendulum, upright, 3, delay=DELAY)
    result = replay(pendulum, [stretch], delay=DELAY)
    assert np.abs(result.shadows[0].windows.errors).max() < 1e-8

    noise = np.random.default_rng(0).normal(0, [0.001, 0.005], stretch.states.shape)
    assert (
        replay(pendulum, [replace(stretch, states=stretch.states + noise)], delay=DELAY).departures
        == []
    )

    pushed = record(pendulum, upright, 3, pushes=[(1.62, 1.72, 0.5)])
    result = replay(pendulum, [pushed])
    assert spans(result.departures) == pytest.approx(np.array([[1.6, 1.8]]))
    assert result.shadows[0].windows.errors[:, 1].max() == pytest.approx(0.5 * 0.1, rel=0.02)


def test_a_reading_beyond_a_limit_by_less_than_its_noise_breaks_none(cart):
    times = np.arange(10) / RATE
    for position, expected in ((1.0009, []), (1.0011, ["x_max"])):
        still = Stretch("run", times, np.tile([position, 0], (10, 1)), times, np.zeros((10, 1)))
        assert [each.limit.name for each in replay(cart, [still]).broken] == expected


def test_a_small_change_counts_as_stepping_in_where_a_limit_is_broken(pendulum):
    times = np.arange(10) / RATE
    for torque, expected in ((1.19, 0), (1.201, 10)):
        commands = np.full((10, 1), torque)
        stretch = Stretch("run", times, np.tile([-1.0, 0], (10, 1)), times, commands)
        assert replay(pendulum, [stretch]).tally.limiting["torque_max"] == expected


def test_a_recorders_jitter_is_taken_out_of_the_ticks():
    times = np.arange(1000) / 500
    received = np.sort(times + 0.0002 + np.random.default_rng(0).exponential(0.0003, 1000))
    stretch = Stretch("run", times[1:], np.zeros((999, 2)), received, np.zeros((1000, 1)))
    assert own_rate([stretch]) == 500
    assert tick_times(evened(stretch), 0.002, 0.0) == pytest.approx(times[1:-1] + 0.0004, abs=4e-4)
    assert np.ptp(received - times) > 15e-4


def test_a_lost_row_still_has_its_tick_and_an_extra_one_has_none():
    times = np.arange(100) / 500
    rows = np.sort(np.append(np.delete(times, 40), 0.1213))
    stretch = Stretch("run", rows, np.zeros((100, 2)), rows, np.zeros((100, 1)))
    assert tick_times(evened(stretch), 1 / own_rate([stretch]), 0.0) == pytest.approx(times)


def test_bad_timing_is_refused(pendulum):
    stretch = record(pendulum, upright, 0.1)
    for options, message in (
        ({"rate": 0}, "rate"),
        ({"delay": -1}, "delay"),
        ({"rate": 9e8}, "ticks"),
    ):
        with pytest.raises(ValueError, match=message):
            replay(pendulum, [stretch], **options)
    with pytest.raises(RecordingError, match="longer than the delay"):
        replay(pendulum, [stretch], delay=0.5)


def test_the_figure_shows_the_events_at_their_times_in_each_file(cart):
    pushed = replace(record(cart, gentle, 2, pushes=[(1, 1.2, 1.0)]), source="second")
    events = draw_replay(replay(cart, [record(cart, gentle, 1), pushed])).axes[0]
    assert events.get_yticklabels()[-1].get_text() == "outside its bounds"
    (bar,) = events.collections[-1].get_paths()
    assert bar.vertices[:, 0].min() == pytest.approx(1.02 + 1.05, abs=0.07)


def test_a_long_curve_is_thinned_and_keeps_its_peaks():
    times, values = np.arange(200_000) / 500, np.zeros(200_000)
    values[[777, 150_001]] = 3, -2
    line = Timeline([Stretch("run", times, values, times, values)])
    places, shown = line.curve("run", times, values)
    assert len(shown) < 2 * SLICES + 5
    assert (np.nanmax(shown), np.nanmin(shown)) == (3, -2)
    assert places[np.nanargmin(shown)] == pytest.approx(300, abs=0.3)


def test_override_replaces_the_last_command_or_follows_it(tmp_path):
    model = load_model(
        write_cart(tmp_path, {"lag: 0.02": "lag: 0", "force - drag * v": "force - 0 * drag"})
    )
    safety = SafetyFilter(model, period=0.02)
    safety.step([0, 0], [0.1], now=0.0)
    safety.override([3.0])
    safety.override([-1.0], now=0.01)
    assert safety.predict([0, 0], 0, 0.02)[1] == pytest.approx(0.01 * 3 - 0.01)
    assert safety.step([0, 0.02], [4.0], now=0.02).u[0] <= -1 + 0.02 * SLEW
    with pytest.raises(ValueError, match="finite"):
        safety.override([np.nan])
    with pytest.raises(ValueError, match="needs the projection method and a period"):
        SafetyFilter.from_file("pendulum").override([0.0])
