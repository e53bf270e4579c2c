"""A result's recommendation in plain words. The command line, the report and notebooks all say it so."""

from __future__ import annotations

import numpy as np

from ..basics.digits import measured, number, plus_minus
from ..designs import DESIGNS
from ..designs.shared.blueprint import blueprint_class
from ..protocol.wording import listed
from ..regions.maps import Map
from ..study.documents.design import DesignResult
from ..study.documents.result import ResultDocument
from .level_words import failed_audits, level_caution
from .parameter_words import optimum, requirement
from .sizes import against_its_rival, rival, size_words, sized

APPROXIMATE = (
    "These numbers are approximate: they rest on the normal approximation alone, and their errors leave out "
    "its own. Neither they nor the level were checked by simulation. Before you rely on them, run the study "
    "without --quick or method = 'approximate'."
)
_UNSEEN = 5e-6  # of a utility: an error that does not reach its five digits is left to the tables
_FEW_SCENARIOS = 4  # whose powers fit into a sentence


def headline(result: ResultDocument) -> list[str]:
    """The recommendation, and how sure it is."""
    return [*verdict(result), *what_to_do(result), *what_it_gains(result), *warnings(result)]


def verdict(result: ResultDocument) -> list[str]:
    part, name = result.designs[result.first], f"'{result.first}'"
    if result.power_calculation:
        return _power_calculation(result)
    return _no_winner(name, part) if result.best is None else [_recommendation(name, part, result)]


def is_recommended(result: ResultDocument) -> bool:
    """Whether the first design is one to run."""
    return result.best is not None and result.worth_running is not False and not result.power_calculation


def what_to_do(result: ResultDocument) -> list[str]:
    """Of a design that was searched for. A result of version 1.0 has only its parameters."""
    part = result.designs[result.first]
    if not (is_recommended(result) and part.searched):
        return []
    return part.as_offered.in_brief or [f"It has {optimum(part.searched)}."]


def what_it_gains(result: ResultDocument, says_it_once: bool = False) -> list[str]:
    """With `says_it_once`, a clear lead is left to the sentence that says why."""
    if result.best is None or result.power_calculation:
        return []
    lead, second = _against_the_runner_up(result.designs[result.first], result), result.runner_up
    if (
        says_it_once
        and second is not None
        and second == rival(result)
        and not result.designs[second].ties_with_best
    ):
        lead = []
    return [*lead, *sized(result), *against_its_rival(result)]


def warnings(result: ResultDocument) -> list[str]:
    part, lines = result.designs[result.first], list[str]()
    if result.best is None and not result.power_calculation:
        lines = _disqualified(result)
        if part.disqualified:  # the verdict has already named the first
            lines = lines[1:]
    elif not result.power_calculation:
        lines = [
            *_disqualified(result),
            *(f"Caution: {text}" for text in result.cautions or ()),
            *(level_caution(result, result.first, part.level_check) if part.level_check else ()),
            *_unequal_levels(result),
        ]
    return [*lines, *failed_audits(result), *[APPROXIMATE] * result.approximate]


def _power_calculation(result: ResultDocument) -> list[str]:
    parts = result.ranked.items()
    lines = sized(result) + [
        f"'{name}' has {size_words(part)}, and {_powers(part)}." for name, part in parts if not part.solved
    ]
    lines += [f"'{name}' is not valid: {part.disqualified}." for name, part in parts if part.disqualified]
    lines += [
        f"'{name}' fails {requirement(constraint)}."
        for name, part in parts
        for constraint in part.constraints
        if not constraint.met
    ]
    lines += [
        line
        for name, part in parts
        if part.level_check
        for line in level_caution(result, name, part.level_check)
    ]
    if len(parts) > 1:
        lines.append("The study states no gains or costs, so the designs are not ranked.")
    return lines


def _powers(part: DesignResult) -> str:
    of_what = " for any rejection" * (len(next(iter(part.scenarios.values())).reject) > 1)
    if len(part.scenarios) > _FEW_SCENARIOS:
        return f"an assurance of {part.assurance['power']:.1%}{of_what}"
    return f"a power{of_what} of " + listed(
        f"{results.power:.1%} in '{name}'" for name, results in part.scenarios.items()
    )


def notes(result: ResultDocument) -> list[str]:
    """The winner's cautions are in the headline, and those of the other designs are here."""
    lines = []
    for name, part in result.ranked.items():
        cautions = [] if name == result.best else [f"Caution: {text}" for text in part.cautions]
        lines += [f"{name}: {note}" for note in [*part.notes, *cautions]]
    return lines


