"""Preference regions: the best design over one or two inputs of a study."""

from __future__ import annotations

from collections.abc import Hashable
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from ..designs.base import Design
from ..model.base import Array
from ..model.errors import StudyError
from ..model.settings import Axes, Axis
from ..search.journal import Journal, Ledger
from ..search.problem import Problem, Scorer
from ..search.regions import Group, prices, solve
from ..search.space import dimensions
from ..search.tradeoff import optima, winner
from . import cells
from .assembly import versions
from .document import FORMAT

if TYPE_CHECKING:
    import pandas as pd

    from .study import Study

_TIE = 5e-5  # of the largest gain: the accuracy of the search, within which the simpler design wins


@dataclass(repr=False)
class Regions:
    """What `Study.regions` returns. `x` and `y` are its axes; `kept` names the design whose loss is shown."""

    x: Axis
    y: Axis | None
    kept: str
    _study: Study
    _utility: dict[str, Array]  # by design, simplest first; one entry a cell, NaN where it is infeasible
    _details: dict[str, Array]
    _best: list[str | None]
    _notes: list[str]
    _searched: dict[str, list[str]]  # each design's searched parameters

    def to_frame(self, *, details: bool = False) -> pd.DataFrame:
        """One row a cell: x, y (with two axes), best, and each design's expected utility under its name.

        `details` adds `loss`, `DESIGN.normalized_utility`, `DESIGN.PARAMETER` and, with one axis,
        `DESIGN.SCENARIO.METRIC`.
        """
        import pandas as pd

        axes = {name: cells.values(axis) for name, axis in (("x", self.x), ("y", self.y)) if axis}
        grid = dict(
            zip(axes, (values.ravel() for values in np.meshgrid(*axes.values(), indexing="ij")), strict=True)
        )
        return pd.DataFrame(grid | {"best": self._best} | self._utility | (self._details if details else {}))

    def to_dict(self) -> dict[str, Any]:
        """The axes, the study and the rows of `to_frame(details=True)`, as strict JSON."""
        frame = self.to_frame(details=True)
        axes = {"x": self.x._table(), "y": self.y and self.y._table()}
        rows = frame.astype(object).where(frame.notna(), None).to_dict("records")
        about = {"study": self._study._resolved(), "versions": versions()}
        return {"format": FORMAT, **axes, "kept": self.kept, "cells": rows, **about}

    def _summary(self) -> list[str]:
        shares = {name: self._best.count(name) / len(self._best) for name in [*self._utility, None]}
        lines = [
            f"'{name}' is best in {share:.1%} of the {len(self._best):,} cells."
            for name, share in shares.items()
            if name
        ]
        lines += [f"No design is feasible in {shares[None]:.1%} of them."] * (shares[None] > 0)
        if not np.isnan(loss := self._details["loss"]).all():
            lines.append(
                f"Keeping '{self.kept}', as optimized for the study as written, loses at most "
                f"{np.nanmax(loss):.3g}."
            )
        return lines + self._notes

    def __repr__(self) -> str:
        return "\n".join(self._summary())

    def _repr_html_(self) -> str:
        return self.to_frame().to_html(max_rows=12, na_rep="")


@dataclass
class _Cells:
    """Cells whose studies differ only in prices. `study` is the first of them."""

    study: Study
    members: list[int] = field(default_factory=list)
    prices: list[list[float]] = field(default_factory=list)


