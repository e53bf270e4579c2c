"""Each shortcut against the full closed test, and the procedures' error rates."""

import itertools

import numpy as np
import pytest
from scipy import stats
from support import metrics, study

from trialopt.inference import dunnett, interim
from trialopt.inference.closure import NEVER, Closure
from trialopt.inference.combination import CombinationTest, Stage
from trialopt.inference.correlated import first_crossing
from trialopt.inference.dunnett import dunnett_level
from trialopt.inference.interim import futility_bound
from trialopt.inference.multiplicity import adjusted_p, reject
from trialopt.inference.proportions import proportions_test
from trialopt.inference.statistic import Sample, Statistic, t_test
from trialopt.inference.tailoring import PARAMETRIC, PROCEDURES, Procedure
from trialopt.inference.tails import both_above

ALPHA = 0.024  # its fractions are short decimals, so p-values can sit exactly on a boundary
ROUNDING = 1e-12


def intersection(test, p, loadings):
    m, ranks = len(p), np.arange(1, len(p) + 1)
    levels = {
        "holm": ALPHA / m,
        "hommel": ALPHA * ranks / m,
        "hochberg": ALPHA / (m + 1 - ranks),
        "dunnett": dunnett_level(tuple(sorted(loadings)), ALPHA),
    }
    return (np.sort(p) <= levels[test] + ROUNDING).any()


@pytest.mark.slow
@pytest.mark.parametrize("m", [1, 2, 3, 5])
@pytest.mark.parametrize("test", ["holm", "hochberg", "hommel", "dunnett"])
def test_shortcuts_equal_the_closed_test(test, m):
    rng = np.random.default_rng(m)
    boundaries = [1, *(round(ALPHA * i / k, 10) for k in range(1, m + 1) for i in range(1, k + 1))]
    p = np.where(
        rng.random((m, 300)) < 0.6, rng.choice(boundaries, (m, 300)), rng.uniform(0, 0.035, (m, 300))
    )
    loadings = rng.uniform(0.5, 0.8, m)
    subsets = [list(s) for size in range(1, m + 1) for s in itertools.combinations(range(m), size)]
    for trial, ours in zip(p.T, reject(test, p, ALPHA, loadings.tolist()).T, strict=True):
        retained = {i for s in subsets if not intersection(test, trial[s], loadings[s].tolist()) for i in s}
        assert ours.tolist() == [i not in retained for i in range(m)], trial


def test_dunnett_critical_values():
    # One-sided 5% points for 2, 3 and 5 arms with infinite degrees of freedom (Dunnett 1955).
    ours = [stats.norm.isf(dunnett_level((0.5**0.5,) * arms, 0.05)) for arms in (2, 3, 5)]
    assert ours == pytest.approx([1.92, 2.06, 2.23], abs=0.005)


def test_adjusted_p_values():
    p = np.array([[0.01], [0.04], [0.03]])
    for test, expected in (
        ("bonferroni", [0.03, 0.12, 0.09]),
        ("holm", [0.03, 0.06, 0.06]),
        ("hochberg", [0.03, 0.04, 0.04]),
    ):
        assert list(
            adjusted_p("abc", lambda a, test=test: reject(test, p, a), 0.025).values()
        ) == pytest.approx(expected)


@pytest.mark.parametrize(
    ("name", "p_full", "p_subgroup", "expected"),
    [
        ("bonferroni", 0.02, 0.006, [True, False]),
        ("fallback", 0.02, 0.025, [True, True]),
        ("fallback", 0.021, 0.005, [False, True]),
        ("holm", 0.025, 0.005, [True, True]),
        ("holm", 0.024, 0.024, [False, False]),
        ("hochberg", 0.024, 0.024, [True, True]),
        ("fixed_sequence", 0.026, 1e-9, [False, False]),
        ("fixed_sequence", 0.025, 0.025, [True, True]),
        ("parametric_fallback", 0.03, 0.008, [False, True]),
        ("consistency_fallback", 0.11, 1e-9, [False, False]),
    ],
)
def test_procedures_by_hand(name, p_full, p_subgroup, expected):
    assert Procedure(name, 0.8, gate=0.1).reject(p_full, p_subgroup, 0.025, 0.6**0.5).tolist() == expected


@pytest.mark.slow
@pytest.mark.parametrize("weight", [0, 0.3, 0.8, 1])
@pytest.mark.parametrize("test", [name for name in PROCEDURES if name != "unadjusted"])
def test_familywise_error_on_every_null_boundary(test, weight):
    design = {"type": "stratification", "test": test, "weight_full": weight}
    size = metrics(study(design, (0, 0)))["power"]
    assert size <= 0.025 + 1e-7
    if test in PARAMETRIC:
        assert size == pytest.approx(0.025, abs=1e-6)
    for x in (-1, 0.3, 3):
        assert metrics(study(design, (0, x)))["reject.subgroup"] <= 0.025 + 1e-7
        assert metrics(study(design, (x, -x * 0.4 / 0.6)))["reject.full"] <= 0.025 + 1e-7


