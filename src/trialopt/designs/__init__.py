"""The designs, one to a file. A new one needs only its line here."""

from .adaptive_enrichment import AdaptiveEnrichment
from .enrichment import Enrichment
from .group_sequential import GroupSequential
from .multi_stage import MultiStage
from .optimal_enrichment import OptimalEnrichment
from .population_selection import PopulationSelection
from .shared.blueprint import blueprint_class
from .shared.design import Design
from .stratification import Stratification
from .traditional import Traditional
from .treatment_selection import TreatmentSelection

_CLASSES: tuple[type[Design], ...] = (
    Enrichment,
    Stratification,
    AdaptiveEnrichment,
    Traditional,
    PopulationSelection,
    TreatmentSelection,
    OptimalEnrichment,
    GroupSequential,
    MultiStage,
)
DESIGNS = {blueprint_class(design).kind: design for design in _CLASSES}
