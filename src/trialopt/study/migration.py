"""What a stored result of an earlier release meant by its study, in the keys of today."""

from __future__ import annotations

from ..basics.objects import unchecked
from ..model.naming import hypotheses_of
from ..model.prior import LOG_WEIGHT, Prior, Scenario
from ..model.resolution import resolve
from ..model.trial import Trial
from .documents.result import ResultDocument


def prior_as_computed(result: ResultDocument, prior: Prior, trial: Trial) -> Prior:
    """The prior that the result's numbers rest on, so that its report shows and simulates that one.

    Results without the key `cautions` took a median's hazard ratio as if there were no delay.
    """
    if result.cautions is not None:
        return prior
    scenarios = {
        name: _by_effect_sizes(scenario, prior, trial) if _has_delayed_median(scenario) else scenario
        for name, scenario in prior.scenarios.items()
    }
    return unchecked(prior, scenarios=scenarios)


def _has_delayed_median(scenario: Scenario) -> bool:
    return bool(scenario.delay) and (scenario.treatment is not None or scenario.draws_scale == "treatment")


def _by_effect_sizes(scenario: Scenario, prior: Prior, trial: Trial) -> Scenario:
    hypotheses = hypotheses_of(prior, trial)
    unweighted = scenario.draws and {key: x for key, x in scenario.draws.items() if key != LOG_WEIGHT}
    points = resolve(unchecked(scenario, delay=None, draws=unweighted), hypotheses, trial).points
    effects = dict(zip(hypotheses.units, points.T, strict=True))
    if scenario.draws is None:
        return unchecked(scenario, treatment=None, effect={unit: x.item() for unit, x in effects.items()})
    weights = {key: x for key, x in scenario.draws.items() if key == LOG_WEIGHT}
    return unchecked(scenario, draws=effects | weights, draws_scale="effect")