def make_regions(
    study: Study, names: list[str], axes: Axes, keep: str | None, problem: Problem, journal: Journal
) -> Regions:
    for name in set(names) & {"x", "y", "best", "loss"}:
        raise StudyError("is also a column of the map. Rename the design.", f"designs.{name}")
    named = {key: axis for key, axis in (("x", axes.x), ("y", axes.y)) if axis}
    apart = any(study.designs[name]._uses_prior for name in names)
    shared: dict[Hashable, _Cells] = {}
    single: list[_Cells] = []
    attainable, stakes, physical = [], [], [not cells.only_prices(axis) for axis in named.values()]
    for index, (values, there) in enumerate(cells.studies(study, named)):
        valuation = there._valuation
        key = (
            *(v for v, matters in zip(values, physical, strict=True) if matters),
            *(c.payoff.signature for c in valuation.cases),
        )
        group = shared.setdefault(key, _Cells(there))
        group.members.append(index)
        group.prices.append(prices(valuation))
        single += [_Cells(there, [index], group.prices[-1:])] * apart
        attainable.append(valuation.attainable())
        stakes.append(valuation.stake)

    ledger = Ledger(journal.within(study.to_dict()["designs"], axes._table(), names, keep))
    names = sorted(names, key=lambda name: study.designs[name]._complexity)
    home = optima({name: study.designs[name] for name in ([keep] if keep else names)}, problem, journal)
    if keep is None and len(names) > 1 and (at_home := winner(home, problem)):
        keep = at_home[0]

    def columns(
        label: str, groups: list[_Cells], design_in: Any, constrained: bool = True
    ) -> dict[str, Array]:
        problems = [
            Problem(g.study._valuation, g.study.constraints * constrained, study.compute) for g in groups
        ]
        work = [
            Group(design_in(g.study), p, np.array(g.prices)) for g, p in zip(groups, problems, strict=True)
        ]
        solutions = solve(label, work, problem.runner, ledger, metrics=axes.y is None)
        return _columns(groups, solutions, [d.name for d in dimensions(work[0].design)], len(attainable))

    utility, details = dict[str, Array](), dict[str, Array]()
    most = np.where(np.array(attainable) > 1e-12, attainable, np.nan)
    for name in names:
        groups = single if study.designs[name]._uses_prior else list(shared.values())
        found = columns(name, groups, lambda there, name=name: there.designs[name])
        utility[name] = found.pop("")
        details |= {
            f"{name}.{key}": column
            for key, column in ({"normalized_utility": utility[name] / most} | found).items()
        }
    keep = keep or min(names, key=lambda name: np.isnan(utility[name]).sum())  # the most often feasible
    kept = columns(
        f"{keep} (kept)",
        list(shared.values()),
        lambda there: _held(there.designs[keep], home[keep].design),
        False,
    )[""]

    table = np.nan_to_num(list(utility.values()), nan=-np.inf)
    top = table.max(axis=0)
    scorers = [Scorer(study.designs[name], problem) for name in names]
    simulated = min((scorer.n_sims for scorer in scorers if scorer.simulated), default=0)
    tie = np.array(stakes) * _TIE
    best = [
        names[at] if value > -np.inf else None
        for at, value in zip(np.argmax(table >= top - tie, axis=0), top, strict=True)
    ]
    details = {"loss": np.maximum(np.where(top > -np.inf, top, np.nan) - kept, 0)} | details
    notes = [
        f"Simulated designs use {simulated:,} trials a scenario, so near a boundary chance picks the winner."
    ] * bool(simulated)
    if any(problem.route(study.designs[name]) == "approximate" for name in names):
        notes.append("The map uses the large-sample approximation. Confirm a cell with optimize.")
    # An axis fixes a parameter that the study would search.
    searched = {
        n: [d.name for d in dimensions(study.designs[n]) if f"{n}.{d.name}" in details] for n in names
    }
    return Regions(axes.x, axes.y, keep, study, utility, details, best, notes, searched)


def _held(design: Design, optimum: Design) -> Design:
    """A cell's design, with its searched parameters and interim rule held at the optimum's."""
    found = optimum._parameters()
    values = {
        path: found[path[0]] if len(path) == 1 else found[path[0]][path[1]] for path in design._ranges()
    }
    return design._at(values)._restored(optimum._stored())


def _columns(
    groups: list[_Cells], solutions: list[dict[str, Any]], parameters: list[str], size: int
) -> dict[str, Array]:
    """Each cell's utility (under the key ''), parameters and metrics."""
    columns: dict[str, Array] = {key: np.full(size, np.nan) for key in ("", *parameters)}
    for group, solution in zip(groups, solutions, strict=True):
        columns[""][group.members] = solution["utility"]
        feasible = ~np.isnan(solution["utility"])
        members, winners = np.array(group.members)[feasible], np.array(solution["winner"])[feasible]
        rows = [
            dict(zip(parameters, point, strict=True))
            | {f"{s}.{k}": v for s, own in metrics.items() for k, v in own.items()}
            for point, metrics in zip(solution["points"], solution["metrics"], strict=True)
        ]
        for key in rows[0] if rows else ():
            columns.setdefault(key, np.full(size, np.nan))[members] = np.array([row[key] for row in rows])[
                winners
            ]
    return columns
