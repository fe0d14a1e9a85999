"""An exported filter, built as a user would and called through its header's functions."""

import ctypes
import shutil
import subprocess
from ctypes import c_char_p, c_double, c_void_p
from dataclasses import dataclass, field

import numpy as np
import pytest

from backup_cbf_ros.analysis.draw import draw_plant
from backup_cbf_ros.analysis.plant import Plant
from backup_cbf_ros.analysis.signals import make_signal
from backup_cbf_ros.analysis.trajectory import Trajectory
from backup_cbf_ros.compiled.library import CExcess
from backup_cbf_ros.export import export, write_folder

STRICT = ["-std=c99", "-Wall", "-Wextra", "-Werror", "-pedantic"]
SANITIZERS = ["-fsanitize=address,undefined,float-cast-overflow", "-fno-sanitize-recover=all"]
STATUSES = ("passed", "filtered", "backup", "recovering", "bad_state")
SIZE = '#include "safety.h"\nunsigned long size(void) { return sizeof(safety_filter); }\n'


def run(*command, cwd=None):
    if not shutil.which(command[0]):
        pytest.skip(f"needs {command[0]}, which is not installed")
    done = subprocess.run(command, cwd=cwd, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


def write_export(folder, source, rate, **options):
    write_folder(folder, (found := export(source, rate=rate, **options)).files)
    return found


def compile_c(folder, output, *more):
    """The export in `folder`, with further files and flags."""
    sources = sorted(folder.glob("src/*.c"))
    run("cc", *STRICT, "-Iinclude", *sources, *more, "-lm", "-o", output, cwd=folder)
    return folder / output


def _pointer(values):
    return None if values is None else np.array(values, float).tobytes()


class CFilter:
    def __init__(self, folder, source, rate, optimise="-O0", **options):
        self.model, self.period = write_export(folder, source, rate, **options).model, 1 / rate
        self.delay = options.get("delay", 0.0)
        (folder / "size.c").write_text(SIZE)
        self.c = ctypes.CDLL(compile_c(folder, "filter.so", "size.c", optimise, "-shared", "-fPIC"))
        self.c.safety_level.restype = self.c.safety_parameter.restype = c_double
        self.c.safety_reason.restype = c_char_p
        self.memory = np.zeros(self.c.size() // 8 + 1)
        self.filter = c_void_p(self.memory.ctypes.data)
        self.command = np.zeros(len(self.model.inputs))
        self.reset()

    def call(self, name, *arguments):
        typed = (c_double(each) if isinstance(each, float) else each for each in arguments)
        return getattr(self.c, f"safety_{name}")(self.filter, *typed)

    def reset(self, in_flight=None):
        return self.call("reset", _pointer(in_flight))

    def step(self, state, desired=None, now=None, age=0.0):
        """The command and the status."""
        arrays = _pointer(state), _pointer(desired), c_void_p(self.command.ctypes.data)
        if now is None:
            status = self.call("step", *arrays)
        else:
            status = self.call("step_at", float(now), float(age), *arrays)
        return self.command.copy(), STATUSES[status]

    def set_parameters(self, values):
        return self.call("set_parameters", _pointer(values))

    def margins(self):
        margins = np.zeros(len(self.model.limits))
        self.call("margins", c_void_p(margins.ctypes.data))
        return margins

    def limiting(self, capacity=100):
        names = (c_char_p * capacity)()
        return tuple(name.decode() for name in names[: self.call("limiting", names, capacity)])

    def excesses(self, capacity=100):
        found = (CExcess * capacity)()
        count = self.call("excesses", found, capacity)
        return [(each.name.decode(), each.key.decode(), each.amount) for each in found[:count]]


@dataclass
class Comparison:
    """Of each tick: do C and Python agree? And what the plant did under C."""

    gaps: list = field(default_factory=list)  # between the commands, as a share of their size
    statuses: list = field(default_factory=list)  # pairs, like the next three
    limiting: list = field(default_factory=list)
    margins: list = field(default_factory=list)
    reasons: list = field(default_factory=list)
    samples: list = field(default_factory=list)

    @property
    def trajectory(self):
        return Trajectory.from_samples(self.samples)

    def share_within(self, gap):
        return np.mean(np.array(self.gaps) <= gap)


def unreliable(signal, period):
    """Hostile, with spells of silence and of NaN."""

    def desired(time, state):
        spell = round(time / period) // 20 % 10
        return None if spell == 6 else signal(time, state) * (np.nan if spell == 8 else 1)

    return desired


def side_by_side(c, python, signal, ticks, start=None, seed=0, before_tick=None):
    """C drives a plant from the model's bounds, and Python is asked at the same ticks."""
    model, found = c.model, Comparison()
    desired = unreliable(make_signal(signal, model, seed), c.period)
    plant = Plant(model, start, delay=c.delay, draw=draw_plant(model, seed=seed))
    plant.command = python.backup_command(plant.state)
    python.reset(plant.command)
    c.call("restart", _pointer(plant.command))
    for tick in range(ticks):
        if before_tick:
            before_tick(tick)
        state = plant.measure()
        wish = desired(plant.time, state)
        (command, status), result = c.step(state, wish), python.step(state, wish)
        size = max(np.abs(result.u).max(), 1e-6)
        found.gaps.append(np.abs(command - result.u).max() / size)
        found.statuses.append((status, result.status.value))
        if tick % 7 == 0:
            found.limiting.append((set(c.limiting()), set(result.limiting)))
            found.margins.append((c.margins(), result.margin_values))
            found.reasons.append((c.call("reason").decode(), result.reason))
        plant.send(command)
        found.samples += plant.advance((tick + 1) * c.period)
    return found
