# Parameters for pendulum.launch.py. To change them, pass a copy as params_file:=FILE.
# The /** in each key makes it match in any namespace.

# All three nodes.
/**:
  ros__parameters:
    model: pendulum                                      # a bundled name, or a file's path
    state_interfaces: [pivot/position, pivot/velocity]   # one per state, on joint_states
    rate: 200                                            # Hz

/**/safety_filter:
  ros__parameters:
    delay: 0.0               # s from publishing a command to its effect; match the simulator's
    margin_rate: 50          # Hz of the margin topics

/**/command_source:
  ros__parameters:
    # zero is the paper's: the pendulum falls, is caught, and then rests at its limit.
    # push, pull, bang_bang, pump and random ask for 1.5 times the torque limits.
    signal: bang_bang

/**/simulator:
  ros__parameters:
    initial_state: [-1.7, 1.9]     # rad, rad/s

    # Faults to rehearse.
    delay: 0.0                     # s from a command's arrival to its effect
    noise: [0.0, 0.0]              # standard deviation of each measured state
    drop_states: 0.0               # share of the states that is lost, from 0 to 1
    drop_commands: 0.0             # share of the commands that is lost
    model_parameters: [G=1.0]      # G=1.05 gives the plant 5% more gravity than the filter expects
    seed: 0                        # of the noise and the losses
