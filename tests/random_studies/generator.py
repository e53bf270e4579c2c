"""Random valid studies, with the keys that the models declare.

Each key is put in by chance, whatever the others are. Where trialopt refuses the combination, the key that
it blames is added, drawn again or taken out, until the study loads. So every key meets every other.
"""

import json
import warnings
from functools import lru_cache

import support
from hypothesis import strategies as st

import trialopt
from trialopt.basics.errors import located
from trialopt.basics.objects import file_keys, plain
from trialopt.basics.values import Choice
from trialopt.designs import DESIGNS
from trialopt.designs.shared.design import Design
from trialopt.evaluation.integration import CONFIRM
from trialopt.inputs.study_file import MODELS, NAMED
from trialopt.model.circumstances import CIRCUMSTANCES
from trialopt.model.prior import REPORTED, SOURCES, Effect
from trialopt.model.utility import Gains

from .recipes import Recipes

INNER_MODELS = {"enrollment": trialopt.Enrollment, "gains": Gains}
_WITH_LABELS = ("traditional", "group_sequential", "multi_stage")
_LAST_FITTED = {}
_IN_OWN_UNIT = (
    *REPORTED,
    "skeptical_sd",
    "treatment",
    "ratio",
    "draws_scale",
    "control",
    "curve",
    "sd",
    "dispersion",
)  # of an endpoint
_REPAIRS = 40  # of one study, before another is begun
_USUAL_CHANCE = 0.3
_CHANCES = {
    "n_sims": 1,
    "jobs": 1,
    "looks": 1,
    "gain_full": 0.9,
    "control": 0.9,
    "enrollment": 0.7,
    "per_patient": 0.7,
    "rules": 0.55,
    "test": 0.7,
    "gains": 0.1,
    "method": 0.15,
    "efficacy_z": 0.15,
    "efficacy_spent": 0.15,
    "y": 0.2,
    "includes": 0.7,
    "correlation": 0.5,
    "spending_time": 0.2,
    "final": 0.2,
    "sides": 0.15,
    "power": 0.15,
    "scenario": 1,
    "planned_for": 0.5,
    "futility_spending": 0.12,
    "dispersion": 1,
    "exposure": 0.8,
    "non_inferiority": 0.25,
    "super_superiority": 0.08,
} | dict.fromkeys(("resize_power", "resize_max", "resize_min", "resize_from"), 0.12)
# The designs with the most keys come up most often.
_DESIGN_TYPES = (*DESIGNS, *["group_sequential"] * 9, *["multi_stage"] * 5, "treatment_selection")


def options_of(field):
    """The keywords or switches that a field takes; None for any other field."""
    if field.annotation is bool:
        return (False, True)
    kinds = [getattr(kind, "kind", kind) for kind in field.metadata]
    return next((kind.options for kind in kinds if isinstance(kind, Choice)), None)


