"""The priors that reported estimates and experts' quantiles gave."""

from __future__ import annotations

from collections.abc import Iterator

from ..basics.digits import number
from ..protocol.wording import listed
from ..study.documents.result import ResultDocument
from .text_tables import TextTable, without_empty

_SOURCES = {"estimate": "an estimate", "shrunk": "an estimate, shrunk", "quantiles": "quantiles"}


def table(result: ResultDocument) -> TextTable:
    several = len({unit for prior in result.priors for unit in prior.units}) > 1 or result.study.endpoints
    rows = [
        [
            prior.scenario,
            ", ".join(prior.units) if several else "",
            _SOURCES[prior.source],
            prior.measure,
            number(round(prior.median, 12) + 0.0),
            " to ".join(number(round(end, 12) + 0.0) for end in (prior.lower, prior.upper)),
            f"{prior.no_benefit:.1%}",
        ]
        for prior in result.priors
    ]
    header = ["Scenario", "Effect in", "From", "Of the", "Median", "95% interval", "No benefit"]
    return without_empty(TextTable("Priors from the evidence", header, rows, range(4, 7)))


def sentences(result: ResultDocument) -> Iterator[str]:
    for prior in result.priors:
        if fit := prior.fit:
            parts = zip(fit.value, fit.fitted, fit.stated, strict=True)
            chances = listed(
                f"{fitted:.1%} below {number(x)} (stated: {stated:.1%})" for x, fitted, stated in parts
            )
            where = f" for {', '.join(prior.units)}" * (
                sum(x.scenario == prior.scenario for x in result.priors) > 1
            )
            yield f"The fit in '{prior.scenario}'{where} has {chances}."
    if result.priors and result.no_benefit is not None:
        yield (
            "Under the prior as a whole, every null hypothesis is true with a chance of "
            f"{result.no_benefit:.1%}."
        )
    if as_reported := dict.fromkeys(f"'{x.scenario}'" for x in result.priors if x.source == "estimate"):
        yield (
            "An estimate that was chosen because it was good is too high. If that holds in "
            f"{listed(as_reported)}, shrink it with skeptical_sd."
        )
