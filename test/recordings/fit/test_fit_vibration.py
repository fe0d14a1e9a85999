"""A pendulum that a weak motor keeps swinging, on a stand that shakes."""

import numpy as np
import pytest
from scipy.integrate import solve_ivp

from backup_cbf_ros.model import load_model
from backup_cbf_ros.recordings.fit import fit
from backup_cbf_ros.recordings.stretch import Stretch

URDF = """<robot name="swing"><link name="stand"/>
<joint name="pivot" type="revolute"><parent link="stand"/><child link="bob"/><axis xyz="1 0 0"/>
<limit lower="-2" upper="2" velocity="8" effort="8"/></joint>
<link name="bob"><inertial><origin xyz="0 0 -0.4"/><mass value="1"/>
<inertia ixx="0.06" iyy="0.06" izz="0.01" ixy="0" ixz="0" iyz="0"/></inertial></link></robot>"""
INERTIA, WEIGHT, DAMPING, SHAKE = 0.17, 3.6, 0.1, 0.004


def test_vibration_neither_shrinks_the_masses_nor_widens_the_disturbance(tmp_path):
    (tmp_path / "swing.urdf").write_text(URDF)
    (tmp_path / "swing.yaml").write_text("format: 1\nrobot: {urdf: swing.urdf}\n")

    def torque(time):
        return 0.3 * np.sin(4.2 * time) + 0.2 * np.sin(6.1 * time)

    def field(time, state):
        return state[1], (torque(time) - WEIGHT * np.sin(state[0]) - DAMPING * state[1]) / INERTIA

    times = np.arange(0, 12, 0.002)
    states = solve_ivp(field, (0, 12), [0, 0], t_eval=times, rtol=1e-9, atol=1e-9).y.T
    states += SHAKE * np.column_stack((np.sin(130 * times), 130 * np.cos(130 * times)))
    recording = Stretch("run", times, states, times, torque(times + 0.001)[:, None])

    found = fit(load_model(tmp_path / "swing.yaml"), [recording])
    figures = {each.name: each.after for each in found.figures}
    assert figures["pivot: greatest inertia"] == pytest.approx(INERTIA, rel=0.05)
    assert figures["pivot: greatest weight"] == pytest.approx(WEIGHT, rel=0.05)
    assert found.disturbance.bounds[0] < 0.03 * INERTIA * SHAKE * 130**2
    assert found.noise.bounds[1] >= SHAKE * 130
    assert found.disturbance.spikes