class Draft:
    """A study on its way to being valid."""

    def __init__(self, random, design_type):
        early_chance = 0.4 if design_type == "multi_stage" else 0.05
        named_chance = 0.7 * (design_type == "group_sequential")
        self.recipes = recipes = Recipes(random, early_chance, named_chance, design_type in _WITH_LABELS)
        self.models = {}  # by dotted path: each table's model, and the table
        scenarios = [f"s{number}" for number in range(1, recipes.pick(2, 1, 3) + 1)]
        self.tables = {"title": "A random study", "format": 1}
        for key, model in MODELS.items():
            if {"early": recipes.has_early_outcome, "endpoint": not recipes.endpoint_names}.get(key, True):
                self.tables[key] = self._table(key, model)
        labels = ["l1", "l2", "l3"][: recipes.pick(1, 2, 3) * recipes.has_labels]
        for key, names in {"endpoints": recipes.endpoint_names, "labels": labels}.items():
            self.tables |= (
                {key: {name: self._table(f"{key}.{name}", NAMED[key]) for name in names}} if names else {}
            )
        if recipes.stated:
            self.tables["hypotheses"] = recipes.stated
        self.tables["scenarios"] = {name: self._scenario(f"scenarios.{name}") for name in scenarios}
        self.tables["designs"] = {"d": self._table("designs.d", DESIGNS[design_type])}
        self.tables["designs"]["d"]["type"] = design_type
        # A key that needs a certain test, say, would be rare if it were always the one to give way.
        self.favored = recipes.pick(*file_keys(DESIGNS[design_type]))
        if self.favored not in Design.model_fields:
            self.tables["designs"]["d"].setdefault(self.favored, self._value("designs.d", self.favored))
        if recipes.chance(0.25):
            self.tables["constraints"] = [self._table("constraints.1", trialopt.Constraint)]

    def _settled(self, path):
        """The keys that the layout and the endpoint's type decide. None is a key that is left out."""
        recipes = self.recipes
        self._speak_of(path)
        if path == "endpoint":
            return {"type": recipes.endpoint_type, "includes": None, "correlation": None}
        if path.startswith("endpoints."):
            return {"type": recipes.endpoint_type}
        if path.startswith("scenarios."):
            return {"endpoints": None}
        if path == "designs.d" and recipes.has_early_outcome and recipes.chance(0.7):
            return {"select_on": "early"}
        if path != "trial":
            return {}
        by_prevalence = recipes.layout in ("subgroup", "both") and recipes.chance(0.9)
        return {
            "n_per_arm": recipes.n_per_arm() if recipes.chance(0.9) else None,
            "prevalence": recipes.prevalence() if by_prevalence else None,
            "groups": recipes.groups() if recipes.group_names and not by_prevalence else None,
            "populations": recipes.populations() if recipes.layout == "groups" else None,
        } | ({"arms": recipes.arms()} if recipes.is_named else {})

    def _speak_of(self, path):
        for name in set(path.split(".")) & set(self.recipes.endpoint_names):
            self.recipes.speak_of(name)

    def _table(self, path, model):
        table, settled = {}, self._settled(path)
        self.models[path] = model, table
        for key in file_keys(model):
            if key in settled:
                table[key] = settled[key]
            elif model.model_fields[key].is_required() or self.recipes.chance(self._chance(path, key)):
                table[key] = self._value(path, key)
        if table.get("curve"):
            table |= {"control": None, "shape": None}
        for key in [key for key, value in table.items() if value is None]:
            del table[key]
        return table

    def _chance(self, path, key):
        if path.startswith("designs") and key in ("n_per_arm", "events", "alpha", "allocation"):
            return 0.12  # they replace the trial's own
        if path.startswith("scenarios") and "enrollment" not in path and key in (*CIRCUMSTANCES, "starts"):
            return 0.07 * (key != "starts")
        if key.endswith("_superiority") or key == "non_inferiority":
            return _CHANCES[key] * self.recipes.takes_labels
        if key.startswith("gain_") and (
            self.recipes.has_labels or (self.recipes.is_named and key != "gain_full")
        ):
            return 0.02
        if key == "events" and self.recipes.is_named:
            return 0.8 * bool(self.recipes.timed)
        return _CHANCES.get(key, _USUAL_CHANCE)

    def _scenario(self, path):
        scenario, names = self._with_one_source(path, trialopt.Scenario), self.recipes.endpoint_names
        if names and self.recipes.chance(0.7):
            own = self.recipes.some(names) if self.recipes.chance(0.3) else names
            scenario["endpoints"] = {
                name: self._with_one_source(f"{path}.endpoints.{name}", Effect) for name in own
            }
            for key in (*SOURCES, "starts") if own == names else ():
                scenario.pop(key, None)
        return scenario

    def _spans_endpoints(self, path):
        return path.startswith("scenarios.") and path.count(".") == 1 and len(self.recipes.endpoint_names) > 1

    def _with_one_source(self, path, model):
        table = self._table(path, model)
        ratios = {"survival": ["hazard_ratio"], "binary": ["ratio"], "count": ["ratio"], "normal": []}
        scales = ["effect", "treatment", *ratios[self.recipes.endpoint_type], self.recipes.pick(*REPORTED)]
        source = self.recipes.pick(*(["effect"] if self._spans_endpoints(path) else 2 * scales), "draws")
        for key in SOURCES:
            table.pop(key, None)
        table[source] = self._value(path, source)
        if source == "hazard_ratio" and self.recipes.chance(0.3):
            table |= {"hazard_ratio": self.recipes.by_period(), "starts": self.recipes.starts()}
        return table

    def _value(self, path, key):
        model, table = self.models[path]
        self._speak_of(path)
        if self._spans_endpoints(path) and key in _IN_OWN_UNIT:
            return None
        if path.startswith("scenarios") and key in ("control", "sd"):
            return self.recipes.other_control() if key == "control" else 1.4 * self.recipes.sd()
        if key == "correlation" and path.startswith("endpoints."):
            return self.recipes.endpoint_correlation()
        if key == "endpoints":
            return table.get(key)
        if key in INNER_MODELS:
            return self._table(f"{path}.{key}", INNER_MODELS[key])
        if options := options_of(model.model_fields[key]):
            return self.recipes.pick(*options)
        if key == "draws":
            endpoints = self.recipes.endpoint_names if self._spans_endpoints(path) else ()
            return self.recipes.draws(table.get("draws_scale") or "effect", endpoints)
        return getattr(self.recipes, key)()

    def repair(self, blamed):
        """Change what an error blames. False if only another study can help."""
        path = max((path for path in self.models if f"{blamed}.".startswith(f"{path}.")), key=len, default="")
        if not path:
            return blamed == "scenarios" and self._drop_a_weight()
        model, table = self.models[path]
        key = blamed.removeprefix(path).lstrip(".").partition(".")[0]
        keywords = [
            key for key, field in model.model_fields.items() if options_of(field) and key != self.favored
        ]
        if path == "designs.d" and key == self.favored and keywords and self.recipes.chance(0.95):
            key = self.recipes.pick(*keywords)
            table[key] = self._value(path, key)
            return True
        key = key or self.recipes.pick(*file_keys(model))
        if key not in file_keys(model):
            return False
        removed = key in table and not model.model_fields[key].is_required() and self.recipes.chance(0.6)
        table[key] = None if removed else self._value(path, key)
        if table[key] is None:
            del table[key]
        return True

    def _drop_a_weight(self):
        weighted = [scenario for scenario in self.tables["scenarios"].values() if "weight" in scenario]
        return bool(weighted) and self.recipes.pick(*weighted).pop("weight") is not None


