"""The filter between a command source and a simulated plant, in real time."""

import sys
from pathlib import Path
from signal import SIGINT, SIGTERM
from typing import Any

from launch.actions import DeclareLaunchArgument, OpaqueFunction, Shutdown
from launch.conditions import IfCondition
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import Action, LaunchContext, LaunchDescription

PENDULUM = Path(__file__).parent.parent / "config" / "pendulum.yaml"
NODES = ("simulator", "safety_filter", "command_source")
ARGUMENTS = {
    "model": ("", "A model file or a bundled name, to run its own scenario instead"),
    "signal": ("", "The desired command: zero, push, pull, bang_bang, pump or random"),
    "params_file": ("", "Parameters for the three nodes, instead of config/pendulum.yaml"),
    "namespace": ("", "The namespace of the nodes and their topics"),
    "plot": ("false", "Open rqt_plot on the margins"),
}


def scenario_parameters(source: str) -> dict[str, dict[str, Any]]:
    """What each node needs, besides the model's name, to run the model's own scenario."""
    from backup_cbf_ros.model import load_model
    from backup_cbf_ros.nodes.sim.machine import rehearsal_stop_command

    model = load_model(source)
    parameters: dict[str, dict[str, Any]] = {name: {"rate": model.scenario.rate} for name in NODES}
    if stop_command := rehearsal_stop_command(model):
        parameters["safety_filter"]["stop_command"] = stop_command
        parameters["simulator"]["initial_command"] = stop_command
    return parameters


def end_all(event: ProcessExited, context: LaunchContext) -> Shutdown | None:
    """One node's end is the end of all. If it failed, launch exits with status 1 in place of 0."""
    # Ctrl-C can catch a node that is still starting, and Python then ends in one of these ways.
    interrupted = context.is_shutdown and event.returncode in (-SIGINT, -SIGTERM, 1)
    if event.returncode and not interrupted:
        message = f"{event.process_name} failed with exit code {event.returncode}"
        context.asyncio_loop.call_exception_handler({"message": message})
    return None if context.is_shutdown else Shutdown()


def nodes(context: LaunchContext) -> list[Action]:
    model, signal, file, namespace = (
        LaunchConfiguration(name).perform(context)
        for name in ("model", "signal", "params_file", "namespace")
    )
    if file and not Path(file).is_file():
        raise FileNotFoundError(f"params_file: there is no file {file}")
    files = [file] if file else [] if model else [str(PENDULUM)]
    overrides = {name: {} for name in NODES} if files else scenario_parameters(model)
    overrides["safety_filter"]["autostart"] = True
    if model:
        for parameters in overrides.values():
            parameters["model"] = ParameterValue(model, value_type=str)
    if signal:
        overrides["command_source"]["signal"] = ParameterValue(signal, value_type=str)
    actions = [
        Node(
            package="backup_cbf_ros",
            executable=name,
            name=name,
            namespace=namespace,
            parameters=[*files, overrides[name]] if overrides[name] else files,
            output="screen",
            on_exit=end_all,
        )
        for name in NODES
    ]
    plot = Node(
        executable=sys.executable,
        arguments=["-m", "backup_cbf_ros.nodes.plot_margins"],
        exec_name="rqt_plot",
        namespace=namespace,
        output="screen",
        condition=IfCondition(LaunchConfiguration("plot")),
    )
    return [*actions, plot]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=nodes)])
