"""Confirming a suspicion by simulation, with SciPy's integrator and none of the filter's flow."""

from __future__ import annotations

from collections.abc import Callable, Iterator

import numpy as np
from scipy.integrate import DOP853

from backup_cbf_ros.analysis.backups import BackupSystem
from backup_cbf_ros.analysis.search.backup_set import project
from backup_cbf_ros.analysis.search.extent import Box, Extent
from backup_cbf_ros.analysis.search.flows import in_backup_set
from backup_cbf_ros.model import Array

# The integrator's error, as a share of the least distance that counts.
ACCURACY = 1e-3
# The first step is this share of the run, so that a brief excursion at its start is seen.
FIRST_STEP = 1e-7
# A run has at least this many steps, and is looked at this often in each.
FEWEST_STEPS, LOOKS = 50, 16
# A stiff flow is followed only as far as this many steps take it.
MOST_STEPS = 2000
# A flow this many widths from its start has shown what it does, and may soon overflow.
RUNAWAY = 1e3
# Where the dynamics end, the flow is continued in a straight line for this share of the run.
LAST_STEP = 1e-4
# A state is shown with fewer digits if it keeps this share of its effect.
KEPT_EFFECT = 0.9


def follow(
    system: BackupSystem, extent: Extent, start: Array, duration: float
) -> tuple[Array, Array]:
    """Times and states of the model under the backup controller. The run may end early."""
    widths, error = extent.box.widths, ACCURACY * extent.box.resolution

    def field(time: float, offset: Array) -> Array:
        state = start + offset * widths
        return system.model.derivative(state, system.commands(state[None])[0]) / widths

    times, offsets = [np.zeros(1)], [np.zeros((1, len(start)))]
    if not np.isfinite(field(0.0, offsets[0][0])).all():
        return times[0], start[None]
    solver = DOP853(
        field,
        0.0,
        offsets[0][0],
        duration,
        first_step=FIRST_STEP * duration,
        max_step=duration / FEWEST_STEPS,
        rtol=error,
        atol=error,
    )
    for _ in range(MOST_STEPS):
        solver.step()
        if solver.status == "failed" or solver.t - times[-1][-1] < ACCURACY * FIRST_STEP * duration:
            times.append(np.array([solver.t + LAST_STEP * duration]))
            offsets.append((solver.y + LAST_STEP * duration * field(solver.t, solver.y))[None])
            break
        times.append(np.linspace(solver.t_old, solver.t, LOOKS + 1)[1:])
        offsets.append(solver.dense_output()(times[-1]).T)
        if solver.status == "finished" or np.abs(solver.y).max() > RUNAWAY:
            break
    states = start + np.concatenate(offsets) * widths
    finite = np.isfinite(states).all(axis=1)
    return np.concatenate(times)[finite], states[finite]


def shortened(
    system: BackupSystem, extent: Extent, state: Array, effect: Callable[[Array], float]
) -> Array:
    """A state of the backup set with few digits and nearly the `effect` of `state`, or `state`."""
    wanted = KEPT_EFFECT * effect(state)
    for candidate in _roundings(system, extent, state):
        if in_backup_set([system], candidate[None])[0] and effect(candidate) >= wanted:
            return candidate
    return state


def _roundings(system: BackupSystem, extent: Extent, state: Array) -> Iterator[Array]:
    widths, anywhere = extent.box.widths, Box.everything(len(state))
    for digits in (3, 4, 5, 7):
        yield rounded(state, widths, digits)
        # Rounding takes a state on a face out of the set as often as not.
        for deeper in project(system, state[None], widths, anywhere, 2 * 10.0**-digits):
            yield rounded(deeper, widths, digits)


def rounded(state: Array, widths: Array, digits: int) -> Array:
    """`state` to at least `digits` digits of each width."""
    decimals = digits - np.floor(np.log10(widths)).astype(int)
    return np.array(list(map(round, state.tolist(), decimals.tolist()))) + 0.0
