# The three-joint arm on a table, among things that it can reach. It keeps 2 cm from each, and from
# its own base. The shapes of its links come from the URDF.
format: 1
robot:
  urdf: arm.urdf
  power: {min: -30, max: 40}
  workspace:
    clearance: 0.02
    planes:
      table: {point: [0, 0, 0], normal: [0, 0, 1]}
    obstacles:
      post: {from: [0.3, 0.4, 0], to: [0.3, 0.4, 1.0], radius: 0.01}
      lamp: {center: [-0.3, 0.3, 0.8], radius: 0.1}
      bin: {center: [0.3, -0.45, 0.15], size: [0.3, 0.2, 0.3]}
    self_collision: true
    speed: {hand: 1.0}    # m/s
scenario:
  start: [0, 0.4, 0.9, 0, 0, 0]
