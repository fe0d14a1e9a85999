# An inverted pendulum with limits on angle (rad), torque (N·m) and power (W).
format: 1
parameters:
  phi_max: 1.75
  K: 0.7    # damping of the backup controller
  G: 1.0    # gravity torque when horizontal
states: [angle, rate]
inputs: [torque]
definitions:
  gravity: G * sin(angle)
  rest: angle + rate / K    # where the backup controller brings the pendulum to rest
dynamics:
  angle: rate
  rate: gravity + torque
constraints:
  angle: -phi_max <= angle <= phi_max
  torque: -1.1 <= torque <= 1.2
  power: -0.7 <= rate * torque <= 0.2
backup:
  # Cancel gravity and brake. The flow is then linear, so it has a closed form.
  controller:
    torque: -gravity - K * rate
  # While braking, the rest angle stays put, the angle moves towards it and the rate shrinks, so
  # this set is invariant. Inside it, braking adds at most 0.07 N·m to the 1 N·m of gravity.
  set:
    - -phi_max <= angle <= phi_max
    - -phi_max <= rest <= phi_max
    - -0.07 <= K * rate <= 0.07
  horizon: 8.0
  points: 100
gains: {constraints: 15, backup_set: 1}
scenario:
  start: [-1.7, 1.9]
  duration: 10
  signal: zero
