# Parameters for safety_filter.launch.py. Copy this file, edit it, and pass it as params_file:=FILE.
# The /** in the key makes it match in any namespace.
/**/safety_filter:
  ros__parameters:
    # A model file's path or package:// address, or a bundled name.
    # model:= on the command line overrides it.
    # model: /path/to/machine.yaml

    # Where each of the model's states is found on joint_states, in the model's order. A robot's
    # come from its URDF. Without any, the filter reads the topic `state` instead.
    # state_interfaces: [pivot/position, pivot/velocity]

    check_states: true       # false: believe frozen and jumping states too

    # joint_state: efforts by joint name in a sensor_msgs/JointState. The names are a robot's joints,
    # or else those of command_interfaces.
    command_type: array
    desired_type: array
    # command_interfaces: [pivot/effort]

    rate: 200                # Hz; the driver holds each command for one period
    delay: 0.0               # s from publishing a command to its effect
    # max_lateness: 0.005    # s that a tick may come late; one period if not given

    state_timeout: 0.1       # s without a state, after which stop_command is sent
    command_timeout: 0.1     # s without a desired command, after which the backup takes over

    # One number per input, sent when the state is stale and as the last message. Zeros if not
    # given; required for a robot, and where the input limits exclude zero. Zero torque drops an
    # arm that has no brakes.
    # stop_command: [0.0]
    latch_stop: false        # true: after a stop, stay stopped until reactivated

    # Where the model's live parameters start; the model file's values if not given. While the node
    # runs, set them with `ros2 param set`, or on the topic ~/live/NAME.
    # live:
    #   phi_max: 1.2

    margin_rate: 50          # Hz of the margin topics
    model_tolerance: 0.015   # the share of model error that draws a warning; 0 for no check
    solver: osqp             # or daqp, or compiled: the whole tick in C

    # Linux only. One that is not permitted draws a warning, and the node runs without it.
    realtime_priority: 0     # 1 to 99 for SCHED_FIFO; needs `ulimit -r` of at least that
    # cpu_affinity: [3]      # the CPUs on which ticks may run; any if not given
    lock_memory: false       # true: never page the node out; needs `ulimit -l unlimited`

    # true: configure and activate at start-up, and so command the driver once a state arrives.
    # false: wait for `ros2 lifecycle set`.
    autostart: true
