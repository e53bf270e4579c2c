"""A study: the trial, the prior, the utility and the designs to choose from."""

from __future__ import annotations

import warnings
from collections.abc import Iterable, Iterator, Mapping
from contextlib import AbstractContextManager, contextmanager, nullcontext
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any, Self, TypeVar

from pydantic import BeforeValidator, Field, InstanceOf, PlainSerializer, PrivateAttr, model_validator

from ..basics import limits
from ..basics.errors import StudyError, StudyWarning, located, suggest
from ..basics.objects import Model, unchecked
from ..basics.readonly import read_only
from ..designs.shared.blueprint import Blueprint
from ..designs.shared.design import Design
from ..diagnostics.futility_curve import beneficial, futility_curves, has_curve
from ..diagnostics.outlook import without_utility
from ..evaluation.integration import CONFIRM
from ..files.folder import locked
from ..files.reading import expanded
from ..files.toml import parse_toml
from ..inputs import checks, study_file
from ..inputs.checked import Inputs
from ..inputs.input_warnings import input_warnings
from ..inputs.scenario_warnings import only_harm
from ..model.prior import Prior, scenarios_in
from ..model.settings import Axes, Axis, Compute, Constraint
from ..model.trial import NamedEndpoints, NamedHypotheses, Trial
from ..model.utility import NamedLabels, Utility
from ..model.valuation import as_prior, as_utility
from ..protocol.decision import Decision
from ..regions.maps import make_map
from ..runtime.cluster import connected
from ..runtime.parallel import Progress, Runner, one_thread
from ..runtime.progress import displayed
from ..search.journal import Journal, digest
from ..search.problem import Problem
from .assembly import Extras, assemble
from .observed import Source, decide
from .regions import Regions
from .result import Result, read_unless_huge, stored_of
from .stored import parse_result

if TYPE_CHECKING:
    import pandas as pd

Names = Iterable[str] | str | None
Folder = str | PathLike[str] | None

_AFTER_FUTILITY = ("futility", "futility_z", "influence", "interaction", "min_effect")  # no part of its curve
_OWN_TRIAL = (
    "Design '{}' has a trial of its own, which the study's trial replaces. For another size, give the design "
    "n_per_arm or events; for anything else, make a second study."
)


