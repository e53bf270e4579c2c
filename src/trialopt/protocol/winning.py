"""When each trial wins each label, and for how long the gains then flow."""

from __future__ import annotations

from collections.abc import Sequence

import numpy as np

from ..basics.base import Array, Values
from ..model.holdings import WON_AT
from ..model.hypothesis import Label
from ..model.payoff import Outcomes, Terms
from .loop import Visit
from .measures import meeting


def won_at(visits: Sequence[Visit]) -> Outcomes:
    """For each stated label, or else for that of each hypothesis that is tested."""
    hypotheses, names = visits[0].analysis.hypotheses, visits[0].state.names
    labels = hypotheses.stated_labels or [hypotheses.labels[name] for name in names]
    return {WON_AT + label.name: _first_look(label, visits) for label in labels}


def _first_look(label: Label, visits: Sequence[Visit]) -> Array:
    """At which all that it needs is rejected and its conditions hold; infinite if there is none."""
    look, names = np.full(1, np.inf), visits[0].state.names
    if any(needed.name not in names for needed in label.needs):
        return look
    rows = [names.index(needed.name) for needed in label.needs]
    for visit in visits:
        eligible = visit.state.rejected[rows].all(axis=0) & visit.analysis.roster.running & (look == np.inf)
        look = np.where(
            meeting({"when": label.when}, visit.analysis, eligible, {}), visit.analysis.index, look
        )
    return look


def spans(visits: Sequence[Visit], terms: Terms) -> dict[int, Values]:
    """For each look by which something is rejected: the share of the gains that flows until the next one."""
    looks = [visit.analysis for visit in visits if visit.state.rejected.any() or visit is visits[-1]]
    left = [np.where(look.roster.running, terms.left(look.months), 0.0) for look in looks]
    return {look.index: now - later for look, now, later in zip(looks, left, [*left[1:], 0.0], strict=True)}
