"""What every design is: parameters, a rule, and the hooks through which the rest of the package uses it."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Annotated, Any, ClassVar, Literal, NamedTuple, Self, TypeAlias

import numpy as np
from pydantic import Field

from ..engines import quadrature, simulation
from ..engines.cohort import Streams
from ..engines.evaluation import Evaluation
from ..inference.statistic import Statistic
from ..model.base import Array, Model, Nullable, Number, Parameter, Range, Values, unchecked
from ..model.errors import StudyError
from ..model.payoff import Effects, Outcomes
from ..model.prior import Prior, Scenario
from ..model.settings import DEFAULT_SEED, DEFAULT_SIMS, Compute
from ..model.trial import Events, Patients, Plan, Trial
from ..model.utility import Utility
from ..model.valuation import Valuation, as_prior, as_utility
from .observed import Observed

Probability: TypeAlias = Annotated[Parameter, Number(0, 1, search="probit")]
Fraction: TypeAlias = Annotated[Parameter, Number(0, 1, search="arcsine")]
EffectSize: TypeAlias = Annotated[Parameter, Nullable(Number(-10, 10, search="linear"))]
Ratio: TypeAlias = Annotated[Parameter, Nullable(Number(0, 100, search="linear"))]
Route: TypeAlias = Literal["exact", "approximate", "simulation"]
Path: TypeAlias = tuple[str, ...]


@dataclass(frozen=True)
class Estimate:
    """An expected utility, with its standard error (simulation) or integration error (quadrature).

    `scenarios` holds the operating characteristics under the keys of a result, and `errors` their errors.
    """

    expected_utility: float
    normalized_utility: float | None
    error: float
    method: str
    scenarios: dict[str, dict[str, Any]]
    errors: dict[str, dict[str, Any]]

    def __float__(self) -> float:
        return self.expected_utility


def estimate(evaluation: Evaluation) -> Estimate:
    most = evaluation.valuation.attainable()
    pairs = list(zip(evaluation.valuation.cases, evaluation.summaries, strict=True))
    return Estimate(
        evaluation.value,
        evaluation.value / most if most > 1e-12 else None,
        evaluation.error,
        "simulation" if evaluation.n_sims else "quadrature",
        {case.name: nested(s.metrics | {"expected_utility": s.value}) for case, s in pairs},
        {case.name: nested(s.errors | {"expected_utility": s.error}) for case, s in pairs},
    )


def nested(flat: Mapping[str, float]) -> dict[str, Any]:
    """{'claim.full': x} as {'claim': {'full': x}}. An arm's own name may hold dots."""
    result: dict[str, Any] = {}
    for key, value in flat.items():
        table, dot, name = key.partition(".")
        if dot:
            result.setdefault(table, {})[name] = value
        else:
            result[key] = value
    return result


class DecisionMap(NamedTuple):
    """An interim rule on a grid: `choice[i, j]` indexes `labels` between the edges x[i:i+2] and y[j:j+2]."""

    x_label: str
    y_label: str
    x: Array
    y: Array
    labels: tuple[str, ...]
    choice: Array
    sizes: Mapping[str, Array] = {}  # by group: second-stage patients per arm, where the rule chooses them


def decision_map(
    x_label: str, y_label: str, x: Array, y: Array, rule: Callable[[Array, Array], Mapping[str, Values]]
) -> DecisionMap:
    """Draw a rule that gives an indicator for each choice."""
    centers = np.meshgrid((x[1:] + x[:-1]) / 2, (y[1:] + y[:-1]) / 2, indexing="ij")
    chosen = rule(*centers)
    choice = np.argmax([np.broadcast_to(value, centers[0].shape) for value in chosen.values()], axis=0)
    return DecisionMap(x_label, y_label, x, y, tuple(chosen), choice)


