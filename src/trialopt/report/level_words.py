"""What the level check and the audit found, in words."""

from __future__ import annotations

from dataclasses import replace

from ..basics.digits import number, plus_minus
from ..diagnostics.level_check import SIZE_REACH
from ..study.documents.design import LevelCheck, NullConfiguration
from ..study.documents.result import ResultDocument, StudyTables


def percent_error(rate: float, error: float) -> str:
    """An error rate in percent, with its own error if that shows."""
    return f"{rate:.2%}" + f" ± {error:.2%}" * (error >= 5e-5)


def checked_level(result: ResultDocument, name: str, check: LevelCheck) -> str:
    verdict = "exceeds" if check.exceeds_alpha else "is in keeping with"
    if check.fwer > result.level(name) and not check.exceeds_alpha:
        verdict = "is within its numerical error of"
    return (
        f"The familywise error of '{name}' is {percent_error(check.fwer, check.error)}, which {verdict} "
        f"{result.level_words(name)}."
    )


def level_caution(result: ResultDocument, name: str, check: LevelCheck) -> list[str]:
    """A sentence if the quick check of a design's level has found an excess."""
    if not check.exceeds_alpha:
        return []
    why = _cancelling(check.at, result.study)
    return [
        f"Caution: '{name}' does not keep its level. Its familywise error is "
        f"{plus_minus(check.fwer, check.error)}, above {result.level_words(name)}, with "
        f"{null_words(check.at, result.study)}.{why}{_nearest_size(check)} The audit command gives the "
        "nominal level that restores α."
    ]


def audit_lines(result: ResultDocument) -> list[str]:
    return [audited_level(result, name) for name, part in result.ranked.items() if part.audit]


def failed_audits(result: ResultDocument) -> list[str]:
    failed = [f"'{name}'" for name, part in result.designs.items() if part.audit and part.audit.exceeds_alpha]
    return [f"The familywise error exceeds α for {', '.join(failed)}: see the audit."] if failed else []


def null_words(at: NullConfiguration, study: StudyTables) -> str:
    """A null configuration of effect sizes, in clinical units."""
    if study.has_own_names:
        return _null_by_unit(at, study)
    family, parts = replace(study.family(), control=at.control), []
    for name, effect in at.effects.items():
        benefit = float(family.scale.of_effect(effect, family.control_of(name)))
        benefit = round(benefit, 9) + 0.0  # so that 1e-17 and -0.0 both print as 0
        parts.append(f"{number(benefit)} in {study.called(name)}")
    where = (
        f"{family.scale.plural} of {', '.join(parts)}" if any(at.effects.values()) else "no effect anywhere"
    )
    return f"{where} and a control {family.outcome} of {number(at.control)}"


def _null_by_unit(at: NullConfiguration, study: StudyTables) -> str:
    effects, controls = [], dict[str, list[str]]()
    for name, effect in at.effects.items():
        family = study.family(name)
        control = at.control[name] if isinstance(at.control, dict) else at.control
        if effect:
            benefit = float(family.scale.of_effect(effect, control))
            effects.append(f"a {family.scale.measure} of {number(benefit)} in '{name}'")
        if not family.difference_says_all:
            controls.setdefault(f"a control {family.outcome} of {number(control)}", []).append(f"'{name}'")
    where = f"{', '.join(effects)} and no effect elsewhere" if effects else "no effect anywhere"
    under_control = "; ".join(f"{control} in {', '.join(names)}" for control, names in controls.items())
    return f"{where} ({under_control})" if controls else where


def audited_level(result: ResultDocument, name: str) -> str:
    part, alpha = result.designs[name], result.level(name)
    audit, rate, error, at = part.audit, part.max_fwer, part.max_fwer_error, part.max_fwer_at
    assert audit and at and rate is not None and error is not None
    if audit.exceeds_alpha:
        verdict = f"EXCEEDS {result.level_words(name)}"
    elif audit.n_sims and rate > alpha:
        verdict = (
            f"is at {result.level_words(name)} to within three standard errors (raise n_sims to narrow them)"
        )
    else:
        verdict = f"keeps {result.level_words(name)}"
    why = _cancelling(at, result.study)
    if audit.restoring_alpha:
        why += f" A nominal level of alpha = {audit.restoring_alpha:g} in the design would restore α."
    return (
        f"'{name}' {verdict}: the largest familywise error found is {plus_minus(rate, error)}, with "
        f"{null_words(at, result.study)}.{why}"
    )


def _nearest_size(check: LevelCheck) -> str:
    if not check.sought_another_size:
        return ""
    if check.nearest_n_per_arm is None:
        return f" No size within {SIZE_REACH} patients per arm keeps α and any constraints."
    return f" The nearest size that keeps α at this control rate is n_per_arm = {check.nearest_n_per_arm}."


def _cancelling(at: NullConfiguration, study: StudyTables) -> str:
    families = {name: study.family(name) for name in at.effects}
    effects = [
        at.effects[name] - family.null_effect() for name, family in families.items() if family.by_events
    ] or [0]
    if not (study.has_groups and min(effects) < 0 < max(effects)):
        return ""
    return (
        " There the log hazard ratios cancel on average, but the survival curves differ, so the log-rank "
        "test's own null hypothesis does not hold."
    )
