"""The optional sections that hold only numbers and choices: gains, region, weights, scenario."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from dataclasses import replace

from backup_cbf_ros.model.base import Gains, Scenario
from backup_cbf_ros.model.errors import quote, suggest
from backup_cbf_ros.model.reading.constants import Constants
from backup_cbf_ros.model.reading.entry import Entry
from backup_cbf_ros.model.reading.names import normalize
from backup_cbf_ros.model.symbolic import Metric

SIGNALS = ("zero", "push", "pull", "bang_bang", "pump", "random")
DEFAULT_GAINS = Gains(constraints=10.0, backup_set=1.0)
DEFAULT_SCENARIO = Scenario()
# Each order of a barrier differentiates it once more, and no machine's relative degree is as high.
MAX_BARRIER_ORDER = 10
# With weights farther apart than this factor, rounding would decide the lighter inputs.
MAX_WEIGHT_RATIO = 1e12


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
    return {name: constants.widest(entry) for name, entry in by_name(section, states, "state")}


def read_weights(
    section: Entry | None, constants: Constants, inputs: Sequence[str]
) -> Metric | None:
    """The `weights:` section. An input that it leaves out has the weight 1."""
    if section and isinstance(section.value, list):
        raise section.error(
            f"expected each weight under its input's name, as in {{{inputs[0]}: 4}}."
        )
    weights = dict.fromkeys(inputs, 1.0)
    for name, entry in by_name(section, inputs, "input"):
        weights[name] = constants.positive(entry)
    least, most = min(weights.values()), max(weights.values())
    if section and most > MAX_WEIGHT_RATIO * least:
        raise section.error(
            f"the weights range from {least:g} to {most:g}, and may differ by a factor of at most "
            f"{MAX_WEIGHT_RATIO:g}. An input that is left out has the weight 1."
        )
    return None if least == most else Metric.weighted(list(weights.values()))


def by_name(section: Entry | None, names: Sequence[str], kind: str) -> Iterator[tuple[str, Entry]]:
    seen = set()
    for key, entry in (section.mapping() if section else {}).items():
        if (name := normalize(key)) not in names or name in seen:
            problem = "repeated" if name in seen else "unknown"
            raise entry.key_error(f"{problem} {kind} {quote(key)}. {suggest(key, names)}")
        seen.add(name)
        yield name, entry


def read_scenario(
    section: Entry | None,
    constants: Constants,
    states: Sequence[str],
    scenario: Scenario = DEFAULT_SCENARIO,
) -> Scenario:
    """The `scenario:` section, with defaults for what it leaves out."""
    constants = constants.at_first()  # a simulation runs at those values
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