class Design(Model):
    """A trial design. A parameter is a number, or a `Range` for a study to search.

    `n_per_arm` and `events` replace the trial's own. A design in a study gets the study's trial.
    """

    trial: Trial | None = Field(default=None, exclude=True, repr=False)
    n_per_arm: Patients = None
    events: Events = None

    _type: ClassVar[str]  # its name in study files
    _complexity: ClassVar[int]  # of two designs that tie, the lower wins
    _stages: ClassVar[tuple[str, ...]] = ("final",)  # the names of its analyses in observed results
    _thresholds: ClassVar[frozenset[str]] = frozenset()  # parameters that `_sample` does not depend on
    _boundaries: ClassVar[tuple[dict[str, float], ...]] = ()  # values at which it is a simpler design
    _uses_prior: ClassVar[bool] = False  # whether `_fitted` does anything

    def expected_utility(
        self, prior: Prior | Mapping[str, Scenario], utility: Utility | Callable[..., Any]
    ) -> Estimate:
        """By quadrature where the statistics are exactly normal, else from 100,000 simulations a scenario."""
        design, valuation = self._ready(prior, utility)
        if design._route(valuation) == "exact":
            evaluation = quadrature.integrate(design._fitted(valuation, quadrature.CONFIRM), valuation)
            if quadrature.beats_simulation(evaluation, DEFAULT_SIMS):
                return estimate(evaluation)
        return self.simulate_expected_utility(prior, utility)

    def simulate_expected_utility(
        self,
        prior: Prior | Mapping[str, Scenario],
        utility: Utility | Callable[..., Any],
        *,
        n_sims: int = DEFAULT_SIMS,
        seed: int = DEFAULT_SEED,
    ) -> Estimate:
        """From `n_sims` simulated trials of each scenario. The same seed gives the same numbers."""
        compute = Compute(n_sims=n_sims, seed=seed)
        design, valuation = self._ready(prior, utility)
        (evaluation,), _ = simulation.simulate(
            [design._fitted(valuation, quadrature.CONFIRM)], valuation, compute.n_sims, compute.seed
        )
        return estimate(evaluation)

    def _in(self, trial: Trial) -> Self:
        """The design in a study's trial, which does not count as the design's own."""
        design = unchecked(self, trial=trial)
        design.model_fields_set.discard("trial")
        return design

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        copy = super().model_copy(update=update, deep=deep)
        if self.trial is not None and "trial" not in copy.model_fields_set:
            return copy._in(self.trial)
        return copy

    def _ready(self, prior: Any, utility: Any) -> tuple[Self, Valuation]:
        prior, utility = as_prior(prior), as_utility(utility)
        for key, value, kind in (
            ("trial", self.trial, Trial),
            ("prior", prior, Prior),
            ("utility", utility, Utility),
        ):
            if not isinstance(value, kind):
                raise StudyError(f"must be a trialopt.{kind.__name__}, not {type(value).__name__}.", key)
        valuation = Valuation.of(prior, utility, self._plan.trial)
        self._check(valuation)
        self._require_fixed()
        return self, valuation

    # What a design must say of itself.

    def _check(self, valuation: Valuation) -> None:
        """Refuse a design that does not fit the study. With ranges: only if no value in them could."""
        raise NotImplementedError

    def _sample(self, effects: Effects, n: int, streams: Streams, reuse: bool) -> Any:
        """Statistics of `n` trials. With `reuse`, they must serve any value of the `_thresholds`."""
        raise NotImplementedError

    def _conclude(self, sample: Any) -> Outcomes:
        """Apply the design's rules to sampled statistics."""
        raise NotImplementedError

    def _decide(self, observed: Observed, names: tuple[str, ...]) -> None:
        """Apply the same rules to one observed trial of a study with these groups or arms."""
        raise NotImplementedError

    def _protocol(self, names: tuple[str, ...]) -> list[str]:
        """The rules in words."""
        raise NotImplementedError

    # What a design may add.

    def _route(self, valuation: Valuation) -> Route:
        """Whether `_integrate` is exact, good enough to search with, or not available."""
        return "simulation"

    def _integrate(self, effects: Effects, level: int, floor: float | None) -> Outcomes:
        """The expectations of `_conclude`'s outcomes, for each row of effects, at an accuracy level."""
        raise NotImplementedError

    def _drift(self, names: tuple[str, ...]) -> Array:
        """The largest mean of a z statistic per unit of effect size, for each group or arm."""
        plan = self._plan
        control, treated = plan.size("control"), plan.size(names[0])
        size = plan.target() if plan.survival else (control + treated) * (1 - plan.trial.dropout)
        shares = [1 - plan.prevalence if name == "complement" else 1 for name in names]
        return np.sqrt(np.array(shares) * size * control * treated) / (control + treated)

    def _fitted(self, valuation: Valuation, level: int) -> Self:
        """The design with any rule that it derives from the prior and the utility."""
        return self

    def _extras(self, valuation: Valuation) -> dict[str, Any]:
        """More keys for the design's part of a result."""
        return self._stored()

    def _stored(self) -> dict[str, Any]:
        """What `_fitted` derived, as JSON."""
        return {}

    def _restored(self, stored: Mapping[str, Any]) -> Self:
        """The design with what `_stored` gave."""
        return self

    def _without_futility(self) -> Self:
        return self

    @property
    def _has_futility_look(self) -> bool:
        return False

    def _futility_trend(self, effects: Effects, n: int, streams: Streams) -> Array:
        """The probit of the conditional power that keeps each simulated trial going at that look."""
        raise NotImplementedError

    def _reduction(self) -> str:
        """A sentence saying which simpler design these parameters amount to, if any."""
        return ""

    def _why(self, parameter: str, valuation: Valuation) -> str:
        """A sentence on why a parameter may sit on a bound or make no difference."""
        utilities = [case.payoff for case in valuation.cases]
        if parameter == "interaction" and all(p.gains["enhanced"] == p.gains["full"] for p in utilities):
            return "With gain_enhanced equal to gain_full, an enhanced label earns nothing extra."
        costs = utilities[0].utility.costs
        if parameter.startswith(("futility", "n_per_arm", "n1_")) and not (
            costs.per_patient or costs.per_screened or costs.per_month
        ):
            return (
                "Without costs for patients or time, a smaller or shorter trial saves nothing. Add [costs]."
            )
        return ""

    def _decision_map(self) -> DecisionMap | None:
        return None

    # Parameters.

    @property
    def _plan(self) -> Plan:
        trial = self.trial
        assert trial is not None
        return Plan(trial, self.n_per_arm or trial.n_per_arm, self.events or trial.events)

    def _parameters(self) -> dict[str, Any]:
        """Every parameter that has a value, with the sizes that come from the trial."""
        fields, plan = type(self).model_fields, self._plan
        own = {key: value for key, value in self if not fields[key].exclude}
        sizes = {"n_per_arm": plan.n_per_arm, "events": plan.events}
        own = {key: value for key, value in own.items() if key not in sizes} | sizes
        return {key: value for key, value in own.items() if value is not None}

    def _ranges(self) -> dict[Path, Range]:
        ranges: dict[Path, Range] = {}
        for key, value in self._parameters().items():
            parts = {(key, k): v for k, v in value.items()} if isinstance(value, dict) else {(key,): value}
            ranges |= {path: part for path, part in parts.items() if isinstance(part, Range)}
        return ranges

    def _scale(self, key: str) -> str:
        (kind,) = type(self).model_fields[key].metadata
        return getattr(kind, "kind", kind).search

    def _at(self, values: Mapping[Path, Any]) -> Self:
        """A copy with these parameters set, unvalidated."""
        update: dict[str, Any] = {}
        for (key, *inner), value in values.items():
            update[key] = (update.get(key) or self._parameters()[key]) | {inner[0]: value} if inner else value
        return unchecked(self, **update)

    def _require_fixed(self) -> None:
        for path in self._ranges():
            raise StudyError("is a range. Fix it at a number, or search it with optimize.", ".".join(path))

    def _require_groups(self) -> None:
        if self._plan.trial.prevalence is None:
            raise StudyError(
                f"'{self._type}' needs a subgroup and its complement. Set trial.prevalence and give the "
                "scenarios by group, or choose a design for arms.",
                "type",
            )

    # Outcomes that all designs report alike.

    def _used(self, patients: Values, screened: Values, months: Values) -> Outcomes:
        plan = self._plan
        timed = plan.survival or plan.trial.enrollment is not None
        return {"expected_n": patients, "expected_screened": screened} | (
            {"expected_months": months} if timed else {}
        )

    def _analyzed(self, final: Mapping[str, tuple[Statistic, Values]], short: Values) -> Outcomes:
        """Estimates and degenerate trials, from each final statistic and whether it is tested."""
        outcomes: Outcomes = {}
        for name, (statistic, tested) in final.items():
            outcomes |= {
                f"_estimate.{name}": statistic.estimate,
                f"_se.{name}": statistic.se,
                f"_tested.{name}": tested,
            }
        if self._plan.survival:
            outcomes["events_not_reached"] = short
        if not self._plan.endpoint._exactly_normal:
            outcomes["no_information"] = np.False_
            for statistic, tested in final.values():
                outcomes["no_information"] = outcomes["no_information"] | (statistic.empty & tested)
        return outcomes


def normal_route(plan: Plan, pools_groups: bool = True) -> Route:
    """The large-sample law is that of a stratified test, which is far off if unlike groups are pooled."""
    if plan.endpoint._exactly_normal:
        return "exact"
    unlike = pools_groups and not plan.trial.stratified and isinstance(plan.endpoint.control, dict)
    return "simulation" if unlike else "approximate"
