"""Conditional and predictive power of one hypothesis taken alone, as probits."""

from __future__ import annotations

import numpy as np

from ..basics.base import Values
from ..inference.interim import drift_later, needed_later, trend
from ..sources.base import Analysis


def combined_z(analysis: Analysis, name: str) -> Values:
    """Of the stages so far, with the weights of their planned fractions."""
    before, fraction = analysis.before, analysis.milestone.fraction
    if before is None:
        return analysis.stage(name).z
    done = before.milestone.fraction / fraction
    return np.sqrt(done) * combined_z(before, name) + np.sqrt(1 - done) * analysis.stage(name).z


def conditional(analysis: Analysis, name: str, bound: float) -> Values:
    """Under the current trend, if the final z must reach the bound."""
    z = analysis.pooled(name).z
    share = analysis.share_done(name)
    if not (analysis.setup.combines and name in analysis.setup.names):
        return trend(z, share, bound)
    return drift_later(z, share) - needed_later(
        combined_z(analysis, name), analysis.milestone.fraction, bound
    )


def predictive(analysis: Analysis, name: str, bound: float) -> Values:
    """Averaged over the posterior of a flat prior."""
    return conditional(analysis, name, bound) * np.sqrt(np.clip(analysis.share_done(name), 1e-12, 1))
