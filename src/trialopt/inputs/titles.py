"""The inputs of a study by their everyday names."""

from __future__ import annotations

from ..basics.base import keyword
from ..basics.errors import StudyError
from .study_file import split_path

_INPUTS = {
    "utility.gain_full": "Gain of a broad label",
    "utility.gain_subgroup": "Gain of a restricted label",
    "utility.gain_enhanced": "Gain of an enhanced label",
    "utility.tau": "Worth of too broad a label (tau)",
    "utility.loss_false": "Loss from a false claim",
    "utility.discount": "Discount a year",
    "utility.horizon": "Months until the gains end",
    "trial.n_per_arm": "Patients per arm",
    "trial.prevalence": "Prevalence of the subgroup",
    "trial.events": "Events",
    "trial.enrollment.rate": "Patients a month",
    "costs.fixed": "Fixed cost",
    "costs.per_screened": "Cost per person screened",
}
_SCALES = {
    "effect": "Effect size",
    "treatment": "Outcome on treatment",
    "hazard_ratio": "Hazard ratio",
    "ratio": "Ratio",
    "control": "Outcome under control",
}


def input_title(path: str) -> str:
    """Of a dotted path. Names in it may hold dots without quotes, as those of a sensitivity analysis do."""
    try:
        table, key, *rest = split_path(path)
    except StudyError:  # a name that ends in a dot, or holds a quote
        table, key, *rest = path.split(".")
    table = keyword(table)
    if path in _INPUTS:
        return _INPUTS[path]
    if table in ("scenarios", "designs") and rest[-1:] in (["weight"], ["fixed_cost"]):
        name = ".".join([key, *rest[:-1]])
        return f"Prior probability of '{name}'" if table == "scenarios" else f"Own cost of '{name}'"
    if table == "scenarios" and rest[:1] == ["endpoints"] and len(rest) > 2:
        rest = [rest[2], rest[1], *rest[3:]]
    if table == "scenarios" and rest:
        return f"{', '.join([_SCALES.get(rest[0], rest[0]), *rest[1:]])} (scenario '{key}')"
    if table == "labels" and rest[-1:] == ["gain"]:
        return f"Gain of '{'.'.join([key, *rest[:-1]])}'"
    if key in ("gain_arm", "gain_population") and rest:
        return f"Gain of '{'.'.join(rest)}'"
    return f"Cost {key.replace('_', ' ')}" if table == "costs" else path
