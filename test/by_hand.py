"""The paper's pendulum, derived by hand. Nothing here uses the package."""

import collections
import math

import numpy as np

PHI, K, X2 = 1.75, 0.7, 0.2
TORQUE, POWER = (-1.1, 1.2), (-0.7, 0.2)
THETA = np.linspace(0, 8, 100)
PAPER_AREA = 5.787


def barriers(angle, rate):
    """The paper's barriers, their slopes in the torque, and their rates at zero torque."""
    decay = np.exp(-K * THETA)
    reach = (1 - decay) / K
    p, v = angle + reach * rate, decay * rate
    k = -np.sin(p) - K * v
    one, zero = np.ones_like(p), np.zeros_like(p)
    quantities = [
        (p, one, zero, (-PHI, PHI)),
        (k, -np.cos(p), -K * one, TORQUE),
        (v * k, -v * np.cos(p), k - K * v, POWER),
    ]
    values, by_angle, by_rate = [], [], []
    for value, d_p, d_v, (low, high) in quantities:
        for sign, bound in ((1, low), (-1, high)):
            values.append(sign * (value - bound))
            by_angle.append(sign * d_p)
            by_rate.append(sign * (d_p * reach + d_v * decay))
    values.append([1 - (p[-1] / PHI) ** 2 - (v[-1] / X2) ** 2])
    by_angle.append([-2 * p[-1] / PHI**2])
    by_rate.append([-2 * p[-1] / PHI**2 * reach[-1] - 2 * v[-1] / X2**2 * decay[-1]])
    values, by_angle, by_rate = map(np.concatenate, (values, by_angle, by_rate))
    return values, by_rate, by_angle * rate + by_rate * math.sin(angle)


def in_paper_set(angle, rate):
    return barriers(angle, rate)[0].min() >= 0


def paper_torque(angle, rate, desired):
    """The answer of eq:QP3, or None. With one input the rows leave an interval."""
    values, slopes, rates = barriers(angle, rate)
    offsets = rates + np.append(np.full(600, 15.0), 1.0) * values
    slopes = np.append(slopes, [1, -1, rate, -rate])
    offsets = np.append(offsets, [-TORQUE[0], TORQUE[1], -POWER[0], POWER[1]])
    low = (-offsets[slopes > 0] / slopes[slopes > 0]).max()
    high = (-offsets[slopes < 0] / slopes[slopes < 0]).min()
    if low > high or (offsets[slopes == 0] < 0).any():
        return None
    return min(max(desired, low), high)


def least_margin(angle, rate, torque):
    power = rate * torque
    return min(
        PHI - abs(angle), torque - TORQUE[0], TORQUE[1] - torque, power - POWER[0], POWER[1] - power
    )


class Pendulum:
    """A driver that holds each torque, after a delay, on a plant that is checked between ticks."""

    SUBSTEPS = 4

    def __init__(self, start, delay=0.0, gravity=1.0, in_flight=0.0):
        self.angle, self.rate = map(float, start)
        self.delay, self.gravity, self.torque = delay, gravity, in_flight
        self.time, self.pending = 0.0, collections.deque()
        self.worst, self.widest = math.inf, abs(self.angle)

    @property
    def state(self):
        return [self.angle, self.rate]

    def send(self, torque):
        self.pending.append((self.time + self.delay, float(torque)))

    def run(self, duration):
        end = self.time + duration
        while self.pending and self.pending[0][0] < end - 1e-12:
            due, torque = self.pending.popleft()
            self._hold(due - self.time)
            self.torque = torque
        self._hold(end - self.time)

    def _hold(self, duration):
        if duration < 1e-12:
            return
        h, u, g = duration / self.SUBSTEPS, self.torque, self.gravity
        p, v = self.angle, self.rate
        self.worst = min(self.worst, least_margin(p, v, u))
        for _ in range(self.SUBSTEPS):
            a1 = g * math.sin(p) + u
            a2 = g * math.sin(p + h / 2 * v) + u
            a3 = g * math.sin(p + h / 2 * v + h * h / 4 * a1) + u
            a4 = g * math.sin(p + h * v + h * h / 2 * a2) + u
            p, v = p + h * v + h * h / 6 * (a1 + a2 + a3), v + h / 6 * (a1 + 2 * a2 + 2 * a3 + a4)
            self.worst = min(self.worst, least_margin(p, v, u))
            self.widest = max(self.widest, abs(p))
        self.angle, self.rate, self.time = p, v, self.time + duration


def hostile(random):
    """Desired torques as functions of the plant."""
    switch = random.uniform(0.3, 2.0)
    return {
        "push": lambda plant: 3.0,
        "pull": lambda plant: -3.0,
        "bang-bang": lambda plant: 3.0 if plant.time // switch % 2 else -3.0,
        "pump": lambda plant: math.copysign(3.0, plant.rate),
        "random": lambda plant: random.uniform(-3, 3),
    }


def drive(safety, plant, desired, duration):
    """Close the loop, and count the statuses."""
    safety.reset([plant.torque])
    statuses = collections.Counter()
    for _ in range(round(duration / safety.period)):
        wanted = desired(plant)
        result = safety.step(plant.state, None if wanted is None else [wanted])
        statuses[result.status] += 1
        plant.send(result.u[0])
        plant.run(safety.period)
    return statuses


def safe_start(safety, random, on_edge=False):
    """A state of the safe set that stays in it while the zero torque in flight plays out."""

    def survives(state):
        plant = Pendulum(state)
        plant.run(safety.delay)
        return safety.contains(state) and safety.contains(plant.state) and plant.worst >= 0

    while not survives(start := random.uniform((-1.75, -2.2), (1.75, 2.2))):
        pass
    if on_edge:
        outside = start + 10 * random.normal(size=2)
        for _ in range(30):
            middle = (start + outside) / 2
            start, outside = (middle, outside) if survives(middle) else (start, middle)
    return start
