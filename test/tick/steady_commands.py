"""Steady desired commands on every bundled model. Run by `make test-long`."""

import numpy as np
import pytest
from steady_push import push, reversing

from backup_cbf_ros import SafetyFilter, bundled, load_model


@pytest.mark.parametrize("name", bundled.names())
def test_no_steady_command_makes_a_bundled_model_chatter(name):
    model, random = load_model(name), np.random.default_rng(0)
    safety = SafetyFilter(model, period=1 / model.scenario.rate)
    low, high = model.input_limits.lower, model.input_limits.upper
    inside = random.uniform(low, high, (4, len(low)))
    changed = 0
    for desired in (low, high, 0 * low, *inside, 10 * inside[0]):
        results, least = push(safety, None, desired, 1000)
        assert reversing(safety, results) <= 0.02
        assert least >= (-1e-3 if name == "arm" else -1e-6)
        changed += sum(result.status == "filtered" for result in results)
    assert changed > 4000
