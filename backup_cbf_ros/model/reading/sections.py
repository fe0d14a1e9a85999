"""The optional sections that hold only numbers and choices: gains, region and scenario."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import replace

from backup_cbf_ros.model.base import Gains, Scenario
from backup_cbf_ros.model.errors import quote, suggest
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.names import normalize

SIGNALS = ("zero", "push", "pull", "bang_bang", "pump", "random")
DEFAULT_GAINS = Gains(constraints=10.0, backup_set=1.0)
DEFAULT_SCENARIO = Scenario()
# Each order of a barrier differentiates it once more, and no machine's relative degree is as high.
MAX_BARRIER_ORDER = 10


def read_gains(
    section: Entry | None, constants: Constants, defaults: Gains = DEFAULT_GAINS
) -> Gains:
    """The `gains:` section, with defaults for what it leaves out."""
    fields = section.fields(optional=("constraints", "backup_set", "barriers")) if section else {}
    orders = fields.pop("barriers").items(MAX_BARRIER_ORDER) if "barriers" in fields else []
    given = {key: constants.positive(entry) for key, entry in fields.items()}
    return Gains(
        constraints=given.get("constraints", defaults.constraints),
        backup_set=given.get("backup_set", defaults.backup_set),
        barriers=tuple(map(constants.positive, orders)),
    )


def read_region(
    section: Entry | None, constants: Constants, states: Sequence[str]
) -> dict[str, tuple[float, float]]:
    """The `region:` section: an interval for any of the states."""
    region = {}
    for key, entry in (section.mapping() if section else {}).items():
        if (state := normalize(key)) not in states or state in region:
            problem = "repeated" if state in region else "unknown"
            raise entry.key_error(f"{problem} state {quote(key)}. {suggest(key, states)}")
        region[state] = constants.interval(entry)
    return region


def read_scenario(
    section: Entry | None,
    constants: Constants,
    states: Sequence[str],
    scenario: Scenario = DEFAULT_SCENARIO,
) -> Scenario:
    """The `scenario:` section, with defaults for what it leaves out."""
    fields = section.fields(optional=("start", "duration", "signal", "rate")) if section else {}
    if start := fields.get("start"):
        expected = f"one number per state, [{', '.join(states)}]"
        scenario = replace(scenario, start=constants.vector(start, len(states), expected))
    if duration := fields.get("duration"):
        scenario = replace(scenario, duration=constants.positive(duration))
    if signal := fields.get("signal"):
        scenario = replace(scenario, signal=signal.choice(SIGNALS))
    if rate := fields.get("rate"):
        scenario = replace(scenario, rate=constants.positive(rate))
    return scenario
