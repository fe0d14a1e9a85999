"""Models with no backup, and a way to have one designed."""

from backup_cbf_ros.analysis.design import Source, find_backup


def bare(dynamics, limits, more=""):
    """`dynamics` maps each state to its derivative. The inputs are the names that start with u."""
    inputs = [name for name in limits if name.startswith("u")]
    lines = ["format: 1", f"states: [{', '.join(dynamics)}]", f"inputs: [{', '.join(inputs)}]"]
    lines += ["dynamics:", *(f"  {name}: {rate}" for name, rate in dynamics.items())]
    lines.append("constraints:")
    for name, limit in limits.items():
        text = limit if isinstance(limit, str) else f"{limit[0]} <= {name} <= {limit[1]}"
        lines.append(f"  {name}: {text}")
    return "\n".join([*lines, more])


def designed(folder, text, **options):
    (path := folder / "bare.yaml").write_text(text, encoding="utf-8")
    return find_backup(Source(path, folder / "designed.yaml"), **options)


def starting(*state, duration=5, rate=100):
    return f"scenario: {{start: {list(state)}, duration: {duration}, rate: {rate}}}\n"


SLIDE = bare({"x": "v", "v": "u"}, {"x": (-1, 1), "u": (-2, 2)}, starting(0, 0))
# A stick on a cart, on a slope: it balances at a lean that no round number gives.
STICK = bare(
    {"x": "v", "v": "u", "lean": "spin", "spin": "12 * sin(lean - 0.1 / 3) - 1.2 * cos(lean) * u"},
    {"x": (-2, 2), "lean": (-0.4, 0.4), "u": (-8, 8)},
    starting(0, 0, 0.1 / 3, 0, duration=8),
)
# A hovercraft, whose two fans turn with it.
HOVERCRAFT = bare(
    {
        "x": "vx",
        "y": "vy",
        "heading": "u_turn",
        "vx": "cos(heading) * u_ahead - sin(heading) * u_side",
        "vy": "sin(heading) * u_ahead + cos(heading) * u_side",
    },
    {"pool": "x^2 + y^2 <= 9", "u_ahead": (-2, 2), "u_side": (-1, 1), "u_turn": (-1, 1)},
    starting(0, 0, 0, 0, 0) + "region: {heading: [-pi, pi]}\n",
)
MAGNET = bare(
    {"gap": "v", "v": "9.81 - 0.001 * i^2 / gap^2", "i": "(u - 10 * i) / 0.4"},
    {"gap": (0.005, 0.015), "i": (0.1, 2.5), "u": (-24, 24)},
    starting(0.01, 0, 0.99, duration=1, rate=1000),
)
TANKS = bare(
    {"top": "3 * u - 0.06 * sqrt(top)", "low": "0.06 * sqrt(top) - 0.08 * sqrt(low)"},
    {"top": (0.1, 1), "low": (0.1, 0.5), "u": (0, 0.05)},
    starting(0.5, 0.3, duration=200, rate=5),
)
# It cannot reverse, so it rests exactly on a limit.
CAR = bare(
    {"x": "v", "v": "u / 1000"},
    {"wall": "x <= 100", "v": (0, 20), "u": (-5000, 3000)},
    starting(0, 5, duration=40, rate=50),
)
# Its motor holds it only within asin(0.4) of upright.
WEAK_LEVER = bare(
    {"a": "w", "w": "10 * sin(a) + 2 * u"}, {"a": (-1, 1), "u": (-2, 2)}, starting(0, 0)
)
