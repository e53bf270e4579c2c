"""What the further analyses of a result say: round numbers, sensitivity, information and the trade-off."""

from __future__ import annotations

from collections.abc import Iterator

from ..basics.digits import number, plus_minus, roughly, settings
from ..inputs.titles import input_title
from ..protocol.wording import listed, uncapitalized
from ..regions.maps import NO_TRIAL
from ..study.documents.design import DesignResult
from ..study.documents.result import ResultDocument, VariedInput
from .parameter_words import optimum, with_values

# Losses below these shares of the utility are not measurable.
_LEAST_ROUNDING_LOSS, _LEAST_RULE_LOSS = 1e-4, 1e-6


def findings(result: ResultDocument) -> list[str]:
    return [*_round_numbers(result), *robustness(result), *further_findings(result)]


def further_findings(result: ResultDocument) -> list[str]:
    analyses = _rule_losses, _value_of_information, _tradeoff
    return [line for analysis in analyses for line in analysis(result)]


def _round_numbers(result: ResultDocument) -> Iterator[str]:
    part = result.designs[result.first]
    if part.rounded is None:
        return
    check = part.rounded.level_check
    kept = ", and keeps the constraints" if part.constraints else ""
    excess = ""
    if check and check.exceeds_alpha:
        excess = f" At this size the familywise error is {plus_minus(check.fwer, check.error)}, above α."
    yield (
        f"In round numbers: {optimum(part.rounded.searched)}. That gives up "
        f"{rounding_loss(part)}{kept}.{excess}"
    )


def rounding_loss(part: DesignResult) -> str:
    lost = part.rounded.utility_lost if part.rounded else 0.0
    utility = abs(part.expected_utility)
    if lost <= _LEAST_ROUNDING_LOSS * utility:
        return "nothing measurable"
    return (
        f"about {roughly(100 * lost / utility, 1)}% of the expected utility"
        if lost < utility
        else roughly(lost, 2)
    )


def robustness(result: ResultDocument) -> Iterator[str]:
    steady = []
    for varied in result.sensitivity.inputs if result.sensitivity else ():
        label = input_title(varied.path)
        if varied.changes:
            yield f"{label} (now {number(varied.value)}): {'; '.join(_changes_of_winner(varied))}."
        else:
            steady.append(uncapitalized(label))
    if steady:
        yield (
            f"The winner is the same for any value tried of: {listed(steady)}. Gains and costs went from a "
            "quarter to four times their value."
        )


def _changes_of_winner(varied: VariedInput) -> list[str]:
    """On either side of the study's value, the nearest first."""
    outcomes = ["run no trial" if name == NO_TRIAL else f"'{name}' wins" for name in varied.winners]
    below, above = [], []
    for index, change in enumerate(varied.changes):
        if change.at <= varied.value:
            below.append(f"below {number(change.at)}, {outcomes[index]}")
        else:
            above.append(f"above {number(change.at)}, {outcomes[index + 1]}")
    return [*reversed(below), *above]


def _rule_losses(result: ResultDocument) -> Iterator[str]:
    for name, part in result.designs.items():
        if part.rule_loss is None:
            continue
        loss = plus_minus(part.rule_loss, part.rule_loss_error, part.expected_utility)
        if part.rule_loss <= part.rule_loss_error + _LEAST_RULE_LOSS * abs(part.expected_utility):
            loss = "nothing measurable"
        yield (
            f"In '{name}', the alpha0 rule loses {loss} against the best rule with the same two options "
            "and sizes."
        )


def _value_of_information(result: ResultDocument) -> Iterator[str]:
    information = result.value_of_information
    if not information or not (result.best or any(known.design for known in information.scenarios.values())):
        return
    choices = [
        f"in '{scenario}', " + (f"'{known.design}'" if known.design else "no trial")
        for scenario, known in information.scenarios.items()
    ]
    yield (
        f"Knowing the scenario in advance would be worth {plus_minus(information.value, information.error)}. "
        f"One would then choose: {'; '.join(choices)}."
    )


def _tradeoff(result: ResultDocument) -> Iterator[str]:
    if result.tradeoff is None:
        return
    for view, best in result.tradeoff.optima.items():
        side, other_side = ("sponsor", "public-health") if view == "sponsor" else ("public-health", "sponsor")
        searched = {key.split(".")[0] for key in result.designs[best.design].searched}
        values = settings({key: value for key, value in best.parameters.items() if key in searched})
        loss = result.tradeoff.loss[view]
        yield (
            f"The {side} optimum is {with_values(best.design, values)}. That side loses "
            f"{plus_minus(loss.value, loss.error, best.utility(view))} under the {other_side} optimum."
        )
