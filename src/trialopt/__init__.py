"""Find the confirmatory clinical trial design with the highest expected utility.

The names below, and the functions of `trialopt.plots`, are the public interface. All else is private.
"""

from __future__ import annotations

from importlib import import_module
from typing import TYPE_CHECKING, Any

# Imported on first use, so that the command line starts without SciPy, pandas or Matplotlib.
_HOMES = {
    "designs.adaptive_enrichment": ["AdaptiveEnrichment"],
    "evaluation.means": ["Estimate"],
    "designs.enrichment": ["Enrichment"],
    "protocol.decision": ["Decision"],
    "designs.group_sequential": ["GroupSequential"],
    "designs.multi_stage": ["MultiStage"],
    "designs.optimal_enrichment": ["OptimalEnrichment"],
    "designs.population_selection": ["PopulationSelection"],
    "designs.stratification": ["Stratification"],
    "designs.traditional": ["Traditional"],
    "designs.treatment_selection": ["TreatmentSelection"],
    "basics.values": ["Range"],
    "model.endpoint": ["Endpoint"],
    "basics.errors": ["StudyError", "StudyWarning"],
    "model.prior": ["Prior", "Scenario"],
    "model.settings": ["Axis", "Compute", "Constraint"],
    "model.trial": ["Early", "Enrollment", "Trial"],
    "model.utility": ["Costs", "Utility"],
    "report.output": ["write_report"],
    "study.examples": ["example_path"],
    "study.regions": ["Regions"],
    "study.result": ["Result", "load_result"],
    "study.study": ["Study", "load_study"],
}

if TYPE_CHECKING:
    from .basics.errors import StudyError as StudyError
    from .basics.errors import StudyWarning as StudyWarning
    from .basics.values import Range as Range
    from .designs.adaptive_enrichment import AdaptiveEnrichment as AdaptiveEnrichment
    from .designs.enrichment import Enrichment as Enrichment
    from .designs.group_sequential import GroupSequential as GroupSequential
    from .designs.multi_stage import MultiStage as MultiStage
    from .designs.optimal_enrichment import OptimalEnrichment as OptimalEnrichment
    from .designs.population_selection import PopulationSelection as PopulationSelection
    from .designs.stratification import Stratification as Stratification
    from .designs.traditional import Traditional as Traditional
    from .designs.treatment_selection import TreatmentSelection as TreatmentSelection
    from .evaluation.means import Estimate as Estimate
    from .model.endpoint import Endpoint as Endpoint
    from .model.prior import Prior as Prior
    from .model.prior import Scenario as Scenario
    from .model.settings import Axis as Axis
    from .model.settings import Compute as Compute
    from .model.settings import Constraint as Constraint
    from .model.trial import Early as Early
    from .model.trial import Enrollment as Enrollment
    from .model.trial import Trial as Trial
    from .model.utility import Costs as Costs
    from .model.utility import Utility as Utility
    from .protocol.decision import Decision as Decision
    from .report.output import write_report as write_report
    from .study.examples import example_path as example_path
    from .study.regions import Regions as Regions
    from .study.result import Result as Result
    from .study.result import load_result as load_result
    from .study.study import Study as Study
    from .study.study import load_study as load_study
else:
    __all__ = sorted(name for names in _HOMES.values() for name in names)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version(__name__)
    if name == "plots":
        return import_module(".plots", __name__)
    for home, names in _HOMES.items():
        if name in names:
            return getattr(import_module(f".{home}", __name__), name)
    raise AttributeError(f"module 'trialopt' has no attribute '{name}'")


def __dir__() -> list[str]:
    return sorted(["plots", *(name for names in _HOMES.values() for name in names)])