class Study(Model):
    """Everything that a study file holds. The trial has the endpoint, and the utility has the costs.

    The methods that compute share these options. `designs`: the names to use (all by default). `jobs`:
    processes. `scheduler`: the address of a Dask scheduler. `journal`: a folder in which work is kept, so
    that an interrupted call resumes. `progress`: True to show it, or a function to call with a
    description, the steps done and their total.

    Examples:
        >>> from trialopt import Enrichment, Scenario, Stratification
        >>> study = Study(
        ...     trial=Trial(n_per_arm=20, prevalence=0.3),
        ...     prior={"subgroup_only": Scenario(effect={"subgroup": 1, "complement": 0})},
        ...     utility=Utility(gain_subgroup=0.5),
        ...     designs={"enrich": Enrichment(), "stratify": Stratification()},
        ... )
        >>> study.optimize().best
        'enrich'
    """

    trial: Trial
    """The trial, with its endpoint."""
    prior: Annotated[Prior, BeforeValidator(as_prior), BeforeValidator(scenarios_in)]
    """The scenarios: a `Prior`, or a dict of them by name."""
    utility: Annotated[Utility, BeforeValidator(as_utility)] = Field(default_factory=Utility)
    """The gains and the costs: a `Utility`, or a function as that takes one."""
    designs: Annotated[
        dict[str, Annotated[InstanceOf[Design], BeforeValidator(study_file.as_design)]],
        PlainSerializer(study_file.dumped_designs, return_type=Any),
    ]
    """The designs by name."""
    constraints: tuple[Constraint, ...] = ()
    """The bounds that a design must keep in order to win."""
    compute: Compute = Field(default_factory=Compute)
    """How the numbers are computed."""
    axes: Axes | None = None
    """The axes of the map that `regions` makes by default."""
    title: str = ""
    """The title of the report."""
    endpoints: NamedEndpoints = None
    """Several endpoints by name, in place of the trial's one."""
    hypotheses: NamedHypotheses = None
    """The hypotheses by name, each a dict with the keys of that table in a study file."""
    labels: NamedLabels = None
    """The labels by name, each a dict with the keys of that table in a study file."""

    _inputs: Inputs = PrivateAttr()
    _file: str = PrivateAttr(default="")

    @model_validator(mode="after")
    def _fits_together(self) -> Study:
        as_given = self.trial
        self._share_named_tables()
        for name, design in self.designs.items():
            if "trial" in design.model_fields_set and design.trial not in (None, as_given, self.trial):
                _warn([_OWN_TRIAL.format(name)])
        self._inputs = inputs = Inputs.checked(dict(self))
        designs = {name: blueprint.design for name, blueprint in inputs.blueprints.items()}
        self.__dict__.update(designs=read_only(designs), constraints=inputs.constraints)
        return self

    def _share_named_tables(self) -> None:
        """The trial and the utility get the study's, so that they serve a design by itself too."""
        for owner, key in (("trial", "endpoints"), ("trial", "hypotheses"), ("utility", "labels")):
            if getattr(self, key) is None:
                self.__dict__[key] = getattr(getattr(self, owner), key)
            else:
                self.__dict__[owner] = unchecked(getattr(self, owner), **{key: getattr(self, key)})

    def model_copy(self, *, update: Mapping[str, Any] | None = None, deep: bool = False) -> Self:
        return _from_file(super().model_copy(update=update, deep=deep), self._file)

    def __eq__(self, other: object) -> bool:
        same = isinstance(other, Study) and self.utility.function is other.utility.function
        return same and self.to_dict() == other.to_dict()  # type: ignore[attr-defined]

    def to_dict(self) -> dict[str, Any]:
        """The study as the tables of its file, with defaults filled in and draws included."""
        return self._inputs.tables()

    def replace(self, overrides: Mapping[str, Any]) -> Study:
        """A copy with new values at dotted paths, such as ``{"utility.gain_subgroup": 0.5}``."""
        parts = _parts(self.to_dict(), overrides, Path(self._file).parent)
        return _from_file(Study(**self._inputs.arguments(parts)), self._file)

    def evaluate(
        self,
        designs: Names = None,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        progress: Progress | bool | None = None,
    ) -> Result:
        """The operating characteristics of designs whose parameters are all fixed."""
        with self._running(jobs, scheduler, None, progress) as (problem, journal):
            chosen = self._chosen(designs)
            for name, design in chosen.items():
                with located(f"designs.{name}"):
                    design.require_fixed()
            return self._result("evaluate", chosen, problem, journal)

    def optimize(
        self,
        designs: Names = None,
        *,
        tradeoff: bool = False,
        value_of_information: bool = False,
        sensitivity: bool = False,
        jobs: int | None = None,
        scheduler: str | None = None,
        journal: Folder = None,
        progress: Progress | bool | None = None,
    ) -> Result:
        """Search every range, and rank the designs.

        `tradeoff` adds the Pareto front between sponsor and public health; `value_of_information`, what
        knowing the scenario would be worth; `sensitivity`, which gains, costs and prior weights change the
        winner, and at what value.
        """
        with self._running(jobs, scheduler, journal, progress) as (problem, log):
            if harm := only_harm(self._inputs.valuation):
                raise harm
            extras = Extras(tradeoff, value_of_information, sensitivity)
            return self._result("optimize", self._chosen(designs), problem, log, extras)

    def audit(
        self,
        designs: Names = None,
        *,
        jobs: int | None = None,
        scheduler: str | None = None,
        journal: Folder = None,
        progress: Progress | bool | None = None,
    ) -> Result:
        """Optimize, then find each design's largest familywise error and the bias of its naive estimates."""
        with self._running(jobs, scheduler, journal, progress) as (problem, log):
            if problem.quick:
                why = "since an audit is there to find where the approximation fails. Remove it."
                raise StudyError(f"cannot be 'approximate', {why}", "compute.method")
            return self._result("audit", self._chosen(designs), problem, log)

    def regions(
        self,
        designs: Names = None,
        *,
        x: Axis | None = None,
        y: Axis | None = None,
        keep: str | None = None,
        jobs: int | None = None,
        scheduler: str | None = None,
        journal: Folder = None,
        progress: Progress | bool | None = None,
    ) -> Regions:
        """The best design over one or two inputs, each design optimized afresh in every cell.

        `x` and `y` replace the study's own axes. The loss is that of keeping the design `keep` (by default
        the best), with the parameters that are optimal for the study as written.
        """
        with self._running(jobs, scheduler, journal, progress) as (problem, log):
            with located("regions"):
                axes = self.axes
                if x is not None:
                    axes = Axes(x=x, y=y)
                elif y is not None and axes is not None:
                    axes = Axes(x=axes.x, y=y)
                if axes is None:
                    raise StudyError(
                        'is missing. Add x = { vary = "utility.gain_subgroup", low = 0, high = 1 }.'
                    )
            chosen = self._chosen(designs)
            if keep is not None and keep not in chosen:
                raise StudyError(f"'{keep}' is not among the designs. {suggest(keep, chosen)}", "keep")
            _warn(input_warnings(self._inputs))
            mapped = make_map(self._inputs, list(chosen), axes, keep, problem, log)
            return Regions(mapped.x, mapped.y, mapped.kept, mapped)

    def decide(
        self,
        observed: Source,
        design: str | None = None,
        *,
        override_futility: bool = False,
        sheet: str | None = None,
    ) -> Decision:
        """Apply a fixed design's rules to observed results: a file, or a dict with the same tables."""
        with located(file=self._file):
            name, chosen = self._only(design)
            with located(f"designs.{name}"):
                chosen.require_fixed()
                chosen = chosen.fitted(self._inputs.valuation, CONFIRM)
        decision = decide(name, chosen, observed, override_futility, sheet, self._inputs.valuation)
        if decision.outlook and self._inputs.is_power_calculation:
            decision.outlook = without_utility(decision.outlook)
        return decision

    def futility_curve(self, design: str | None = None, *, scenario: str | None = None) -> pd.DataFrame:
        """Sensitivity, specificity and accuracy by futility threshold, from `n_sims` simulations.

        Sensitivity is under `scenario`, or by default under the mixture of those with some benefit.
        """
        import pandas as pd

        with self._running(None, None, None, None) as (problem, _):
            name, chosen = self._only(design)
            with located(f"designs.{name}"):
                if not has_curve(chosen):
                    raise StudyError("has no futility look. Set futility_at and futility.")
                later = {
                    path: span.low for path, span in chosen.ranges().items() if path[0] in _AFTER_FUTILITY
                }
                chosen = chosen.at(later)
                chosen.require_fixed()
                chosen = chosen.fitted(self._inputs.valuation, CONFIRM)
            cases = (
                beneficial(problem)
                if scenario is None
                else [c for c in self._inputs.valuation.cases if c.name == scenario]
            )
            if not cases:
                raise StudyError(
                    f"must name the alternative. {suggest(scenario, self.prior.scenarios)}", "scenario"
                )
            (curve,) = futility_curves([chosen], problem, cases, self.compute.n_sims)
        frame = pd.DataFrame(
            {key: curve[key] for key in ("threshold", "sensitivity", "specificity", "accuracy")}
        )
        return frame.assign(most_accurate=frame["threshold"] == curve["most_accurate"])

    def _chosen(self, names: Names) -> dict[str, Blueprint[Any]]:
        names = [names] if isinstance(names, str) else list(names or self.designs)
        for name in names:
            if name not in self.designs:
                raise StudyError(
                    f"'{name}' is not a design of this study. {suggest(name, self.designs)}", "designs"
                )
        return {name: blueprint for name, blueprint in self._inputs.blueprints.items() if name in names}

    def _only(self, name: str | None) -> tuple[str, Blueprint[Any]]:
        if name is None and len(self.designs) > 1:
            raise StudyError(f"has several. Name one (--design): {', '.join(self.designs)}.", "designs")
        return next(iter(self._chosen(name).items()))

    @contextmanager
    def _running(
        self, jobs: int | None, scheduler: str | None, folder: Folder, progress: Progress | bool | None
    ) -> Iterator[tuple[Problem, Journal]]:
        jobs = self.compute.jobs if jobs is None else Compute(jobs=jobs).jobs
        with (
            self._journal(folder) as journal,
            connected(scheduler) as cluster,
            _reporter(progress) as report,
            one_thread(),
            located(file=self._file),
        ):
            problem = Problem(
                self._inputs.valuation, self.constraints, self.compute, Runner(jobs, cluster, report)
            )
            checks.check_metrics(self._inputs.blueprints, problem)
            yield problem, journal

    @contextmanager
    def _journal(self, folder: Folder) -> Iterator[Journal]:
        if not isinstance(folder, str | PathLike | None):
            raise StudyError("must be the name of a folder.", "journal")
        if folder is None or self._inputs.has_functions:  # a function cannot be compared with an earlier one
            yield Journal()
            return
        inputs = {
            k: table
            for k, table in self._inputs.resolved().items()
            if k not in ("title", "designs", "regions")
        }
        path = expanded(folder)
        with locked(path):
            yield Journal(path, digest(inputs))

    def _result(
        self,
        action: str,
        blueprints: dict[str, Blueprint[Any]],
        problem: Problem,
        journal: Journal,
        extras: Extras | None = None,
    ) -> Result:
        about_inputs = input_warnings(self._inputs)
        _warn(about_inputs)
        result = assemble(action, self._inputs, list(blueprints), problem, journal, extras or Extras())
        stored = stored_of(result)
        _warn(stored.document.warnings)
        stored.amend(warnings=about_inputs + stored.document.warnings)
        return result


