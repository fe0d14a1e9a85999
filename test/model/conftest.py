import pytest

from backup_cbf_ros.model import ModelError, load_model

# The tests of the reader edit this text, and count on its line numbers.
PENDULUM = """\
format: 1
parameters: {phi_max: 1.75, K: 0.7, X2: 0.2}
states: [angle, rate]
inputs: [torque]
definitions:
  gravity: sin(angle)
dynamics:
  angle: rate
  rate: gravity + torque
constraints:
  angle: -phi_max <= angle <= phi_max
  torque: -1.1 <= torque <= 1.2
  power: -0.7 <= rate * torque <= 0.2
backup:
  controller:
    torque: -gravity - K * rate
  set: (angle / phi_max)**2 + (rate / X2)**2 <= 1
  horizon: 8.0
  points: 100
gains: {constraints: 15, backup_set: 1}
"""


class ModelFile:
    """Saves the pendulum's file with edits, or other text or bytes, and reads it."""

    def __init__(self, path):
        self.path = path

    def text(self, edits=()):
        """Each key of `edits` is replaced by its value. The key "" appends."""
        text = PENDULUM
        for old, new in dict(edits).items():
            assert old in text, f"the edit of {old!r} changes nothing"
            text = text.replace(old, new) if old else text + new
        return text

    def load(self, content=(), parameters=None):
        content = content if isinstance(content, str | bytes) else self.text(content)
        self.path.write_bytes(content.encode() if isinstance(content, str) else content)
        return load_model(self.path, parameters)

    def error(self, content=(), parameters=None):
        with pytest.raises(ModelError) as caught:
            self.load(content, parameters)
        return caught.value


@pytest.fixture(scope="session")
def model_file(tmp_path_factory):
    return ModelFile(tmp_path_factory.mktemp("reader") / "machine.yaml")