@pytest.mark.parametrize("test", ["hochberg", "parametric"])
@pytest.mark.parametrize(("r", "alpha0"), [(0.3, 0.3), (0.7, 0.1), (0.05, 0.9), (0.5, 0)])
def test_familywise_error_of_the_adaptive_design(r, alpha0, test):
    design = {"type": "adaptive_enrichment", "r": r, "alpha0": alpha0, "test": test}
    assert metrics(study(design, (0, 0)))["power"] <= 0.025 + 1e-6
    for x in (-1, 0.2, 0.6, 4):
        assert metrics(study(design, (0, x)))["reject.subgroup"] <= 0.025 + 1e-6
        assert metrics(study(design, (x, -x * 0.4 / 0.6)))["reject.full"] <= 0.025 + 1e-6


def test_conditional_power_against_a_continued_brownian_motion():
    z, t = 1.2, 0.4
    final = z * np.sqrt(t) + np.random.default_rng(0).normal(
        z / np.sqrt(t) * (1 - t), np.sqrt(1 - t), 400_000
    )
    assert stats.norm.cdf(interim.trend(z, t, stats.norm.isf(0.025))) == pytest.approx(
        (final > 1.96).mean(), abs=0.003
    )


def test_t_and_proportion_tests_against_scipy():
    a, b = np.random.default_rng(0).normal([[0], [0.5]], 2, (2, 15))
    samples = tuple(Sample(15, x.mean(), x.var() * 15) for x in (a, b))
    ours = t_test([samples], [1], sign=1)
    assert ours.p == pytest.approx(stats.ttest_ind(b, a, alternative="greater").pvalue)
    ours = proportions_test([(Sample(40, 12 / 40), Sample(60, 31 / 60))], [1], sign=1)
    assert ours.z**2 == pytest.approx(
        stats.chi2_contingency([[12, 28], [31, 29]], correction=False).statistic
    )


def test_interaction_condition_holds_for_a_harmed_complement():
    assert interim.holds(interim.interaction_margin(Statistic(0, 0.3, 1), Statistic(0, -0.1, 1), 1.3))


def test_gail_simon_critical_value():
    # Their 5% point for two groups is 2.71 on the squared scale.
    assert interim.gail_simon(Statistic(3.0, 0, 1), Statistic(-(2.71**0.5), 0, 1)) == pytest.approx(
        0.05, abs=2e-4
    )


@pytest.mark.parametrize("correlation", [0.1, 0.5, 0.95])
def test_every_route_to_the_largest_of_two_agrees(correlation):
    """Owen's T, the integral over a common part, importance sampling, and the weighted test's joint tail."""
    matrix, z = ((1, correlation), (correlation, 1)), np.array([-2.0, 0.5, 2.2, 4.0])
    p = stats.norm.sf(dunnett.z_of_largest(matrix, z))
    assert p == pytest.approx([2 * stats.norm.sf(x) - both_above(x, x, correlation) for x in z], rel=1e-9)
    assert p == pytest.approx(stats.norm.sf(dunnett._with_common_part([correlation**0.5] * 2, z)), rel=1e-7)
    assert p[2] == pytest.approx(first_crossing(np.array(matrix), np.full(2, 2.2), 2), rel=2e-3)


@pytest.mark.parametrize("name, general", [("hochberg", "simes"), ("parametric", "parametric")])
def test_the_two_stage_test_is_a_case_of_the_general_closed_test(name, general):
    rng, n, rho = np.random.default_rng(3), 20_000, 0.6
    z = rng.normal(1.4, 1, (2, 2, n))  # stages, (full, subgroup), trials
    both = rng.random(n) < 0.7
    stages = [Stage(subgroup, np.zeros(n), full, rho) for full, subgroup in z]
    special = np.array(CombinationTest(name, ALPHA, 0.4).reject(*stages, both))
    live = np.ones(z.shape, bool)
    live[1, 0] = both
    closure = Closure(general, ((1, rho), (rho, 1)), (0.4, 1.0))
    rejected = closure.closed(np.where(live, z, NEVER), live, [np.inf, stats.norm.isf(ALPHA)])
    assert 0.2 < special.mean() < 0.8
    assert (special != rejected).sum() <= 2  # the general test interpolates its table linearly


@pytest.mark.parametrize("fraction", [0.0, 0.5, 1.0])
def test_a_futility_threshold_of_one_stops_every_trial_at_any_fraction(fraction):
    assert futility_bound(fraction, 1.0, 1.96) == np.inf
    assert futility_bound(fraction, 0.3, np.inf) == np.inf
