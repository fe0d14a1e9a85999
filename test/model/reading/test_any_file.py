"""Whatever a file holds, the reader gives a usable model or a ModelError."""

import re

import numpy as np
from hypothesis import HealthCheck, given, seed, settings
from hypothesis import strategies as st

from backup_cbf_ros.model import ModelError

EXTRAS = {
    "": "barriers: {b: -1 <= angle <= 1}\nregion: {rate: [-2, 2]}\n"
    "scenario:\n  start:\n    - 0\n    - atan2(1, 2)\n  signal: push\n"
}
YAML = [*"[]{}:,-?#&*!|>'\"%@\\\t\n\r\0", ": ", "- ", "\n  ", "&a ", "*a", "<<: ", "\n---\n", "~"]
OPERANDS = ["0", "-1", "0.5", "1e308", "1e-320", "1e999", "angle", "rate", "torque", "K", "gravity"]
SIGNS = ["+", "-", "*", "/", "**", "^", "(", ")", "<=", ">=", "²", "−", "≤", ",", "=", "φ", "\xa0"]
FRAGMENTS = st.sampled_from(YAML + OPERANDS + SIGNS) | st.text(max_size=3)
EXPRESSIONS = st.recursive(
    st.sampled_from(OPERANDS),
    lambda inner: st.one_of(
        st.builds("({} {} {})".format, inner, st.sampled_from("+-*/^"), inner),
        st.builds("{}({})".format, st.sampled_from(["sqrt", "log", "exp", "acos", "tan"]), inner),
        st.builds("atan2({}, {})".format, inner, inner),
    ),
    max_leaves=5,
)
ENCODINGS = st.sampled_from(["utf-8", "utf-8", "utf-16", "utf-32-be", "cp1252"])

seeded = seed(1)
# Work is bounded by the size limits, which have tests of their own, so nothing here is timed.
quick = settings(max_examples=150, deadline=None, database=None, suppress_health_check=HealthCheck)


def assert_model_or_model_error(model_file, content):
    try:
        model = model_file.load(content)
    except ModelError as error:
        line, message = error.line, str(error)
    else:
        state, command = np.zeros(len(model.states)), np.zeros(len(model.inputs))
        assert model.derivative(state, command).shape == state.shape
        assert len(model.margins(state, command)) == len({limit.topic for limit in model.limits})
        assert all(re.fullmatch("[A-Za-z](_?[A-Za-z0-9])*", limit.topic) for limit in model.limits)
        return
    assert line >= 1
    assert message.startswith(f"{model_file.path}, line {line}")
    assert message.replace("\n", "").isprintable()


@seeded
@quick
@given(st.data(), ENCODINGS)
def test_file_with_slips_of_the_hand(model_file, data, encoding):
    pieces = re.findall(r"[\w.]+|\s+|.", model_file.text(EXTRAS))
    places = st.integers(0, len(pieces) - 1)
    for place in data.draw(st.lists(places, min_size=1, max_size=4)):
        piece = pieces[place]
        fragment = data.draw(FRAGMENTS | st.sampled_from(pieces))
        pieces[place] = data.draw(st.sampled_from(["", fragment, piece + fragment]))
    assert_model_or_model_error(model_file, "".join(pieces).encode(encoding, "replace"))


@seeded
@quick
@given(
    st.sampled_from(["0.7,", "sin(angle)", "-1.1", "torque <= 1.2", "rate * torque", "X2)", "100"]),
    EXPRESSIONS,
)
def test_file_with_any_expression(model_file, old, expression):
    kept = re.search(r",$|(?<=X2)\)| <= 1.2|$", old)[0]
    assert_model_or_model_error(model_file, model_file.text({old: expression + kept}))


@seeded
@quick
@given(st.binary(max_size=60), st.integers(0, 500), st.booleans())
def test_raw_bytes(model_file, noise, place, alone):
    clean = b"" if alone else model_file.text().encode()
    assert_model_or_model_error(model_file, clean[:place] + noise + clean[place:])
