"""Negative binomial counts, against statsmodels on the same patients and a plain simulation."""

import numpy as np
import plain
import pytest
import statsmodels.api as sm
from committee import assert_decide_reproduces_the_simulator, conducted
from scipy.stats import nbinom, norm, poisson
from support import fast_metrics, metrics, study

from trialopt.inference.negative_binomial import Counts, fit
from trialopt.sources.exposure import poisson_quantiles

FIXED, LOOKS = {"type": "traditional"}, {"type": "group_sequential", "looks": [0.5]}
Z = norm.isf(0.025)


def counts(design=FIXED, ratio=0.65, endpoint=None, **overrides):
    keys = {"type": "count", "control": 1.5, "dispersion": 0.8, "exposure": 12} | (endpoint or {})
    tables = {"endpoint": keys, "scenarios__s": {"ratio": ratio}, "trial__enrollment": {"months": 10}}
    return study(design, 0, "plain", **tables | overrides)


def test_the_test_is_that_of_statsmodels_on_the_same_patients():
    """Its fit of the dispersion, and then the expected information at that, as R's glm.nb has it."""
    for visit in conducted(counts(LOOKS, trial__dropout=0.2, trial__allocation=2), 5):
        arms = [visit.analysis.counts("primary", cell) for cell in (0, 1)]
        for trial in visit.analysis.trials:
            events, years = (np.concatenate([arm[part][trial] for arm in arms]) for part in (0, 1))
            x, seen = sm.add_constant(np.repeat([0.0, 1.0], [100, 200])), years > 0
            given = {"endog": events[seen], "exog": x[seen], "exposure": years[seen]}
            dispersion = (
                sm.NegativeBinomial(**given).fit(disp=0, gtol=1e-8, maxiter=500, skip_hessian=True).params[-1]
            )
            theirs = sm.GLM(**given, family=sm.families.NegativeBinomial(alpha=dispersion)).fit()
            assert visit.analysis.pooled("full").z[trial] == pytest.approx(-theirs.tvalues[1], abs=1e-3)


def test_counts_without_extra_spread_get_the_poisson_fit():
    control, treated = fit(
        [Counts(np.array([events], float), np.ones((1, 4))) for events in ([2, 2, 3, 2], [1, 1, 1, 2])]
    )
    assert [control.n[0], treated.n[0], np.exp(treated.mean[0])] == pytest.approx([9, 5, 1.25], rel=1e-4)


def test_poisson_quantiles_are_those_of_scipy():
    rng = np.random.default_rng(0)
    chances, means = rng.random((2, 5000)), np.exp(rng.uniform(-4, 6, (2, 5000)))
    ours, theirs = poisson_quantiles(chances, means), poisson.ppf(chances, means)
    assert (ours == theirs)[means < 60].all()
    # Above that mean, each count is a quantile of a chance within 0.0002 of the one drawn.
    assert (poisson.cdf(ours - 1, means) < chances + 2e-4).all()
    assert (poisson.cdf(ours, means) > chances - 2e-4).all()


def plain_z(events, years, treated, null=1.0):
    """By the profile likelihood on a grid of dispersions."""
    best, z = np.full(len(events), -np.inf), np.zeros(len(events))
    for k in np.linspace(0.2, 1.8, 17):
        rates = np.ones(events.shape)
        for _ in range(4):
            weights = 1 / (1 + k * rates * years)
            by_arm = [
                (arm * weights * events).sum(axis=1) / (arm * weights * years).sum(axis=1)
                for arm in (~treated, treated)
            ]
            rates = np.where(treated, by_arm[1][:, None], by_arm[0][:, None])
        means = rates * years
        likelihood = nbinom.logpmf(events, 1 / k, 1 / (1 + k * means)).sum(axis=1)
        variance = sum(1 / (arm * means / (1 + k * means)).sum(axis=1) for arm in (~treated, treated))
        z = np.where(likelihood > best, np.log(null * by_arm[0] / by_arm[1]) / np.sqrt(variance), z)
        best = np.maximum(best, likelihood)
    return z


@pytest.mark.slow
def test_a_varying_exposure_with_dropout_and_a_margin_equals_a_plain_simulation():
    rng, treated = np.random.default_rng(2), np.arange(200) % 2 == 1
    entry = rng.uniform(0, 10, (4000, 200))
    end = entry.max(axis=1) + 4
    years = np.minimum((end[:, None] - entry) / 12, rng.exponential(-1 / np.log(0.7), entry.shape))
    events = rng.poisson(np.where(treated, 0.8, 1) * 1.5 * years * rng.gamma(1 / 0.8, 0.8, entry.shape))
    rejected = plain_z(events, years, treated, null=1.25) >= Z
    endpoint = {"exposure": None, "non_inferiority": {"ratio": 1.25}}
    loaded = counts(
        ratio=0.8, endpoint=endpoint, trial__dropout=0.3, trial__enrollment={"months": 10, "follow_up": 4}
    )
    for ours in (metrics(loaded, 10_000), fast_metrics(loaded)):
        plain.assert_close(ours["power"], rejected)
        assert ours["expected_months"] == pytest.approx(end.mean(), abs=0.06)


def test_a_look_comes_in_the_month_of_the_planned_information():
    """The share of the events would reach one half nearly two months later."""
    months, entry = np.linspace(0, 22, 2201)[:, None], np.linspace(0, 10, 1001)
    means = [rate * np.clip(months - entry, 0, 12) / 12 for rate in (1.5, 0.975)]
    with np.errstate(divide="ignore"):
        information = 1 / sum(1 / (m / (1 + 0.8 * m)).mean(axis=1) for m in means)
    month = np.interp(0.5, information / information[-1], months[:, 0])
    assert metrics(counts(LOOKS), 100)["months_at.look1"] == pytest.approx(month, abs=0.03)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["group_sequential", "multi_stage"])
def test_the_level_holds_with_a_look_and_decide_equals_the_simulator(kind):
    design = {"type": kind, "looks": [0.5], "efficacy": "pocock"}
    # At this size the Wald test is a little liberal: 600,000 trials of the first design give 0.0273.
    assert metrics(counts(design, ratio=1), 20_000)["power"] == pytest.approx(0.0273, abs=0.0035)
    # A real trial's bounds follow its fitted information, and a simulated one's that which is expected.
    borderline = (0.02, 0.03) if kind == "group_sequential" else (0, 0)
    assert_decide_reproduces_the_simulator(counts(design), 12, borderline)


@pytest.mark.slow
def test_a_count_is_correlated_with_another_endpoint_through_its_rate():
    endpoints = {
        "flares": {"type": "count", "control": 3, "dispersion": 1, "exposure": 12},
        "score": {"correlation": {"flares": 0.9}},
    }
    design = {"type": "group_sequential", "transitions": {"score": {}}}
    loaded = study(design, 0.33, "plain", endpoints=endpoints, trial__enrollment={"months": 10})
    simulated = metrics(loaded, 20_000)
    assert simulated["reject_all"] > simulated["reject.flares"] * simulated["reject.score"] + 0.08
    assert fast_metrics(loaded)["reject_all"] == pytest.approx(simulated["reject_all"], abs=0.02)


def test_decide_takes_a_rate_ratio_with_its_interval():
    decision = counts().decide({"final": {"ratio": 0.7, "lower": 0.5, "upper": 0.98}})
    assert decision.statistics["final"]["full"]["z"] == pytest.approx(Z * np.log(0.7) / np.log(0.5 / 0.7))
    assert decision.claim == "full"
