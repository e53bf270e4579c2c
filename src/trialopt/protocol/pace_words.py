"""The pace of enrollment, in words."""

from __future__ import annotations

from collections.abc import Iterator

from ..model.plan import Plan
from ..model.trial import Enrollment
from .wording import listed


def pace_words(enrollment: Enrollment, size: float | None) -> Iterator[str]:
    """`size` is that of the trial which enrolls in its `months`; None if that holds for any."""
    if isinstance(enrollment.rate, tuple):
        rates = listed(
            f"{rate:,.6g} from month {start:g}"
            for rate, start in zip(enrollment.rate, enrollment.starts or (0,), strict=True)
        )
        yield f"Patients a month, over all arms, are {rates}."
    elif enrollment.rate is not None:
        yield f"Over all arms, {enrollment.rate:,.6g} patients enter a month."
    else:
        who = "A design of any size enrolls" if size is None else f"The first {size:,.0f} patients enter"
        shape = "at an even rate"
        if enrollment.median is not None:
            shape = (
                "at a rate that changes exponentially, so that half have entered by month "
                f"{enrollment.median:g}"
            )
        yield f"{who} in {enrollment.months:g} months, {shape}. Any further ones enter at the final rate."


def planned_pace(plan: Plan, patients: float) -> Iterator[str]:
    """For the protocol of a design of this size: its pace, and what it expects of each patient's time."""
    if plan.trial.enrollment is None:
        return
    yield from pace_words(plan.trial.enrollment, plan.written_size or patients)
    yield "Months count from the opening of enrollment."
    if plan.trial.dropout and plan.followed_endpoints:
        yield (
            f"Of the patients, {100 * plan.trial.dropout:.4g}% are expected to be lost to follow-up in 12 "
            "months."
        )
    for name in (name for name in plan.families if name not in plan.followed_endpoints):
        if months := plan.on(name).follow_up:
            on = f" on '{name}'" * plan.hypotheses.several_endpoints
            yield f"A patient's outcome{on} is known {months:g} months after entry."
