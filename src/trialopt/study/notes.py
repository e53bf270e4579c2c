"""What a reader should know of an optimum: parameters on a bound or without effect, and any known reason."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from ..basics.base import FULL
from ..evaluation.blueprint import Blueprint
from ..model.hypotheses import ENHANCED
from ..model.valuation import Valuation


def notes(blueprint: Blueprint[Any], part: Mapping[str, Any], valuation: Valuation) -> list[str]:
    found, search = blueprint.notes(), part.get("search", {})
    parameters = blueprint.parameters()
    reduced = [own for own in blueprint.boundaries if all(parameters[key] == x for key, x in own.items())]
    for name, searched in search.get("parameters", {}).items():
        if not (reduced and (searched["no_effect"] or name in reduced[0])):
            why = _why(name, searched, valuation)
            found.append(_about(name, searched, why, exploits=bool(part["cautions"])).strip())
    if search.get("source") == "accurate":
        found.append(
            "The normal law is not accurate enough here, so the search went on with the trial itself."
        )
    if search and any(constraint["error"] for constraint in part["constraints"]) and part["n_sims"]:
        found.append(
            "Simulation judged the constraints, so the optimum errs on the safe side by up to one standard "
            "error. A larger n_sims narrows that."
        )
    return list(filter(None, found))


def _about(name: str, searched: Mapping[str, Any], why: str, exploits: bool) -> str:
    if searched["no_effect"]:
        return f"{name} makes no difference here. {why}"
    if searched["on_bound"]:
        natural = searched["scale"] in ("probit", "arcsine") and searched["value"] in (0, 1)
        advice = why or ("" if natural or exploits else "A wider range may do better.")
        return f"{name} is at the {searched['on_bound']} end of its range, {searched['value']:g}. {advice}"
    if searched["near_optimal"] == searched["range"]:
        return f"{name} makes little difference: its whole range keeps 99% of the utility. {why}"
    return ""


def _why(name: str, searched: Mapping[str, Any], valuation: Valuation) -> str:
    value = searched["value"]
    gains, costs = [case.payoff.gains for case in valuation.cases], valuation.utility.costs
    if name == "interaction" and all(own[ENHANCED] == own[FULL] for own in gains):
        return "With gain_enhanced equal to gain_full, an enhanced label earns nothing extra."
    if name.startswith("keep") and value in (1, len(valuation.hypotheses.names)):
        return "No fewer can be kept." if value == 1 else "That is all of them."
    if name == "alpha" and not valuation.utility.loss_false:
        return "Without loss_false, a false claim costs nothing, and the highest level always wins."
    if name == "alpha" and searched["on_bound"] == "high":
        return "At this loss_false, false claims cost too little to hold the level down."
    free = not (costs.per_patient or costs.per_screened or valuation.prices_time)
    if free and name.startswith(("futility", "n_per_arm", "n1_", "events")):
        return "Without costs for patients or time, a smaller or shorter trial saves nothing. Add [costs]."
    return ""
