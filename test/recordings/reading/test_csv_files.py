import math
import sys
import tracemalloc

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from turntable import write_turntable

from backup_cbf_ros import load_model
from backup_cbf_ros.analysis.plant import Plant
from backup_cbf_ros.analysis.simulate import simulate, write_csv
from backup_cbf_ros.analysis.trajectory import columns
from backup_cbf_ros.recordings.reading import Layout, read_recordings
from backup_cbf_ros.recordings.stretch import RecordingError

HEADER = "time,state.angle,state.rate,command.torque"
ROWS = ["0,0.5,-1.25,0.1", "0.01,0.4875,-1.2,0.2", "0.02,0.4755,-1.15,-3e-1"]
TEXT = "\n".join([HEADER, *ROWS]) + "\n"
GERMAN = TEXT.replace(",", ";").replace("0.", "0,").replace("1.", "1,")


@pytest.fixture(scope="module")
def model():
    return load_model("pendulum")


@pytest.fixture
def read(tmp_path, model):
    def read(content, columns="", model=model):
        path = tmp_path / "run.csv"
        path.write_bytes(content if isinstance(content, bytes) else content.encode())
        return read_recordings([path], model, Layout(columns.split(",") if columns else ()))

    return read


def table(times, header=HEADER):
    return "\n".join([header, *(f"{t!r},{t!r},1,{k}" for k, t in enumerate(map(float, times)))])


def each_line(change):
    return "\n".join(map(change, TEXT.splitlines()))


SAVED = {
    "plain": TEXT,
    "semicolons and decimal commas": GERMAN,
    "tabs and decimal commas": GERMAN.replace(";", "\t"),
    "quoted decimal commas": "\n".join('"' + x.replace(";", '","') + '"' for x in GERMAN.split()),
    "aligned with spaces": each_line(lambda line: "  " + line.replace(",", "   ")),
    "spaces around cells": TEXT.replace(",", " , "),
    "byte-order mark": TEXT.encode("utf-8-sig"),
    "utf-16": TEXT.encode("utf-16"),
    "utf-16 with no mark": TEXT.encode("utf-16-be"),
    "windows": ("Prüfstand 3\n" + TEXT).replace("\n", "\r\n").encode("cp1252"),
    "old mac": TEXT.replace("\n", "\r"),
    "title": "Run 7, 12 May, time in s\n\n" + TEXT,
    "excel's separator line": "sep=;\n" + GERMAN,
    "empty rows": TEXT.replace("\n", "\n\n,,,\n"),
    "capitals": TEXT.upper(),
    "units": TEXT.replace("time", "time (s)").replace("angle", "angle [rad]"),
    "row of units": TEXT.replace("torque\n", "torque\ns,rad,rad/s,Nm\n"),
    "savetxt": "# " + TEXT,
    "trailing commas": each_line(lambda line: line + ","),
    "minus signs": TEXT.replace(",-", ",−"),
    "zeros after a power cut": TEXT + "\0" * 100,
}


@pytest.mark.parametrize("columns", ["", HEADER], ids=["header", "columns"])
@pytest.mark.parametrize("content", SAVED.values(), ids=SAVED)
def test_a_file_as_people_save_it_gives_the_same_numbers(read, content, columns):
    (stretch,) = read(content, columns).stretches
    assert stretch.times.tolist() == stretch.command_times.tolist() == [0, 0.01, 0.02]
    assert stretch.states.tolist() == [[0.5, -1.25], [0.4875, -1.2], [0.4755, -1.15]]
    assert stretch.commands.tolist() == [[0.1], [0.2], [-0.3]]


