# A three-joint arm. Position, velocity and effort limits come from the URDF, and the backup is
# worked out from them.
format: 1
robot:
  urdf: arm.urdf
  power: {min: -30, max: 40}    # summed over the joints, W
scenario:
  start: [1.6, 0.5, 0, 0, 0, 0]