S = TypeVar("S", bound=Study)


def _from_file(study: S, file: str) -> S:
    study._file = file  # noqa: SLF001
    return study


def _reporter(progress: Progress | bool | None) -> AbstractContextManager[Progress | None]:
    if progress is True:
        return displayed()
    if progress is None or progress is False:
        return nullcontext()
    if not callable(progress):
        raise StudyError("must be True, or a function of a description and two counts.", "progress")
    return nullcontext(progress)


def _warn(messages: list[str]) -> None:
    for message in messages:
        warnings.warn(message, StudyWarning, stacklevel=4)


def _parts(tables: Mapping[str, Any], overrides: Mapping[str, Any] | None, folder: Path) -> dict[str, Any]:
    if not isinstance(overrides, Mapping | None):
        raise StudyError("must be a dict from dotted paths to values.", "overrides")
    tables = dict(tables)
    for path, value in (overrides or {}).items():
        tables = study_file.replaced(tables, path, value)
    return {key: study_file.parse(key, table) for key, table in study_file.with_draws(tables, folder).items()}


def load_study(
    source: str | PathLike[str] | Mapping[str, Any], overrides: Mapping[str, Any] | None = None
) -> Study:
    """Read a study file, the study stored in a `result.json`, or a dict with the tables of a study file.

    `overrides` replace what is at dotted paths, as ``--set`` does.
    """
    if isinstance(source, Mapping):
        return Study(**study_file.arguments(_parts(source, overrides, Path())))
    if not isinstance(source, str | PathLike):
        raise StudyError("must be a file name or a dict.", "source")
    path = expanded(source)
    with located(file=path):
        limit = limits.FILE_BYTES if path.suffix.lower() == ".json" else limits.STUDY_FILE_BYTES
        text = read_unless_huge(path, limit)
        tables = parse_result(text)["study"] if text.lstrip().startswith("{") else parse_toml(text)
        return _from_file(Study(**study_file.arguments(_parts(tables, overrides, path.parent))), str(path))