def load(tables):
    return _loaded(json.dumps(tables))


@lru_cache(maxsize=8)
def _loaded(text):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", trialopt.StudyWarning)
        return trialopt.load_study(json.loads(text))


def blueprint(study):
    """Of the design 'd'. Deriving an optimal rule takes a while, so the last one is kept."""
    if _LAST_FITTED.get("study") is not study:
        _LAST_FITTED.update(study=study, blueprint=support.blueprint(study))
    return _LAST_FITTED["blueprint"]


def with_solved_size(tables):
    """The same study, with the size that its `power` gives written out."""
    design = tables["designs"]["d"]
    if "power" not in design:
        return tables
    study = load(tables)
    solved = study._inputs.blueprints["d"].fitted(support.valuation_of(study), CONFIRM)
    key = solved.size_path[0]
    sized = {name: value for name, value in design.items() if name != "power"} | {
        key: plain(solved.value((key,)))
    }
    return tables | {"designs": {"d": sized}}


def _check_metrics(study):
    """trialopt checks them only when a study is run, since that takes a simulation."""
    hypotheses = support.valuation_of(study).hypotheses.names
    wanted = {each.metric.removeprefix("reject.") for each in study.constraints if "reject." in each.metric}
    if not wanted <= set(hypotheses) or (wanted and not wanted <= set(blueprint(study).protocol.setup.names)):
        raise trialopt.StudyError("names no hypothesis that is tested.", "constraints.1.metric")


def random_study(random):
    """The tables of a valid study with one fixed design, 'd'. `random` is a `random.Random`."""
    design_type = random.choice(_DESIGN_TYPES)
    while True:
        draft = Draft(random, design_type)
        for _ in range(_REPAIRS):
            try:
                study = load(draft.tables)
                with located("designs.d"):  # a power out of reach, or too fine a rule, shows only in fitting
                    with_solved_size(draft.tables)
                    if design_type == "optimal_enrichment":
                        blueprint(study)
                _check_metrics(study)
            except trialopt.StudyError as error:
                if not draft.repair(error.key):
                    break
            else:
                return draft.tables


def studies():
    """The same as a strategy of Hypothesis."""
    return st.randoms(use_true_random=True).map(random_study)
