# A drone that flies at a fixed height in a room with a pillar. Its attitude loop is taken to be fast,
# so the inputs are the horizontal thrust per unit mass. The tilt limit bounds their norm.
format: 1
parameters:
  drag: 0.1       # quadratic, 1/m
  room: 4.0       # half its width, m
  radius: 1.0     # of the pillar at the origin plus that of the drone, m
  K: 1.6          # rate at which the backup controller slows the drone, 1/s
states: [x, y, vx, vy]
inputs: [ax, ay]
definitions:
  airspeed: sqrt(vx**2 + vy**2 + 0.25)    # rotor wash keeps some drag in a hover
  distance: sqrt(x**2 + y**2)
  outward: (x * vx + y * vy) / distance
dynamics:
  x: vx
  y: vy
  vx: ax - drag * airspeed * vx
  vy: ay - drag * airspeed * vy
constraints:
  x: -room <= x <= room
  y: -room <= y <= room
  pillar: distance >= radius
  speed: sqrt(vx**2 + vy**2) <= 3
  thrust: sqrt(ax**2 + ay**2) <= 5
backup:
  # Brake along a straight line. K is just under the thrust limit divided by the top speed. Drag helps,
  # so it is left in, and the flow is integrated.
  controller:
    ax: -K * vx
    ay: -K * vy
  # Slow, and with room to stop: the drone travels at most v / K further.
  set:
    - vx**2 + vy**2 <= 0.25
    - -room <= x <= room
    - -room <= y <= room
    - -room <= x + vx / K <= room
    - -room <= y + vy / K <= room
    - distance >= radius
    - distance + outward / K >= radius
  horizon: 2.0
  points: 40
gains: {constraints: 10, backup_set: 10}
scenario:
  start: [-3, -2.6, 0, 0]
  duration: 8
  signal: push
