# A battery-powered DC motor that drives a winch drum between two end stops.
# The battery supplies the mechanical power and the copper loss, so its limit is not affine in the
# torque. The current loop is taken to be much faster than the filter.
format: 1
parameters:
  J: 0.02         # inertia at the motor, kg·m²
  b: 0.004        # viscous friction, N·m·s
  load: 0.2       # torque of the hanging load, N·m
  R: 8.0          # winding resistance over torque constant squared, W/(N·m)²
  travel: 50.0    # rad
  K: 2.0          # rate at which the backup controller slows the motor, 1/s
states: [position, speed]
inputs: [torque]
definitions:
  rest: position + speed / K
dynamics:
  position: speed
  speed: (torque - b * speed - load) / J
constraints:
  position: -travel <= position <= travel
  speed: -30 <= speed <= 30
  torque: -1.5 <= torque <= 1.5
  battery: speed * torque + R * torque**2 <= 25
backup:
  # Carry the load, cancel friction and brake in proportion to the speed, so that the flow is linear.
  # K is about the largest that stays inside the torque limit at top speed: it needs 1.28 N·m there.
  controller:
    torque: load + b * speed - J * K * speed
  # Braking leaves `rest` where it is and moves the position towards it, so this set is invariant.
  set:
    - -travel <= position <= travel
    - -travel <= rest <= travel
    - -2 <= speed <= 2
  horizon: 2.0    # slows 30 rad/s to 0.55 rad/s
  points: 30
gains: {constraints: 15, backup_set: 15}
scenario:
  start: [-40, 0]
  duration: 6
  signal: push
