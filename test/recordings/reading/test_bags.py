import shutil
import sqlite3
from contextlib import closing

import numpy as np
import pytest
from bags import arm_messages, array, joint_state, write_bag

from backup_cbf_ros import load_model
from backup_cbf_ros.recordings.reading import Layout, read_recordings
from backup_cbf_ros.recordings.stretch import RecordingError

pytest.importorskip("rosbags")

JOINTS = ("waist", "shoulder", "elbow")
TIMES = np.arange(300) / 100
PHASES = TIMES[:, None] + np.arange(3)
STATES = np.hstack([np.sin(PHASES), np.cos(PHASES)])
COMMANDS = PHASES / 10
LATENCY = 0.003
# The first is typical, so that the file starts at LATENCY whatever dates the states.
RECEIVED = TIMES + LATENCY + np.resize([0, 0.002, -0.002], len(TIMES))


@pytest.fixture(scope="module")
def arm():
    return load_model("arm")


@pytest.fixture
def read(tmp_path, arm):
    def read(messages, model=arm, **layout):
        shutil.rmtree(tmp_path / "bag", ignore_errors=True)
        return read_recordings([write_bag(tmp_path / "bag", messages)], model, Layout(**layout))

    return read


def usual(stamps=TIMES, received=TIMES, rows=slice(None)):
    parts = (stamps, STATES, TIMES, COMMANDS, received)
    return list(arm_messages(JOINTS, *(part[rows] for part in parts)))


def commands():
    return [each for each in usual() if each[1] == "/command"]


def some(joints, k, time=None, late=0.0):
    """The message of step `k` with these joints."""
    time, places = TIMES[k] if time is None else time, np.array([JOINTS.index(j) for j in joints])
    values = np.sin(time + places), np.cos(time + places), COMMANDS[k, places]
    return time + late, "/joint_states", joint_state(joints, *values, stamp=time)


def assert_whole(recording):
    (stretch,) = recording.stretches
    assert stretch.times == pytest.approx(TIMES, abs=1e-8)
    assert stretch.states == pytest.approx(STATES, abs=1e-12)
    assert np.array_equal(stretch.command_at(stretch.times + 1e-6), COMMANDS)


def noted(recording, text):
    return any(text in note for note in recording.notes)


@pytest.mark.parametrize(
    ("storage", "compression"),
    [
        *(
            (storage, mode)
            for storage in ("mcap", "sqlite3")
            for mode in ("none", "file", "message")
        ),
        ("mcap", "storage"),
    ],
)
def test_every_storage_reads_as_a_folder_and_as_a_bare_file(tmp_path, arm, storage, compression):
    folder = write_bag(tmp_path / "bag", usual(), storage, compression)
    (file,) = folder.glob("bag.*")
    for path in (folder, folder / "metadata.yaml", file):
        recording = read_recordings([path], arm)
        assert_whole(recording)
        assert recording.notes == ()


def test_a_split_bag_is_one_stretch_and_a_lost_file_is_named(tmp_path, arm):
    (folder := tmp_path / "bag").mkdir()
    names = [f"bag_{number}.mcap" for number in (9, 10, 11)]
    for k, name in enumerate(names):
        part = write_bag(tmp_path / "part", usual(rows=slice(100 * k, 100 * k + 100)))
        (part / "part.mcap").rename(folder / name)
        shutil.rmtree(part)
    text = f"rosbag2_bagfile_information: {{relative_file_paths: {names}}}"
    (folder / "metadata.yaml").write_text(text)
    assert_whole(read_recordings(folder, arm))
    (folder / names[1]).unlink()
    recording = read_recordings(folder, arm)
    assert [each.times[0] for each in recording.stretches] == pytest.approx([0, 2])
    assert noted(recording, "not there: bag_10.mcap")


def test_humbles_database_has_no_definitions(tmp_path, arm):
    file = write_bag(tmp_path / "bag", usual(), "sqlite3") / "bag.db3"
    with closing(sqlite3.connect(file)) as database:
        database.executescript(
            "DROP TABLE message_definitions; UPDATE schema SET schema_version = 3;"
            "UPDATE topics SET type_description_hash = ''"
        )
    assert_whole(read_recordings(file, arm))


