"""The prior, as differences or hazard ratios."""

from __future__ import annotations

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..basics.base import Array
from ..basics.errors import StudyError
from ..model.belief import Belief
from ..model.plan import Plan
from ..model.utility import Utility
from ..model.valuation import Valuation
from ..protocol import clinical
from ..study.result import Result, stored_of
from ..study.study import Study
from ._style import canvas, finish, marker, rows

_CLOUD, _DRAWS = 400, 20_000


def prior(study: Study | Result, *, ax: Axes | None = None) -> Axes:
    """Each scenario's effects, with a mark whose area grows with its weight.

    A distribution is a cloud of draws for two groups, and else a central 90% interval.
    """
    if not isinstance(study, Study | Result):
        remedy = "Give what load_study() or study.optimize() returns."
        raise StudyError(f"must be a Study or a Result, not {type(study).__name__}. {remedy}", "study")
    assumed = stored_of(study).assumptions if isinstance(study, Result) else study
    trial = assumed.trial
    valuation = Valuation.of(assumed.prior, Utility(), trial)
    ax = canvas(ax)
    legend = dict[str, Artist]()
    names, count = valuation.hypotheses.units, len(valuation.cases)
    plan, plane = Plan(trial, valuation.hypotheses, None, None, None), valuation.hypotheses.one_subgroup

    scales = {(family.scale.measure, family.scale.sign): family.scale for family in plan.families.values()}
    one_scale = len(scales) == 1 and (not plan.hypotheses.several_endpoints or plan.by_events)

    def shown(belief: Belief, effects: Array) -> Array:
        if not one_scale:
            return effects.T
        return np.array([belief.benefit(name, effect) for name, effect in zip(names, effects.T, strict=True)])

    for index, case in enumerate(valuation.cases):
        style = marker(index)
        center = shown(case.belief, case.belief.center)
        draws = shown(case.belief, case.belief.draw(np.random.default_rng(0), _CLOUD if plane else _DRAWS))
        if plane:
            x, y = center
            if not case.belief.is_point:
                ax.plot(*draws, **style, markersize=2.5, alpha=0.3, markeredgewidth=0)
        else:
            x, y = center, np.arange(len(names)) + 0.45 * ((index + 0.5) / count - 0.5)
            ax.hlines(y, *np.quantile(draws, [0.05, 0.95], axis=1), color=style["color"])
        size = 5 + 12 * case.weight**0.5
        (mark,) = ax.plot(x, y, **style, markersize=size, markeredgecolor="white", zorder=3)
        legend[f"{case.name} ({case.weight:.0%})"] = mark
    measure, nothing = clinical.measure(plan).capitalize(), plan.family.scale.no_effect
    title = (
        "Prior (positive favors the treatment)"
        if plan.family.scale.positive_is_good or not one_scale
        else "Prior"
    )
    if not one_scale:
        measure, nothing = "Effect size", 0.0
    ax.axvline(nothing, color="#999999", linewidth=0.8)
    on_scale = [
        each.margin for each in plan.hypotheses.tested if one_scale and each.margin and each.has_margin
    ]
    for margin in dict.fromkeys(margin for margin in on_scale if margin.scale == plan.family.scale.key):
        legend[f"Margin, {margin.benefit:g}"] = ax.axvline(margin.benefit, color="#555555", linestyle=":")
    ax.margins(0.12)
    if not plane:
        rows(ax, list(names))
        for between in range(1, len(names)):
            ax.axhline(between - 0.5, color="#DDDDDD", linewidth=0.8)
        return finish(ax, measure, "", title, legend)
    ax.axhline(nothing, color="#999999", linewidth=0.8)
    return finish(ax, f"{measure} in the subgroup", f"{measure} in the complement", title, legend)
