"""What the report says, in blocks that the page and the Word file lay out alike."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence
from typing import NamedTuple, TypeAlias

from ..study.summary import Document, audit_lines, findings, headline, notes
from . import tables
from .figures import Figure
from .tables import Table


class Text(NamedTuple):
    kind: str  # title, heading, subheading, lead, paragraph, bullets, steps or code
    lines: Sequence[str]


Block: TypeAlias = Text | Table | Figure

_VIEWS = {
    "sponsor": "The utility takes the sponsor's view: a claim earns its gain whether or not it is true.",
    "public_health": "The utility takes the public-health view: a claim earns its "
    "gain only for a true benefit.",
}
_EFFECTS = {
    "normal": "the difference in means over the standard deviation",
    "binary": "the difference in rates over the pooled √(p(1−p))",
    "survival": "the log hazard ratio",
}


def blocks(result: Document, figures: Sequence[Figure]) -> list[Block]:
    """Empty lists and tables are left out."""
    return [
        block
        for block in _blocks(result, figures)
        if isinstance(block, Figure) or (block.rows if isinstance(block, Table) else block.lines)
    ]


def _blocks(result: Document, figures: Sequence[Figure]) -> Iterator[Block]:
    study, parts = result["study"], {name: result["designs"][name] for name in result["ranking"]}
    utility = study["utility"]
    yield Text("title", [study["title"] or "Trial design report"])
    yield Text("heading", ["Recommendation"])
    yield Text("lead", headline(result))
    yield Text("paragraph", [*_in_short(result), *findings(result)])

    yield Text("heading", ["Assumptions"])
    own = f"The gains come from the Python function '{utility['function']}'." if "function" in utility else ""
    effect = f"An effect size is {_EFFECTS[study['endpoint']['type']]}, signed so that positive is good."
    yield Text("paragraph", [f"{own or _VIEWS[utility['view']]} {effect} All tests are one-sided."])
    yield tables.scenarios(study)
    yield tables.draws(study)
    yield tables.inputs(study)

    yield Text("heading", ["Decision rules"])
    for name, part in parts.items():
        yield Text("subheading", [name + " (recommended)" * _recommended(result, name)])
        yield Text("steps", part["protocol"])

    yield Text("heading", ["Designs side by side"])
    yield tables.ranking(result)
    legend = (
        "Utility is the expected utility under the prior. Of most is its share of what a trial that always "
        "reached the most valuable conclusion would gain. The error is a standard error for simulation, "
        "and an estimate of the integration error for quadrature."
    )
    yield Text("paragraph", [legend])
    yield from (tables.optima(result), tables.constraints(result), tables.parameters(result))

    yield Text("heading", ["Operating characteristics"])
    for name, part in parts.items():
        yield from tables.characteristics(name, part)

    yield Text("heading", ["Error audit"])
    yield from _audit(result, parts)
    yield Text("heading", ["Figures"])
    yield from figures
    yield Text("heading", ["Caveats"])
    yield Text("bullets", [*result["warnings"], *notes(result), *_limits(result)])

    yield Text("heading", ["Reproducing this report"])
    software = ", ".join(f"{name} {version}" for name, version in result["versions"].items())
    sims = max(part["n_sims"] or 0 for part in parts.values())
    facts = [f"Seed: {study['compute']['seed']}.", f"Software: {software}."]
    yield Text("bullets", facts + [f"Simulated trials: {sims:,} for each scenario."] * bool(sims))
    yield Text("code", [result.get("command") or _command(result)])
    stored = "result.json holds the whole study, and may stand in for the study file in any command."
    yield Text(
        "paragraph", [(own and "That function is not stored, so run the study again from Python.") or stored]
    )


def _in_short(result: Document) -> Iterator[str]:
    if result["best"] is not None:
        part, scenarios = result["designs"][result["best"]], result["study"]["scenarios"]
        power, patients = (
            sum(scenarios[name]["weight"] * own[key] for name, own in part["scenarios"].items())
            for key in ("power", "expected_n")
        )
        yield " ".join(part["protocol"][:2])
        yield (
            f"Averaged over the prior, this trial enrolls {patients:,.0f} patients and has a {power:.0%} "
            "chance of a significant result."
        )


def _command(result: Document) -> str:
    """For a result that was computed from Python."""
    words = ["trialopt", result["action"], "result.json"]
    if len(result["designs"]) < len(result["study"]["designs"]):
        words += [f"--design={name}" for name in result["designs"]]
    extras = [key for key in ("tradeoff", "value_of_information") if key in result]
    return shlex.join([*words, *(f"--{key.replace('_', '-')}" for key in extras)])


def _recommended(result: Document, name: str) -> bool:
    return name == result["best"] and result["worth_running"] is not False and len(result["designs"]) > 1


def _audit(result: Document, parts: Document) -> Iterator[Block]:
    alpha = result["study"]["trial"]["alpha"]
    audited = {name: part for name, part in parts.items() if "audit" in part}
    if not audited:
        yield Text(
            "paragraph", ["No audit was run. The audit command adds the worst-case familywise error here."]
        )
        return
    method = (
        "The audit searches global and partial nulls, a harmful complement that cancels a working "
        "subgroup, and other control outcomes. It ignores futility rules, which are not binding."
    )
    yield Text("paragraph", [method])
    yield Text("bullets", audit_lines(result))
    naive = (
        "The naive estimate pools all patients and ignores any selection. Its interval has level "
        f"{1 - 2 * alpha:.4g}."
    )
    yield Text("paragraph", [naive])
    yield from (tables.estimation(name, part) for name, part in audited.items())


def _limits(result: Document) -> Iterator[str]:
    parts = result["designs"].values()
    yield (
        "The ranking holds for this prior and these gains and costs. The regions command shows where it "
        "changes."
    )
    yield "The errors are numerical. They say nothing about errors in the assumptions."
    if any(part["n_sims"] and "search" in part for part in parts):
        yield (
            "Simulated results come from other random numbers than the search, so they are not biased upward."
        )
    if any(part["n_sims"] and part["constraints"] for part in parts):
        yield "A simulated constraint counts as met if it holds to within two standard errors."
    if result["study"]["endpoint"]["type"] == "survival":
        yield "Hazards are proportional within each group, and dropout is unrelated to the outcome."
