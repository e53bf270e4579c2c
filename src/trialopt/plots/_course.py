"""Figures of how a trial runs: its looks, its bounds and its power."""

from __future__ import annotations

from collections.abc import Iterable
from typing import Any

import numpy as np
from matplotlib.artist import Artist
from matplotlib.axes import Axes

from ..diagnostics.benchmark import PowerCurves
from ..model.hypothesis import PRIMARY
from ..model.plan import Plan
from ..model.triggers import Month
from ..protocol import clinical, wording
from ..protocol.base import Protocol
from ..protocol.description import look_title, per_arm, timing
from ..protocol.rules.futility import Futility
from ..study.documents.design import DesignResult, PlannedLook
from ..study.result import Result, stored_of
from ._style import canvas, finish, having, line, marker, text

_BOX: dict[str, Any] = {"boxstyle": "round,pad=0.45", "facecolor": "#EEF6FB", "edgecolor": "#0072B2"}
_LABEL_WIDTH = 0.09  # of the axis of the looks
_LOWEST_SHOWN = -4  # a futility bound below this z never acts


def bounds(result: Result, design: str | None = None, *, ax: Axes | None = None) -> Axes:
    """The z that rejects at each look, at the initial weights, and any futility bound."""
    name, part = having(
        result,
        design,
        lambda _, part: part.boundaries and (design or "stop_when" in part.parameters),
        "table of bounds",
    )
    protocol = stored_of(result).blueprint(name).protocol
    ax = canvas(ax)
    fractions = [look.milestone.fraction for look in protocol.looks]
    legend = _efficacy_bounds(ax, fractions, part) | _futility_bounds(ax, protocol)
    ax.axhline(0, color="#CCCCCC", linewidth=0.8, zorder=0)
    by_events = protocol.setup.plan.by_events
    counts = _counts(list(stored_of(result).planned_looks(name).values()), by_events)
    ticks = _spaced(zip(fractions, counts, strict=True))
    ax.set_xticks([at for at, _ in ticks], [f"{count:,.0f}" for _, count in ticks])
    ax.set_xlim(0, 1.06)
    ax.margins(y=0.15)
    x_label = "Events" if by_events else "Patients with an outcome"
    if protocol.setup.plan.hypotheses.named:
        setup = protocol.setup
        x_label += f" ({setup.plan.endpoint if setup.counts_all_arms else setup.counted})".replace(
            f" ({PRIMARY})", ""
        )
    y_label = "Combined z" if protocol.stagewise else "z on all data so far"
    return finish(ax, x_label, y_label, f"Bounds of '{name}'", legend)


def _efficacy_bounds(ax: Axes, fractions: list[float], part: DesignResult) -> dict[str, Artist]:
    """Hypotheses with the same bounds share a line."""
    curves: dict[tuple[float, ...], list[str]] = {}
    for hypothesis, looks in part.boundaries.items():
        z = tuple(np.inf if bound.z is None else bound.z for bound in looks.values())
        curves.setdefault(z, []).append(hypothesis)
    legend: dict[str, Artist] = {}
    for index, z in enumerate(z for z in curves if min(z) < np.inf):
        label = "Rejects at or above"
        if len(curves) == 1:
            _annotate(ax, zip(fractions, z, strict=True), offset=7)
        else:
            label += f": {', '.join(curves[z])}"
        (legend[label],) = ax.plot(fractions, z, **marker(index) | line(index))
    return legend


def _futility_bounds(ax: Axes, protocol: Protocol) -> dict[str, Artist]:
    """Hypotheses with the same bounds share a line."""
    points: dict[str, list[tuple[float, float]]] = {}
    for milestone, rules in protocol.looks:
        for rule in (rule for rule in rules if isinstance(rule, Futility)):
            for name in (name for name in rule.final_bounds if rule.bound(name, milestone) > _LOWEST_SHOWN):
                points.setdefault(name, []).append((milestone.fraction, rule.bound(name, milestone)))
    curves: dict[tuple[tuple[float, float], ...], list[str]] = {}
    for name, curve in points.items():
        curves.setdefault(tuple(curve), []).append(name)
    legend: dict[str, Artist] = {}
    for index, (shown, names) in enumerate(curves.items()):
        label = "Futile at or below" + (
            "" if len(names) == len(protocol.setup.names) else f": {', '.join(names)}"
        )
        _annotate(ax, shown, offset=-14)
        (legend[label],) = ax.plot(*zip(*shown, strict=True), "v<>"[index % 3] + ":", color="#555555")
    return legend


def _spaced(points: Iterable[tuple[float, float]]) -> list[tuple[float, float]]:
    """Those with room for a label, from the last one back."""
    kept: list[tuple[float, float]] = []
    for point in reversed(list(points)):
        if not kept or kept[-1][0] - point[0] >= _LABEL_WIDTH:
            kept.append(point)
    return kept[::-1]


def _annotate(ax: Axes, points: Iterable[tuple[float, float]], offset: float) -> None:
    for x, z in _spaced(points):
        ax.annotate(f"{z:.2f}", (x, z), (0, offset), textcoords="offset points", ha="center", fontsize=9)


def _counts(looks: list[PlannedLook], by_events: bool) -> list[float]:
    """The events or outcomes by each look. Those of separate cohorts are added up."""
    counts = [(look.events if by_events else None) or look.outcomes or 0 for look in looks]
    first_cohort = looks[-1].first_cohort_events
    return [first_cohort, first_cohort + counts[-1]] if first_cohort else counts


def schematic(result: Result, name: str, *, ax: Axes) -> Axes:
    """The looks from top to bottom, each with when it comes and what it may do."""
    stored = stored_of(result)
    protocol = stored.blueprint(name).protocol
    planned = stored.planned_looks(name)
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
        if look.milestone.waits_for or setup.plan.hypotheses.named:
            month = planned[look.milestone.name].month
            when = timing(setup, look.milestone, 0).split(" (")[0] + (
                ""
                if month is None or isinstance(look.milestone.waits_for, Month)
                else f", about month {month:.0f}"
            )
        if (
            len(steps) > 1
            and may_change
            and not setup.plan.hypotheses.named
            and planned[look.milestone.name].fraction
        ):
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


def power(curves: PowerCurves, plan: Plan, *, ax: Axes) -> Axes:
    legend = dict[str, Artist]()
    for index, (label, values) in enumerate(curves.powers.items()):
        (legend[label],) = ax.plot(curves.effects, values, **marker(index) | line(index), markersize=4)
    scenario = f"{'Mean of' if curves.is_of_means else 'Scenario'} '{curves.scenario}'"
    legend[scenario] = ax.axvline(curves.own_effect, color="#999999", linewidth=0.8)
    ax.set(ylim=(0, 1), xlim=(curves.effects[0], curves.effects[-1]))
    x = (
        f"True {clinical.measure(plan.about(curves.hypothesis))} in "
        f"{wording.population(plan.hypotheses, curves.hypothesis)}"
    )
    return finish(ax, x, "Probability of any rejection", "Power", legend)
