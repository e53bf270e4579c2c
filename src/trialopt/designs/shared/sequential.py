"""What the two sequential designs share: their looks, their spending and their futility bounds."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from itertools import pairwise
from typing import Annotated, Any, Self, TypeVar

from pydantic import model_validator

from ...basics import limits
from ...basics.base import Choice, Nullable, Number, Parameter, Path, highest, lowest
from ...basics.errors import StudyError
from ...basics.kinds import Listed
from ...inference.boundaries import SPENDING, Spending
from ...model.setup import Milestone
from ...protocol.base import FINAL, Look, Rule
from ...protocol.rules.futility import Futility
from ...protocol.rules.sequence import StopOnRejection, Tally
from .blueprint import Blueprint, Limit
from .design import Design
from .parameters import LATEST, LOOK, PROBABILITY, SHARE, Z, fraction, fractions

GAP = 0.01  # the least information between two looks
_SHAPED = ("hwang_shih_decani", "kim_demets")


class Sequential(Design):
    looks: Annotated[Any, Listed(LOOK)] = ()
    efficacy: Annotated[str, Choice(*SPENDING)] = "obrien_fleming"
    efficacy_shape: Annotated[Parameter, Nullable(Number(-40, 40, search="linear"))] = None
    efficacy_spent: Annotated[Any, Nullable(Listed(SHARE))] = None
    futility: Annotated[Any, Nullable(Listed(PROBABILITY, single=True))] = None
    futility_z: Annotated[Any, Nullable(Listed(Z, single=True))] = None
    stop_when: Annotated[str, Choice("all", "any")] = "all"

    @model_validator(mode="after")
    def _fits_the_looks(self) -> Self:
        if len(self.looks) >= limits.LOOKS:
            raise StudyError(f"may be at most {limits.LOOKS - 1}, before the final analysis.", "looks")
        check_lengths(self, "efficacy_spent", "futility", "futility_z")
        if self.futility is not None and self.futility_z is not None:
            raise StudyError("and futility are two ways to give one bound. Remove one.", "futility_z")
        if self.efficacy_spent is not None and self.efficacy != "obrien_fleming":
            raise StudyError("and efficacy both say how the level is spent. Remove one.", "efficacy_spent")
        if self.efficacy in _SHAPED and self.efficacy_shape is None:
            raise StudyError(
                f"is required with efficacy = '{self.efficacy}'. Give its parameter.", "efficacy_shape"
            )
        if self.efficacy not in _SHAPED and self.efficacy_shape is not None:
            raise StudyError(f"applies only to {' and '.join(_SHAPED)}. Remove it.", "efficacy_shape")
        if self.efficacy == "kim_demets" and lowest(self.efficacy_shape) <= 0:
            raise StudyError("must be above 0 for kim_demets.", "efficacy_shape")
        return self


def check_lengths(design: Sequential, *keys: str) -> None:
    """Of parameters that have one value for each interim look, or one for all."""
    count = len(design.looks)
    for key in keys:
        given = getattr(design, key)
        if isinstance(given, tuple) and len(given) != count:
            raise StudyError(
                f"has {len(given)} entries, and needs one for each of the {count} interim looks.", key
            )
        if given not in (None, ()) and not count:
            raise StudyError("needs an interim look. Add looks.", key)


def at_look(given: Any, look: int) -> Any:
    return given[look] if isinstance(given, tuple) else given


D = TypeVar("D", bound=Sequential)


class SequentialBlueprint(Blueprint[D]):
    @property
    def early(self) -> bool:
        """Whether the first look sees only the early outcome."""
        return False

    def check_looks(self) -> None:
        plan, design = self.plan, self.design
        spans = [
            fractions(plan, look, f"looks.{at + 1}", self.counted, self.early and not at)
            for at, look in enumerate(design.looks)
        ]
        for number, (earlier, later) in enumerate(pairwise(spans), 2):
            if later[1] < earlier[0] + GAP - 1e-9:
                problem = "is not after" if later[1] <= earlier[0] else "is too close to"
                remedy = f"Put the looks in order, at least {GAP:.0%} of the information apart."
                raise StudyError(f"{problem} the look before it. {remedy}", f"looks.{number}")
        for number, (earlier, later) in enumerate(pairwise(design.efficacy_spent or ()), 2):
            if highest(later) < lowest(earlier):
                raise StudyError(
                    "is below the one before it. The shares are cumulative.", f"efficacy_spent.{number}"
                )

    def check_futility(self, bounds: Mapping[str, Iterable[float]]) -> None:
        """Refuse a futility bound above an efficacy bound, of which there is a list for each hypothesis."""
        for name, efficacy in bounds.items():
            for number, (look, upper) in enumerate(zip(self.protocol.looks, efficacy, strict=True), 1):
                for rule in (rule for rule in look.rules if isinstance(rule, Futility)):
                    if (lower := rule.bound(name, look.milestone)) > upper:
                        raise StudyError(
                            f"is z = {lower:.3f} at look {number}, above the efficacy bound of {upper:.3f}. "
                            "Lower it.",
                            "futility" if rule.z is None else "futility_z",
                        )

    @property
    def milestones(self) -> list[Milestone]:
        return [
            *(
                Milestone(
                    f"look{at + 1}", fraction(self.plan, look, self.counted), early=self.early and not at
                )
                for at, look in enumerate(self.design.looks)
            ),
            FINAL,
        ]

    @property
    def spending(self) -> Spending:
        design = self.design
        return Spending(design.efficacy, design.efficacy_shape, design.efficacy_spent, first=int(self.early))

    def futility(
        self, look: int, final_bounds: Mapping[str, float], binding: bool = False
    ) -> tuple[Futility, ...]:
        power, z = at_look(self.design.futility, look), at_look(self.design.futility_z, look)
        if (power is None and z is None) or (self.early and not look):
            return ()
        return (Futility(final_bounds, power, z, binding=binding, notes_arms=False),)

    def looks(
        self, names: tuple[str, ...], rules: list[tuple[Rule, ...]], tested: list[bool]
    ) -> tuple[Look, ...]:
        """The looks with these rules at the interim ones, between stopping for efficacy and keeping count."""
        stop = (StopOnRejection(),) if self.design.stop_when == "any" or len(names) == 1 else ()
        interim = [
            Look(milestone, (*(stop if tests else ()), *look_rules, Tally(following)))
            for (milestone, following), look_rules, tests in zip(
                pairwise(self.milestones), rules, tested, strict=False
            )
        ]
        return (*interim, Look(FINAL, (Tally(None),)))

    def parameters(self) -> dict[str, Any]:
        given = super().parameters()
        if "efficacy_spent" in given or "efficacy_z" in given:
            del given["efficacy"]
        return {key: value for key, value in given.items() if not (isinstance(value, tuple) and not value)}

    def look_paths(self) -> list[Path]:
        return [("looks", at) for at in range(len(self.design.looks))]

    def limits(self) -> list[Limit]:
        """Lists that increase are searched through their increments."""
        limits = []
        for limit in super().limits():
            timing = limit.lower[0] == "looks"
            step = GAP * (1 if len(limit.lower) == 2 else self._total(limit.lower)) if timing else 0
            limits.append(limit._replace(gap=step * 1.001))
        shares: list[Path] = [("efficacy_spent", at) for at in range(len(self.design.efficacy_spent or ()))]
        limits += [Limit(*pair) for pair in pairwise(shares)]
        for path in (self.leaf(path) for path in self.look_paths()):
            if len(path) > 2 and not isinstance(self.value(path[2:]), dict):
                limits.append(Limit(path, path[2:], 1 / LATEST))
        return limits

    def _total(self, path: Path) -> float:
        return self.plan.size("control") if path[-1] == "n_per_arm" else self.plan.target(self.counted)
