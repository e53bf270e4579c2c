"""What the report says, in blocks that the page and the Word file lay out alike."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Mapping, Sequence

from ..study.documents.result import ResultDocument
from ..study.evidence import Evidence
from ..study.result import stored_of
from ..study.stored import Stored
from . import assumptions, comparison, priors, sizes, text_tables
from .blocks import Block, Text, filled
from .bounds import bounds_tables, futility_table, looks
from .figures import Figure, stems
from .findings import further_findings
from .first_page import first_page
from .level_words import audit_lines
from .recommendation import notes
from .simulations import simulation_report

_OF_RULES = ("graph", "bounds", "rule", "sizes-subgroup", "sizes-complement")  # figures
_NO_LEVEL = (
    "Without a benefit, the power is a type I error. These tables leave it out where it is noisy, since the "
    "first page gives that of a proper check; scenarios.csv has it. Any other small chance of a rejection "
    "stands with its error."
)


def blocks(evidence: Evidence, figures: Sequence[Figure]) -> list[Block]:
    """Empty lists and tables are left out. So are figures that serve no text; they are only files."""
    by_stem = {figure.stem: figure for figure in figures}
    title = Text("title", [evidence.stored.document.study.title or "Trial design report"])
    first = filled(first_page(evidence))
    rest = filled(_after_the_first_page(evidence, by_stem))
    headings = [block.lines[0] for block in rest if isinstance(block, Text) and block.kind == "heading"]
    return [title, *first, Text("contents", headings), *rest]


def _after_the_first_page(evidence: Evidence, figures: Mapping[str, Figure]) -> Iterator[Block | None]:
    stored, result = evidence.stored, evidence.stored.document
    first, *others = result.ranked
    yield from _assumptions(stored)
    # Points are in the table above, and a figure of them would add nothing.
    yield (
        None
        if all(case.belief.is_point for case in stored.assumptions.valuation.cases)
        else figures.get("prior")
    )
    yield Text("heading", [f"Protocol of '{first}'"])
    yield from _protocol(evidence, figures)
    yield from _side_by_side(result, figures)
    yield from simulation_report(evidence, figures)
    yield from _audit(result)
    yield Text("heading", ["Caveats"])
    yield Text("bullets", [*result.warnings, *notes(result), *_limits(result)])
    yield Text("heading", ["Protocols of the other designs"] if others else [])
    for name in others:
        yield Text("subheading", [name])
        yield from _rules(stored, name, figures)
    yield from _appendix(result, figures)
    yield from _reproducing(stored)


def _assumptions(stored: Stored) -> Iterator[Block]:
    study, (trial, _, utility, _, valuation) = stored.document.study, stored.assumptions
    yield Text("heading", ["Assumptions"])
    yield Text("paragraph", assumptions.in_words(trial, valuation.hypotheses))
    if not stored.document.power_calculation:
        yield Text(
            "paragraph", assumptions.values(trial, utility, valuation.hypotheses, study.utility.function)
        )
    yield assumptions.labels(trial, valuation.hypotheses)
    yield assumptions.scenarios(valuation, trial, utility)
    yield text_tables.draws(study)
    yield priors.table(stored.document)
    yield Text("paragraph", list(priors.sentences(stored.document)))


def _own_figures(
    result: ResultDocument, name: str, figures: Mapping[str, Figure], *kinds: str
) -> list[Figure]:
    stem = stems(result.ranking)[name]
    return [figures[f"{kind}-{stem}"] for kind in kinds if f"{kind}-{stem}" in figures]


def _protocol(evidence: Evidence, figures: Mapping[str, Figure]) -> Iterator[Block | None]:
    """The design that the first page offers, in full; and then how the other of the two differs."""
    part, offered = evidence.part, evidence.in_round_numbers
    if part.rounded:
        yield Text("subheading", ["In round numbers" if offered else "At the optimum"])
    yield figures.get("schematic")
    yield from _rules(stored_of(offered) if offered else evidence.stored, evidence.name, figures)
    if offered and part.rounded:
        yield Text("subheading", ["At the optimum, which the later sections are for"])
        yield Text("steps", _without_common_end(part.protocol, part.rounded.protocol))
    elif part.rounded:
        yield Text("subheading", ["In round numbers"])
        yield Text("steps", _without_common_end(part.rounded.protocol, part.protocol))
    yield from _own_figures(evidence.stored.document, evidence.name, figures, "futility")


def _rules(stored: Stored, name: str, figures: Mapping[str, Figure]) -> Iterator[Block]:
    result, part = stored.document, stored.document.designs[name]
    yield Text("steps", part.protocol)
    if part.boundaries:
        yield from bounds_tables(name, part, result.study)
    elif len(planned := stored.planned_looks(name)) > 1:
        yield looks(name, part, planned, result.study)
    if not part.boundaries:
        yield futility_table(name, part, result.study)
    yield from _own_figures(result, name, figures, *_OF_RULES if name == result.first else ("graph",))


def _without_common_end(steps: Sequence[str], shown_above: Sequence[str]) -> list[str]:
    own = list(steps)
    other = list(shown_above)
    while own and other and own[-1] == other.pop():
        own.pop()
    return own if len(own) == len(steps) else [*own, "The remaining steps are those above."]


def _side_by_side(result: ResultDocument, figures: Mapping[str, Figure]) -> Iterator[Block | None]:
    parts = result.ranked
    yield Text("heading", ["Designs side by side"])
    yield text_tables.ranking(result, with_optima=False)
    legend = (
        "Utility is the expected utility under the prior. The ideal is a trial that costs nothing, and "
        "reaches the most valuable conclusion at once. The error is a standard error for simulation, and an "
        "estimate of the integration error otherwise."
    )
    yield Text("paragraph", [] if result.power_calculation else [legend])
    yield figures.get("ranking") if len(parts) > 2 else None
    yield from sizes.tables(result)
    yield from comparison.breakdown(result)
    yield text_tables.constraints(result)
    yield figures.get("sensitivity")
    yield Text("paragraph", further_findings(result))
    yield figures.get("tradeoff")
    yield Text("heading", ["Operating characteristics"])
    if result.left_to_the_level and any(part.n_sims for part in parts.values()):
        yield Text("paragraph", [_NO_LEVEL])
    if len(next(iter(parts[result.first].scenarios.values())).reject) > 1:
        yield from _own_figures(result, result.first, figures, "claims")
    if len(parts) > 1:
        yield from comparison.by_design(result)
    else:
        yield from comparison.by_scenario(*next(iter(parts.items())), result)
    yield from comparison.by_look(result.first, parts[result.first])


def _appendix(result: ResultDocument, figures: Mapping[str, Figure]) -> Iterator[Block]:
    yield Text("heading", ["Appendix: the parameters"])
    yield text_tables.optima(result)
    yield from _own_figures(result, result.first, figures, "surface")
    yield text_tables.rounded(result)
    if (part := result.designs[result.first]).rounded:
        pair = {"Optimum": part, "In round numbers": part.rounded}
        yield from comparison.main_rows(
            pair, part.scenarios, f"'{result.first}' in round numbers", without_power=result.left_to_the_level
        )
    yield text_tables.parameters(result)


def _reproducing(stored: Stored) -> Iterator[Block]:
    result, study = stored.document, stored.document.study
    yield Text("heading", ["Reproducing this report"])
    software = ", ".join(f"{name} {version}" for name, version in result.versions.items())
    facts = [f"Seed: {stored.assumptions.compute.seed}.", f"Software: {software}."]
    if sims := max(part.n_sims or 0 for part in result.designs.values()):
        facts.append(f"Simulated trials: {sims:,} for each scenario.")
    yield Text("bullets", facts)
    yield Text("code", [result.command or _command(result)])
    rules = (rule for design in study.designs.values() for rule in design.rules)
    if study.utility.function or any("function" in rule for rule in rules):
        yield Text("paragraph", ["A Python function is not stored, so run the study again from Python."])
    else:
        yield Text(
            "paragraph",
            ["result.json holds the whole study, and may stand in for the study file in any command."],
        )


def _command(result: ResultDocument) -> str:
    """For a result that was computed from Python."""
    words = ["trialopt", result.action, "result.json"]
    if len(result.designs) < len(result.study.designs):
        words += [f"--design={name}" for name in result.designs]
    extras = [key for key in ("tradeoff", "value_of_information", "sensitivity") if getattr(result, key)]
    return shlex.join([*words, *(f"--{key.replace('_', '-')}" for key in extras)])


def _audit(result: ResultDocument) -> Iterator[Block]:
    audited = {name: part.audit for name, part in result.ranked.items() if part.audit}
    if not audited:
        return
    yield Text("heading", ["Error audit"])
    method = (
        "The audit searches global and partial nulls, a harmful complement that cancels a working "
        "subgroup, one endpoint that works beside another that does not, and other control outcomes. It "
        "ignores every futility rule that is not binding."
    )
    yield Text("paragraph", [method])
    yield Text("bullets", audit_lines(result))
    levels = {name: result.level(name) for name in audited}
    yield Text("paragraph", [text_tables.estimation_words(levels)])
    yield from (
        text_tables.estimation(name, audit.estimation, result.study) for name, audit in audited.items()
    )


def _limits(result: ResultDocument) -> Iterator[str]:
    parts = result.designs.values()
    if not result.power_calculation:
        yield (
            "The ranking holds for this prior and these gains and costs. --sensitivity and the regions "
            "command show where it changes."
        )
    yield "The errors are numerical. They say nothing about errors in the assumptions."
    if any(part.n_sims and part.search for part in parts):
        yield (
            "Simulated results come from other random numbers than the search, so they are not biased upward."
        )
    if any(part.n_sims and part.constraints for part in parts):
        yield "A simulated constraint counts as met if it holds to within two standard errors."
    yield from dict.fromkeys(caveat for family in result.study.families for caveat in family.words.caveats)
