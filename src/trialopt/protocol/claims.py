"""From rejections and conditions to the label that follows (Millen et al. 2012, figure 1)."""

from __future__ import annotations

import numpy as np

from ..basics.base import Values
from ..model.payoff import Outcomes


def claims(
    full: Values, subgroup: Values, influence: Values = np.True_, interaction: Values = np.False_
) -> Outcomes:
    """Indicators of the rejections and of the three mutually exclusive claims."""
    broad = full & influence
    enhanced = broad & subgroup & interaction
    return {
        "power": full | subgroup,
        "reject.full": full,
        "reject.subgroup": subgroup,
        "claim.full": broad & ~enhanced,
        "claim.enhanced": enhanced,
        "claim.subgroup": subgroup & ~broad,
    }


def claim_probabilities(full: Values, subgroup: Values, both: Values) -> Outcomes:
    """The same keys from the probabilities of rejecting F, S and both, where no condition applies."""
    return {
        "power": full + subgroup - both,
        "reject.full": full,
        "reject.subgroup": subgroup,
        "claim.full": full,
        "claim.enhanced": 0.0,
        "claim.subgroup": subgroup - both,
    }
