import re

import pytest

from backup_cbf_ros import ModelError, load_model


class RobotFiles:
    """Writes small robots, loads them, and does what their messages say."""

    def __init__(self, folder, caplog):
        self.folder, self._caplog = folder, caplog

    @staticmethod
    def joint(name, parent="base", limit=None, kind="revolute", extra="", mass=2, **attributes):
        """A joint about y, and the link NAME_link: a point mass half a metre along its x.

        `limit` replaces attributes of <limit>, or with None removes them.
        """
        limits = {"lower": -2, "upper": 2, "velocity": 3, "effort": 90} | (limit or {})
        origin = attributes.get("origin", 'xyz="0 0 0"' if parent == "base" else 'xyz="1 0 0"')
        written = " ".join(f'{key}="{value}"' for key, value in limits.items() if value is not None)
        return f"""<link name="{name}_link"><inertial><origin xyz="0.5 0 0"/><mass value="{mass}"/>
            <inertia ixx="0" iyy="0" izz="0" ixy="0" ixz="0" iyz="0"/></inertial></link>
          <joint name="{name}" type="{kind}"><parent link="{parent}"/><child link="{name}_link"/>
            <origin {origin}/><axis xyz="0 1 0"/><limit {written}/>{extra}</joint>"""

    def load(self, body, version="1.0", **keys):
        self._caplog.clear()
        urdf = f'<robot name="r" version="{version}"><link name="base"/>{body}</robot>'
        (self.folder / "r.urdf").write_text(urdf, encoding="utf-8")
        lines = "".join(f"  {key}: {value}\n" for key, value in keys.items())
        text = f"format: 1\nparameters: {{k: 0.25}}\nrobot:\n  urdf: r.urdf\n{lines}"
        (self.folder / "r.yaml").write_text(text, encoding="utf-8")
        return load_model(self.folder / "r.yaml")

    @property
    def warnings(self):
        """Those of the last load."""
        return "\n".join(self._caplog.messages)

    def refusal(self, body, **keys):
        with pytest.raises(ModelError) as raised:
            self.load(body, **keys)
        return raised.value.problem

    def follow(self, message, body, **keys):
        """The model after each setting in `message` is pasted in. It must load in silence."""
        advice = dict(re.findall(r"'(\w+): ([\[{].*?[\]}])'", message))
        assert advice
        model = self.load(body, **(keys | advice))
        assert not self.warnings
        return model


@pytest.fixture
def robot(tmp_path, caplog, interpreted):
    pytest.importorskip("pinocchio")
    return RobotFiles(tmp_path, caplog)
