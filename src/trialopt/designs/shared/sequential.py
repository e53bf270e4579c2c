"""What the two sequential designs share: their looks, their spending and their futility bounds."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping
from dataclasses import replace
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Self, TypeVar

from pydantic import model_validator

from ...basics import limits
from ...basics.base import Parameter, Path
from ...basics.errors import StudyError, located
from ...basics.kinds import Listed
from ...basics.values import Choice, Nullable, Number, highest, lowest
from ...inference.boundaries import SHAPED, SPENDING
from ...model.cells import CONTROL
from ...model.plan import Plan
from ...model.setup import Milestone, Setup
from ...protocol.base import FINAL, Look, Rule
from ...protocol.rules.futility import Futility
from ...protocol.rules.sequence import StopOnRejection, Tally
from .blueprint import Blueprint, Limit
from .design import Design
from .drafting import Draft
from .looks import MONTH_KEYS, Awaited, SequentialLook, as_share, check_trigger, event_targets, final_target
from .parameters import FUTILITY, FUTILITY_Z, LATEST, SHARE, fraction, fractions
from .paths import dotted, leaves
from .timetable import Timetable, check_information, check_order, narrow_gaps

GAP = 0.01  # the least information between two looks
_SEARCH_GAP = 1.001 * GAP  # a little more, so that rounding leaves no searched point below it
_USUAL_MONTHS = 50.0  # of a trial, by which looks in the calendar are kept apart in a search


SHAPE = Number(-40, 40, search="linear")


class Sequential(Design):
    """What the two designs with any number of looks share."""

    looks: Annotated[Any, Listed(SequentialLook())] = ()
    """The interim looks, in their order and at least 0.01 apart. Each is an information fraction, or a table
    of what it waits for.
    """
    efficacy: Annotated[Any, Choice(*SPENDING)] = "obrien_fleming"
    """The spending function: `obrien_fleming` or `pocock` (both those of Lan and DeMets), `kim_demets`,
    `hwang_shih_decani`, or `none`.
    """
    efficacy_shape: Annotated[Parameter, Nullable(SHAPE)] = None
    """The parameter of `kim_demets` or `hwang_shih_decani`."""
    efficacy_spent: Annotated[Any, Nullable(Listed(SHARE))] = None
    """The cumulative share of the level that is spent by each interim look, in place of a function."""
    futility: Annotated[Any, Nullable(Listed(FUTILITY, single=True))] = None
    """A bound on conditional power: one number, or one for each interim look."""
    futility_z: Annotated[Any, Nullable(Listed(FUTILITY_Z, single=True))] = None
    """A bound on z: one number, or one for each interim look, where `-inf` is no bound."""
    stop_when: Annotated[Any, Choice("all", "any")] = "all"
    """The trial ends once `any` hypothesis is rejected; or with `all`, only when none is left to test."""
    final: Annotated[Any, Nullable(Awaited())] = None
    """The final analysis, written like a look. By default it comes at `events`, or when all outcomes are in.
    """

    @model_validator(mode="after")
    def _fits_the_looks(self) -> Self:
        if len(self.looks) >= limits.LOOKS:
            raise StudyError(f"may be at most {limits.LOOKS - 1}, before the final analysis.", "looks")
        check_lengths(self, "efficacy_spent", "futility", "futility_z")
        _check_one_of(self, "futility_z", "futility", "are two ways to give one bound")
        _check_one_of(self, "efficacy_spent", "efficacy", "both say how the level is spent")
        _check_shapes(self)
        if self.final and self.events is not None and list(self.final) != ["at_latest"]:
            remedy = "Put the events into final, as in final = { events = 300, at_latest = 48 }."
            raise StudyError(f"and final both say when the trial ends. {remedy}", "events")
        return self


def for_hypothesis(design: Sequential, key: str, name: str) -> Any:
    """A parameter that may be a table by hypothesis. One that the table leaves out has the default."""
    given = getattr(design, key)
    return given.get(name, type(design).model_fields[key].default) if isinstance(given, dict) else given


def _check_one_of(design: Sequential, key: str, other: str, why: str) -> None:
    """A hypothesis's own value takes the place of one for all, but two of a kind contradict each other."""
    first = getattr(design, key)
    second = getattr(design, other)
    if isinstance(first, dict) and isinstance(second, dict):
        for name in first.keys() & second.keys():
            raise StudyError(f"and {other} {why}. Remove one.", f"{key}.{name}")
    for_all = not (isinstance(first, dict) or isinstance(second, dict))
    if for_all and first is not None and second != type(design).model_fields[other].default:
        raise StudyError(f"and {other} {why}. Remove one.", key)


