"""Small models whose soundness is known by hand, each with parameters that plant a flaw."""

import itertools

import yaml

from backup_cbf_ros import bundled
from backup_cbf_ros.model import load_model

# Refusing it takes seconds, spent on finding a horizon to advise. The cache keeps that outcome, so
# the tests that need a flow too stiff to integrate share this one.
STIFF = """
format: 1
states: [x]
inputs: [u]
dynamics: {x: u - 1e6 * sinh(x)}
constraints: {x: -5 <= x <= 5, u: -20 <= u <= 20}
backup: {controller: {u: 0}, set: -1 <= x <= 1, horizon: 3, points: 30}
"""


def written(folder, document):
    path = folder / "model.yaml"
    path.write_text(yaml.safe_dump(document, sort_keys=False), encoding="utf-8")
    return path


def loaded(folder, document):
    return load_model(written(folder, document))


def pendulum(*changes):
    """The bundled pendulum, with each (old, new) replaced in its text."""
    text = (bundled.DIRECTORY / "pendulum.yaml").read_text(encoding="utf-8")
    for old, new in changes:
        assert text.count(old) == 1
        text = text.replace(old, new)
    return yaml.safe_load(text)


def flow(field, faces, constraints=(), **more):
    """A model whose backup controller, u = 0, gives ẋ = `field`."""
    first = next(iter(field))
    return {
        "format": 1,
        "states": list(field),
        "inputs": ["u"],
        "dynamics": {**field, first: f"{field[first]} + u"},
        "constraints": {"u": "-1 <= u <= 1", **dict(constraints)},
        "backup": {"controller": {"u": 0}, "set": faces, "horizon": 2, "points": 10},
        **more,
    }


def carts(count, scales=(1,), offsets=(0,), constraints=(), leak=0):
    """Carts that brake at 2/s. In unit coordinates p, v, each keeps |p|, |p + v/2|, |v| <= 1.

    The last one's controller pushes by `leak`, which carries it through its rest face alone.
    """
    model = {key: {} for key in ("definitions", "dynamics", "constraints")}
    states, controller, faces = [], {}, []
    units = zip(range(count), itertools.cycle(scales), itertools.cycle(offsets), strict=False)
    for i, scale, offset in units:
        states += [f"x{i}", f"w{i}"]
        model["definitions"] |= {
            f"p{i}": f"(x{i} - {offset}) / {scale}",
            f"v{i}": f"w{i} * {scale}",
        }
        model["dynamics"] |= {f"x{i}": f"v{i} * {scale}", f"w{i}": f"u{i} / {scale}"}
        model["constraints"] |= {f"p{i}": f"-1 <= p{i} <= 1", f"u{i}": f"-2.5 <= u{i} <= 2.5"}
        controller[f"u{i}"] = f"-2 * v{i} + {leak if i == count - 1 else 0}"
        faces += [f"-1 <= {term} <= 1" for term in (f"p{i}", f"p{i} + v{i} / 2", f"v{i}")]
    model["constraints"] |= dict(constraints)
    backup = {"controller": controller, "set": faces, "horizon": 1, "points": 10}
    return {"format": 1, "states": states, "inputs": list(controller), **model, "backup": backup}
