import pytest
from ros_support import Ros
from simulated_machines import write_lift

# isort: split
from sensor_msgs.msg import JointState
from std_msgs.msg import Float64MultiArray


def test_the_default_signal_is_the_scenarios(tmp_path):
    with Ros(tmp_path) as ros:
        process = ros.start("command_source", model=write_lift(tmp_path), rate=50)
        desired = ros.record(Float64MultiArray, "desired_command")
        ros.wait(lambda: len(desired) > 2)
        # 1.5 times as far from the middle of [2, 20] as the upper limit is.
        assert {tuple(message.data) for message in desired} == {(24.5,)}
        assert process.end() == 0


def test_pump_follows_the_joints_velocity_and_survives_a_malformed_state(tmp_path):
    interfaces = ["pivot/position", "pivot/velocity"]
    with Ros(tmp_path) as ros:
        ros.start("command_source", model="pendulum", signal="pump", state_interfaces=interfaces)
        desired = ros.record(Float64MultiArray, "desired_command")
        states = ros.node.create_publisher(JointState, "joint_states", 10)
        for velocity, torque in ((-1.0, -1.65), (1.0, 1.8)):

            def publish(velocity=velocity):
                states.publish(JointState(name=["pivot"], position=[0.0]))
                states.publish(JointState(name=["pivot"], position=[0.0], velocity=[velocity]))

            expected = pytest.approx([torque])
            ros.wait(lambda e=expected: desired and list(desired[-1].data) == e, each=publish)


def test_an_unknown_signal_exits_2_with_the_choices(tmp_path):
    with Ros(tmp_path) as ros:
        process = ros.start("command_source", model="pendulum", signal="shove")
        assert ros.wait_for_exit(process) == 2
        assert "bang_bang" in process.log
        assert "Traceback" not in process.log
