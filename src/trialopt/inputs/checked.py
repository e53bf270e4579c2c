"""A study's checked inputs, as the rest of the package works with them."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

from ..basics import limits
from ..basics.errors import StudyError, located
from ..basics.objects import function_name, plain, storable, unchecked
from ..designs.shared.blueprint import Blueprint, blueprint_of
from ..designs.shared.design import within
from ..model.prior import Prior
from ..model.settings import Axes, Compute, Constraint
from ..model.trial import Trial
from ..model.utility import Costs, Utility
from ..model.valuation import Valuation
from . import checks, study_file


@dataclass(frozen=True, eq=False)
class Inputs:
    trial: Trial
    prior: Prior
    utility: Utility
    blueprints: dict[str, Blueprint[Any]]
    constraints: tuple[Constraint, ...]
    compute: Compute
    axes: Axes | None
    title: str
    valuation: Valuation

    @classmethod
    def checked(cls, given: Mapping[str, Any]) -> Inputs:
        """From the arguments of a `Study`, each of which is valid by itself."""
        trial, prior, utility = given["trial"], given["prior"], given["utility"]
        valuation = Valuation.of(prior, utility, trial)
        checks.check_study(trial, valuation)
        if not 1 <= len(given["designs"]) <= limits.DESIGNS:
            raise StudyError(f"needs 1 to {limits.DESIGNS} designs.", "designs")
        blueprints, constraints = {}, []
        for name, design in given["designs"].items():
            blueprints[name] = blueprint_of(within(design, trial), valuation.expectations)
            checks.check_design(name, blueprints[name], valuation)
        checks.check_labels_can_be_won(blueprints, valuation)
        for number, constraint in enumerate(given.get("constraints", ()), 1):
            with located(f"constraints.{number}"):
                constraints.append(checks.normalized(constraint, valuation))
        rest = given.get("compute") or Compute(), given.get("axes"), given.get("title", "")
        return cls(trial, prior, utility, blueprints, tuple(constraints), *rest, valuation)

    @property
    def has_functions(self) -> bool:
        designs = [plain(blueprint.design) for blueprint in self.blueprints.values()]
        return self.utility.function is not None or storable(designs) != designs

    @cached_property
    def asks_for_assurance(self) -> bool:
        by_size = any(blueprint.follows_weights for blueprint in self.blueprints.values())
        return by_size or any(constraint.scenario is None for constraint in self.constraints)

    @cached_property
    def is_power_calculation(self) -> bool:
        """Whether it states no gains and no costs, and searches nothing, so that there is nothing to rank."""
        stated = plain(self.utility) | {"gain_full": self.utility.gain_full or 1.0}
        labels = (self.utility.labels or {}).values()
        designs = self.blueprints.values()
        has_gains = (
            stated != plain(Utility())
            or self.utility.function
            or any(label.gain != 1 for label in labels)
            or any(scenario.gains for scenario in self.prior.scenarios.values())
        )
        has_costs = self.utility.costs != Costs() or any(blueprint.fixed_cost for blueprint in designs)
        return not (has_gains or has_costs or any(blueprint.ranges() for blueprint in designs))

    def parts(self) -> dict[str, Any]:
        """The study as parsed tables."""
        return {
            "title": self.title,
            "trial": self.trial,
            "endpoint": self.trial.endpoint,
            "early": self.trial.early,
            **self._named(),
            "scenarios": self.prior,
            "utility": self.utility,
            "costs": self.utility.costs,
            "designs": {name: blueprint.design for name, blueprint in self.blueprints.items()},
            "constraints": self.constraints,
            "compute": self.compute,
        }

    def _named(self) -> dict[str, Any]:
        tables = {
            "endpoints": self.trial.endpoints,
            "hypotheses": self.trial.hypotheses,
            "labels": self.utility.labels,
        }
        return {key: table for key, table in tables.items() if table is not None}

    def arguments(self, parts: Mapping[str, Any]) -> dict[str, Any]:
        """Those of a `Study` with these parsed tables, and with this one's utility function."""
        given = study_file.arguments(parts)
        return given | {"utility": unchecked(given["utility"], function=self.utility.function)}

    def tables(self) -> dict[str, Any]:
        """The study as the tables of its file, with defaults filled in and draws included."""
        tables = {
            "title": self.title,
            "format": study_file.FORMAT,
            "trial": plain(self.trial),
            "endpoint": plain(self.trial.endpoint),
            "scenarios": plain(self.prior)["scenarios"],
            "utility": plain(self.utility),
            "costs": plain(self.utility.costs),
            "designs": {
                name: {"type": blueprint.kind} | plain(blueprint.design)
                for name, blueprint in self.blueprints.items()
            },
            "constraints": plain(self.constraints),
            "compute": plain(self.compute),
        }
        if self.trial.endpoints is not None:
            del tables["endpoint"]
        optional = {"early": self.trial.early, "regions": self.axes, **self._named()}
        return tables | {key: plain(value) for key, value in optional.items() if value is not None}

    def resolved(self) -> dict[str, Any]:
        """The study as a result stores it. The number of processes changes no result, so it is left out."""
        tables = self.tables()
        tables["designs"] = storable(tables["designs"])
        tables["compute"].pop("jobs", None)
        for name, weight in self.prior.weights.items():
            tables["scenarios"][name]["weight"] = weight
        if function := self.utility.function:
            tables["utility"]["function"] = function_name(function)
        return tables
