# An example for ros2_control_node. Activate safety_controller first, then {{ front }}.
# The /** in each key makes it match in any namespace.
/**/controller_manager:
  ros__parameters:
    update_rate: {{ rate }}
    joint_state_broadcaster:
      type: joint_state_broadcaster/JointStateBroadcaster
    safety_controller:
      type: safety_controller/SafetyFilter
    {{ front }}:
{% if gains %}
      type: joint_trajectory_controller/JointTrajectoryController
{% else %}
      type: forward_command_controller/ForwardCommandController
{% endif %}

/**/safety_controller:
  ros__parameters:
    update_rate: {{ rate }}    # as exported; the manager's may be a multiple of it

{% if not is_robot %}
    # The model names no joints. Replace the names here and below by those of your hardware.
{% endif %}
    # For {{ flow(model.states) }}
    state_interfaces: {{ flow(example.state_interfaces) }}
    # For {{ flow(model.inputs) }}
    command_interfaces: {{ flow(example.command_interfaces) }}

    # One number per input, written when there is no usable state, and on deactivation.
{% if needs_stop_command %}
    # The controller does not configure until you choose it: zeros are no safe stop for this machine.
    # stop_command: {{ flow([0.0] * model.inputs | length) }}
{% else %}
    stop_command: {{ flow([0.0] * model.inputs | length) }}
{% endif %}
    latch_stop: false       # true: after a stop, stay stopped until reactivated
    command_timeout: 0.1    # s without a new reference, after which the backup takes over
    margin_rate: 50         # Hz of the margin topics

/**/{{ front }}:
  ros__parameters:
{% if gains %}
    joints: {{ flow(example.joints) }}
    command_joints: {{ flow(chained) }}
    command_interfaces: [effort]
    state_interfaces: [position, velocity]
    # A start, from the model's inertia. Nothing here cancels gravity, so a loaded joint sags.
    gains: {{ flow(gains) }}
{% else %}
    # A trajectory controller needs a position, a velocity and an effort for each joint, and this
    # model is not of that kind.
    joints: {{ flow(chained) }}
    interface_name: effort
{% endif %}
