# A cart-pole with the pole hanging down: a trolley on a rail that carries a swinging load.
# One force cannot cancel both equations, so the backup flow is integrated.
format: 1
parameters:
  M: 2.0      # trolley, kg
  m: 1.0      # load, kg
  l: 0.5      # rope, m
  g: 9.81
  kp: 6.0     # the backup controller's spring, N/m
  kd: 7.0     # and damper, N·s/m
states: [position, swing, speed, swing_rate]
inputs: [force]
definitions:
  s: sin(swing)
  c: cos(swing)
  acceleration: (force + m * s * (l * swing_rate**2 + g * c)) / (M + m * s**2)
  kinetic: (M + m) * speed**2 / 2 + m * l * c * speed * swing_rate + m * (l * swing_rate)**2 / 2
  energy: kinetic + m * g * l * (1 - c) + kp * position**2 / 2
dynamics:
  position: speed
  swing: swing_rate
  speed: acceleration
  swing_rate: -(c * acceleration + g * s) / l
constraints:
  position: -1 <= position <= 1
  swing: -0.35 <= swing <= 0.35
  force: -12 <= force <= 12
  power: speed * force <= 8
backup:
  # A spring and a damper on the trolley. The damper also drains the swing, through the rope.
  controller:
    force: -kp * position - kd * speed
  # The energy, the spring's included, changes by -kd * speed**2, so its sublevel sets are invariant.
  # With 0.25 J the load swings up to 0.32 rad and the force stays under 4 N. The second line rules
  # out the states a whole turn away, which have the same energy.
  set:
    - energy <= 0.25
    - -1 <= swing <= 1
  horizon: 3.0
  points: 60
gains: {constraints: 15, backup_set: 5}
scenario:
  start: [-0.5, 0, 0, 0]
  duration: 8
  signal: push
