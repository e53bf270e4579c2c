"""The part of the report that FDA's 2019 guidance on adaptive designs and draft ICH E20 ask for."""

from __future__ import annotations

from collections.abc import Iterator, Mapping

from ..diagnostics.example_trials import PERCENTILES
from ..study.evidence import Evidence
from . import comparison, text_tables
from .blocks import Block, Text
from .figures import Figure
from .level_words import checked_level, null_words


def simulation_report(evidence: Evidence, figures: Mapping[str, Figure]) -> Iterator[Block]:
    name, result = evidence.name, evidence.stored.document
    part, study = result.designs[name], result.study
    yield Text("heading", [f"Simulation report for '{name}'"])
    if evidence.stored.lacks_function(name):
        yield Text(
            "paragraph",
            [
                "A rule of this design is a Python function, which is not stored. Write the report from "
                "Python."
            ],
        )
        return
    if result.approximate:
        yield Text("paragraph", ["An approximate result has none. Run the study without --quick."])
        return
    sample = (
        f"What follows comes from up to {evidence.n:,} further simulated trials for each scenario, with the "
        f"study's seed. A percentage of all those trials has a standard error of up to "
        f"{50 / evidence.n**0.5:.1f} points. The power curves and the percentiles rest on "
        f"{evidence.fewer:,}, and what is said of the trials that test a hypothesis rests on those alone."
    )
    yield Text("paragraph", [sample])
    if (benchmark := evidence.benchmark_estimate) is not None:
        yield Text("subheading", ["Against a trial without interim looks"])
        yield Text("paragraph", [_benchmark_words(evidence)])
        pair = {name: part, "Without interim looks": benchmark}
        scenarios, title = [case.name for case in evidence.cases], "The design and its benchmark"
        # A user's own utility function is not stored, so it cannot value the benchmark.
        valued = not (study.utility.function or result.power_calculation)
        nulls = [case.name for case in evidence.cases if not evidence.has_benefit(case)]
        yield from comparison.main_rows(pair, scenarios, title, valued, without_power=nulls)
    if "power" in figures:
        yield Text("subheading", ["Power against the effect"])
        yield figures["power"]
    if any(values[0] != values[-1] for by_key in evidence.spread.values() for values in by_key.values()):
        yield Text("subheading", ["Spread of size and duration"])
        yield comparison.spread(evidence.spread, part, PERCENTILES)
    if evidence.examples:
        yield Text("subheading", ["Example trials"])
        yield Text(
            "paragraph",
            [
                f"These are simulated in the scenario '{evidence.promising.name}', one for each of its "
                "commonest courses."
            ],
        )
    for number, decision in enumerate(evidence.examples, 1):
        yield Text("paragraph", [f"Trial {number}. {decision.summary}"])
        yield Text("bullets", decision.reasoning)
    if part.audit:  # which has both, from a wider search and more trials
        return
    check = evidence.level
    yield Text("subheading", ["Type I error"])
    error = (
        f"{checked_level(result, name, check)} That is with {null_words(check.at, study)}, the worst null "
        "configuration on the normal approximation, and with futility rules that are not binding ignored. "
        "The audit command searches more widely."
    )
    yield Text("paragraph", [error])
    yield Text("subheading", ["Bias and coverage"])
    yield Text("paragraph", [text_tables.estimation_words({evidence.name: result.level(name)})])
    yield text_tables.estimation(name, evidence.estimation, study)


def _benchmark_words(evidence: Evidence) -> str:
    assert evidence.benchmark is not None
    size = "the design's mean size" if evidence.blueprint.uses_prior else "the same planned size"
    test = ""
    if len(evidence.benchmark.protocol.setup.names) > 1:
        test = " It tests all hypotheses by " + (
            "the same graph." if evidence.benchmark.kind == "group_sequential" else "the closed Simes test."
        )
    return f"The benchmark has {size} and level, and one final analysis.{test}"
