# The three-joint arm as a real one would be: geared, with a lagging drive, noisy sensors and a load
# that it does not know. The limits hold for every arm within these bounds.
format: 1
robot:
  urdf: arm.urdf
  power: {min: -30, max: 40}    # summed over the joints, W
  rotor_inertia: 0.1            # kg·m², as seen at each joint
  friction: 0.3                 # dry, N·m
  slew: 1000                    # N·m/s
  lag: 0.003                    # s
  uncertainty:
    payload: {link: hand, mass: 0.5, reach: 0.1}    # up to 0.5 kg, within 0.1 m of the hand
    rotor_inertia: 0.2          # 20% either way
    friction: 0.1               # N·m more or less than the figure above
    disturbance: 0.2            # N·m of anything else, such as a cable's pull
    noise: {position: 2.0e-5, velocity: 0.002}
scenario:
  start: [1.6, 0.5, 0, 0, 0, 0]
