"""Filters and solvers that several test files share."""

import functools

from backup_cbf_ros import SafetyFilter
from backup_cbf_ros.solvers import Solver

_load = functools.cache(SafetyFilter.from_file)


def shared_filter(source, **options):
    """A filter that is built once per process, and comes with no past."""
    safety = _load(source, **options)
    safety.reset()
    return safety


class FailingSolver(Solver):
    """Gives `answer(target)`, whatever the rows."""

    def __init__(self, answer=lambda target: None):
        self.answer = answer

    def solve(self, target, rows):
        return self.answer(target)
