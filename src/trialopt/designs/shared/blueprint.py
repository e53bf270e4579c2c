"""The working side of a design: its checks and the protocol that it builds."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import replace
from functools import cache, cached_property, partial
from itertools import pairwise, product
from typing import Any, ClassVar, Generic, NamedTuple, Self, TypeVar

from ...basics import limits
from ...basics.base import FULL, Array, Path, Scale
from ...basics.errors import StudyError, suggest
from ...basics.objects import Model, file_keys, plain, unchecked
from ...basics.values import Range
from ...evaluation.evaluable import Evaluable
from ...evaluation.sizing import Sizing
from ...model.belief import Truth
from ...model.hypothesis import Label
from ...model.plan import Plan
from ...model.valuation import Expectations, Valuation
from ...protocol.base import Protocol
from ...protocol.sizes import spare_size
from . import power
from .drift import drift_of
from .endings import check_ends
from .paths import dotted, leaves, with_value

D = TypeVar("D", bound=Model)
_BLUEPRINTS: dict[type, type[Blueprint[Any]]] = {}

# The end of a parameter's range at which its rule acts least.
_OFF = dict.fromkeys(
    ("futility", "futility_z", "influence", "min_effect", "efficacy_spent", "resize_max"), "low"
)
_OFF |= dict.fromkeys(("consistency", "consistency_subgroup", "within"), "high")


class Limit(NamedTuple):
    """`factor` × the parameter at `lower`, plus `gap`, is at most the parameter at `upper`."""

    lower: Path
    upper: Path
    factor: float = 1.0
    gap: float = 0.0


class Blueprint(Evaluable, Generic[D]):
    """A design in a study. A subclass names its public class, and writes `check` and `build`."""

    kind: ClassVar[str]  # its name in study files
    complexity: ClassVar[int]  # of two designs that tie, the lower wins
    boundaries: ClassVar[tuple[dict[str, float], ...]] = ()  # values at which it is a simpler design

    takes_labels: ClassVar[bool] = False  # whether a study may state its labels, margins and counts
    takes_named: ClassVar[bool] = False  # and its endpoints and hypotheses, or have arms beside groups

    def __init_subclass__(cls, of: type | None = None) -> None:
        super().__init_subclass__()
        if of is not None:
            _BLUEPRINTS[of] = cls

    def __init__(
        self, design: D, expectations: Expectations, ignores_futility: bool = False, is_sized: bool = False
    ) -> None:
        self.is_sized = is_sized  # whether its size is the one that was solved for its `power`
        self.design, self.expectations, self.ignores_futility = design, expectations, ignores_futility
        self.hypotheses = expectations.hypotheses

    def admit(self, valuation: Valuation) -> None:
        """Check the design as a user wrote it. A search needs only `verify` for its points."""
        hypotheses, trial = self.hypotheses, self.plan.trial
        if hypotheses.named and not self.takes_named:
            tables = [f"[{key}]" for key in ("endpoints", "hypotheses") if getattr(trial, key)]
            what = tables[0] if tables else "both arms and groups"
            remedy = "Use group_sequential, which without looks is the fixed design."
            raise StudyError(f"'{self.kind}' cannot take a study with {what}. {remedy}", "type")
        if hypotheses.stated_labels and not self.takes_labels:
            remedy = "Use traditional, group_sequential or multi_stage, or give the gains in [utility]."
            raise StudyError(
                f"'{self.kind}' chooses its own label, and cannot take [labels]. {remedy}", "type"
            )
        is_count = any(family.by_exposure for family in self.plan.families.values())
        if (is_count or hypotheses.has_margins) and not self.takes_labels:
            what = "a count endpoint" if is_count else "a margin"
            remedy = "Use traditional, group_sequential or multi_stage."
            raise StudyError(f"'{self.kind}' cannot take {what}. {remedy}", "type")
        if self.planned_for not in (None, *self.expectations.centers):
            remedy = suggest(self.planned_for, self.expectations.centers)
            raise StudyError(f"'{self.planned_for}' is not a scenario of this study. {remedy}", "planned_for")
        self._check_count_ends()
        self.verify(valuation)
        if self.power is not None:
            self._check_power(valuation)

    def _check_power(self, valuation: Valuation) -> None:
        own = [path for path, value in leaves(dict(self.design)) if isinstance(value, Range)]
        if any(path[: len(self.size_path)] == self.size_path for path in own):
            raise StudyError("is a range, and power gives this size. Remove one.", dotted(self.size_path))
        power.check_power(self.power, self.planned_for, self.tested, valuation)

    def _check_count_ends(self) -> None:
        plan, final = self.plan, self.design.__dict__.get("final") or {}
        if plan.family.by_exposure and not (plan.follow_up or final.keys() & {"month", "events"}):
            raise StudyError(
                "never ends, since its patients are observed until it does. Give the endpoint an exposure, "
                "set trial.enrollment.follow_up, or give a sequential design final = { month = ... }."
            )

    def verify(self, valuation: Valuation) -> None:
        """The design's own `check`, and what holds for all designs."""
        self.check(valuation)
        if self.expectations.has_plateau and self.is_fixed:
            check_ends(
                self.protocol.setup, self.expectations, [look.milestone for look in self.protocol.looks]
            )

    def check(self, valuation: Valuation) -> None:
        """Refuse a design that does not fit the study. With ranges: only if no value in them could."""
        raise NotImplementedError

    def build(self) -> Protocol:
        """For a design whose parameters are all fixed."""
        raise NotImplementedError

    # What a design may add, beside quadrature.

    def drift(self) -> Array:
        return drift_of(self.plan, self.protocol.setup)

    def fitted(self, valuation: Valuation, level: int) -> Self:
        """The design with what it derives from the prior and the utility: its size, or an interim rule."""
        if not self.lacks_size:
            return self

        @cache
        def runnable_at(size: float, ends_at_target: bool = False) -> Any:
            design = self._with_size(power.scaled(self._proportions, size))
            design.plan = replace(design.plan, ends_at_target=ends_at_target)
            if design.plan.size("control") > limits.PATIENTS_PER_ARM:
                raise StudyError(f"is past the limit of {limits.PATIENTS_PER_ARM:,}.", "n_per_arm")
            design.verify(valuation)
            if size < 1 or spare_size(design.protocol) < 0:
                raise StudyError("leaves a stage too small for its test.", dotted(self.size_path))
            return design

        unit = "events" if self.size_path[-1] == "events" else "patients per arm"
        goal = power.goal_of(self.power, self.planned_for, valuation)
        size = Sizing(runnable_at, goal, unit, level).size()
        if unit == "events" and power.outlasts_target(runnable_at(size).protocol.setup, self.planned_truth):
            # Any target then has the power, but the looks and their bounds need a true one.
            size = max(size, Sizing(partial(runnable_at, ends_at_target=True), goal, unit, level).size())
        return runnable_at(size)

    def stored(self) -> dict[str, Any]:
        """What `fitted` derived, as JSON."""
        return {"solved": {self.size_path[-1]: plain(self.value(self.size_path))}} if self.is_sized else {}

    def restored(self, stored: Mapping[str, Any]) -> Self:
        solved = stored.get("solved", {})
        return self._with_size(solved[self.size_path[-1]]) if self.size_path[-1] in solved else self

    def bound_tables(self) -> dict[str, Any]:
        """The `boundaries` and any `levels` of its part of a result."""
        return {}

    def extras(self, valuation: Valuation) -> dict[str, Any]:
        """More keys for that part."""
        return {}

    def input_warnings(self) -> list[str]:
        """Keys that are valid, but may not do what the user thinks. Each sentence begins with its key."""
        key = str(self.size_path[0]) if self.power is not None else ""
        table = self._proportions if self.power is not None else None
        sentences = []
        if isinstance(self.design.__dict__.get(key), int | float):
            sentences.append(f"{key} has no effect, since power gives this size.")
        if isinstance(table, dict) and any(isinstance(part, Range) for part in table.values()):
            sentences.append(
                f"power gives the size, in the proportions of the upper ends of trial.{key}. To search them, "
                "give allocation a range."
            )
        return sentences

    def notes(self) -> list[str]:
        """What a reader should know of these parameters, such as that they amount to a simpler design."""
        return []

    @property
    def guarantees_level(self) -> bool:
        """Whether the familywise error is at most α by construction, if the statistics are exactly normal."""
        return True

    @property
    def true_level(self) -> float | None:
        """The familywise error on normal theory, if the design sets its own bounds or adjusts for nothing."""
        return None

    @property
    def counted(self) -> str:
        """The population whose events time the looks."""
        return FULL

    @property
    def planned_for(self) -> str | None:
        return self.design.__dict__["planned_for"]

    @property
    def planned_truth(self) -> Truth:
        """The effects under which the design's looks and bounds are stated."""
        belief = self.expectations.under(self.planned_for)
        return belief.truth(belief.points)

    def can_win(self, label: Label) -> bool:
        """Whether it tests all that a label needs."""
        return True

    def traits(self, arm: str) -> tuple[Any, ...]:
        """Equal for arms that the design treats alike."""
        return self.plan.size(arm), arm in self.protocol.setup.names

    def look_paths(self) -> list[Path]:
        """The parameters that time the looks, in their order."""
        return [(key,) for key in ("futility_at", "selection_at") if key in self.parameters()]

    def shares(self) -> dict[Path, float]:
        """Parameters that are a share of some patients or events, and how many those are."""
        plan = self.plan
        if plan.by_expectation or self.power is not None:  # the whole that they are a share of moves
            return {}
        paths = [path for path in self.look_paths() if not isinstance(self.value(path), dict)]
        return {path: plan.target(self.counted) if plan.by_events else plan.size("control") for path in paths}

    def limits(self) -> list[Limit]:
        """How parameters bound each other, so that a search wastes no point."""
        looks = [[path for path, _ in leaves(self.value(look), look)] for look in self.look_paths()]
        depth = len(self.look_paths()[0]) if looks else 0  # beyond which a path says what its look counts
        orders = [
            Limit(first, second)
            for earlier, later in pairwise(looks)
            for first, second in product(earlier, later)
            if first[depth:] == second[depth:]
        ]
        targets = (
            leaves(self.plan.events, self.events_path) if self.plan.by_events and self.plan.has_target else ()
        )
        return orders + [limit for path, _ in targets for limit in self.fewer_than_patients(path)]

    @property
    def events_path(self) -> Path:
        """Where the final target is among the parameters."""
        return ("events",)

    def fewer_than_patients(self, path: Path) -> list[Limit]:
        """The limit of a number of events, which is the last key of its path unless that names whose."""
        plan = self.plan
        if isinstance(plan.n_per_arm, dict):
            return []
        patients = plan.sizes(self.hypotheses.names).sum() / plan.size("control")
        whose = self.counted if path[-1] == "events" else str(path[-1])
        return [Limit(path, ("n_per_arm",), 1 / (patients * self.enrolled_share(whose)))]

    def budgets(self) -> list[list[Path]]:
        """Sets of parameters that add up to at most 1."""
        return []

    def enrolled_share(self, population: str) -> float:
        """The most of the trial's patients that can belong to a population."""
        return 1.0

    # What all designs share.

    def switched_off(self) -> dict[Path, float]:
        """The ranges of optional rules, at the end where each acts least."""
        off, scales = {}, self.plan.family.scales
        for path, span in self.ranges().items():
            if path[0] in _OFF:
                reversed_unit = path[-1] in scales and not scales[str(path[-1])].rises
                off[path] = span.low if (_OFF[str(path[0])] == "low") != reversed_unit else span.high
        return off

    def simpler(self) -> list[dict[Path, float]]:
        """Values at which this is a simpler design, which its optimum must at least match."""
        named: list[dict[Path, float]] = [
            {(key,): x for key, x in corner.items()} for corner in self.boundaries
        ]
        return [*named, self.switched_off()]

    def default(self, path: Path) -> float | None:
        default = type(self.design).model_fields[str(path[0])].default
        return default if isinstance(default, int | float) else None

    @cached_property
    def protocol(self) -> Protocol:
        return self.build().waived() if self.ignores_futility else self.build()

    def waived(self) -> Self:
        return type(self)(self.design, self.expectations, True, self.is_sized)

    @cached_property
    def plan(self) -> Plan:
        if not self.lacks_size or self.size_path[0] == "final":
            return self.written_plan
        return replace(self.written_plan, **{str(self.size_path[0]): power.any_size(self._proportions)})

    @cached_property
    def written_plan(self) -> Plan:
        """With the sizes of the design or of the trial, whatever `power` will make of them."""
        given = self.design.__dict__
        trial = given["trial"]
        n_per_arm, events, alpha = (
            given[key] or getattr(trial, key) for key in ("n_per_arm", "events", "alpha")
        )
        if isinstance(alpha, Range):
            one_sided: Any = unchecked(alpha, low=alpha.low / trial.sides, high=alpha.high / trial.sides)
        else:
            one_sided = alpha / trial.sides
        return Plan(trial, self.hypotheses, n_per_arm, events, one_sided, given["allocation"])

    # A size that is solved for a power.

    @property
    def power(self) -> Any:
        return self.design.__dict__["power"]

    @property
    def lacks_size(self) -> bool:
        return self.power is not None and not self.is_sized

    @property
    def is_fixed(self) -> bool:
        """Whether every parameter is one number by now."""
        return not (self.lacks_size or self.ranges())

    @property
    def follows_weights(self) -> bool:
        """Whether it is sized for an assurance."""
        return self.power is not None and self.planned_for is None

    @property
    def size_path(self) -> Path:
        """That of the events where they trigger the final analysis, and else that of the patients."""
        has_target = self.written_plan.by_events and self.written_plan.has_target
        return self.events_path if has_target or self.events_path[0] == "final" else ("n_per_arm",)

    @property
    def _proportions(self) -> Any:
        if self.size_path == ("events",):
            return power.event_proportions(self.written_plan, self.power)
        return self.written_plan.n_per_arm if len(self.size_path) == 1 else self.value(self.size_path)

    def _with_size(self, size: Any) -> Self:
        key, *inner = self.size_path
        value = with_value(self.design.__dict__[str(key)], tuple(inner), size)
        design = unchecked(self.design, **{str(key): value})
        return type(self)(design, self.expectations, self.ignores_futility, is_sized=True)

    @property
    def tested(self) -> tuple[str, ...]:
        """The hypotheses that it tests."""
        return self.hypotheses.names

    # Parameters.

    @property
    def fixed_cost(self) -> float:
        return self.design.__dict__["fixed_cost"] or 0.0

    def parameters(self) -> dict[str, Any]:
        """Every parameter that has a value, with the sizes that come from the trial."""
        sizes = {"n_per_arm": self.plan.n_per_arm, "events": self.plan.events}
        if isinstance(self.plan.allocation, Range):
            sizes["allocation"] = self.plan.allocation
        given = {key: getattr(self.design, key) for key in file_keys(type(self.design)) if key not in sizes}
        unsolved = self.size_path if self.lacks_size else ()
        return {
            key: value for key, value in (given | sizes).items() if value is not None and (key,) != unsolved
        }

    def ranges(self) -> dict[Path, Range]:
        return {path: value for path, value in leaves(self.parameters()) if isinstance(value, Range)}

    def scale(self, path: Path) -> Scale:
        (kind,) = type(self.design).model_fields[str(path[0])].metadata
        return kind.scale(path[1:])

    def value(self, path: Path) -> Any:
        node: Any = self.parameters()
        for key in path:
            node = node[key]
        return node

    def at(self, values: Mapping[Path, Any]) -> Self:
        """A copy with these parameters set, unvalidated."""
        parameters = self.parameters()
        for path, value in values.items():
            parameters = with_value(parameters, path, value)
        return self.replaced(**{str(path[0]): parameters[str(path[0])] for path in values})

    def replaced(self, **fields: Any) -> Self:
        design = unchecked(self.design, **fields)
        return type(self)(design, self.expectations, self.ignores_futility, self.is_sized)

    def require_fixed(self) -> None:
        if ranges := list(self.ranges()):
            raise StudyError("is a range. Fix it at a number, or search it with optimize.", dotted(ranges[0]))

    def require_one_subgroup(self, instead: str) -> None:
        if self.hypotheses.grouped and not self.hypotheses.one_subgroup:
            raise StudyError(
                f"'{self.kind}' is made for one subgroup and its complement (trial.prevalence), and this "
                f"study has other groups. Use {instead}.",
                "type",
            )
        if not self.hypotheses.one_subgroup:
            raise StudyError(
                f"'{self.kind}' needs a subgroup and its complement. Set trial.prevalence and give the "
                "scenarios by group, or choose a design for arms.",
                "type",
            )


def blueprint_class(design: type) -> type[Blueprint[Any]]:
    return next(_BLUEPRINTS[kind] for kind in design.__mro__ if kind in _BLUEPRINTS)


def blueprint_of(design: Model, expectations: Expectations) -> Blueprint[Any]:
    if (span := power.as_range(design.__dict__["power"], expectations.hypotheses)) is not None:
        design = unchecked(design, power=span)
    return blueprint_class(type(design))(design, expectations)
