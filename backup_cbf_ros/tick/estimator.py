"""The estimate of an uncertain machine's state, from its measurements and its commands."""

from __future__ import annotations

import math

import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.kernels.kernel import Kernel
from backup_cbf_ros.tick.excess import Watch
from backup_cbf_ros.tick.prediction import MEMORY, CommandHistory

# Measurements that are less than this share of a period apart count as the same one.
SAME = 0.1


class Estimator:
    """An estimate is the state, and then the efforts that the actuators deliver."""

    def __init__(self, observe: Kernel, history: CommandHistory, watch: Watch, period: float):
        self._kernel, self._history, self._watch = observe.twin(), history, watch
        self._given, self._found = self._kernel.inputs, self._kernel.outputs
        self._same = SAME * period
        self._estimate, self._time = np.empty(0), -math.inf

    @property
    def learned(self) -> Array:
        """The disturbance to cancel, in a model that learns one."""
        learned: Array = self._given.learned
        return learned

    def reset(self) -> None:
        self._time = -math.inf

    def overwrite(self, places: list[int], values: Array) -> None:
        """These states are known to have changed, which is no error of the model."""
        if len(self._estimate):
            self._estimate = self._estimate.copy()
            self._estimate[places] = values

    def update(self, measured: Array, time: float) -> tuple[Array, float]:
        """The estimate after the state was `measured` at `time`, and the time that it is for."""
        given, found, elapsed = self._given, self._found, time - self._time
        if -MEMORY < elapsed < self._same:
            return self._estimate, self._time
        if 0 < elapsed <= MEMORY:
            given.predicted[...] = self._history.predict(self._estimate, self._time, time)
            given.measured[...], given.elapsed[0] = measured, elapsed
            given.previous[...] = self._estimate[len(measured) :]
            self._kernel.run()
            if math.isfinite(found.estimate.sum() + found.surplus.sum()):
                given.residue[...], given.recent[...] = found.residue, found.recent
                given.bound[...], given.learned[...] = found.bound, found.learned
                self._watch.look(found, given, time)
                self._estimate, self._time = found.estimate.copy(), time
                return self._estimate, time
        for memory in vars(given).values():
            memory[...] = 0.0
        self._watch.start(time)
        self._estimate, self._time = np.append(measured, self._history.acting(time)), time
        return self._estimate, time
