"""A null hypothesis other than no effect."""

from __future__ import annotations

from typing import NamedTuple

NON_INFERIORITY, SUPER_SUPERIORITY = "non_inferiority", "super_superiority"


class Margin(NamedTuple):
    """The benefit that a hypothesis must exceed, on the scale that a study file calls `scale`."""

    scale: str
    benefit: float  # a difference, which is positive if good; or treatment over control
    kind: str  # the key that states it; '' for a margin of nothing, which leaves plain superiority
