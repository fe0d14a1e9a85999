# The inverted pendulum of Gacsi, Kiss, Daş and Molnar, to the letter.
# Its ellipse is not invariant under the backup controller, so the pendulum can come to rest past
# its limit. Use this file to reproduce the paper, and start your own from `pendulum`.
format: 1
parameters: {phi_max: 1.75, K: 0.7, X2: 0.2}
states: [angle, rate]
inputs: [torque]
definitions:
  gravity: sin(angle)
dynamics:
  angle: rate
  rate: gravity + torque
constraints:
  angle: -phi_max <= angle <= phi_max
  torque: -1.1 <= torque <= 1.2
  power: -0.7 <= rate * torque <= 0.2
backup:
  controller:
    torque: -gravity - K * rate
  set: (angle / phi_max)**2 + (rate / X2)**2 <= 1
  horizon: 8.0
  points: 100
barriers:
  angle: angle**2 <= phi_max**2
gains: {constraints: 15, backup_set: 1, barriers: [0.7, 15]}
scenario:
  start: [-1.7, 1.9]
  duration: 10
  signal: zero