def _check_shapes(design: Sequential) -> None:
    tables = [given for given in (design.efficacy, design.efficacy_shape) if isinstance(given, dict)]
    functions = design.efficacy.values() if isinstance(design.efficacy, dict) else [design.efficacy]
    for name in dict.fromkeys(name for table in tables for name in table) or [""]:
        function = for_hypothesis(design, "efficacy", name)
        shape = for_hypothesis(design, "efficacy_shape", name)
        is_own = isinstance(design.efficacy_shape, dict)
        key = f"efficacy_shape.{name}" if is_own else "efficacy_shape"
        if function in SHAPED and shape is None:
            raise StudyError(f"is required with efficacy = '{function}'. Give its parameter.", key)
        if function not in SHAPED and shape is not None and (is_own or set(functions).isdisjoint(SHAPED)):
            raise StudyError(f"applies only to {' and '.join(SHAPED)}. Remove it.", key)
        if function == "kim_demets" and lowest(shape) <= 0:
            raise StudyError("must be above 0 for kim_demets.", key)


def check_lengths(design: Sequential, *keys: str) -> None:
    """Of parameters that have one value for each interim look, or one for all."""
    count = len(design.looks)
    for key in keys:
        given = getattr(design, key)
        if given not in (None, ()) and not count and not isinstance(given, tuple):
            raise StudyError("needs an interim look. Add looks.", key)
        # A hypothesis's own shares go by its tests, which are checked with the study.
        by_name = given if isinstance(given, dict) and key != "efficacy_spent" else {}
        for place, listed in {key: given, **{f"{key}.{name}": x for name, x in by_name.items()}}.items():
            if isinstance(listed, tuple) and len(listed) != count:
                raise StudyError(
                    f"has {len(listed)} entries, and needs one for each of the {count} interim looks.", place
                )


def at_look(given: Any, look: int) -> Any:
    return given[look] if isinstance(given, tuple) else given


D = TypeVar("D", bound=Sequential)


