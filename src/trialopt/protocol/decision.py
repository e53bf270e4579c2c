"""What a design makes of one observed trial."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from ..model.schedule import Milestone


@dataclass
class Decision:
    """What a design's rules make of observed results. Printing it gives the reasons.

    Attributes:
        design: The name of the design.
        stage: The latest look that has results.
        decision: 'stop', 'continue' or, at the end and after a stop for efficacy, 'final'.
        selected: The hypotheses that go on.
        claim: The label or the claim that the trial holds, if any.
        rejected: The null hypotheses that are rejected.
        summary: The verdict in a sentence or two.
        statistics: The effect size, its standard error, the z and the p-value, by look and comparison.
        conditional_power: Of each hypothesis that goes on, under the current trend.
        adjusted_p: By hypothesis. In the two sequential designs they are repeated p-values.
        conditions: Whether the influence and interaction conditions hold, where a design has them.
        next_sizes: What the next look waits for.
        reasoning: Each step that led to the verdict.
        warnings: What in the results is doubtful.
        predictive_power: Conditional power, averaged over the posterior of a flat prior.
        boundaries: The efficacy bounds at the initial weights, by hypothesis and look.
        estimates: Each hypothesis's estimate and intervals, as a difference or a ratio.
        add_ons: The add-on labels that are won.
        graph: The levels and the transitions after each look.
        departures: What departed from the protocol, and why the level still holds.
        path: Each z with its bounds and its verdict, by hypothesis and look.
        overrun: The test again, with the data that came in after a stop.
        outlook: The chances from here, as advice.
    """

    design: str = ""
    stage: str = ""
    decision: str = ""
    selected: list[str] = field(default_factory=list)
    claim: str | None = None
    rejected: list[str] = field(default_factory=list)
    summary: str = ""
    statistics: dict[str, dict[str, dict[str, float | None]]] = field(default_factory=dict)
    conditional_power: dict[str, float] = field(default_factory=dict)
    adjusted_p: dict[str, float] = field(default_factory=dict)
    conditions: dict[str, Any] = field(default_factory=dict)
    next_sizes: dict[str, float] = field(default_factory=dict)
    reasoning: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    predictive_power: dict[str, float] = field(default_factory=dict)
    boundaries: dict[str, dict[str, dict[str, float | None]]] = field(default_factory=dict)
    estimates: dict[str, dict[str, float | None]] = field(default_factory=dict)
    add_ons: list[str] = field(default_factory=list)
    graph: dict[str, dict[str, Any]] = field(default_factory=dict)
    departures: list[str] = field(default_factory=list)
    path: dict[str, dict[str, dict[str, float | None]]] = field(default_factory=dict)
    overrun: dict[str, Any] | None = None
    outlook: dict[str, Any] | None = None

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        lines = [f"- {line}" for line in self.reasoning] + [f"Warning: {line}" for line in self.warnings]
        advice = ["", *self.outlook["sentences"]] if self.outlook else []
        return "\n".join([self.summary, *lines, *advice])


def note_path(
    decision: Decision, name: str, look: Milestone, z: float | None, bound: float
) -> dict[str, float | None]:
    """Add a point to the path of a hypothesis. A look that is still to come has no z."""
    point = {
        "fraction": look.fraction,
        "z": z,
        "efficacy": bound if bound < math.inf else None,
        "futility": None,
        "rejected": False,
    }
    decision.path.setdefault(name, {})[look.name] = point
    return point
