"""From the tables of a study to its hypotheses and labels, with every name checked."""

from __future__ import annotations

from collections.abc import Collection, Iterator, Mapping
from dataclasses import replace
from typing import Any

from ..basics import limits
from ..basics.base import FULL, GROUPS
from ..basics.errors import StudyError, located, suggest
from .cells import Cells
from .endpoint import family_of
from .hypotheses import Hypotheses
from .hypothesis import Hypothesis, Label
from .margins import margin_of
from .prior import Prior
from .rules import check_bounds, conditions
from .statements import StatedHypothesis, StatedLabel
from .tables import given_values, on_endpoint
from .trial import (
    Trial,
    check_arms,
    check_endpoints,
    check_names,
    endpoint_key,
    endpoints_of,
    groups_of,
    populations_of,
)
from .utility import Utility


def hypotheses_of(prior: Prior, trial: Trial, utility: Utility | None = None) -> Hypotheses:
    """Those that the study lists; else its endpoints, its populations or its arms; else one comparison."""
    check_endpoints(trial)
    groups = groups_of(trial)
    check_controls(trial, groups)
    arms = trial.arms or (() if groups else _arms_in_scenarios(prior, trial))
    if trial.endpoints is not None or trial.hypotheses is not None or (arms and groups):
        shares = groups or {FULL: 1.0}
        hypotheses = _named(trial, Cells(tuple(shares), tuple(shares.values()), arms))
    else:
        hypotheses = unnamed(trial, arms)
    if utility is None or utility.labels is None:
        return hypotheses
    with located("labels"):
        labels = _labels(utility.labels, hypotheses)
    return replace(
        hypotheses, stated_labels=labels, min_effect=utility.min_effect if utility.per_effect else None
    )


def unnamed(trial: Trial, arms: tuple[str, ...]) -> Hypotheses:
    """On one endpoint: the trial's populations if it has groups, and else these arms."""
    groups = groups_of(trial)
    margin = family_of(trial.endpoint).margin
    if arms and not groups:
        return Hypotheses.of_arms(arms, margin)
    return Hypotheses.of_groups(groups or {FULL: 1.0}, populations_of(trial), margin)


def check_controls(trial: Trial, groups: Collection[str]) -> None:
    for name, endpoint in endpoints_of(trial).items():
        control = family_of(endpoint).control
        key = f"{endpoint_key(trial, name)}.{'curve' if endpoint.curve else 'control'}"
        if not isinstance(control, dict) or set(control) == set(groups):
            continue
        if groups:
            raise StudyError(f"must be one for all, or a table of {' and '.join(groups)}.", key)
        if trial.arms is not None:
            raise StudyError("must be one for all, since all arms share one control.", key)
        missing = "trial.prevalence" if set(control) == set(GROUPS) else "trial.groups"
        raise StudyError(f"is required, because {key} differs by group.", missing)


def _arms_in_scenarios(prior: Prior, trial: Trial) -> tuple[str, ...]:
    names = tuple(dict.fromkeys(name for table in _tables(prior, trial) for name in table))
    if set(names) & set(GROUPS):
        raise StudyError("is required, because the scenarios speak of a subgroup.", "trial.prevalence")
    if FULL in names and len(names) > 1:
        raise StudyError(
            "speak both of a single treatment ('full', or one column of draws) and of named arms. Give a "
            "value or a column for each arm in every scenario.",
            "scenarios",
        )
    if names in ((), (FULL,)):
        return ()
    with located("scenarios"):
        check_arms(names)
    return names


def _tables(prior: Prior, trial: Trial) -> Iterator[Mapping[str, Any]]:
    """Those in which the scenarios give the effects on one endpoint."""
    for name, scenario in prior.scenarios.items():
        for endpoint in endpoints_of(trial):
            with located(f"scenarios.{name}"):
                given = given_values(on_endpoint(scenario, trial, endpoint))
            if isinstance(given, dict):
                yield given


