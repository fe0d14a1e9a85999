"""From a model whose expressions hold live symbols to one that has them as states, and back."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import fields, is_dataclass, replace
from typing import Any, TypeVar

import casadi as ca
import numpy as np

from backup_cbf_ros.kernels import Array
from backup_cbf_ros.model.live.ranges import Live
from backup_cbf_ros.model.symbolic import Backup, SymbolicModel
from backup_cbf_ros.model.uncertainty import Uncertainty

Whole = TypeVar("Whole")
# From a matrix with a row per state to the same with rows added or removed.
Rows = Callable[[ca.SX], ca.SX]


def lifted(model: SymbolicModel, live: Live) -> SymbolicModel:
    """With each live parameter as a last state, which nothing moves."""
    if not live:
        return model

    def padded(rates: ca.SX) -> ca.SX:
        return ca.vertcat(rates, ca.SX.zeros(len(live), rates.shape[1]))

    def backup(own: Backup) -> Backup:
        flow = own.flow and replace(
            own.flow, state=ca.vertcat(own.flow.state, live.symbols), field=padded(own.flow.field)
        )
        rough = own.rough_slopes
        rough = None if rough is None else ca.horzcat(rough, ca.SX(rough.shape[0], len(live)))
        return replace(own, flow=flow, rough_slopes=rough)

    names, start = tuple(f"live.{name}" for name in live.names), model.scenario.start
    ranges = zip(live.low.tolist(), live.high.tolist(), strict=True)
    return replace(
        _reshaped(model, padded, backup),
        live=live,
        x=ca.vertcat(model.x, live.symbols),
        states=(*model.states, *names),
        region={**model.region, **dict(zip(names, ranges, strict=True))},
        scenario=replace(model.scenario, start=start and (*start, *live.middle.tolist())),
        speeds=None if model.speeds is None else np.pad(model.speeds, (0, len(live))),
        uncertainty=model.uncertainty and _lifted_bounds(model.uncertainty, len(live)),
    )


def pinned(model: SymbolicModel, values: Array) -> SymbolicModel:
    """A lifted model with no bounds, in its own states, with `values` for its live parameters."""
    live, count = model.live, len(model.states) - len(model.live)

    def backup(own: Backup) -> Backup:
        flow = own.flow and replace(
            own.flow, state=own.flow.state[:count], field=own.flow.field[:count]
        )
        rough, hint = own.rough_slopes, own.hint
        return replace(
            own,
            flow=flow,
            rough_slopes=None if rough is None else rough[:, :count],
            hint=hint and (lambda state, j: hint(np.append(state, values), j)),
        )

    start = model.scenario.start
    own = replace(
        _reshaped(model, lambda rates: rates[:count], backup),
        live=Live(),
        x=model.x[:count],
        states=model.states[:count],
        region={name: ends for name, ends in model.region.items() if name in model.states[:count]},
        scenario=replace(model.scenario, start=start and start[:count]),
        speeds=None if model.speeds is None else model.speeds[:count],
        input_limits=model.input_limits.follower(values),
        uncertainty=None,
        mechanism=None,
    )
    return with_values(own, live, values)


def with_values(whole: Whole, live: Live, values: Array) -> Whole:
    """With numbers for the live symbols in every expression. What was one object stays one."""
    done: dict[int, Any] = {}

    def within(part: Any) -> Any:
        if id(part) in done:
            return done[id(part)]
        found = part
        if isinstance(part, ca.SX):
            found = live.fixed(part, values) if live.used_by(part) else part
        elif isinstance(part, dict):
            found = {key: within(each) for key, each in part.items()}
        elif isinstance(part, (tuple, list)):
            found = getattr(part, "_make", type(part))([within(each) for each in part])
        elif is_dataclass(part) and not isinstance(part, (type, Live)):
            found = replace(
                part, **{it.name: within(getattr(part, it.name)) for it in fields(part)}
            )
        done[id(part)] = found
        return found

    fixed: Whole = within(whole)
    return fixed


def _reshaped(
    model: SymbolicModel, rows: Rows, backup: Callable[[Backup], Backup]
) -> SymbolicModel:
    """With the `rows` of each derivative changed, and each backup."""
    family, inverse = model.family, model.inverse
    if family is not None:
        members = tuple(map(backup, family.members))
        family = replace(family, general=backup(family.general), members=members)
    return replace(
        model,
        dynamics=rows(model.dynamics),
        backups=tuple(map(backup, model.backups)) if family is None else family.members[:1],
        family=family,
        inverse=inverse and replace(inverse, field=rows(inverse.field)),
    )


def _lifted_bounds(own: Uncertainty, count: int) -> Uncertainty:
    """A live parameter is known exactly, and no error reaches it."""

    def padded(rates: ca.SX) -> ca.SX:
        return ca.vertcat(rates, ca.SX(count, rates.shape[1]))

    machines = own.machines
    return replace(
        own,
        noise=np.pad(own.noise, (0, count)),
        noise_keys=own.noise_keys + ("live",) * count,
        expected=ca.densify(padded(own.expected)),
        push=padded(own.push),
        pull=padded(own.pull.T).T,
        machines=replace(
            machines, dynamics=ca.densify(padded(machines.dynamics)), push=padded(machines.push)
        ),
    )
