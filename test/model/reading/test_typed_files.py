"""A file as people type and save it gives the same model as a clean one, or says why not."""

import codecs
import math

import casadi as ca
import pytest

COMMENT = {"format: 1": "format: 1  # N·m, 20 °C, größer – “so”"}


def assert_is_the_pendulum(model):
    (backup,) = model.backups
    parts = ca.vertcat(model.dynamics, model.constraints, backup.controller, backup.faces)
    found = ca.Function("f", [model.x, model.u], [parts])([0.4, -0.3], 0.9).elements()
    dynamics, margins = [-0.3, math.sin(0.4) + 0.9], [2.15, 1.35, 2.0, 0.3, 0.43, 0.47]
    controller, face = 0.21 - math.sin(0.4), 1 - (0.4 / 1.75) ** 2 - 2.25
    assert found == pytest.approx([*dynamics, *margins, controller, face], rel=1e-14)
    assert (backup.horizon, backup.points, model.gains.constraints) == (8, 100, 15)


@pytest.mark.parametrize("newline", ["\n", "\r\n", "\r", "\r\r\n"])
@pytest.mark.parametrize(
    "encoding",
    ["utf-8", "utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "utf-32", "utf-32-be", "cp1252"],
)
def test_encoding_and_line_ends_change_neither_model_nor_line_numbers(
    model_file, encoding, newline
):
    text = model_file.text(COMMENT | {"K * rate": "K\u00a0×\u00a0rate", "**2": "²"})
    assert_is_the_pendulum(model_file.load(text.replace("\n", newline).encode(encoding)))
    broken = text.replace("8.0", "soon").replace("\n", newline)
    assert model_file.error(broken.encode(encoding)).line == 18


@pytest.mark.parametrize(
    ("encoding", "comment"),
    [
        ("cp1251", "маятник Ѓ"),
        ("cp1250", "prędkość"),
        ("shift_jis", "振り子の表　"),
        ("gbk", "倒立摆"),
        ("mac_roman", "Ångström Öl"),
        ("utf-8", "one\u2028states: [a]\x85two \x1b"),
    ],
)
def test_comment_may_hold_anything(model_file, encoding, comment):
    text = model_file.text({"format: 1": f"# {comment}\nformat: 1 # {comment}"})
    assert_is_the_pendulum(model_file.load(text.encode(encoding)))


def test_utf8_file_survives_a_comment_pasted_from_a_code_page(model_file):
    data = model_file.text({"<= 0.2": "≤ 0.2 # NOTE"}).encode().replace(b"NOTE", b"N\xb7m")
    assert_is_the_pendulum(model_file.load(codecs.BOM_UTF8 + data))


def test_western_name_in_a_code_page_is_kept(model_file):
    model = model_file.load(model_file.text({"angle": "größe"}).encode("cp1252"))
    assert model.states == ("größe", "rate")


@pytest.mark.parametrize(
    ("encoding", "name"), [("cp1253", "φ"), ("cp1251", "угол"), ("cp1250", "kąt"), ("gbk", "角")]
)
def test_name_that_depends_on_the_code_page_is_not_guessed(model_file, encoding, name):
    error = model_file.error(model_file.text({"angle": name}).encode(encoding))
    assert error.line == 3
    assert "Save the file as UTF-8" in str(error)


@pytest.mark.parametrize(
    "edits",
    [
        {"0.7,": "7e-1,", "100": "1e2", "format: 1": "format: '1.0'"},
        {"**": "^", "<=": "<"},
        {"-": "−", "<=": "≤", " * ": "·"},
        {"-1.1 <= torque <= 1.2": "1.2 >= torque ≥ -1.1"},
        {" ": "\u00a0"},
        {"  ": "\t", ": ": ":\t", "\n": "\t\n"},
        {", ": ","},
        {"gravity + torque": "“gravity + torque”"},
        {"gravity + torque": ">-\n    gravity\n    + torque"},
        {"[angle, rate]": "\n- angle\n- rate", "[torque]": "torque"},
        {"format": "%YAML 1.2\n---\nformat", "": "---\n\x1a"},
        {"0.7,": "!!float 0.7,"},
        {"1.75": "atan2(0, 1) + 1.75 + atan2(0,atan2(1, 2))"},
        {"\n    torque: -gravity": " {torque: atan2(0, 1) - gravity", "K * rate": "K * rate}"},
        {"+ (rate / X2)**2 <= 1": "<= 1 -\n    (rate / X2)**2"},
        {"(angle / phi_max)**2 + (rate / X2)**2 <= 1": "(angle/phi_max)^2 <= 1\n    - (rate/X2)^2"},
    ],
    ids=lambda edits: ascii(list(edits.values())),
)
def test_other_spelling_gives_the_same_model(model_file, edits):
    assert_is_the_pendulum(model_file.load(edits))


@pytest.mark.parametrize("name", ["φ", "lambda", "on", "no", "null", "None", "in", "e", "log", "ẋ"])
def test_any_word_can_name_a_state(model_file, name):
    model = model_file.load({"angle": name})
    assert_is_the_pendulum(model)
    assert (model.states[0], model.limits[0].name) == (name, f"{name}_min")


def test_names_that_look_alike_are_one_name(model_file):
    edits = {"phi_max: 1.75": "ϕ₁: 9", "phi_max": "φ1", "K:": "\u00b5:", "K *": "\u03bc *"}
    assert_is_the_pendulum(model_file.load(edits, {"ϕ1": 1.75}))


@pytest.mark.parametrize(
    ("text", "start"), [("[-1,1]", (-1, 1)), ("[0.5,2]", (0.5, 2)), ("[0,atan2(0,1)]", (0, 0))]
)
def test_list_needs_no_spaces(model_file, text, start):
    assert model_file.load({"": f"scenario: {{start: {text}}}"}).scenario.start == start


@pytest.mark.parametrize(
    ("edits", "line"),
    [
        ({"K: 0.7": "K: 0,7"}, 2),
        ({"K: 0.7": "K: 0,7 * pi"}, 2),
        ({"K: 0.7": "K: (1 + 0,7)"}, 2),
        ({"8.0": "0,7"}, 18),
        ({"-0.7 <=": "-0,7 <="}, 13),
        ({"backup_set: 1": "barriers: [0,7, 15]"}, 20),
        ({"": "scenario: {start: [0,7, 1]}"}, 21),
        ({"": "scenario: {start: [0,7,1,5]}"}, 21),
        ({"": "region:\n  rate: [-0,7;1]"}, 22),
        ({"(angle / phi_max)**2 + (rate / X2)**2 <= 1": "[rate <= 0,7]"}, 17),
    ],
)
def test_decimal_comma_is_never_taken_for_a_separator(model_file, edits, line):
    error = model_file.error(edits)
    assert error.line == line
    assert "'0,7' has a decimal comma" in str(error)


@pytest.mark.parametrize(
    ("faces", "line"),
    [
        ("\n    - angle <= 1\n      - rate <= 2", 19),
        ("\n    angle <= 1\n    -rate <= 2", 18),
        ("\n    – angle <= 1", 18),
    ],
)
def test_dash_that_could_be_a_list_or_a_minus_is_not_guessed(model_file, faces, line):
    error = model_file.error({" (angle / phi_max)**2 + (rate / X2)**2 <= 1": faces})
    assert error.line == line
    assert "could" in error.problem
