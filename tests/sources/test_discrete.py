import numpy as np
import pytest
from scipy import stats

from trialopt.sources.discrete import binomial, hypergeometric

N = 20_000


def uniform():
    return np.random.default_rng(3).random(N)


@pytest.mark.parametrize(("count", "rate"), [(1, 0.5), (76, 0.456), (30_000, 0.002), (10**6, 0.9)])
def test_binomial_numbers_are_scipys_quantiles(count, rate):
    drawn = binomial(np.random.default_rng(3), np.array([count]), rate, N)
    assert np.array_equal(drawn[:2000], stats.binom.ppf(uniform()[:2000], count, rate))


@pytest.mark.parametrize(("count", "rate", "responders"), [(0, 0.3, 0), (50, 0.0, 0), (50, 1.0, 50)])
def test_certain_counts(count, rate, responders):
    assert set(binomial(np.random.default_rng(3), count, rate, 100)) == {responders}


@pytest.mark.parametrize("drawn", [0, 1, 17, 40])
def test_hypergeometric_numbers_are_scipys_quantiles(drawn):
    responders = np.arange(N) % 41
    among = hypergeometric(np.random.default_rng(3), responders, np.array([40]), np.array([drawn]))
    for total in range(41):
        below = stats.hypergeom.cdf(np.arange(drawn + 1), 40, total, drawn)
        assert np.array_equal(among[total::41], np.searchsorted(below, uniform()[total::41], side="right"))
