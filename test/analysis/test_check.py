import math

import by_hand
import numpy as np
import pytest
import yaml
from planted_flaws import STIFF, carts, flow, loaded, pendulum
from scipy.integrate import solve_ivp
from simulated_machines import cart, plain_model

from backup_cbf_ros.analysis.check import check
from backup_cbf_ros.analysis.findings import Kind
from backup_cbf_ros.model import load_model

DECAY, SLIDE = {"x": "-x", "y": "-y"}, {"x": "y", "y": "-y"}
SQUARE = ["-1 <= x <= 1", "-1 <= y <= 1"]
AWKWARD_UNITS = {"scales": (1e-5, 1, 1e4), "offsets": (3, -2e5, 7e7)}
SWING, WELLS = {"x": "y", "y": "-sin(x) - y"}, "y^2 / 2 + 1 - cos(x) <= 0.1"
ISLANDS = "(x^2 + y^2 - 1) * ((x - 300)^2 + y^2 - 0.01) <= 0"
# Its greatest value over three carts is 3.25, in one corner.
CORNER = "v0 - v1 + v2 + 0.3 * p0 - 0.2 * p1"


def ellipsoid(share):
    """A ball in six states of unlike sizes and places, and a plane at `share` of its radius."""
    sizes, centres = (1e-5, 1e3, 1, 1e-2, 1e5, 30), (2, -4e6, 500, 0, 1e8, -7)
    units = [f"((x{i} - {centres[i]}) / {sizes[i]})" for i in range(6)]
    return flow(
        {f"x{i}": f"{centres[i]} - x{i}" for i in range(6)},
        " + ".join(f"{unit}^2" for unit in units) + " <= 1",
        {"c": " + ".join(units) + f" <= {share} * sqrt(6)"},
    )


SOUND = {
    "a circle that the flow runs along": flow({"x": "y", "y": "-x"}, "x^2 + y^2 <= 1"),
    "a face at rest that repels": flow({"x": "2 * x - 2", "y": "-y"}, ["x <= 1", SQUARE[1]]),
    "a corner that touches a limit": carts(
        2, constraints={"c": "v0 - v1 + 0.3 * p0 <= 2.15"}, **AWKWARD_UNITS
    ),
    "a far ellipsoid that touches a limit": ellipsoid(1),
    "too much gravity, which pulls inward": pendulum(("-gravity - K", "-1.001 * gravity - K")),
    "an unbounded wedge": flow(SLIDE, ["x <= 1", "x + y <= 1"], {"c": "x <= 1"}),
    "a periodic set in its region": flow(SWING, WELLS, {"c": "x^2 <= 1"}, region={"x": [-3, 3]}),
    "a sliver": flow({"x": "0 * x", "y": "0 * y"}, ["x^2 + y^2 <= 1", "x + y >= 1.4142"]),
    "a tank that drains to the end of its domain": flow({"x": "-sqrt(x)"}, "0 <= x <= 1"),
    "a set that ends with its domain": flow({"x": "-x"}, "sqrt(x) <= 2"),
    "a set that is undefined at the origin": flow({"x": "1000 - x"}, "0 <= log(x - 990) <= 3"),
}

OUTSIDE = {
    "one corner of six states": carts(3, constraints={"c": f"{CORNER} <= 3.24"}, **AWKWARD_UNITS),
    "one of 32 corners that all come close": carts(
        5, constraints={"c": " + ".join(f"v{i}^2 + v{i} / 100" for i in range(5)) + " <= 5.04"}
    ),
    "a cap of a far ellipsoid": ellipsoid(0.999),
    "a pebble inside": flow(DECAY, SQUARE, {"c": "(x - 0.3)^2 + (y + 0.6)^2 >= 0.001^2"}),
    "a limit that is not affine": flow(DECAY, SQUARE, {"c": "(u + x)^2 + y^2 <= 1.99"}),
    "far along an unbounded set": flow(SLIDE, SQUARE[1], {"c": "x <= 5000"}),
    "just past the region": flow(SLIDE, SQUARE[1], {"c": "x <= 3"}, region={"x": [-3, 3]}),
    "a turn away": flow(SWING, WELLS, {"c": "x^2 <= 1"}),
    "the tip of a small island": flow({"x": "0 * x", "y": "-y"}, ISLANDS, {"c": "x <= 300.099"}),
}

