"""The paths that users' code and launch files rely on. Names may be added, but none may go."""

import subprocess
import sys
from importlib import import_module
from importlib.util import find_spec

import numpy as np
import pytest

EXPORTED = {
    "": ["ModelError", "Result", "SafetyFilter", "Status", "load_model"],
    ".model": [
        *("SIGNALS", "Array", "Backup", "Gains", "Limit", "Model", "ModelError", "Scenario"),
        *("SymbolicModel", "load_model"),
    ],
    ".solvers": ["SOLVERS", "Polyhedron", "Solution", "Solver", "make_solver"],
}
DEFINED = {
    ".analysis.check": ["Report", "check"],
    ".analysis.plots": ["draw_runs", "save"],
    ".analysis.set_plots": ["draw_sets"],
    ".analysis.sets": ["Sets", "Size", "measure_sets"],
    ".analysis.simulate": ["Run", "simulate", "write_csv"],
    ".nodes.command_source": ["main"],
    ".nodes.plot_margins": ["main"],
    ".nodes.safety_filter": ["main"],
    ".nodes.simulation": ["rehearsal_stop_command"],
    ".nodes.simulator": ["main"],
}


@pytest.mark.parametrize("path", EXPORTED | DEFINED, ids=lambda path: path or "package")
def test_every_name_imports(path):
    module, names = import_module(f"backup_cbf_ros{path}"), (EXPORTED | DEFINED)[path]
    assert [name for name in names if not hasattr(module, name)] == []
    if path in EXPORTED:
        assert set(names) <= set(module.__all__)


def test_the_packages_own_names_filter_a_command():
    from backup_cbf_ros import ModelError, Result, SafetyFilter, Status, load_model

    result = SafetyFilter(load_model("pendulum")).step([0.0, 0.0], [30.0])
    assert isinstance(result, Result)
    assert result.status is Status.FILTERED
    with pytest.raises(ModelError):
        load_model("no_such_model")


@pytest.mark.parametrize("name", ["pendulum", "arm"])
def test_a_model_is_made_of_the_public_types(name):
    from backup_cbf_ros import model as public

    if name == "arm":
        pytest.importorskip("pinocchio")
    model = public.load_model(name)
    assert isinstance(model, public.Model)
    assert isinstance(model, public.SymbolicModel)
    parts = (model.backups[0], model.gains, model.limits[0], model.scenario)
    assert list(map(type, parts)) == [public.Backup, public.Gains, public.Limit, public.Scenario]
    assert model.scenario.signal in public.SIGNALS


@pytest.mark.parametrize("name", ["osqp", "daqp"])
def test_a_solver_finds_the_nearest_point(name):
    from backup_cbf_ros.solvers import SOLVERS, Polyhedron, Solution, Solver, make_solver

    assert name in SOLVERS
    solver = make_solver(name, 2)
    assert isinstance(solver, Solver)
    solution = solver.nearest(np.zeros(2), Polyhedron(np.eye(2), np.array([-1.0, 2.0])))
    assert isinstance(solution, Solution)
    assert solution.point == pytest.approx([1, 0], abs=1e-9)


def test_the_analyses_check_measure_simulate_and_draw(tmp_path):
    from backup_cbf_ros import load_model
    from backup_cbf_ros.analysis.check import check
    from backup_cbf_ros.analysis.plots import draw_runs, save
    from backup_cbf_ros.analysis.set_plots import draw_sets
    from backup_cbf_ros.analysis.sets import measure_sets
    from backup_cbf_ros.analysis.simulate import simulate

    model = load_model("pendulum")
    assert check(model, advice=False).sound
    sets, run = measure_sets(model, subsets=[]), simulate(model, duration=0.1)
    assert sets.sizes["safe set"].value > sets.sizes["backup set"].value > 0
    assert run.trajectory.safe
    for figure in (draw_sets(sets), draw_runs(model, [(run.method, run.trajectory)])):
        save(figure, tmp_path / "figure.png")
        assert (tmp_path / "figure.png").read_bytes().startswith(b"\x89PNG")


def test_the_command_runs_as_a_module():
    command = [sys.executable, "-m", "backup_cbf_ros.cli", "simulate", "pendulum", "--duration=0.1"]
    run = subprocess.run(command, capture_output=True, text=True)
    assert run.returncode == 0, run.stderr
    assert "power" in run.stdout


def test_the_three_nodes_run_as_modules_and_the_plotter_finds_their_margins(tmp_path):
    from ros_support import Ros
    from std_msgs.msg import Float64

    from backup_cbf_ros.nodes.plot_margins import wait_for_margins

    with Ros(tmp_path) as ros:
        processes = [
            ros.start("simulator", model="pendulum"),
            ros.start("command_source", model="pendulum", signal="push"),
            ros.start("safety_filter", model="pendulum", autostart=True, latch_stop=False),
        ]
        margins = ros.record(Float64, "/safety_filter/margins/angle_min")
        ros.wait(lambda: len({margin.data for margin in margins}) > 5, "moving margins")
        assert "/safety_filter/margins/angle_min" in wait_for_margins(ros.node, "safety_filter")
        ros.wait_for_log(processes[1], "push")
        assert [process.end() for process in processes] == [0, 0, 0]


def test_an_old_launch_file_still_gets_its_stop_command():
    from backup_cbf_ros import load_model
    from backup_cbf_ros.nodes.simulation import rehearsal_stop_command

    assert rehearsal_stop_command(load_model("pendulum")) is None


@pytest.mark.skipif(bool(find_spec("rqt_plot")), reason="rqt_plot would open a window")
def test_the_plotter_runs_as_a_module_and_says_what_it_needs(tmp_path):
    from ros_support import Ros
    from std_msgs.msg import Float64

    with Ros(tmp_path) as ros:
        ros.node.create_publisher(Float64, "/safety_filter/margins/angle_min", 1)
        process = ros.start("plot_margins")
        assert ros.wait_for_exit(process) == 2
        assert "plotting needs ROS 2 with rqt_plot" in process.log
        assert "Traceback" not in process.log
        process = ros.start("plot_margins", "--", "safety_filter", "angle")
        assert ros.wait_for_exit(process) == 2
        assert "no margin 'angle': choose from angle_min" in process.log
