"""The keys of a group-sequential design that say when and how each hypothesis is tested."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from typing import Any

from ...basics.errors import StudyError, suggest
from ...basics.values import highest
from ...inference.boundaries import SHAPED, Spending
from .sequential import Sequential, for_hypothesis

BY_HYPOTHESIS = (
    "efficacy",
    "efficacy_shape",
    "efficacy_spent",
    "efficacy_z",
    "futility",
    "futility_z",
    "tested_at",
    "spending_time",
)
_LEAST_AMOUNT = 1.0  # an event, or the information of two patients in each arm


def check_names(design: Any, names: tuple[str, ...], untested: Sequence[str]) -> None:
    """Refuse a name that is not among those that the design tests."""
    named = {f"{key}.{name}": name for key in BY_HYPOTHESIS for name in _table(getattr(design, key))}
    named |= {f"stop_when.{at}": name for at, name in enumerate(_listed(design.stop_when), 1)}
    times = {"spending_time": design.spending_time}
    times |= {f"spending_time.{name}": time for name, time in _table(design.spending_time).items()}
    named |= {
        key: time
        for key, time in times.items()
        if isinstance(time, str) and named.get(key, names[0]) in names
    }
    for number, rule in enumerate(design.rules, 1):
        named |= {
            f"rules.{number}.drop.{at}": name for at, name in enumerate(_table(rule).get("drop", ()), 1)
        }
    for key, name in named.items():
        if name not in names:
            remedy = (
                f"Give it a weight, which may be 0: {name} = 0." if name in untested else suggest(name, names)
            )
            raise StudyError(f"'{name}' is not a hypothesis that this design tests. {remedy}", key)


def _table(value: Any) -> Mapping[str, Any]:
    return value if isinstance(value, Mapping) else {}


def _listed(value: Any) -> tuple[Any, ...]:
    return value if isinstance(value, tuple) else ()


def stated_tests(design: Any, name: str) -> tuple[int, ...]:
    """The looks at which a hypothesis is tested, counted from 0."""
    numbers = for_hypothesis(design, "tested_at", name) or range(1, len(design.looks) + 2)
    return tuple(number - 1 for number in ([numbers] if isinstance(numbers, int) else numbers))


def tests_that_spend(design: Any, name: str) -> tuple[int, ...]:
    """Those at which the hypothesis can be rejected, for some value of any range."""
    looks = stated_tests(design, name)
    spending = spending_of(design, name, looks)
    shares = spending.shares or [spending.name != "none"] * (len(looks) - 1)
    return tuple(look for look, share in zip(looks, [*shares, 1], strict=False) if highest(share))


def cut_short(design: Any, names: tuple[str, ...]) -> list[str]:
    """A warning for each hypothesis whose spending time reaches 1 before its last test."""
    sentences = []
    for name in names:
        followed = for_hypothesis(design, "spending_time", name)
        if (
            isinstance(followed, str)
            and (last := stated_tests(design, followed)[-1]) < stated_tests(design, name)[-1]
        ):
            sentences.append(
                f"spending_time gives '{name}' the time of '{followed}', which is 1 at look {last + 1}. So "
                f"'{name}' spends all its level by then, and its later tests can reject nothing."
            )
    return sentences


def tests_with_data(design: Any, name: str, amounts: Sequence[float]) -> tuple[int, ...]:
    """By default a hypothesis is not tested before it is expected to have any data."""
    looks = stated_tests(design, name)
    own_lists = [
        _table(getattr(design, key)) for key in ("tested_at", "efficacy_spent", "efficacy_z", "spending_time")
    ]
    if any(name in table for table in own_lists):
        return looks
    return tuple(look for look in looks if amounts[look] >= _LEAST_AMOUNT or look == looks[-1])


def check_tests(design: Any, names: tuple[str, ...]) -> None:
    final = len(design.looks)
    for name, numbers in _table(design.tested_at).items():
        looks = stated_tests(design, name)
        if numbers == () or list(looks) != sorted(set(looks)) or looks[-1] > final:
            raise StudyError(
                f"must list looks in increasing order, from 1 to {final + 1}, which is the final analysis.",
                f"tested_at.{name}",
            )
    if all(stated_tests(design, name)[-1] < final for name in names):
        raise StudyError(
            f"tests nothing at the final analysis, which is look {final + 1}. Add it.", "tested_at"
        )
    for name in names:
        _check_lists(design, name)
        function, shape = (for_hypothesis(design, key, name) for key in ("efficacy", "efficacy_shape"))
        if function in SHAPED and shape is None:
            raise StudyError(
                f"lacks '{name}', whose function '{function}' needs it. Add it.", "efficacy_shape"
            )
        followed = for_hypothesis(design, "spending_time", name)
        if isinstance(followed, str) and followed != name:
            _check_followed(design, name, followed)


def _check_lists(design: Any, name: str) -> None:
    tests = len(stated_tests(design, name))
    for key, count in {"efficacy_spent": tests - 1, "spending_time": tests - 1, "efficacy_z": tests}.items():
        own = _table(getattr(design, key)).get(name)
        which = "tests" if count == tests else "tests before the last"
        if isinstance(own, tuple) and len(own) != count:
            raise StudyError(
                f"has {len(own)} entries, and needs one for each of its {count} {which}.", f"{key}.{name}"
            )
    if isinstance(design.efficacy_z, dict) and name not in design.efficacy_z:
        raise StudyError(f"lacks '{name}'. Give every hypothesis its bounds.", "efficacy_z")


def _check_followed(design: Any, name: str, followed: str) -> None:
    key = f"spending_time.{name}" if isinstance(design.spending_time, dict) else "spending_time"
    its_own = for_hypothesis(design, "spending_time", followed)
    if isinstance(its_own, str) and its_own != followed:
        raise StudyError(f"names '{followed}', which itself uses the time of '{its_own}'. Name that.", key)
    its_tests = stated_tests(design, followed)
    for look in stated_tests(design, name)[:-1] if isinstance(its_own, tuple) else ():
        if look < its_tests[-1] and look not in its_tests:
            raise StudyError(
                f"names '{followed}', which has no spending time at look {look + 1}. Give a list.", key
            )


def at_tests(design: Any, key: str, name: str, looks: Sequence[int]) -> Any:
    """A list for these tests: the hypothesis's own, or their entries in the list for all looks."""
    given = for_hypothesis(design, key, name)
    if not isinstance(given, tuple) or isinstance(getattr(design, key), dict):
        return given
    return tuple(given[look] for look in looks)


def spending_of(design: Sequential, name: str, looks: Sequence[int]) -> Spending:
    function, shape = (for_hypothesis(design, key, name) for key in ("efficacy", "efficacy_shape"))
    has_own_function = name in _table(design.efficacy)
    return Spending(
        function, shape, None if has_own_function else at_tests(design, "efficacy_spent", name, looks[:-1])
    )
