"""What `check` says about the room that a model's bounds take."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from backup_cbf_ros.analysis.findings import Finding, Kind
from backup_cbf_ros.barriers.tube.plan import Plan


def notes(plan: Plan) -> list[str]:
    survey, tube = plan.survey, plan.steering.tube
    efforts = tube.efforts + survey.at(tube.varying).max(axis=0).ravel()
    own = survey.model.states[: len(survey.model.states) - len(survey.model.live)]
    found = [
        f"At {1 / plan.timing.period:g} Hz, the rate of `scenario`, the bounds take this much room "
        f"from the states: {_listed(own, tube.at_limits[: len(own)])}. From the inputs they "
        f"take up to: {_listed(survey.model.inputs, efforts)}. "
        + (
            f"That is with a delay of {plan.delay:g} s."
            if plan.delay
            else "A delay or late ticks take more."
        )
    ]
    if not survey.is_matched:
        found.append(
            "The inputs cannot drive each state on its own, so the margins cover what errors do "
            "within one horizon. A lasting push that they cannot cancel may show as `recovering`."
        )
    return found


def blamed(plan: Plan, finding: Finding) -> Finding:
    """The flaw, with the bound that has most to do with it."""
    if finding.kind not in (Kind.OUTSIDE_CONSTRAINT, Kind.NOT_INVARIANT):
        return finding
    hint = f"{finding.hint} The bounds narrow the limits and the set, `{plan.blamed}` most of all."
    return replace(finding, hint=hint)


def _listed(names: Iterable[str], values: Iterable[float]) -> str:
    return ", ".join(f"{name} {value:.2g}" for name, value in zip(names, values, strict=True))
