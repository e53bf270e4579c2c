"""The priors that reported estimates and experts' quantiles gave, and what is doubtful about them."""

from __future__ import annotations

from collections.abc import Iterator
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from ..designs.shared.power import ANY, chance_of_benefit
from ..endpoints.family import Family
from ..model.prior import REPORTED, sources_of
from ..model.reported import Quantiles, Reported
from ..model.resolution import Evidence, evidence_of
from ..model.tables import on_endpoint
from ..model.valuation import Case
from .checked import Inputs

_INTERVAL = (0.025, 0.975)
_LOPSIDED = 1.5  # one arm of an interval over the other; rounding to two digits seldom does that
_EDGES, _CLIPPED = (1e-9, 1 - 1e-9), 0.05  # of a rate; the share beyond them that is worth a warning
_POOR_FIT = 0.05  # by which a fitted probability may miss an expert's


class _Found(NamedTuple):
    case: Case
    family: Family  # as it truly is in that scenario
    evidence: Evidence  # of the first of the units that share it
    units: list[str]
    is_shrunk: bool

    @property
    def key(self) -> str:
        source = "estimate" if isinstance(self.evidence.given, Reported) else "quantiles"
        several = len(self.units) < len(self.case.belief.hypotheses.units)
        return f"scenarios.{self.case.name}.{source}" + f" for '{self.units[0]}'" * several


def _found(inputs: Inputs) -> Iterator[_Found]:
    for case in inputs.valuation.cases:
        belief = case.belief
        for endpoint, family in belief.families.items():
            effect = on_endpoint(inputs.prior.scenarios[case.name], inputs.trial, endpoint)
            alike: dict[Any, list[Evidence]] = {}
            if sources_of(effect)[0] in REPORTED:
                for each in evidence_of(effect, endpoint, belief.hypotheses, belief.trial or inputs.trial):
                    alike.setdefault((id(each.given), each.prior), []).append(each)
            for same in alike.values():
                units = [each.unit.name for each in same]
                yield _Found(case, family, same[0], units, effect.skeptical_sd is not None)


def reported_priors(inputs: Inputs) -> list[dict[str, Any]]:
    """The `priors` of a result."""
    rows = []
    for case, family, (unit, given, prior), units, is_shrunk in _found(inputs):
        scale, control = family.scales[prior.scale], family.control_of(unit.population[0])
        null = scale.of_effect(case.belief.nulls[case.belief.hypotheses.units.index(unit.name)], control)
        below = float(prior.chance_below(null))
        (lower, upper) = prior.quantile(np.array(_INTERVAL)).tolist()
        row = {
            "scenario": case.name,
            "units": units,
            "source": "quantiles" if isinstance(given, Quantiles) else "shrunk" if is_shrunk else "estimate",
            "measure": scale.measure,
            "median": float(prior.quantile(0.5)),
            "lower": lower,
            "upper": upper,
            "no_benefit": below if scale.rises else 1 - below,
        }
        if isinstance(given, Quantiles):
            fitted = prior.chance_below(given.value).tolist()
            row["fit"] = {"value": given.value, "stated": given.probability, "fitted": fitted}
        rows.append(row)
    return rows


def chance_of_no_benefit(inputs: Inputs) -> float:
    """That every null hypothesis is true, under the prior as a whole."""
    valuation = inputs.valuation
    return max(1 - chance_of_benefit(ANY, valuation.hypotheses.names, valuation.cases), 0.0)


def without_benefit(inputs: Inputs) -> list[str]:
    names, cases = inputs.valuation.hypotheses.names, inputs.valuation.cases
    return [case.name for case in cases if not chance_of_benefit(ANY, names, [replace(case, weight=1.0)])]


def _beyond_a_rate(found: _Found) -> float:
    family, (unit, _, prior) = found.family, found.evidence
    if not family.binomial:
        return 0.0
    control = family.control_of(unit.population[0])
    edges = [
        family.scales[prior.scale].of_effect(family.effect_of(rate, control), control) for rate in _EDGES
    ]
    return 1 - float(np.ptp(prior.chance_below(np.array(edges))))


def doubtful_priors(inputs: Inputs) -> Iterator[str]:
    for found in _found(inputs):
        _, given, prior = found.evidence
        on_scale = "" if prior.scale == "difference" else " on the log scale"
        if isinstance(given, Reported) and given.asymmetry > _LOPSIDED:
            yield (
                f"{found.key} has an interval that reaches {given.asymmetry:.2g} times as far on one side as "
                f"on the other{on_scale}. The prior is normal there, and uses only its width. Check the "
                "three numbers."
            )
        if isinstance(given, Quantiles):
            miss = np.abs(prior.chance_below(given.value) - given.probability).max()
            if miss > _POOR_FIT:
                yield (
                    f"{found.key} fit a normal distribution{on_scale} poorly: a probability is off by "
                    f"{miss:.2f}. Split the belief into several scenarios, or give draws."
                )
        if (share := _beyond_a_rate(found)) > _CLIPPED:
            yield (
                f"{found.key} puts {share:.0%} of its probability on a rate below 0 or above 1, which is "
                "moved to that edge. Give a ratio, or a narrower interval."
            )
        if prior.scale == "difference" and found.family.better == "lower" and prior.mean < 0:
            yield (
                f"{found.key} is centered on harm, since a difference is positive if good. If the treatment "
                f"lowered the {found.family.outcome}, turn the signs round."
            )
