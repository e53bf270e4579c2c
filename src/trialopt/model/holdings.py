"""Which of the labels that a trial has won it holds. A trial knows its estimates, and no true effects."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..basics.base import Array, Values
from .hypotheses import Hypotheses
from .hypothesis import Label
from .ties import leaders

# Keys of a trial's outcomes, each followed by a name or a number.
WON_AT = "_won_at."  # the index of the look at which a label is won; infinite if it never is
ESTIMATE = "_estimate."  # of a hypothesis's effect size, at its verdict
SPAN = "_span."  # the share of the gains that flows from a look until the next one, or for good


def holdings(
    labels: Sequence[Label], won: Array, worth: Sequence[Values], estimates: Sequence[Values]
) -> Array:
    """The chance that each label is held, of shape (labels, trials) as `won` is.

    Every add-on is held, and of the others the one that seems worth most. Among equals that is the one which
    needs most, and then the one with the best estimate. A lot decides between those that tie in all three.
    """
    add_on = np.array([[label.add_on] for label in labels])
    tied = leaders(won & ~add_on, worth, [len(label.needs) for label in labels], estimates)
    return (won & add_on) + tied * (1 / np.maximum(tied.sum(axis=0, dtype=np.int16), 1))


def apparent_gain(gain: float, estimate: Values, min_effect: float | None) -> Values:
    """With `min_effect`, a gain is multiplied by how far the effect size exceeds it."""
    return gain if min_effect is None else gain * np.maximum(estimate - min_effect, 0)


def estimates_choose(hypotheses: Hypotheses) -> bool:
    """Whether the gains of the stated labels leave it open which one is held."""
    gains = [label.gain for label in hypotheses.stated_labels if not label.add_on]
    return hypotheses.min_effect is not None or len(set(gains)) < len(gains)


def stated_holdings(hypotheses: Hypotheses, won: Array, outcomes: Mapping[str, Values]) -> Array:
    """Whether each of a study's stated labels is held. The one that is listed first takes a lot's place."""
    labels = hypotheses.stated_labels
    if not estimates_choose(hypotheses):
        held = won.copy()
        has_better = np.zeros(won.shape[1], bool)
        for index in sorted(range(len(labels)), key=lambda index: -labels[index].gain):
            if not labels[index].add_on:
                held[index] &= ~has_better
                has_better |= won[index]
        return held
    estimates = [outcomes.get(ESTIMATE + label.subject, 0.0) for label in labels]
    worth = [
        apparent_gain(label.gain, estimate, hypotheses.min_effect)
        for label, estimate in zip(labels, estimates, strict=True)
    ]
    add_on = np.array([[label.add_on] for label in labels])
    held = holdings(labels, won, worth, estimates) > 0
    return held & (add_on | ((held & ~add_on).cumsum(axis=0) == 1))
