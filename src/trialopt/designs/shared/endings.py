"""Whether a trial in which some patients are cured can reach its event targets."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace

from ...basics.errors import StudyError
from ...model.setup import Milestone, Setup
from ...model.triggers import Earliest, Month
from ...model.valuation import Expectations
from ...protocol.base import FINAL
from ...sources.by_family import normal_approximation

_FOR_EVER = 1e7  # months


def check_ends(setup: Setup, expectations: Expectations, milestones: Iterable[Milestone]) -> None:
    """Refuse an event target that a cure keeps the trial from reaching, in any scenario."""
    whole = replace(setup, cohorts=False)
    triggers = {look.name: whole.trigger(look, look.fraction) for look in milestones if not look.early}
    for scenario, belief in expectations.centers.items():
        if not belief.has_plateau:
            continue
        source = normal_approximation(whole, belief.truth(belief.points), None)
        ever = source.analyze(FINAL._replace(waits_for=Month(_FOR_EVER)), whole.roster, None)
        for look, trigger in triggers.items():
            for target, expected in () if isinstance(trigger, Earliest) else ever.against_targets(trigger):
                if target > expected:
                    raise StudyError(
                        f"waits for {target:,.0f} events at '{look}', and the plateau of the curve leaves "
                        f"only about {expected:,.0f} in the scenario '{scenario}'. Lower the target, enroll "
                        "more patients, or end the wait with at_latest in a sequential design."
                    )
