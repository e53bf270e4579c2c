"""What a design makes of one observed trial."""

from __future__ import annotations

from dataclasses import asdict, dataclass, field
from typing import Any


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

    def to_dict(self) -> dict[str, Any]:
        return asdict(self)

    def __str__(self) -> str:
        lines = [f"- {line}" for line in self.reasoning] + [f"Warning: {line}" for line in self.warnings]
        return "\n".join([self.summary, *lines])
