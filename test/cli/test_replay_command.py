import numpy as np
import pytest
from bags import write_arm_bag
from bounded_cart import write_cart
from typer.testing import CliRunner

from backup_cbf_ros import SafetyFilter, load_model
from backup_cbf_ros.analysis.draw import draw_plant
from backup_cbf_ros.analysis.plant import Plant
from backup_cbf_ros.analysis.signals import make_signal
from backup_cbf_ros.cli.main import app
from backup_cbf_ros.recordings.reading import read_recordings
from backup_cbf_ros.recordings.replay import replay


@pytest.fixture(autouse=True)
def in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def run(line):
    return CliRunner().invoke(app, line.split(), catch_exceptions=False)


def test_what_simulate_wrote_replays_quietly_and_a_wrong_model_does_not(tmp_path, interpreted):
    write_cart(tmp_path)
    run("simulate cart.yaml --signal bang_bang --delay 0.02 --csv run.csv")
    result = run("replay cart.yaml run.csv --delay 0.02 --plot replay.png")
    assert result.exit_code == 0
    for text in ("measured.NAME", "99 ticks at 50 Hz", "kept every limit", "within its bounds"):
        assert text in result.output
    assert "would have stepped in" not in result.output
    assert (tmp_path / "replay.png").read_bytes().startswith(b"\x89PNG")

    result = run("replay cart.yaml run.csv --delay 0.02 --set slope=0.6")
    assert "outside its bounds: raise uncertainty.disturbance of v" in result.output


def test_a_broken_limit_is_named_with_its_time_and_file_and_exits_1(tmp_path, interpreted):
    for name, torque in (("calm", 0), ("hard", 2)):
        rows = [f"{k / 50};0;0;{torque * (k == 25)}" for k in range(50)]
        (tmp_path / f"{name}.csv").write_text("\n".join(["t;q;dq;tau", *rows]))
    refusal = run("replay pendulum calm.csv hard.csv")
    assert refusal.exit_code == 2
    result = run(f"replay pendulum calm.csv hard.csv {refusal.output.splitlines()[-1]}")
    assert result.exit_code == 1
    for text in (
        "would have stepped in on 1 tick (1%), at 0.50 s of hard.csv",
        "torque_max (<= 1.2) reached 2; broken at 0.50 s of hard.csv",
        "departed from the model at 0.40 to 0.60 s of hard.csv",
    ):
        assert text in result.output


def test_a_figure_that_cannot_be_written_is_refused_before_reading():
    result = run("replay pendulum absent.csv --plot replay.txt")
    assert result.exit_code == 2
    assert "cannot draw to replay.txt" in result.output


@pytest.mark.long
@pytest.mark.parametrize("signal", ["bang_bang", "push"])
def test_a_bag_of_an_arm_behind_the_filter_shows_next_to_nothing(tmp_path, signal):
    """The filter ticks late, as a node does, and the recorder adds jitter of its own."""
    model, period, delay, random = load_model("geared_arm"), 0.002, 0.004, np.random.default_rng(0)
    safety = SafetyFilter(model, period=period, delay=delay, lateness=period)
    plant, desired = (
        Plant(model, delay=delay, draw=draw_plant(model)),
        make_signal(signal, model, 0),
    )
    plant.command = safety.backup_command(plant.state)
    safety.reset(plant.command)
    stamps, states, commands = period * np.arange(1500), [], []
    ticks = stamps + 0.0009 + random.exponential(0.0001, len(stamps))
    for stamp, now in zip(stamps, ticks, strict=True):
        plant.advance(stamp, measure=False)
        states.append(plant.measure())
        plant.advance(now, measure=False)
        commands.append(
            safety.step(states[-1], desired(now, states[-1]), now=now, age=now - stamp).u
        )
        plant.send(commands[-1])
    late = 0.0002 + random.exponential(0.0002, (2, len(stamps)))
    bag = write_arm_bag(
        tmp_path / "bag", model.inputs, stamps, states, ticks + late[0], commands, stamps + late[1]
    )
    result = replay(model, read_recordings(bag, model).stretches, delay=delay)
    assert (result.rate, result.lateness) == (500, period)
    assert result.tally.stepped_in < 0.02 * result.tally.ticks
    assert (result.tally.excesses, result.broken) == ({}, [])
