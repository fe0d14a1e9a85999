"""The filter alone, between your controller and your driver."""

from pathlib import Path
from signal import SIGINT, SIGTERM

from launch.actions import DeclareLaunchArgument, OpaqueFunction
from launch.events.process import ProcessExited
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node
from launch_ros.parameter_descriptions import ParameterValue

from launch import Action, LaunchContext, LaunchDescription

DEFAULTS = Path(__file__).parent.parent / "config" / "safety_filter.yaml"
TOPICS = {
    "joint_states": "Where the driver publishes joint states",
    "state": "Where the state is published, if there are no state_interfaces",
    "desired_command": "Where your controller publishes",
    "command": "Where the driver listens, such as /effort_controller/commands",
}
ARGUMENTS = {
    "model": ("", "A model file or a bundled name; required unless params_file has one"),
    "params_file": ("", "The filter's parameters, instead of config/safety_filter.yaml"),
    "namespace": ("", "The namespace of the node and its topics"),
    **{topic: (topic, description) for topic, description in TOPICS.items()},
}


def report_failure(event: ProcessExited, context: LaunchContext) -> None:
    """Make launch exit with status 1 if the node failed. By itself, launch would give 0."""
    # Ctrl-C can catch a node that is still starting, and Python then ends in one of these ways.
    interrupted = context.is_shutdown and event.returncode in (-SIGINT, -SIGTERM, 1)
    if event.returncode and not interrupted:
        # Raising would also end a launch file that includes this one, with its driver and watchdog.
        message = f"{event.process_name} failed with exit code {event.returncode}"
        context.asyncio_loop.call_exception_handler({"message": message})


def node(context: LaunchContext) -> list[Action]:
    given = {name: LaunchConfiguration(name).perform(context) for name in ARGUMENTS}
    if not given["model"] and not given["params_file"]:
        raise ValueError("give model:=FILE, or a params_file:=FILE that sets model")
    file = given["params_file"] or str(DEFAULTS)
    # Launch would only warn, and the filter would then run on defaults that nobody chose.
    if not Path(file).is_file():
        raise FileNotFoundError(f"params_file: there is no file {file}")
    model = [{"model": ParameterValue(given["model"], value_type=str)}] if given["model"] else []
    return [
        Node(
            package="backup_cbf_ros",
            executable="safety_filter",
            name="safety_filter",
            namespace=given["namespace"],
            parameters=[file, *model],
            remappings=[(topic, given[topic]) for topic in TOPICS],
            output="screen",
            on_exit=report_failure,
        )
    ]


def generate_launch_description() -> LaunchDescription:
    arguments = [
        DeclareLaunchArgument(name, default_value=default, description=description)
        for name, (default, description) in ARGUMENTS.items()
    ]
    return LaunchDescription([*arguments, OpaqueFunction(function=node)])
