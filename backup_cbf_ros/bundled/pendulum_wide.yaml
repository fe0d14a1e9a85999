# The pendulum with several backups. Its safe set is the union of theirs: gentle braking copes with
# high speed far from the limits, and firm braking with moderate speed near them.
format: 1
parameters:
  phi_max: 1.75
  G: 1.0    # gravity torque when horizontal
states: [angle, rate]
inputs: [torque]
definitions:
  gravity: G * sin(angle)
dynamics:
  angle: rate
  rate: gravity + torque
constraints:
  angle: -phi_max <= angle <= phi_max
  torque: -1.1 <= torque <= 1.2
  power: -0.7 <= rate * torque <= 0.2
# Each is the backup of `pendulum` with another damping K. The horizon is about 5 / K.
backup:
  - controller: {torque: -gravity - 0.7 * rate}
    set:
      - -phi_max <= angle <= phi_max
      - -phi_max <= angle + rate / 0.7 <= phi_max
      - -0.07 <= 0.7 * rate <= 0.07
    horizon: 7
    points: 80
  - controller: {torque: -gravity - 0.65 * rate}
    set:
      - -phi_max <= angle <= phi_max
      - -phi_max <= angle + rate / 0.65 <= phi_max
      - -0.07 <= 0.65 * rate <= 0.07
    horizon: 8
    points: 80
  - controller: {torque: -gravity - 0.9 * rate}
    set:
      - -phi_max <= angle <= phi_max
      - -phi_max <= angle + rate / 0.9 <= phi_max
      - -0.07 <= 0.9 * rate <= 0.07
    horizon: 6
    points: 80
  - controller: {torque: -gravity - 1.25 * rate}
    set:
      - -phi_max <= angle <= phi_max
      - -phi_max <= angle + rate / 1.25 <= phi_max
      - -0.07 <= 1.25 * rate <= 0.07
    horizon: 4
    points: 80
gains: {constraints: 15, backup_set: 15}
scenario:
  start: [-1.7, 1.9]
  duration: 10
  signal: zero
