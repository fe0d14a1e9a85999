"""Each mistake is reported at its line and key, with what to do."""

import pytest

POWER = "power: -0.7 <= rate * torque <= 0.2"
TORQUE = "-1.1 <= torque <= 1.2"
ELLIPSE = "(angle / phi_max)**2 + (rate / X2)**2 <= 1"

# Edits, then the line, the key and a part of the message.
MISTAKES = [
    ({"format: 1": "format: 2\nwings: 2"}, 1, "format", "Upgrade backup_cbf_ros"),
    ({"format: 1": "format: one"}, 1, "format", "Write 'format: 1'"),
    ({"format: 1\n": ""}, 1, "format", "Start the file with 'format: 1'"),
    ({"format": "Format"}, 1, "Format", "Did you mean 'format'?"),
    ({"": "states: [a]"}, 21, "states", "repeated: line 3"),
    ({"X2: 0.2": "X2: 0.2, K: 1"}, 2, "parameters.K", "repeated"),
    ({POWER: "ϕ: rate < 1\n  φ: rate < 2"}, 14, "constraints.φ", "another spelling"),
    ({"constraints:\n": "constraint:\n"}, 10, "constraint", "Did you mean 'constraints'?"),
    ({"horizon": "horizont"}, 18, "backup.horizont", "Did you mean 'horizon'?"),
    ({"backup_set": "zzz"}, 20, "gains.zzz", "Choose from: constraints, backup_set, barriers"),
    ({"  horizon: 8.0\n": ""}, 14, "backup", "'horizon' is missing"),
    ({"  angle: rate\n": ""}, 7, "dynamics", "the state 'angle' is missing"),
    ({"  angle: rate": "  angel: rate"}, 8, "dynamics.angel", "Did you mean 'angle'?"),
    ({"  angle: rate": "  angle:"}, 8, "dynamics.angle", "found nothing"),
    ({"  angle: rate": "  angle: [rate]"}, 8, "dynamics.angle", "found a list"),
    ({"    torque: -g": "    force: -g"}, 16, "backup.controller.force", "unknown input"),
    ({"[angle, rate]": "[angle, angle]"}, 3, "states[1]", "repeated"),
    ({"[angle, rate]": "angle, rate"}, 3, "states", "as a list"),
    ({"[torque]": "[]"}, 4, "inputs", "empty"),
    ({"[torque]": "[K]"}, 4, "inputs[0]", "parameters.K on line 2"),
    ({"  gravity:": "  rate:"}, 6, "definitions.rate", "states[1] on line 3"),
    ({"[torque]": "[π]"}, 4, "inputs[0]", "built in"),
    ({"K: 0.7": "pi: 3"}, 2, "parameters.pi", "built in"),
    ({"K: 0.7": "K: X2"}, 2, "parameters.K", "only those above it"),
    ({"sin(angle)": "gravity"}, 6, "definitions.gravity", "only those above it"),
    ({"+ torque": "+ torque^2"}, 9, "dynamics.rate", "not affine"),
    ({"sin(angle)": "sin(angle + torque)"}, 9, "dynamics.rate", "not affine"),
    ({"sin(angle)": "2 * torque"}, 16, "backup.controller.torque", "'gravity' uses an input"),
    ({ELLIPSE: "[rate < 1, torque < 1]"}, 17, "backup.set[1]", "'torque' is an input"),
    ({"": "barriers: {b: torque < 1}"}, 21, "barriers.b", "states alone"),
    ({TORQUE: "torque"}, 12, "constraints.torque", "not an inequality"),
    ({TORQUE: "torque == 1"}, 12, "constraints.torque", "cannot be an equation"),
    ({TORQUE: "-1 <= torque >= 1"}, 12, "constraints.torque", "low <= a <= high"),
    ({TORQUE: "-1 < torque < 1 < 2"}, 12, "constraints.torque", "low <= a <= high"),
    ({TORQUE: "torque < 1 and rate < 1"}, 12, "constraints.torque", "one inequality per entry"),
    ({TORQUE: "K <= 1"}, 12, "constraints.torque", "no state and no input"),
    ({TORQUE: "1.2 <= torque <= -1.1"}, 12, "constraints.torque", "contradict"),
    ({TORQUE: "1 <= torque <= 1"}, 12, "constraints.torque", "contradict"),
    ({TORQUE: "torque^2 <= -1"}, 12, "constraints.torque", "no room"),
    ({ELLIPSE: "1 <= rate <= -1"}, 17, "backup.set", "contradict"),
    ({POWER: "c: angle >= 2"}, 13, "constraints.c", "'angle <= phi_max' (line 11)"),
    ({POWER: "c: 4 - 2 * angle <= 0"}, 13, "constraints.c", "contradict"),
    ({POWER: "c: rate < angle\n  d: rate > angle + 1"}, 14, "constraints.d", "contradict"),
    ({POWER: POWER + "\n  c: rate*torque > 1"}, 14, "constraints.c", "contradict"),
    ({POWER: "c: torque >= 2"}, 13, "constraints.c", "'torque <= 1.2' (line 12)"),
    ({POWER: "c: torque^2 <= 1\n  d: torque >= 1.1"}, 14, "constraints.d", "contradict"),
    ({POWER: "angle_max: rate < 1"}, 13, "constraints.angle_max", "both give a margin"),
    ({POWER: "phi: rate < 1\n  φ: rate < 2"}, 14, "constraints.φ", "share the topic 'phi'"),
    ({POWER: "safe_set: rate < 1"}, 13, "constraints.safe_set", "Rename"),
    ({"power:": "功率:"}, 13, "constraints.功率", "cannot become a ROS topic"),
    ({"power:": "_1:"}, 13, "constraints._1", "cannot become a ROS topic"),
    ({"power:": "max power:"}, 13, "constraints.max power", "cannot be a name"),
    ({"power:": "=a/b:"}, 13, "constraints.=a/b", "cannot be a name"),
    ({"8.0": "0"}, 18, "backup.horizon", "above 0"),
    ({"8.0": "8 s"}, 18, "backup.horizon", "no unit"),
    ({"8.0": "rate"}, 18, "backup.horizon", "unknown name 'rate'"),
    ({"100": "1"}, 19, "backup.points", "from 2 to 5000"),
    ({"100": "10.5"}, 19, "backup.points", "whole number"),
    ({"backup_set: 1": "backup_set: -1"}, 20, "gains.backup_set", "above 0"),
    ({"backup_set: 1": "barriers: [1, 0]"}, 20, "gains.barriers[1]", "above 0"),
    ({"": "region: {rate: [1, -1]}"}, 21, "region.rate", "[low, high]"),
    ({"": "region: {rates: [0, 1]}"}, 21, "region.rates", "Did you mean 'rate'?"),
    ({"": "scenario: {start: [1]}"}, 21, "scenario.start", "one number per state"),
    ({"": "scenario: {signal: bang-bang}"}, 21, "scenario.signal", "Did you mean 'bang_bang'?"),
    ({"K: 0.7": "K:0.7"}, 2, "parameters.K:0.7", "space after the colon"),
    ({"horizon: 8.0": "horizon:8.0"}, 18, "backup", "space after the colon"),
    ({"  angle: rate": "  angle = rate"}, 8, None, "with a colon"),
    ({"format": "```yaml\nformat", "": "```"}, 1, None, "Markdown"),
    ({"-gravity": "- gravity"}, 16, "backup.controller.torque", "no space after it"),
    ({TORQUE: "|torque| <= 1"}, 12, "constraints.torque", "-b <= a <= b"),
    ({"[angle, rate]": "[angle, rate"}, 3, "states", "brackets"),
    ({"  points": "\tpoints"}, 19, None, "tab"),
    ({"8.0": "!!python/name:os.getcwd"}, 18, "backup.horizon", "tag"),
    ({"8.0": "8\x07"}, 18, "backup.horizon", "not readable text"),
    ({"8.0": '"\\UFFFFFFFF"'}, 18, "backup.horizon", "out of range"),
    ({"": "---\nformat: 1"}, 22, None, "second YAML document"),
]


@pytest.mark.parametrize(
    ("edits", "line", "key", "message"), MISTAKES, ids=[ascii(row[0]) for row in MISTAKES]
)
def test_mistake_is_located_and_explained(model_file, edits, line, key, message):
    error = model_file.error(edits)
    assert message in str(error)
    assert (error.line, error.key) == (line, key)


@pytest.mark.parametrize(
    ("content", "message"),
    [
        (b"", "empty"),
        (b"# to do\n", "empty"),
        (b"- a\n- b\n", "found a list"),
        (b"<robot name='arm'/>", "'key: value'"),
        (b"\x89PNG\r\n\x1a\n\0\0", "not a text file"),
        ("format: 1".encode("utf-16")[:-1], "damaged"),
    ],
)
def test_file_of_another_kind_is_named_as_such(model_file, content, message):
    assert message in str(model_file.error(content))


def test_message_passes_no_control_character_to_the_terminal(model_file):
    message = str(model_file.error({"power:": '"\\e[2J\\ud800":'}))
    assert "\\x1b[2J\\ud800" in message
    assert message.replace("\n", "").isprintable()
