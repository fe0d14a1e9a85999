"""Files within the stated limits load, and those past them are refused before they cost much."""

import numpy as np
import pytest

RATE = "gravity + torque"


def listed(prefix, count):
    return "[" + ", ".join(f"{prefix}{i}" for i in range(count)) + "]"


def alias_bomb():
    levels = [f"b{i}: &b{i} [{', '.join([f'*b{i - 1}'] * 9)}]\n" for i in range(1, 30)]
    return "b0: &b0 [a]\n" + "".join(levels)


def alias_chain():
    return "c0: &c0 [a]\n" + "".join(f"c{i}: &c{i} [*c{i - 1}]\n" for i in range(1, 100))


TOO_MUCH = {
    "bytes": ({"": "#" * 2**20}, "limit of 1 MiB"),
    "lists": ({"": "a: " + "[" * 100_000}, "limit of 20"),
    "aliases": ({"": alias_bomb()}, "aliases expanded"),
    "aliased text": ({"": f"a: &a {'x' * 10_000}\nb: [{'*a, ' * 30}]"}, "aliases expanded"),
    "aliased depth": ({"": alias_chain()}, "limit of 20"),
    "alias loop": ({"": "a: &a [*a]"}, "inside its own anchor"),
    "brackets": ({RATE: "(" * 5000 + "rate" + ")" * 5000}, "limit of 100"),
    "calls": ({RATE: "sin(" * 5000 + "rate" + ")" * 5000}, "limit of 100"),
    "signs": ({RATE: "-" * 5000 + "rate"}, "limit of 100"),
    "powers": ({RATE: "rate^" * 5000 + "1"}, "limit of 100"),
    "digits": ({"100": "9" * 5000}, "too large"),
    "points": ({"100": "5001"}, "from 2 to 5000"),
    "states": ({"[angle, rate]": listed("x", 201)}, "limit is 200"),
    "inputs": ({"[torque]": listed("u", 101)}, "limit is 100"),
    "constraints": (
        {"  power:": "".join(f"  c{i}: rate < 1\n" for i in range(498)) + "  power:"},
        "limit is 500",
    ),
    "name": ({"power": "p" * 101}, "100 characters"),
    "accents": ({RATE: "a" + "\u0307\u0323" * 10_000}, "unknown name"),
    "topic": ({"power": "ε" * 20}, "120 characters"),
}


@pytest.mark.parametrize("case", TOO_MUCH)
def test_file_past_a_limit_is_refused_in_a_short_message(model_file, case):
    edits, message = TOO_MUCH[case]
    error = str(model_file.error(edits))
    assert message in error
    assert len(error.replace(str(model_file.path), "")) < 600


def test_long_sum_deep_brackets_and_most_points_are_within_the_limits(model_file):
    terms = " + ".join(["rate * angle"] * 3000) + " + 0 * " + "sin(" * 95 + "1" + ")" * 95
    model = model_file.load({RATE: terms, "points: 100": "points: 5000"})
    assert model.derivative(np.array([2.0, 3.0]), np.zeros(1))[1] == 18_000
    assert model.backups[0].points == 5000


def test_definitions_that_double_are_shared_and_not_expanded(model_file):
    chain = "".join(f"\n  d{i + 1}: d{i} + d{i}" for i in range(200))
    model = model_file.load({"sin(angle)": "0\n  d0: angle" + chain, RATE: "d200 + torque"})
    assert model.derivative(np.array([1.0, 0.0]), np.zeros(1))[1] == 2.0**200


def test_constant_that_squares_itself_is_refused_where_it_overflows(model_file):
    chain = "".join(f"\n  d{i + 1}: d{i} * d{i}" for i in range(200))
    error = model_file.error({"sin(angle)": "0\n  d0: 2" + chain})
    assert error.key == "definitions.d10"  # 2**1024