LEAKS = {
    "p2 + v2 / 2 <= 1": carts(3, leak=1e-4, **AWKWARD_UNITS),
    "x^2 + y^2 <= 1": flow({"x": "y", "y": "-x + 1e-5 * y"}, "x^2 + y^2 <= 1"),
    "x <= 1": flow({"x": "1.01 * exp(-((y - 0.37) / 0.003)^2) - x", "y": "0 * y"}, SQUARE),
    "x + 0.99 * y <= 1": flow(SLIDE, ["x <= 1", "x + 0.99 * y <= 1"]),
    "(x - 1)^3 <= 0": flow({"x": "0.001"}, ["(x - 1)^3 <= 0", "x >= -1"]),
    "sqrt(x) <= 2": flow({"x": "-x - 0.5"}, "sqrt(x) <= 2"),
    "0 <= x": flow({"x": "-sqrt(x) - 0.01"}, "0 <= x <= 1"),
}


def flaws(folder, document):
    return check(loaded(folder, document), advice=False).flaws


def after(finding, acceleration):
    """Where a pendulum is at the finding's time."""
    run = solve_ivp(
        lambda t, x: [x[1], acceleration(*x)],
        (0, finding.time),
        finding.state,
        rtol=1e-10,
        atol=1e-12,
    )
    return run.y[:, -1]


def in_pendulum_box(angle, rate):
    return max(abs(angle), abs(angle + rate / 0.7)) <= 1.75 and abs(0.7 * rate) <= 0.07


@pytest.fixture(scope="module")
def paper():
    shares = []
    return check(load_model("pendulum_paper"), progress=shares.append), shares


def test_the_papers_ellipse_is_left_from_the_state_that_is_shown(paper):
    def ellipse(angle, rate):
        return 1 - (angle / 1.75) ** 2 - (rate / 0.2) ** 2

    (flaw,) = paper[0].flaws
    assert flaw.kind is Kind.NOT_INVARIANT
    assert ellipse(*flaw.state) >= 0
    assert ellipse(*after(flaw, lambda angle, rate: -0.7 * rate)) == pytest.approx(flaw.value)
    assert flaw.value < -0.01


def test_a_dip_is_between_flow_points_that_all_keep_the_limit(paper):
    (dip,) = (each for each in paper[0].advice if each.subject == "power_min")
    assert by_hand.in_paper_set(*dip.state)
    angle, rate = after(dip, lambda angle, rate: -0.7 * rate)
    assert rate * (-math.sin(angle) - 0.7 * rate) + 0.7 == pytest.approx(dip.value, rel=1e-4)
    assert dip.value < -1e-4


def test_the_gain_that_is_advised_cures_a_qp_with_no_solution(paper):
    (stuck,) = (each for each in paper[0].advice if each.kind is Kind.INFEASIBLE)
    assert by_hand.paper_torque(*stuck.state, 0.0) is None
    assert 1 / 6000 < stuck.value < 1 / 700  # a hand derivation gives about 1 in 2,000
    gain = float(stuck.hint.split("constraints: ")[1].split("`")[0])
    values, slopes, rates = by_hand.barriers(*stuck.state)
    torques = np.linspace(-1.1, 1.2, 20_001)[:, None]
    rows = rates + slopes * torques + np.append(np.full(600, gain), 1.0) * values
    power = stuck.state[1] * torques[:, 0]
    assert ((rows >= 0).all(axis=1) & (power >= -0.7) & (power <= 0.2)).any()


def test_progress_only_rises_and_ends_at_one(paper):
    shares = paper[1]
    assert len(shares) > 10
    assert shares == sorted(shares)
    assert shares[-1] == 1