REFUSED = [
    ("", "it is empty"),
    (HEADER, "no rows of numbers"),
    (f"{HEADER}\n{ROWS[0]}", "no two states"),
    (TEXT.replace("-1.2,", "fast,"), "line 3: state.rate is 'fast'"),
    (TEXT.replace("0.01,", "12:00:01,"), "line 3: time .* number of seconds"),
    (TEXT.replace("0.4875", "0,4875"), "line 3: it has 5 cells for 4 columns. With decimal commas"),
    (TEXT.replace("0.4875,", ""), "line 3: it has 3 cells for 4"),
    (GERMAN.replace("0,4755", "1.234"), "line 4: '1.234' has a point, but line 2 has a decimal co"),
    (GERMAN.replace("0,4755", "1.234,5"), "line 4: .* no separator of thousands"),
    (TEXT.replace("time", "time (ms)"), "line 1 has 'time \\(ms\\)', but units are not converted"),
    (TEXT.replace("torque\n", "torque\ns,deg,deg/s,Nm\n"), "line 2 has 'deg'"),
    (table([0, 1], HEADER + ",time"), "line 1 must name time exactly once"),
    (table([0.2, 0.1, 0]), "Sort it by rising time"),
    (table(np.arange(40) // 4), "Save them with more digits"),
    (b"PK\3\4\0\0", "a spreadsheet"),
    (b"#ROSBAG V2.0\n", "ROS 1 bag"),
    (b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR", "neither text nor a rosbag2 file"),
]


@pytest.mark.parametrize(("content", "message"), REFUSED, ids=[each[1] for each in REFUSED])
def test_a_file_that_cannot_be_read_is_refused_with_the_cause(read, content, message):
    with pytest.raises(RecordingError, match=f"run.csv.*{message}"):
        read(content)


def test_other_names_get_a_line_to_adapt_and_that_line_reads_the_file(read):
    text = TEXT.replace(HEADER, "t,q,dq,tau")
    with pytest.raises(RecordingError, match="Line 1 has: t, q, dq, tau") as refusal:
        read(text)
    assert str(refusal.value).endswith(f"--columns {HEADER}")
    assert read(text, HEADER).stretches[0].states[0].tolist() == [0.5, -1.25]


def test_columns_may_skip_and_reorder_and_need_no_header(read):
    text = "a,2,9,0,1,7\nb,4,9,0.5,3,8\n"
    (stretch,) = read(text, "-,state.rate,,time,state.angle,command.torque").stretches
    assert (stretch.states.tolist(), stretch.commands.tolist()) == ([[1, 2], [3, 4]], [[7], [8]])
    with pytest.raises(RecordingError, match=r"lacks state\.rate\. It has state\.rat,"):
        read(text, "-,state.rat,,time,state.angle,command.torque")
    with pytest.raises(RecordingError, match="names 4, but line 1 has 6 columns"):
        read(text.replace("a", "0"), HEADER)


def test_columns_pass_over_a_header_but_not_over_its_units_or_a_bad_first_row(read):
    assert len(read(TEXT.replace(HEADER, "0,1,2,3"), HEADER).stretches[0].times) == 3
    with pytest.raises(RecordingError, match=r"line 1 has 'q \[deg\]'"):
        read(TEXT.replace(HEADER, "t,q [deg],dq,tau"), HEADER)
    with pytest.raises(RecordingError, match="line 2: time is '#REF!'"):
        read(TEXT.replace("\n0,", "\n#REF!,"), HEADER)


def test_the_runs_of_simulate_come_back_bit_for_bit(tmp_path, model, interpreted):
    runs = [simulate(model, [start, 0], signal="push", duration=0.03) for start in (0.1, -0.4)]
    write_csv(tmp_path / "runs.csv", model, runs)
    recording = read_recordings(tmp_path / "runs.csv", model)
    assert [each.source[-5:] for each in recording.stretches] == ["run 1", "run 2"]
    for stretch, run in zip(recording.stretches, runs, strict=True):
        assert np.array_equal(stretch.times, run.ticks.time)
        assert np.array_equal(stretch.states, run.ticks.states)
        assert np.array_equal(stretch.commands, run.ticks.commands)


def test_in_the_simulators_record_a_command_counts_from_when_it_acts(read, model):
    plant, rows = Plant(model, delay=0.002), [columns(model)]
    for tick in range(6):
        plant.send([tick + 1.0])
        rows += [sample.row() for sample in plant.advance(0.005 * (tick + 1))]
    (stretch,) = read("\n".join(",".join(map(str, row)) for row in rows)).stretches
    assert (np.diff(stretch.times) > 0).all()
    assert stretch.command_at(np.array([0.0019, 0.0021, 0.0069, 0.0071])).T.tolist() == [
        [0, 1, 1, 2]
    ]


def test_uneven_times_stay_together_and_a_gap_splits(read):
    times = np.cumsum(np.random.default_rng(0).choice([0.001, 0.002, 0.002, 0.02], 400))
    times[300:] += 0.5
    recording = read(table(times - times[0]))
    assert [len(each.times) for each in recording.stretches] == [300, 100]
    assert f"split at 1 gap: {times[299] - times[0]:.3f} to" in recording.notes[0]


def test_whatever_is_dropped_or_moved_is_noted(read):
    rows = table(1000 + np.array([0, 1, 3, 2, 4, 4, 5, 6, 7]) / 128).splitlines()
    rows[7] = rows[7].replace(",1,", ",nan,")
    recording = read("\n".join([*rows, "paused", "1000.1,0."]))
    (stretch,) = recording.stretches
    assert (128 * stretch.times).tolist() == [0, 1, 2, 3, 4, 6, 7]
    assert stretch.commands.ravel().tolist() == [0, 1, 3, 2, 5, 6, 7, 8]
    for part in (
        "skipped 1 line of text, the first at line 11",
        "left out line 12, the last",
        "times count from its first, which is 1000",
        "1 state with a value that is missing or not finite, the first at line 8",
        "put 1 state back in the order",
        "left out 1 state whose time came again",
    ):
        assert any(part in note for note in recording.notes), part


def test_milliseconds_are_noticed(read):
    times = np.arange(400) * 0.005
    rows = [f"{1000 * t},{math.sin(t)},{math.cos(t)},0" for t in times.tolist()]
    (note,) = read("\n".join([HEADER, *rows])).notes
    assert "angle changes 0.001 times as fast as rate says" in note


def test_wrapped_angles_are_delivered_unwrapped(read, tmp_path):
    model = load_model(write_turntable(tmp_path))
    angles = 3 + 0.02 * np.arange(700)
    header = ",".join(columns(model)[:4])
    rows = [f"{k / 100},{math.remainder(a, math.tau)},2,0" for k, a in enumerate(angles)]
    recording = read("\n".join([header, *rows]), model=model)
    assert recording.stretches[0].states[:, 0] == pytest.approx(angles)
    assert "counted the turns" in recording.notes[0]


def test_a_long_file_streams_with_progress(tmp_path, model):
    count, shares = 20_000, []
    lines = table(np.arange(count) / 500, HEADER).splitlines()
    (path := tmp_path / "long.csv").write_text("\n".join(f"{x},{'x' * 400}" for x in lines))
    tracemalloc.start()
    try:
        (stretch,) = read_recordings(path, model, progress=shares.append).stretches
        peak = tracemalloc.get_traced_memory()[1]
    finally:
        tracemalloc.stop()
    assert len(stretch.times) == count
    assert peak < 200 * count < path.stat().st_size / 2
    assert len(shares) > 5
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_paths_are_checked_and_only_a_bag_needs_the_extra(tmp_path, model, read, monkeypatch):
    for name in ("rosbags", "rosbags.typesys"):
        monkeypatch.setitem(sys.modules, name, None)
    assert len(read(TEXT).stretches) == 1
    with pytest.raises(ImportError, match=r"backup_cbf_ros\[bags\]"):
        read_recordings(tmp_path, model)
    with pytest.raises(RecordingError, match=r"absent\.csv: there is no such file"):
        read_recordings([tmp_path / "run.csv", tmp_path / "absent.csv"], model)
    with pytest.raises(RecordingError, match="named twice"):
        read_recordings([tmp_path / "run.csv"] * 2, model)


@settings(max_examples=150)
@given(st.integers(0, len(TEXT)), st.integers(0, 9), st.text('0159.,;-e"\n\r\0 naif#é', max_size=6))
def test_any_damage_gives_sound_stretches_or_a_refusal(tmp_path_factory, model, at, cut, put):
    path = tmp_path_factory.getbasetemp() / "damaged.csv"
    path.write_bytes((TEXT[:at] + put + TEXT[at + cut :]).encode())
    try:
        stretches = read_recordings(path, model).stretches
    except RecordingError as error:
        refusal = str(error)
    else:
        for each in stretches:
            assert np.isfinite(np.append(each.states, each.commands)).all()
            assert (np.diff(each.times) > 0).all()
            assert each.command_times[0] <= each.times[0]
        return
    assert refusal.startswith(str(path))
