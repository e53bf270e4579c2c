"""The designs, one to a file. A new one needs only its line here."""

from .adaptive_enrichment import AdaptiveEnrichment
from .base import Design
from .enrichment import Enrichment
from .optimal_enrichment import OptimalEnrichment
from .population_selection import PopulationSelection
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
)
DESIGNS = {design._type: design for design in _CLASSES}
