# The Panda with every kind of bound. The rotor inertias are of a usual size, and not Franka's own.
format: 1
robot:
  urdf: package://example-robot-data/robots/panda_description/urdf/panda.urdf
  locked: {panda_finger_joint1: 0}
  power: {min: -80, max: 80}
  rotor_inertia: {panda_joint1: 0.3, panda_joint2: 0.3, panda_joint3: 0.3, panda_joint4: 0.3,
                  panda_joint5: 0.1, panda_joint6: 0.1, panda_joint7: 0.1}
  slew: 1000
  lag: 0.003
  uncertainty:
    payload: {link: panda_hand, mass: 0.5, reach: 0.1}
    rotor_inertia: 0.2
    friction: 0.5
    disturbance: 0.3
    noise: {position: 2.0e-5, velocity: 0.002}
