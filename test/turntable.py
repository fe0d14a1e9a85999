"""A plate on a continuous joint, whose cable allows 4 rad either way. Its inertia is 0.1."""

import pytest

URDF = """<robot name="turntable">
  <link name="stand"/>
  <link name="plate">
    <inertial>
      <mass value="1"/>
      <inertia ixx="0.06" iyy="0.06" izz="0.1" ixy="0" ixz="0" iyz="0"/>
    </inertial>
  </link>
  <joint name="turn" type="{kind}">
    <parent link="stand"/><child link="plate"/><axis xyz="0 0 1"/>
    <limit lower="-4" upper="4" velocity="3" effort="5"/>
  </joint>
</robot>"""


def write_turntable(folder, kind="continuous"):
    pytest.importorskip("pinocchio")
    (folder / "turntable.urdf").write_text(URDF.format(kind=kind))
    file = folder / "turntable.yaml"
    file.write_text("format: 1\nrobot: {urdf: turntable.urdf, limits: {turn: {position: [-4, 4]}}}")
    return file
