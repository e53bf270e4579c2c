"""Designs side by side by their sizes and chances, and how an optimum differs from the customary design."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from typing import Any

from ..basics.digits import roughly
from ..protocol.wording import listed, uncapitalized
from ..study.documents.design import DesignResult, PlannedLook
from ..study.documents.parts import flat
from ..study.documents.result import ResultDocument
from .comparison import ACROSS, PARTS, row_label
from .text_tables import TextTable, count_text

_SURPLUS = 0.015  # of power, from which a size is said to give more than was asked for
_NOTICEABLE = 0.05  # of the largest part of a difference in utility
_CHANGES = {  # for each of the `PARTS`, what a gain is and what a loss
    "gains": ("more in gains of the claims", "less in gains of the claims"),
    "delay": ("less lost to the wait for a result", "more lost to the wait for a result"),
    "false_claims": ("less lost to false claims", "more lost to false claims"),
    "patients": ("saved on patients", "more spent on patients"),
    "screening": ("saved on screening", "more spent on screening"),
    "months": ("saved on running costs", "more spent on running costs"),
    "fixed": ("saved on fixed costs", "more spent on fixed costs"),
}


def _final(part: DesignResult) -> PlannedLook | None:
    return list(part.looks.values())[-1] if part.looks else None


def size_words(part: DesignResult) -> str:
    """'195 patients per arm', with any events."""
    size = part.parameters.get("n_per_arm")
    final = _final(part)
    if size is None or final is None:
        return "sizes that its rule chooses"
    words = f"{count_text(final.enrolled)} patients"
    if final.places:
        words = f"up to {count_text(final.places)} patients (about {count_text(final.enrolled)} by the end)"
    elif not isinstance(size, dict) and final.enrolled and final.enrolled % size == 0:
        words += f" ({count_text(size)} on control)"
    return words + (f" and {final.events:,} events" if final.events else "")


def _percent(chance: float) -> str:
    digits = 4 if chance > 0.999 else 3  # so that 99.99% is not shown as 100%
    return f"{100 * chance:.{digits}g}%"


def _aimed_at(sized: DesignResult, part: DesignResult) -> dict[str, float]:
    """By name, the chances that `part` has of what the design `sized` asks for."""
    power, scenario = sized.parameters["power"], sized.parameters.get("planned_for")
    chances = flat(part.assurance) if scenario is None else part.scenarios[scenario].by_key
    if not isinstance(power, dict):
        return {"": chances["power"]}
    return {
        name: next(
            (chances[key] for key in (f"win.{name}", f"reject.{name}", f"claim.{name}") if key in chances),
            0.0,
        )
        for name in power
    }


def aim_words(part: DesignResult) -> str:
    """'90% power in 'hoped_for'', of a design that is sized for that."""
    power, scenario = part.parameters["power"], part.parameters.get("planned_for")
    what = "assurance" if scenario is None else "power"
    by_name = power if isinstance(power, dict) else {"": power}
    aims = listed(f"{_percent(x)} {what}" + f" for '{name}'" * bool(name) for name, x in by_name.items())
    return aims + f" in '{scenario}'" * (scenario is not None)


def sized(result: ResultDocument) -> list[str]:
    """A sentence for each design whose size was solved."""
    parts = result.ranked.items()
    return [
        _needs(name, part.as_offered if name == result.first else part) for name, part in parts if part.solved
    ]


def _needs(name: str, part: DesignResult) -> str:
    power, size = part.parameters["power"], size_words(part)
    wanted = power if isinstance(power, dict) else {"": power}
    chances = _aimed_at(part, part)
    if any(results.by_key.get("resized") for results in part.scenarios.values()):
        size += " as planned, and more if it is enlarged"
    elif len(part.looks or ()) > 1:
        size = f"up to {size.removeprefix('up to ')}"
    least = min(wanted, key=lambda each: chances[each] - wanted[each])
    if chances[least] - wanted[least] < _SURPLUS:
        return f"For {aim_words(part)}, '{name}' needs {size}."
    return (
        f"'{name}' is sized for {aim_words(part)}, and has {chances[least]:.1%} with {size}. Whole patients, "
        "or what its analyses also wait for, keep it from being smaller."
    )


def _rows(part: DesignResult, result: ResultDocument) -> dict[str, str]:
    final = _final(part)
    rows = {"Sized for": aim_words(part) if part.solved else ""}
    if final and "n_per_arm" in part.parameters:
        rows |= {
            "Patients on control": count_text(_on_control(part.parameters["n_per_arm"])),
            "Patients in all, as planned": count_text(final.places or final.enrolled),
            "Of those, enrolled by the end": count_text(final.places and final.enrolled),
            "Events at the end": count_text(final.events),
            "Month of the final analysis": "" if final.month is None else f"{final.month:.1f}",
            "Interim looks": str(len(part.looks or ()) - 1 or ""),
        }
    chances = flat(part.assurance)
    is_single = sum(key.startswith("reject.") for key in chances) == 1
    for key, chance in chances.items():
        if key == "power":
            rows["Assurance (any rejection)"] = f"{chance:.1%}"
        elif (
            chance
            and not key.startswith("win.")
            and (not is_single or (result.study.labels and "claim." in key))
        ):
            rows[f"Assurance: {uncapitalized(row_label(key, result.study))}"] = f"{chance:.1%}"
    return rows


def _on_control(size: Any) -> float:
    return size["control"] if isinstance(size, dict) else size


def tables(result: ResultDocument) -> Iterator[TextTable]:
    columns = {name: _rows(part, result) for name, part in result.ranked.items() if part.assurance}
    labels = list(dict.fromkeys(label for rows in columns.values() for label, cell in rows.items() if cell))
    order = [label for rows in sorted(columns.values(), key=len, reverse=True) for label in rows]
    labels.sort(key=order.index)
    for start in range(0, len(columns), ACROSS):
        some = list(columns)[start : start + ACROSS]
        rows = [[label, *(columns[name].get(label) or "–" for name in some)] for label in labels]
        title = "Sizes, and chances under the prior as a whole"
        yield TextTable(title, ["", *some], rows, range(1, len(some) + 1))


def rival(result: ResultDocument) -> str | None:
    """The customary design; else the best that is run as it was written, or else the runner-up."""
    others = {name: part for name, part in result.ranked.items() if name != result.first}
    as_written = [name for name, part in others.items() if not part.searched]
    customary = [name for name in result.designs if name in as_written and others[name].solved]
    return next(iter([*customary, *(name for name in as_written if others[name].feasible)]), result.runner_up)


def against_its_rival(result: ResultDocument) -> list[str]:
    """What the best design changes, and what that is worth."""
    name, optimum = rival(result), result.designs[result.first]
    if name is None:
        return []
    best, usual = optimum.as_offered, result.designs[name]
    if not usual.feasible:
        return [] if usual.disqualified else [f"'{name}' fails a constraint, and so cannot win."]
    changes = [*_other_plan(best, usual), *_other_chances(best, usual)]
    lost = optimum.rounded.utility_lost if optimum.rounded and optimum.in_round_numbers else 0.0
    gap = usual.behind_best - lost
    sized_for = f", which is sized for {aim_words(usual)}" if usual.solved else ""
    worth = f"about {roughly(gap)}{_share(gap, usual.expected_utility)}{_sources(best, usual)}"
    is_alike = (best.type, best.protocol) == (usual.type, usual.protocol)
    otherwise = "the same protocol" if is_alike else "other rules, and the same size and looks"
    return [
        f"Against '{name}'{sized_for}, it has {'; '.join(changes) or otherwise}.",
        f"That is worth {'nothing measurable' if usual.ties_with_best or gap <= 0 else worth}.",
    ]


def _share(gap: float, utility: float) -> str:
    return f", or {roughly(100 * gap / utility, 2)}% more" if 0 < gap < utility else ""


def _instead(ours: str, theirs: str, what: str = "") -> list[str]:
    return [] if ours == theirs else [f"{what}{ours} in place of {theirs}"]


def _other_plan(best: DesignResult, usual: DesignResult) -> Iterator[str]:
    yield from _instead(size_words(best), size_words(usual))
    yield from _instead(_looks_words(best), _looks_words(usual))
    graphs = [[part.parameters.get(key) for key in ("weights", "transitions")] for part in (best, usual)]
    if best.levels and usual.levels and graphs[0] != graphs[1]:
        yield "another split of the level"
    if len(best.boundaries) == len(usual.boundaries) == 1:
        yield from _instead(_z_words(best.boundaries), _z_words(usual.boundaries), "the efficacy bounds ")
        yield from _instead(
            _z_words(best.futility_bounds), _z_words(usual.futility_bounds), "the futility bounds "
        )


def _looks_words(part: DesignResult) -> str:
    looks = [look for look in list((part.looks or {}).values())[:-1] if look.fraction]
    shares = [f"{look.fraction:.0%}" for look in looks]
    if not looks:
        return "no interim look"
    if shares == ["100%"]:  # of the planned size, to which a rule adds the second stage
        return "an interim look"
    several = len(looks) > 1
    if months := [f"{look.month:.0f}" for look in looks if look.month is not None and look.events]:
        return f"{'looks in months' if several else 'a look in month'} {listed(months)}"
    return f"{'looks' if several else 'a look'} at {listed(shares)} of the patients"


def _z_words(bounds: Mapping[str, Mapping[str, Any]]) -> str:
    values = [
        f"{bound.z:.2f}" for by_look in bounds.values() for bound in by_look.values() if bound.z is not None
    ]
    return f"z = {', '.join(values)}" if values else "none"


def _other_chances(best: DesignResult, usual: DesignResult) -> Iterator[str]:
    if not usual.solved:
        if best.assurance and usual.assurance:
            chances = [f"{part.assurance['power']:.0%}" for part in (best, usual)]
            yield from _instead(chances[0], chances[1], "a chance of success of ")
        return
    scenario = usual.parameters.get("planned_for")
    ours = _aimed_at(usual, best)
    if scenario or "" not in ours:  # else the aim is the assurance, which follows
        measure = f"in '{scenario}' a power of " if scenario else "an assurance of "
        for name, theirs in _aimed_at(usual, usual).items():
            whose = f"for '{name}' " if name else ""
            yield from _instead(f"{ours[name]:.0%}", f"{theirs:.0%}", whose + measure)
    yield from _instead(
        f"{best.assurance['power']:.0%}",
        f"{usual.assurance['power']:.0%}",
        "an assurance of " if "" in ours else "an assurance of any rejection of ",
    )


def _sources(best: DesignResult, usual: DesignResult) -> str:
    """Where the difference in utility comes from, the largest part first."""
    ours = best.utility_breakdown or {}
    theirs = usual.utility_breakdown or {}
    gaps = {key: ours.get(key, 0) - theirs.get(key, 0) for key in PARTS}
    largest = max(map(abs, gaps.values()))
    words = {}
    for key in sorted(gaps, key=lambda key: -abs(gaps[key])):
        if_better, if_worse = _CHANGES[key]
        if abs(gaps[key]) > _NOTICEABLE * largest:
            words[key] = f"{roughly(abs(gaps[key]))} {if_better if gaps[key] > 0 else if_worse}"
    helps, hurts = (
        [part for key, part in words.items() if (gaps[key] > 0) == good] for good in (True, False)
    )
    return ": " + ", against ".join(listed(parts) for parts in (helps, hurts) if parts) if helps else ""
