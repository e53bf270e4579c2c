"""What a design makes of one observed trial."""

from __future__ import annotations

import math
from dataclasses import asdict, dataclass, field
from typing import Any

from ..model.schedule import Milestone


@dataclass
class Decision:
    """What a design's rules make of observed results. Printing it gives the reasons."""

    design: str = ""
    stage: str = ""
    decision: str = ""  # 'stop', 'continue' or, at the end, 'final'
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
    graph: dict[str, dict[str, Any]] = field(
        default_factory=dict
    )  # by look: the levels and transitions after it
    departures: list[str] = field(default_factory=list)  # from the protocol; they are in the reasoning too
    path: dict[str, dict[str, dict[str, float | None]]] = field(
        default_factory=dict
    )  # by hypothesis and look
    overrun: dict[str, Any] | None = None  # the test again, with the data that came in after a stop
    outlook: dict[str, Any] | None = None  # the chances from here, as advice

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
