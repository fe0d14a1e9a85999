"""A small model with every kind of bound. It runs too briefly to be worth compiling."""

RATE, SLEW, LAG = 50, 40.0, 0.02
NOISE, WIND, DRAG = (0.001, 0.01), 0.1, (0.1, 0.3)
CART = f"""format: 1
parameters: {{drag: 0.2, wind: {WIND}, hiss: {NOISE[1]}, slope: 0}}
states: [x, v]
inputs: [force]
dynamics: {{x: v, v: force - drag * v + slope}}
constraints:
  x: -1 <= x <= 1
  force: -4 <= force <= 4
  power: v * force <= 2
backup:
  controller: {{force: drag * v - 2 * v}}
  set: [-1 <= x <= 1, -1 <= x + v / 2 <= 1, -0.5 <= v <= 0.5]
  horizon: 1.0
  points: 8
gains: {{constraints: 10, backup_set: 10}}
scenario: {{start: [0.3, 0], duration: 2, signal: push, rate: {RATE}}}
actuators:
  force: {{slew: {SLEW}, lag: {LAG}}}
uncertainty:
  disturbance: {{v: wind}}
  noise: {{x: {NOISE[0]}, v: hiss}}
  parameters: {{drag: [{DRAG[0]}, {DRAG[1]}]}}
"""


def write_cart(folder, edits=()):
    """Each key of `edits` is replaced by its value."""
    text = CART
    for old, new in dict(edits).items():
        assert old in text
        text = text.replace(old, new)
    (path := folder / "cart.yaml").write_text(text)
    return str(path)
