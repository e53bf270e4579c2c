"""From the `gain_*` keys of a utility to the gain of each label."""

from __future__ import annotations

from ..basics.base import FULL, GROUPS
from ..basics.errors import StudyError, suggest
from ..basics.objects import plain, unchecked
from .hypotheses import ENHANCED, Hypotheses
from .utility import Gains, Utility


def gains_by_label(utility: Utility, hypotheses: Hypotheses) -> dict[str, float]:
    """A label without a gain of its own has its population's share of `gain_full`."""
    if hypotheses.stated_labels:
        return {label.name: label.gain for label in hypotheses.stated_labels}
    if hypotheses.named:
        return dict.fromkeys(hypotheses.names, utility.gain_full)
    stated = {
        ENHANCED: utility.gain_enhanced,
        GROUPS[0]: utility.gain_subgroup,
        **(utility.gain_population or {}),
    }
    if hypotheses.has_arms:
        by_arm = utility.gain_arm
        stated = by_arm if isinstance(by_arm, dict) else dict.fromkeys(hypotheses.names, by_arm)
    gains = {}
    for name, label in hypotheses.labels.items():
        gain = stated.get(name)
        gains[name] = hypotheses.width(label.subject) * utility.gain_full if gain is None else gain
    return gains


def overridden(utility: Utility, gains: Gains) -> Utility:
    """The utility in a scenario that has gains of its own."""
    changes = plain(gains)
    if isinstance(gains.gain_arm, dict) and utility.gain_arm is not None:
        common = utility.gain_arm
        if not isinstance(common, dict):  # one gain for all arms: it stays the default of the others
            changes["gain_full"] = common
        changes["gain_arm"] = (common if isinstance(common, dict) else {}) | gains.gain_arm
    populations = dict(utility.gain_population or {})
    if gains.gain_subgroup is not None:
        populations.pop(GROUPS[0], None)
    changes["gain_population"] = populations | (gains.gain_population or {})
    return unchecked(utility, **changes)


def _check_replaced(gains: Gains, hypotheses: Hypotheses) -> None:
    """Refuse the `gain_*` keys that stated labels, or named hypotheses, leave without a meaning."""
    for key, value in gains:
        if not key.startswith("gain_") or value in (None, {}, type(gains).model_fields[key].default):
            continue
        if hypotheses.stated_labels:
            raise StudyError(
                "and [labels] both give the gains. Remove it: each label has its own gain, the same in all "
                "scenarios.",
                key,
            )
        if hypotheses.named and key != "gain_full":
            remedy = "Give each conclusion its gain in [labels]."
            raise StudyError(
                f"does not apply to these hypotheses, of which any earns gain_full. {remedy}", key
            )


def check_gains(gains: Gains, hypotheses: Hypotheses) -> None:
    _check_replaced(gains, hypotheses)
    if gains.gain_arm is not None and not hypotheses.has_arms:
        raise StudyError("applies only to a study with several arms. Use gain_full.", "gain_arm")
    for arm in gains.gain_arm if isinstance(gains.gain_arm, dict) else ():
        if arm not in hypotheses.names:
            remedy = suggest(arm, hypotheses.names)
            raise StudyError(f"is not an arm of this study. {remedy}", f"gain_arm.{arm}")
    populations = hypotheses.restricted_labels
    for name in gains.gain_population or ():
        key = f"gain_population.{name}"
        if name == FULL:
            raise StudyError("has a key of its own. Use gain_full.", key)
        if name not in populations:
            raise StudyError(f"is not a population of this study. {suggest(name, populations)}", key)
        if name == GROUPS[0] and gains.gain_subgroup is not None:
            raise StudyError("says the same as gain_subgroup. Remove one.", key)
