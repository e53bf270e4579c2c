"""The parts of a patient-level simulation as a textbook has them. Nothing here comes from trialopt.

Arrays are (trials, patients).
"""

import numpy as np
from scipy.optimize import brentq
from scipy.stats import multivariate_normal, norm


def time_of_event(number, entry, time):
    """The calendar month of each trial's event with this number."""
    return np.sort(entry + time, axis=1)[:, number - 1]


def logrank(entry, time, treated, month, null=1.0, lost=np.inf):
    """The score z at a null hazard ratio, positive if the treated have fewer events; and the events."""
    followed = np.minimum(month[:, None] - entry, lost)
    order = np.argsort(-np.minimum(time, followed), axis=1)
    event, arm = (np.take_along_axis(x, order, 1) for x in (time <= followed + 1e-9, treated | (time < 0)))
    share = null * arm.cumsum(axis=1) / (null * arm.cumsum(axis=1) + (~arm).cumsum(axis=1))
    score, variance = (event * (share - arm)).sum(axis=1), (event * share * (1 - share)).sum(axis=1)
    return score / np.sqrt(variance), event.sum(axis=1)


def two_bounds(alpha, time, correlation):
    """Of a test with one interim look, under spending of the O'Brien-Fleming type."""
    first = norm.isf(2 * norm.sf(norm.isf(alpha / 2) / np.sqrt(time)))
    both = multivariate_normal(cov=[[1, correlation], [correlation, 1]])
    return first, brentq(lambda second: 1 - both.cdf([first, second]) - alpha, 1, 6)


def assert_close(ours, trials, errors=4):
    """That our mean, from at least as many trials, is that of these."""
    assert abs(ours - trials.mean()) <= errors * trials.std() * np.sqrt(2 / len(trials)), (
        ours,
        trials.mean(),
    )
