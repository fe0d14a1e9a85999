"""How calm the commands are while the desired command stays the same."""

import numpy as np

from backup_cbf_ros.analysis.plant import Plant


def push(safety, start, desired, ticks):
    """The results of a closed loop, and the least margin that it reached."""
    plant, results, least = Plant(safety.model, start), [], np.inf
    safety.reset()
    for tick in range(1, ticks + 1):
        results.append(safety.step(plant.state, desired))
        plant.send(results[-1].u)
        plant.advance(tick * safety.period, measure=False)
        least = min(least, safety.model.margins(plant.state, results[-1].u).min())
    return results, least


def reversing(safety, results):
    """The share of ticks that reverse the change before, both being over 2% of an input's range."""
    limits = safety.model.input_limits
    changes = np.diff([result.u for result in results], axis=0) / (limits.upper - limits.lower)
    signs = np.sign(changes) * (np.abs(changes) > 0.02)
    return (signs[1:] * signs[:-1] < 0).any(axis=1).mean()