class SequentialBlueprint(Blueprint[D]):
    @property
    def early(self) -> bool:
        """Whether the first look sees only the early outcome."""
        return False

    @cached_property
    def written_plan(self) -> Plan:
        plan, final = super().written_plan, self.design.final
        if final is None:
            return plan
        events = final_target(final, plan.events)
        is_solved = self.power is not None and plan.by_events and list(final) == ["at_latest"]
        return replace(plan, events=events, has_target=events is not None or is_solved)

    @property
    def events_path(self) -> Path:
        return ("final", "events") if "events" in (self.design.final or ()) else ("events",)

    @property
    def draft(self) -> Draft:
        looks = {f"look{number}": look for number, look in enumerate(self.design.looks, 1)}
        return Draft(looks, self.design.final, self.planned_for)

    @property
    def tables(self) -> dict[str, Any]:
        """By key, the analyses that wait for something else than a share of the final target."""
        looks = {f"looks.{number}": look for number, look in enumerate(self.design.looks, 1)}
        final = {"final": self.design.final} if self.design.final else {}
        return {key: look for key, look in looks.items() if self.as_share(look) is None} | final

    def patients_of(self, name: str) -> float:
        """Those whose events go by this name."""
        plan, hypotheses = self.plan, self.hypotheses
        if name == CONTROL:
            return plan.size(CONTROL)
        cells = hypotheses.cells_of(name) if name in hypotheses.names else slice(None)
        return plan.sizes_of_arms(self.tested)[cells].sum()

    def check_tables(self, countable: Collection[str]) -> None:
        plan = self.plan
        if list(self.design.final or ()) == ["at_latest"] and plan.by_events and not plan.has_target:
            raise StudyError("needs the events to wait for until then. Add them, or give a month.", "final")
        for number, look in enumerate(self.design.looks, 1):
            if (
                not (isinstance(look, dict) or plan.has_target)
                and plan.by_events
                and len(plan.timed_endpoints) > 1
            ):
                remedy = "Give its month, or the events of a hypothesis."
                raise StudyError(
                    f"is a fraction, and final names no events that it is of. {remedy}", f"looks.{number}"
                )
        for key, look in self.tables.items():
            with located(key):
                check_trigger(plan, look, countable)
            for name, count in event_targets(plan, look, self.counted).items():
                whose = f".{name}" if isinstance(look["events"], dict) else ""
                self.check_count(name, count, f"{key}.events{whose}")

    def check_count(self, name: str, events: Any, key: str) -> None:
        if lowest(events) > (patients := round(self.patients_of(name))):
            raise StudyError(f"is above the {patients} patients who can have an event. Lower it.", key)

    def as_share(self, look: Any) -> Any:
        """None for a look that waits for something else than the final analysis does."""
        return as_share(self.plan, look, self.counted)

    @cached_property
    def timed(self) -> tuple[Setup, Timetable | None]:
        """How the trial starts; and unless each look is just a share of it, when the looks are expected."""
        raise NotImplementedError

    def check_order(self) -> None:
        if (table := self.timed[1]) is not None:
            check_order(table)
            check_information(self.timed[0])

    def notes(self) -> list[str]:
        return [] if (table := self.timed[1]) is None else narrow_gaps(table)

    def check_looks(self) -> None:
        spans = {
            number: fractions(self.plan, share, f"looks.{number}", self.counted, self.early and number == 1)
            for number, look in enumerate(self.design.looks, 1)
            if (share := self.as_share(look)) is not None
        }
        for (_, earlier), (number, later) in pairwise(spans.items()):
            if later[1] < earlier[0] + GAP - 1e-9:
                problem = "is not after" if later[1] <= earlier[0] else "is too close to"
                remedy = f"Put the looks in order, at least {GAP:.0%} of the information apart."
                raise StudyError(f"{problem} the look before it. {remedy}", f"looks.{number}")
        for earlier_path, path in self._increasing():
            if highest(self.value(path)) < lowest(self.value(earlier_path)):
                raise StudyError("is below the one before it. The entries are cumulative.", dotted(path))

    def _increasing(self) -> list[tuple[Path, Path]]:
        """The successive entries of the lists that cannot fall."""
        given = {key: getattr(self.design, key, None) for key in ("efficacy_spent", "spending_time")}
        paths = [path for path, _ in leaves(given) if isinstance(path[-1], int)]
        return [(earlier, later) for earlier, later in pairwise(paths) if earlier[:-1] == later[:-1]]

    def check_futility(self, bounds: Mapping[str, Iterable[float]]) -> None:
        """Refuse a futility bound above an efficacy bound, of which there is a list for each hypothesis."""
        for name, efficacy in bounds.items():
            for number, (look, upper) in enumerate(zip(self.protocol.looks, efficacy, strict=True), 1):
                for rule in (
                    rule for rule in look.rules if isinstance(rule, Futility) and name in rule.final_bounds
                ):
                    if (lower := rule.bound(name, look.milestone)) > upper:
                        key = "futility" if rule.z is None else "futility_z"
                        raise StudyError(
                            f"is z = {lower:.3f} at look {number}, above the efficacy bound of {upper:.3f}. "
                            "Lower it.",
                            f"{key}.{name}" if isinstance(getattr(self.design, key), dict) else key,
                        )

    @cached_property
    def milestones(self) -> list[Milestone]:
        if planned := self.timed[0].schedule.milestones:
            return list(planned)
        interim = [
            Milestone(
                f"look{at + 1}",
                fraction(self.plan, self.as_share(look), self.counted),
                early=self.early and not at,
            )
            for at, look in enumerate(self.design.looks)
        ]
        return [*interim, FINAL]

    def futility_of(self, name: str, look: int) -> tuple[float | None, float | None]:
        """A hypothesis's bound on conditional power, or on z. Its own takes the place of one for all."""
        power, z = (
            at_look(for_hypothesis(self.design, key, name), look) for key in ("futility", "futility_z")
        )
        if power is None or z is None:
            return power, z
        return (power, None) if isinstance(self.design.futility, dict) else (None, z)

    def futility(self, look: int, final_bounds: Mapping[str, float], **options: Any) -> tuple[Futility, ...]:
        """One rule for each bound that some of these hypotheses have."""
        judged: dict[tuple[float | None, float | None], dict[str, float]] = {}
        for name, final_bound in () if self.early and not look else final_bounds.items():
            judged.setdefault(self.futility_of(name, look), {})[name] = final_bound
        judged.pop((None, None), None)
        return tuple(
            Futility(names, *bounds, notes_arms=False, **options) for bounds, names in judged.items()
        )

    def looks(
        self, names: tuple[str, ...], rules: list[tuple[Rule, ...]], tested: list[bool]
    ) -> tuple[Look, ...]:
        """The looks with these rules at the interim ones, between stopping for efficacy and keeping count."""
        stop_when: Any = "any" if len(names) == 1 else self.design.stop_when
        stop = () if stop_when == "all" else (StopOnRejection(() if stop_when == "any" else stop_when),)
        interim = [
            Look(milestone, (*(stop if tests else ()), *look_rules, Tally(following)))
            for (milestone, following), look_rules, tests in zip(
                pairwise(self.milestones), rules, tested, strict=False
            )
        ]
        return (*interim, Look(self.milestones[-1], (Tally(None),)))

    def parameters(self) -> dict[str, Any]:
        given = super().parameters()
        if self.events_path != ("events",):
            given.pop("events", None)
        replaced = isinstance(given.get("efficacy_spent"), tuple) or "efficacy_z" in given
        if replaced and not isinstance(given["efficacy"], dict):
            del given["efficacy"]
        return {key: value for key, value in given.items() if not (isinstance(value, tuple) and not value)}

    def look_paths(self) -> list[Path]:
        return [("looks", at) for at in range(len(self.design.looks))]

    def limits(self) -> list[Limit]:
        """Lists that increase are searched through their increments."""
        limits = []
        for limit in super().limits():
            is_timing = limit.lower[0] == "looks"
            limits.append(limit._replace(gap=_SEARCH_GAP * self._total(limit.lower)) if is_timing else limit)
        limits += [Limit(*pair) for pair in self._increasing()]
        parameters = dict(leaves(self.parameters()))
        for path, _ in leaves(self.design.looks, ("looks",)):
            later = [("final", *path[2:]), path[2:]]  # the same count in `final`, or as the design's size
            if path[-1] == "month":
                later.append(("final", "at_latest"))
            if finals := [final for final in later if final in parameters]:
                limits += [Limit(path, final, 1 / LATEST) for final in finals]
            elif path[2:3] == ("events",) and self.plan.timed_endpoints:
                limits += self.fewer_than_patients(path)
        return limits

    def _total(self, path: Path) -> float:
        """What a look's parameter counts a share of; at least roughly."""
        if len(path) == 2:
            return 1.0
        if path[2] in MONTH_KEYS:
            return _USUAL_MONTHS
        by_patients = path[2] == "n_per_arm" or not (self.plan.by_events and self.plan.has_target)
        return self.plan.size("control") if by_patients else self.plan.target(self.counted)