@pytest.mark.parametrize("storage", ["mcap", "sqlite3"])
def test_a_bag_that_a_crash_cut_off_is_read_as_far_as_it_goes(tmp_path, arm, storage):
    folder = write_bag(tmp_path / "bag", usual(), storage)
    (folder / "metadata.yaml").unlink()
    (file,) = folder.iterdir()
    whole = file.read_bytes()
    file.write_bytes(cut := whole[: len(whole) * 3 // 4])
    recording = read_recordings(folder, arm)
    (stretch,) = recording.stretches
    assert 100 < len(stretch.times) < 300
    assert np.array_equal(stretch.states, STATES[: len(stretch.times)])
    assert noted(recording, "not closed properly")
    assert [each.read_bytes() for each in folder.iterdir()] == [cut]
    for length in (0, 5, 20, 60, 500):
        file.write_bytes(whole[:length])
        with pytest.raises(RecordingError, match=r"damaged|not closed properly"):
            read_recordings(folder, arm)


def test_messages_that_are_still_in_the_write_ahead_log_count(tmp_path, arm):
    file = write_bag(tmp_path / "bag", usual(), "sqlite3") / "bag.db3"
    with closing(sqlite3.connect(file, isolation_level=None)) as database:
        rows = database.execute("SELECT * FROM messages WHERE id > 200").fetchall()
        database.executescript(
            "DELETE FROM messages WHERE id > 200; PRAGMA journal_mode = WAL; PRAGMA synchronous = 0"
        )
        database.executemany("INSERT INTO messages VALUES(?, ?, ?, ?)", rows)
        assert_whole(read_recordings(file, arm))


def test_joints_in_any_order_among_other_publishers(read):
    random, messages = np.random.default_rng(0), commands()
    for k, time in enumerate(TIMES):
        messages.append(some(random.permutation(JOINTS).tolist(), k))
        messages.append((time + 0.002, "/joint_states", joint_state(["finger"], [0.1])))
        if k % 10 == 0:
            zeros = joint_state(JOINTS, np.zeros(3), np.zeros(3), stamp=time + 0.004)
            messages += [(time + 0.004, "/joint_states", zeros), some(JOINTS, k, late=0.001)]
    recording = read(messages)
    assert_whole(recording)
    for text in (
        "does not have: finger",
        "30 messages of zeros",
        "30 states whose time came again",
    ):
        assert noted(recording, text), text


def test_an_arm_in_several_messages_is_put_together(read):
    upper = [some(["elbow", "waist"], k) for k in range(300)]
    late = [some(["shoulder"], k, late=0.002) for k in range(300)]
    (stretch,) = read(commands() + upper + late).stretches
    assert stretch.times == pytest.approx(TIMES + 0.002)
    assert stretch.states == pytest.approx(STATES, abs=1e-9)

    between = [some(["shoulder"], k, TIMES[k] + 0.004) for k in (*range(100), *range(150, 300))]
    first, second = read(commands() + upper + between).stretches
    assert (first.times[-1], second.times[0]) == pytest.approx((0.994, 1.504))
    assert second.states[:, :3] == pytest.approx(
        np.sin(second.times[:, None] + [0, 1, 2]), abs=2e-5
    )


def test_bad_messages_are_left_out_and_counted(read):
    bad = [
        joint_state(JOINTS, [0, np.nan, 0], [0, 0, 0]),
        joint_state(JOINTS, [1, 1, 1]),
        b"\0\1\0\0\xff",
    ]
    messages = usual() + [(1.005, "/joint_states", each) for each in bad]
    recording = read([*messages, (2.005, "/command", array([1, 2]))])
    assert_whole(recording)
    for text in ("shoulder/position is nan", "velocity has 0", "cannot be decoded", "has 2 values"):
        assert noted(recording, text), text


@pytest.mark.parametrize("offset", [0, 0.4, 86_400, -10_000_000], ids=str)
def test_stamps_on_any_clock_are_moved_to_the_typical_arrival(read, offset):
    recording = read(usual(TIMES + offset, RECEIVED))
    (stretch,) = recording.stretches
    assert stretch.times == pytest.approx(TIMES + LATENCY, abs=1e-8)
    assert stretch.command_times == pytest.approx(TIMES, abs=1e-8)
    assert recording.notes == ()


@pytest.mark.parametrize("stamp", [None, 5.0], ids=["zero", "frozen"])
def test_without_sound_stamps_times_are_those_of_arrival(read, stamp):
    recording = read(usual([stamp] * 300, RECEIVED))
    assert recording.stretches[0].times == pytest.approx(RECEIVED, abs=1e-8)
    assert noted(recording, "times are those of arrival")


@pytest.mark.parametrize(
    "stamps",
    [
        TIMES + 3600 * (TIMES > 1.2),
        TIMES - 0.3 * (TIMES > 1.2),
        np.where((TIMES > 1) & (TIMES < 1.3), 1, TIMES),
        np.where(np.arange(300) == 77, 500, TIMES),
    ],
    ids=["set forward", "set back", "frozen for a while", "one stray"],
)
def test_stamps_that_go_wrong_on_the_way_misdate_no_state(read, stamps):
    recording = read(usual(stamps, RECEIVED))
    (stretch,) = recording.stretches
    assert stretch.times == pytest.approx(TIMES + LATENCY, abs=0.005)
    assert np.array_equal(stretch.states, STATES)
    assert noted(recording, "stamp")


def test_a_recorder_that_stalls_leaves_the_states_even(read):
    received = np.where((TIMES > 1) & (TIMES < 1.3), 1.3, TIMES)
    assert_whole(read(usual(TIMES, received)))


def test_a_slow_simulators_stamps_set_the_pace(read):
    recording = read([(2.5 * time, *rest) for time, *rest in usual()])
    (stretch,) = recording.stretches
    assert stretch.times == pytest.approx(TIMES[-len(stretch.times) :], abs=1e-3)
    assert stretch.command_times[-1] == pytest.approx(TIMES[-1], abs=0.011)
    assert noted(recording, "0.4 times")


def test_states_count_only_while_a_stream_of_commands_lasts(read):
    def is_sent(time):
        return 0.495 < time < 1.005 or 1.495 < time < 2.505

    recording = read([each for each in usual() if each[1] != "/command" or is_sent(each[0])])
    spans = [each.times[[0, -1]] for each in recording.stretches]
    assert np.array(spans) == pytest.approx(np.array([[0.5, 1], [1.5, 2.5]]))
    assert noted(recording, "50 states before the first command")
    assert noted(recording, "98 states for which no commands came")


def test_commands_that_are_sent_only_when_they_change_stand(read):
    steps = [(time, "/command", array([time] * 3)) for time in (0, 0.3, 0.6)]
    (stretch,) = read([each for each in usual() if each[1] != "/command"] + steps).stretches
    assert len(stretch.times) == 300
    assert stretch.command_at(stretch.times[[10, 40, -1]])[:, 0].tolist() == [0, 0.3, 0.6]


def test_without_commands_the_error_points_to_the_measured_efforts(read):
    messages = [some(JOINTS[::-1], k) for k in range(300)]
    with pytest.raises(RecordingError, match=r"no command topic.*--command-topic /joint_states"):
        read(messages)
    assert_whole(read(messages, command_topic="joint_states"))


def test_topics_are_found_in_a_namespace_unless_there_are_two(read):
    left, right = ([(t, f"/{side}{topic}", m) for t, topic, m in usual()] for side in "lr")
    assert noted(read(left), "took the states from /l/joint_states")
    with pytest.raises(RecordingError, match=r"--state-topic.*/l/joint_states.*/r/joint_states"):
        read(left + right)
    assert_whole(read(left + right, state_topic="/r/joint_states", command_topic="/r/command"))


def test_the_wrong_robot_is_refused_with_what_was_found_and_expected(read):
    other = list(arm_messages(["waist", "knee", "hip"], TIMES, STATES, TIMES, COMMANDS))
    found = "has the joints waist, knee, hip, but the model needs waist, shoulder, elbow"
    with pytest.raises(RecordingError, match=found):
        read(other)
    with pytest.raises(RecordingError, match=r"it has 2 values for \[waist, shoulder, elbow\]"):
        read(arm_messages(JOINTS, TIMES, STATES, TIMES, COMMANDS[:, :2]))


def test_a_model_of_equations_reads_arrays_or_the_joints_that_it_is_told(read):
    model, expected = load_model("pendulum"), STATES[:, [2, 5]]
    arrays = [(t, "/state", array(x)) for t, x in zip(TIMES, expected, strict=True)]
    recording = read([*arrays, (0, "/command", array([0.5]))], model)
    assert np.array_equal(recording.stretches[0].states, expected)

    joints = [some(JOINTS, k) for k in range(300)]
    joints += [(time, "/command", message) for time, _, message in joints]
    with pytest.raises(RecordingError, match=r"--state-interfaces.*for each of angle, rate"):
        read(joints, model)
    with pytest.raises(RecordingError, match="--state-interfaces has 'elbow/speed'"):
        read(joints, model, state_interfaces=["elbow/position", "elbow/speed"])
    states = ["elbow/position", "elbow/velocity"]
    with pytest.raises(RecordingError, match="--command-interfaces"):
        read(joints, model, state_interfaces=states)
    recording = read(joints, model, state_interfaces=states, command_interfaces=["elbow/effort"])
    assert recording.stretches[0].states == pytest.approx(expected)
    assert recording.stretches[0].commands == pytest.approx(COMMANDS[:, 2:])
