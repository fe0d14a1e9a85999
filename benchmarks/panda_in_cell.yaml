# The Panda on a table, among a post, a ball and a box. Its shapes come from its collision meshes.
format: 1
robot:
  urdf: package://example-robot-data/robots/panda_description/urdf/panda.urdf
  locked: {panda_finger_joint1: 0}
  power: {min: -30, max: 40}
  workspace:
    clearance: 0.02
    planes:
      table: {point: [0, 0, 0], normal: [0, 0, 1]}
    obstacles:
      post: {from: [0.35, 0.4, 0], to: [0.35, 0.4, 1.2], radius: 0.01}
      lamp: {center: [0.65, -0.15, 0.75], radius: 0.1}
      bin: {center: [0.35, -0.45, 0.15], size: [0.3, 0.2, 0.3]}
    self_collision: true
    speed: {panda_hand: 1.0}
scenario:
  start: [0, -0.5, 0, -2.0, 0, 1.6, 0.8, 0, 0, 0, 0, 0, 0, 0]
