"""What the two sequential designs share: their looks, their spending and their futility bounds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from functools import cached_property
from itertools import pairwise
from typing import Annotated, Any, Self, TypeVar

from pydantic import model_validator

from ...basics import limits
from ...basics.base import Choice, Nullable, Number, Parameter, Path, highest, lowest
from ...basics.errors import StudyError
from ...basics.kinds import Listed
from ...inference.boundaries import SPENDING
from ...model.setup import Milestone
from ...protocol.base import FINAL, Look, Rule
from ...protocol.rules.futility import Futility
from ...protocol.rules.sequence import StopOnRejection, Tally
from .blueprint import Blueprint, Limit, dotted, leaves
from .design import Design
from .looks import SequentialLook, as_share
from .parameters import LATEST, PROBABILITY, SHARE, Z, fraction, fractions

GAP = 0.01  # the least information between two looks
_SHAPED = ("hwang_shih_decani", "kim_demets")


SHAPE = Number(-40, 40, search="linear")


class Sequential(Design):
    looks: Annotated[Any, Listed(SequentialLook())] = ()
    efficacy: Annotated[Any, Choice(*SPENDING)] = "obrien_fleming"
    efficacy_shape: Annotated[Parameter, Nullable(SHAPE)] = None
    efficacy_spent: Annotated[Any, Nullable(Listed(SHARE))] = None
    futility: Annotated[Any, Nullable(Listed(PROBABILITY, single=True))] = None
    futility_z: Annotated[Any, Nullable(Listed(Z, single=True))] = None
    stop_when: Annotated[Any, Choice("all", "any")] = "all"

    @model_validator(mode="after")
    def _fits_the_looks(self) -> Self:
        if len(self.looks) >= limits.LOOKS:
            raise StudyError(f"may be at most {limits.LOOKS - 1}, before the final analysis.", "looks")
        check_lengths(self, "efficacy_spent", "futility", "futility_z")
        _check_one_of(self, "futility_z", "futility", "are two ways to give one bound")
        _check_one_of(self, "efficacy_spent", "efficacy", "both say how the level is spent")
        _check_shapes(self)
        return self


def for_hypothesis(design: Sequential, key: str, name: str) -> Any:
    """A parameter that may be a table by hypothesis. One that the table leaves out has the default."""
    given = getattr(design, key)
    return given.get(name, type(design).model_fields[key].default) if isinstance(given, dict) else given


def _check_one_of(design: Sequential, key: str, other: str, why: str) -> None:
    """A hypothesis's own value takes the place of one for all, but two of a kind contradict each other."""
    first, second = getattr(design, key), getattr(design, other)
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
        function, shape = (
            for_hypothesis(design, "efficacy", name),
            for_hypothesis(design, "efficacy_shape", name),
        )
        is_own = isinstance(design.efficacy_shape, dict)
        key = f"efficacy_shape.{name}" if is_own else "efficacy_shape"
        if function in _SHAPED and shape is None:
            raise StudyError(f"is required with efficacy = '{function}'. Give its parameter.", key)
        if function not in _SHAPED and shape is not None and (is_own or set(functions).isdisjoint(_SHAPED)):
            raise StudyError(f"applies only to {' and '.join(_SHAPED)}. Remove it.", key)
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

    def as_share(self, look: Any) -> Any:
        """None for a look that waits for something else than the final analysis does."""
        return as_share(self.plan, look, self.counted)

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
            limits.append(limit._replace(gap=1.001 * GAP * self._total(limit.lower)) if is_timing else limit)
        limits += [Limit(*pair) for pair in self._increasing()]
        finals = dict(leaves({"n_per_arm": self.plan.n_per_arm, "events": self.plan.events}))
        for path, _ in leaves(self.design.looks, ("looks",)):
            if path[2:] in finals:
                limits.append(Limit(path, path[2:], 1 / LATEST))
            elif path[2:3] == ("events",) and self.plan.timed_endpoints:
                limits += self.fewer_than_patients(path)
        return limits

    def _total(self, path: Path) -> float:
        """What a look's parameter counts a share of; at least roughly."""
        if len(path) == 2:
            return 1.0
        by_patients = path[2] == "n_per_arm" or not self.plan.by_events
        return self.plan.size("control") if by_patients else self.plan.target(self.counted)
