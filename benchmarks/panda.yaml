# Franka's Panda from example-robot-data, with its fingers closed.
format: 1
robot:
  urdf: package://example-robot-data/robots/panda_description/urdf/panda.urdf
  locked: {panda_finger_joint1: 0}
  power: {min: -30, max: 40}