def _no_winner(chosen: str, part: DesignResult) -> list[str]:
    if reason := part.disqualified:
        value = plus_minus(part.expected_utility, part.error)
        return [f"No design can be recommended. {chosen} has an expected utility of {value}, but {reason}."]
    misses = [
        f"{requirement(constraint)} (it reaches {plus_minus(constraint.value, constraint.error)})"
        for constraint in part.constraints
        if not constraint.met
    ]
    return [
        f"No design meets the constraints. The closest, {chosen}, fails {' and '.join(misses)}.",
        "Widen the ranges, above all the sample size, or relax the constraint.",
    ]


def _recommendation(chosen: str, part: DesignResult, result: ResultDocument) -> str:
    utility = part.expected_utility
    is_sharp = part.error < _UNSEEN * abs(utility)
    value = measured(utility, part.error) if is_sharp else plus_minus(utility, part.error)
    if result.ties_with_no_trial:
        remedy = " A larger compute.n_sims may tell them apart." if part.n_sims else ""
        return (
            f"The design {chosen} ties with not running the trial: its expected utility, {value}, is within "
            f"numerical error of 0.{remedy}"
        )
    if result.worth_running is False:
        which = "no design that can win" if _disqualified(result) else "no design"
        return (
            f"Do not run this trial: {which} has a positive expected net utility. The least bad is "
            f"{chosen}, at {value}."
        )
    if result.worth_running is None and utility < 0:
        return f"The cheapest design is {chosen}. Its expected cost is {plus_minus(-utility, part.error)}."
    share = part.normalized_utility
    of_the_ideal = "" if share is None else f", {share:.1%} of the most that could be gained"
    if len(result.designs) > 1 or part.searched:
        return f"The best design is {chosen}. Its expected utility is {value}{of_the_ideal}."
    return f"For the design {chosen}, the expected utility is {value}{of_the_ideal}."


def _against_the_runner_up(winner: DesignResult, result: ResultDocument) -> list[str]:
    if result.runner_up is None:
        return []
    second = result.designs[result.runner_up]
    gap = plus_minus(second.behind_best, second.behind_best_error, winner.expected_utility)
    if not second.ties_with_best:
        return [f"It leads '{result.runner_up}' by {gap}."]
    simpler = _complexity(winner) < _complexity(second)
    why = "It is preferred as the simpler design." if simpler else "Either will do."
    return [f"It ties with '{result.runner_up}': the difference, {gap}, is within numerical error. {why}"]


def _complexity(part: DesignResult) -> int:
    return blueprint_class(DESIGNS[part.type]).complexity


def _disqualified(result: ResultDocument) -> list[str]:
    parts = result.ranked.items()
    return [f"'{name}' cannot win: {part.disqualified}." for name, part in parts if part.disqualified]


def _unequal_levels(result: ResultDocument) -> list[str]:
    levels = {name: result.level(name) for name in result.designs}
    if len(set(levels.values())) == 1:
        return []
    stated = ", ".join(f"{number(alpha)} for '{name}'" for name, alpha in levels.items())
    return [
        f"These designs are tested at different levels (one-sided α: {stated}). A higher level buys "
        "power with more false claims, so the ranking is fair only if loss_false prices them and a "
        "regulator agrees."
    ]


def map_headline(mapped: Map) -> list[str]:
    """Where each design is best, and what keeping one would lose."""
    cells = len(mapped.best)
    chosen = [
        best for best, worth in zip(mapped.best, mapped.worth_running, strict=True) if worth is not False
    ]
    lines = [
        f"'{name}' is best in {chosen.count(name) / cells:.1%} of the {cells:,} cells."
        for name in mapped.utility
    ]
    if no_trial := cells - len(chosen):
        lines.append(f"No trial is worth running in {no_trial:,} of them ({no_trial / cells:.1%}).")
    if None in chosen:
        lines.append(f"No design is feasible in {chosen.count(None) / cells:.1%} of them.")
    keeping, loss = f"Keeping '{mapped.kept}', as optimized for the study as written,", mapped.details["loss"]
    if broken := int((~mapped.kept_feasible).sum()):
        lines.append(f"{keeping} breaks a constraint in {broken:,} of the cells.")
        keeping = "In the others it"
    if not np.isnan(loss).all():
        lines.append(f"{keeping} loses at most {np.nanmax(loss):.3g}.")
    return lines + mapped.notes
