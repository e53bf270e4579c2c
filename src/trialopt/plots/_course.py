"""Figures of how a trial runs: its looks, its bounds and its power."""

from __future__ import annotations

from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..protocol import clinical, wording
from ..protocol.description import look_title, per_arm
from ..protocol.rules.futility import Futility
from ..study.documents.design import PlannedLook
from ..study.evidence import Evidence
from ..study.result import Result, stored_of
from ._style import canvas, finish, having, line, marker, text

_BOX: dict[str, Any] = {"boxstyle": "round,pad=0.45", "facecolor": "#EEF6FB", "edgecolor": "#0072B2"}
_LOWEST_SHOWN = -4  # a futility bound below this z never acts


def bounds(result: Result, design: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The z that rejects at each look, at the initial weights, and any futility bound."""
    name, part = having(result, design, lambda _, part: part.boundaries, "table of bounds")
    protocol, ax, legend = stored_of(result).blueprint(name).protocol, canvas(ax), dict[str, Artist]()
    fractions = [look.milestone.fraction for look in protocol.looks]
    curves: dict[tuple[float, ...], list[str]] = {}
    for hypothesis, looks in part.boundaries.items():
        z = tuple(np.inf if bound.z is None else bound.z for bound in looks.values())
        curves.setdefault(z, []).append(hypothesis)
    for index, (z, names) in enumerate((z, names) for z, names in curves.items() if min(z) < np.inf):
        label = "Rejects at or above" + (f": {', '.join(names)}" if len(curves) > 1 else "")
        (legend[label],) = ax.plot(fractions, z, **marker(index) | line(index))
        for x, y in zip(fractions, z, strict=True) if len(curves) == 1 else ():
            ax.annotate(f"{y:.2f}", (x, y), (0, 7), textcoords="offset points", ha="center", fontsize=9)
    futile = [
        (look.milestone.fraction, bound)
        for look in protocol.looks
        for rule in look.rules
        if isinstance(rule, Futility)
        and (bound := rule.bound(protocol.setup.names[0], look.milestone)) > _LOWEST_SHOWN
    ]
    if futile:
        (legend["Futile at or below"],) = ax.plot(*zip(*futile, strict=True), "v:", color="#555555")
        for x, y in futile:
            ax.annotate(f"{y:.2f}", (x, y), (0, -14), textcoords="offset points", ha="center", fontsize=9)
    ax.axhline(0, color="#CCCCCC", linewidth=0.8, zorder=0)
    by_events = protocol.setup.plan.by_events
    planned = list(stored_of(result).planned_looks(name).values())
    counts = [(look.events if by_events else None) or look.outcomes or 0 for look in planned]
    if first := planned[-1].first_cohort_events:
        counts = [first, first + counts[-1]]
    ax.set_xticks(fractions, [f"{count:,.0f}" for count in counts])
    ax.set_xlim(0, 1.06)
    ax.margins(y=0.15)
    y_label = "Combined z" if protocol.stagewise else "z on all data so far"
    return finish(
        ax, "Events" if by_events else "Patients with an outcome", y_label, f"Bounds of '{name}'", legend
    )


def schematic(result: Result, name: str, *, ax: Axes) -> Axes:
    """The looks from top to bottom, each with when it comes and what it may do."""
    stored = stored_of(result)
    protocol, planned = stored.blueprint(name).protocol, stored.planned_looks(name)
    setup = protocol.setup
    first = setup.sizes * (protocol.looks[0].milestone.fraction if setup.pauses else 1)
    steps = [
        (
            "Enroll",
            per_arm(setup, first),
            f"To test: {wording.populations(setup.plan.hypotheses, setup.names)}",
        )
    ]
    may_change = len(setup.names) > 1 or any(rule.replans for rule in protocol.rules)
    for look in protocol.looks:
        gists = [gist for rule in (protocol.test, *look.rules) if (gist := rule.gist(setup, look.milestone))]
        when = _when(planned[look.milestone.name], look.milestone.early)
        if len(steps) > 1 and may_change and planned[look.milestone.name].fraction:
            when += ", if the plan is not changed"
        steps.append((look_title(look.milestone.name), when, "; ".join(dict.fromkeys(gists))))
    for row, (title, when, what) in enumerate(steps):
        ax.text(0.2, row, f"{title}\n{text(when, 38, 2)}", ha="center", va="center", fontsize=9, bbox=_BOX)
        ax.text(0.47, row, text(what[:1].upper() + what[1:], 54, 4), ha="left", va="center", fontsize=9)
    ax.plot([0.2, 0.2], [0, len(steps) - 1], color="#0072B2", linewidth=1, zorder=0)
    ax.set(xlim=(0, 1), ylim=(len(steps) - 0.5, -0.5))
    ax.set_title(text(f"The course of '{name}'"), loc="left", fontsize=11)
    ax.set_axis_off()
    return ax


def _when(look: PlannedLook, early: bool) -> str:
    parts = []
    if look.events is not None:
        parts.append(f"{look.events:,.0f} events{' in cohort 2' if look.first_cohort_events else ''}")
    if look.outcomes is not None:
        parts.append(f"{look.outcomes:,.0f} {'early outcomes' if early else 'outcomes'}")
    if look.month is not None:
        parts.append(f"about month {look.month:.0f}")
    return ", ".join(parts) or "at the size that the rule gives"


def power(evidence: Evidence, *, ax: Axes) -> Axes:
    curves, plan, legend = evidence.power_curves, evidence.blueprint.plan, dict[str, Artist]()
    assert curves is not None
    for index, (label, values) in enumerate(curves.powers.items()):
        (legend[label],) = ax.plot(curves.effects, values, **marker(index) | line(index), markersize=4)
    legend[f"Scenario '{curves.scenario}'"] = ax.axvline(curves.own_effect, color="#999999", linewidth=0.8)
    ax.set(ylim=(0, 1), xlim=(curves.effects[0], curves.effects[-1]))
    x = f"True {clinical.measure(plan)} in {wording.population(plan.hypotheses, curves.hypothesis)}"
    return finish(ax, x, "Probability of any rejection", "Power", legend)
