"""What the report says, in blocks that the page and the Word file lay out alike."""

from __future__ import annotations

import shlex
from collections.abc import Iterator, Sequence

from ..study.documents.result import ResultDocument
from ..study.evidence import Evidence
from ..study.stored import Stored
from . import assumptions, comparison, priors, sizes, text_tables
from .blocks import Block, Text
from .bounds import bounds_tables, futility_table, looks
from .figures import Figure, stems
from .findings import findings
from .level_words import audit_lines, level_caution
from .recommendation import headline, notes
from .simulations import simulation_report
from .text_tables import TextTable

_PLACED = ("schematic", "power", "sensitivity")  # figures that stand in the text, and not at the end


def blocks(evidence: Evidence, figures: Sequence[Figure]) -> list[Block]:
    """Empty lists and tables are left out."""
    return [
        block
        for block in _blocks(evidence, figures)
        if isinstance(block, Figure) or (block.rows if isinstance(block, TextTable) else block.lines)
    ]


def _blocks(evidence: Evidence, figures: Sequence[Figure]) -> Iterator[Block]:
    stored, result = evidence.stored, evidence.stored.document
    placed = {figure.stem: figure for figure in figures if figure.stem in _PLACED}
    yield Text("title", [result.study.title or "Trial design report"])
    yield Text("heading", ["Summary" if result.power_calculation else "Recommendation"])
    yield Text("lead", [*headline(result), *_late_level_caution(evidence)])
    yield Text("paragraph", [*_in_short(result), *findings(result)])
    yield from (placed[stem] for stem in ("schematic", "sensitivity") if stem in placed)
    yield from _assumptions(stored)
    graphs = [figure for figure in figures if figure.stem.startswith("graph-")]
    yield from _rules(stored, graphs)
    yield from _side_by_side(result)
    yield from simulation_report(evidence, placed)
    yield from _audit(result)
    yield Text("heading", ["Figures"])
    yield from (figure for figure in figures if figure.stem not in placed and figure not in graphs)
    yield Text("heading", ["Caveats"])
    yield Text("bullets", [*result.warnings, *notes(result), *_limits(result)])
    yield from _reproducing(stored)


def _late_level_caution(evidence: Evidence) -> list[str]:
    """Where the result has no check of the level, the report makes one."""
    if evidence.part.level_check or evidence.part.audit or not evidence.is_available:
        return []
    return level_caution(evidence.stored.document, evidence.name, evidence.level)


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


def _rules(stored: Stored, graphs: Sequence[Figure]) -> Iterator[Block]:
    result = stored.document
    yield Text("heading", ["Decision rules"])
    for name, part in result.ranked.items():
        yield Text("subheading", [f"{name} (recommended)" if _recommended(result, name) else name])
        yield Text("steps", part.protocol)
        if part.boundaries:
            yield from bounds_tables(name, part, result.study)
        elif len(planned := stored.planned_looks(name)) > 1:
            yield looks(name, part, planned, result.study)
        if not part.boundaries:
            yield futility_table(name, part, result.study)
        yield from (figure for figure in graphs if figure.stem == f"graph-{stems(result.ranking)[name]}")
        if name == result.first and part.rounded:
            yield Text("subheading", [f"{name}, in round numbers"])
            yield Text("steps", part.rounded.protocol)


def _side_by_side(result: ResultDocument) -> Iterator[Block]:
    parts = result.ranked
    yield Text("heading", ["Designs side by side"])
    yield text_tables.ranking(result)
    legend = (
        "Utility is the expected utility under the prior. The ideal is a trial that costs nothing, and "
        "reaches the most valuable conclusion at once. The error is a standard error for simulation, and an "
        "estimate of the integration error for quadrature."
    )
    yield Text("paragraph", [] if result.power_calculation else [legend])
    yield from sizes.tables(result)
    yield from comparison.breakdown(result)
    yield from (text_tables.constraints(result), text_tables.optima(result), text_tables.rounded(result))
    for name, part in parts.items():
        if part.rounded:
            pair = {"Optimum": part, "In round numbers": part.rounded}
            yield from comparison.main_rows(pair, part.scenarios, f"'{name}' in round numbers")
    yield Text("heading", ["Operating characteristics"])
    if len(parts) > 1:
        yield from comparison.by_design(result)
    else:
        yield from comparison.by_scenario(*next(iter(parts.items())), result)
    yield from comparison.by_look(result.first, parts[result.first])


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
    yield text_tables.parameters(result)


def _in_short(result: ResultDocument) -> Iterator[str]:
    if result.best is None or result.power_calculation:
        return
    results, scenarios = result.designs[result.best].scenarios, result.study.scenarios
    power = sum(scenarios[name].weight * results[name].power for name in results)
    patients = sum(scenarios[name].weight * results[name].expected_n for name in results)
    yield (
        f"Averaged over the prior, this trial enrolls {patients:,.0f} patients and has a {power:.0%} "
        "chance of a significant result."
    )


def _command(result: ResultDocument) -> str:
    """For a result that was computed from Python."""
    words = ["trialopt", result.action, "result.json"]
    if len(result.designs) < len(result.study.designs):
        words += [f"--design={name}" for name in result.designs]
    extras = [key for key in ("tradeoff", "value_of_information", "sensitivity") if getattr(result, key)]
    return shlex.join([*words, *(f"--{key.replace('_', '-')}" for key in extras)])


def _recommended(result: ResultDocument, name: str) -> bool:
    worthwhile = result.worth_running is not False and not result.ties_with_no_trial
    return name == result.best and worthwhile and len(result.designs) > 1 and not result.power_calculation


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