def _named(trial: Trial, cells: Cells) -> Hypotheses:
    margins = {name: family_of(endpoint).margin for name, endpoint in endpoints_of(trial).items()}
    study = Hypotheses(cells, endpoints=tuple(margins), named=True, margins=tuple(margins.values()))
    if len(study.units) > limits.EFFECTS:
        raise StudyError(
            f"has {len(study.units):,} effects, one for each endpoint, treatment arm and group; the limit is "
            f"{limits.EFFECTS}. Merge groups, or leave out an endpoint.",
            "trial",
        )
    if len(set(study.units)) < len(study.units):
        raise StudyError("has names with dots that join to the same name. Rename an arm or a group.", "trial")
    tested: list[Hypothesis] = []
    with located("hypotheses"):
        stated = _implied(trial, cells) if trial.hypotheses is None else trial.hypotheses
        check_names(stated, limits.HYPOTHESES, "hypothesis")
        for name, parts in stated.items():
            with located(name):
                tested.append(_hypothesis(name, parts, study, trial))
                _check_distinct(tested, study)
    return replace(study, tested=tuple(tested))


def _implied(trial: Trial, cells: Cells) -> dict[str, StatedHypothesis]:
    """One for each endpoint, or for each arm, in the full population."""
    endpoints, arms = trial.endpoints or {}, cells.named_arms
    if len(endpoints) > 1 and len(arms) > 1:
        example = f'{{ endpoint = "{next(iter(endpoints))}", arm = "{arms[0]}" }}'
        raise StudyError(f"is required with several endpoints and arms. List each as NAME = {example}.")
    if endpoints and len(arms) <= 1:
        return {name: StatedHypothesis(endpoint=name) for name in endpoints}
    return {name: StatedHypothesis(arm=name) for name in arms}


def _hypothesis(name: str, stated: StatedHypothesis, study: Hypotheses, trial: Trial) -> Hypothesis:
    groups = study.cells.groups
    populations = {FULL: groups, **populations_of(trial)} | {group: (group,) for group in groups}
    endpoint = _one_of(stated.endpoint, study.endpoints, "endpoint")
    population = _one_of(stated.population, populations, "population")
    arm = _one_of(stated.arm, study.cells.arms[1:], "arm")
    comparison = study.comparison(name, endpoint, populations[population], arm)
    own_margin = margin_of(stated.__dict__, family_of(endpoints_of(trial)[endpoint]))
    return replace(comparison, margin=own_margin or comparison.margin)


def _one_of(given: str | None, options: Collection[str], key: str) -> str:
    if given is None and len(options) > 1:
        raise StudyError(
            f"is required, since this study has several. Choose from: {', '.join(options)}.", key
        )
    if given is not None and given not in options:
        raise StudyError(f"'{given}' is not among this study's {key}s. {suggest(given, options)}", key)
    return given or next(iter(options))


def _check_distinct(tested: list[Hypothesis], study: Hypotheses) -> None:
    """Of the last of these."""
    *earlier, last = tested
    for other in earlier:
        same_null = other.margin == last.margin or not (other.has_margin or last.has_margin)
        if other.units == last.units and same_null:
            raise StudyError(
                f"is the same hypothesis as '{other.name}'. Remove it, or correct its endpoint, population, "
                "arm or margin."
            )
    if last.name in study.units and last.units != (last.name,):
        raise StudyError("is also the name of another endpoint, group or arm. Rename the hypothesis.")


def _labels(stated: Mapping[str, StatedLabel], hypotheses: Hypotheses) -> tuple[Label, ...]:
    check_names(stated, limits.LABELS, "label")
    labels = []
    for name, label in stated.items():
        with located(name):
            _check_label(label, hypotheses)
        needs = tuple(hypotheses[needed] for needed in label.needs)
        labels.append(Label(name, needs, f"claim.{name}", label.gain, label.add_on, label.when or {}))
    return tuple(labels)


def _check_label(label: StatedLabel, hypotheses: Hypotheses) -> None:
    for name in label.needs:
        if name not in hypotheses.names:
            remedy = suggest(name, hypotheses.names)
            raise StudyError(f"'{name}' is not a hypothesis of this study. {remedy}", "needs")
    check_bounds({"when": label.when or {}})
    for name, _, _ in conditions({"when": label.when or {}}):
        if name not in hypotheses.comparisons:
            remedy = suggest(name, hypotheses.comparisons)
            raise StudyError(f"is not a hypothesis, group or arm of this study. {remedy}", f"when.{name}")