def test_a_torque_limit_that_is_half_a_percent_short_is_found_at_its_corner(tmp_path):
    (flaw,) = flaws(tmp_path, pendulum(("-1.1 <= torque", "-1.065 <= torque")))
    assert (flaw.kind, flaw.subject) == (Kind.OUTSIDE_CONSTRAINT, "torque_min")
    assert in_pendulum_box(*flaw.state)
    assert flaw.state == pytest.approx((math.pi / 2, 0.1), abs=0.03)
    assert flaw.value == pytest.approx(-0.005, rel=0.1)


def test_a_gravity_term_that_is_a_thousandth_short_lets_the_pendulum_fall(tmp_path):
    found = flaws(tmp_path, pendulum(("-gravity - K", "-0.999 * gravity - K")))
    assert {"-phi_max <= rest", "rest <= phi_max"} <= {flaw.subject for flaw in found}
    for flaw in found:
        assert in_pendulum_box(*flaw.state)
        assert not in_pendulum_box(*after(flaw, lambda p, v: 0.001 * math.sin(p) - 0.7 * v))


@pytest.mark.parametrize("name", SOUND)
def test_no_false_alarm(tmp_path, name):
    assert flaws(tmp_path, SOUND[name]) == []


@pytest.mark.long
@pytest.mark.parametrize("name", OUTSIDE)
def test_a_thin_breach_of_a_limit_is_found(tmp_path, name):
    (flaw,) = flaws(tmp_path, OUTSIDE[name])
    assert (flaw.kind, flaw.subject) == (Kind.OUTSIDE_CONSTRAINT, "c")


@pytest.mark.parametrize("face", LEAKS)
def test_a_leak_is_found_and_only_its_face_is_blamed(tmp_path, face):
    found = {flaw.subject: flaw.kind for flaw in flaws(tmp_path, LEAKS[face])}
    assert found.pop(face) is Kind.NOT_INVARIANT
    # Past the face that lets the state rest too far out lies the one on its position.
    assert set(found) <= {"p2 <= 1", "x <= 1"}


def test_a_corner_outside_a_functions_domain_is_a_flaw(tmp_path):
    (flaw,) = flaws(tmp_path, flow(DECAY, SQUARE, {"c": "sqrt(1.99 - x - y) <= 5"}))
    assert (flaw.kind, flaw.subject) == (Kind.UNDEFINED, "c")
    assert sum(flaw.state) > 1.99
    assert max(flaw.state) <= 1


@pytest.mark.parametrize("faces", [["x^2 + y^2 <= 1", "x + y >= 1.42"], ["sqrt(-1 - x^2) <= 1"]])
def test_an_empty_set_is_a_flaw(tmp_path, faces):
    (flaw,) = check(loaded(tmp_path, flow(DECAY, faces))).flaws
    assert flaw.kind is Kind.EMPTY
    assert flaw.subject in faces


def test_each_backup_is_checked(tmp_path):
    document = flow(DECAY, SQUARE, {"c": "x <= 1"})
    document["backup"] = [document["backup"], {**document["backup"], "set": "x^2 + y^2 <= 1.01"}]
    assert [(flaw.backup, flaw.subject) for flaw in flaws(tmp_path, document)] == [(1, "c")]


def test_a_region_bounds_only_what_the_set_does_not(tmp_path):
    document = flow(SLIDE, SQUARE[1], region={"x": [-3, 5], "y": [0, 0.1]})
    report = check(loaded(tmp_path, document), advice=False)
    assert report.searched[0]["x"] == (-3, 5)
    assert report.searched[0]["y"] == pytest.approx((-1, 1), abs=0.01)
    assert "unbounded in x" in report.notes[0]


@pytest.mark.long
def test_what_cannot_be_checked_is_refused(tmp_path):
    with pytest.raises(ValueError, match="region that overlaps"):
        check(loaded(tmp_path, flow(SLIDE, ["x >= 10", "x + y >= 10"], region={"x": [-3, 3]})))
    with pytest.raises(ValueError, match="steps"):
        check(loaded(tmp_path, yaml.safe_load(STIFF)))
    with pytest.raises(ValueError, match="no backup"):
        check(plain_model(cart))
