"""What must hold of every search: ranges around a design's own numbers find nothing worse than it."""

import copy
import math

from support import valuation_of

import trialopt
from trialopt.designs.shared.paths import leaves
from trialopt.protocol.sizes import spare_size
from trialopt.search.space import Space
from trialopt.study.looks import stated_protocol
from trialopt.study.offered import in_round_numbers
from trialopt.study.result import stored_of

from .generator import blueprint, load
from .relations import assert_adds_up, assert_report_is_written, map_gives_a_result
from .shortcuts import shortcuts

MOST_RANGES = 3
SEARCH_ERROR = 0.005  # of the largest gain or, without gains, of the cost
EXTRAS = ("tradeoff", "value_of_information", "sensitivity")


def numbers_of(design):
    for path, value in leaves(design):
        if isinstance(value, int | float) and not isinstance(value, bool):
            yield path, value


def range_around(value, scale, random):
    """The number is inside it, or at one of its ends."""
    below, above = random.choice([(1, 1), (1, 1), (0.3, 1), (1, 0), (0, 1)])
    if scale == "integer":
        return {"low": max(value - math.ceil(below), 1), "high": value + math.ceil(above)}
    if scale == "size":
        return {"low": max(round(value / 2**below), 1), "high": round(value * 2**above)}
    if scale == "log":
        return {"low": value / 2**below, "high": value * 2**above}
    if scale in ("probit", "arcsine"):
        return {"low": value * (1 - below), "high": value + (1 - value) * above}
    width = min(value, 1 - value) * 0.9 if 0 < value < 1 else max(abs(value) / 2, 0.3)
    return {"low": value - below * width, "high": value + above * width}


def with_ranges(tables, random):
    """The study with a second design, 'searched', in which some of the numbers of 'd' are ranges."""
    fixed = blueprint(load(tables))
    sizes = {key: tables["trial"][key] for key in ("n_per_arm", "events") if key in tables["trial"]}
    design = {key: size for key, size in sizes.items() if key in fixed.parameters()} | tables["designs"]["d"]
    places, count = list(numbers_of(design)), random.randint(1, MOST_RANGES)
    random.shuffle(places)
    for path, value in (place for place in places if {"look", "tested_at"}.isdisjoint(place[0])):
        changed = _with_value(design, path, range_around(value, fixed.scale(path), random))
        try:
            searched = load(tables | {"designs": {"d": changed}})
        except trialopt.StudyError:  # the range reaches beyond what its key takes
            continue
        design = changed
        if len(blueprint_with_ranges(searched).ranges()) == count:
            break
    return tables | {"designs": {"d": _in_whole_patients(tables, design, fixed), "searched": design}}


def _in_whole_patients(tables, with_ranges, fixed):
    """The fixed design, with its searched sizes and looks rounded as an optimum's are."""
    space = Space(blueprint_with_ranges(load(tables | {"designs": {"d": with_ranges}})))
    point = space.whole(tuple(fixed.value(dimension.path) for dimension in space.dimensions))
    design = with_ranges
    for dimension, value in zip(space.dimensions, point, strict=True):
        design = _with_value(design, dimension.path, value)
    try:
        load(tables | {"designs": {"d": design}})
    except trialopt.StudyError:  # two looks of a tiny trial now coincide
        return tables["designs"]["d"]
    return design


def _with_value(design, path, value):
    changed = table = copy.deepcopy(design)
    for key in path[:-1]:
        table = table[key]
    table[path[-1]] = value
    return changed


def blueprint_with_ranges(study):
    return study._inputs.blueprints["d"]


def optimum_is_no_worse_than_a_design_in_its_ranges(tables, random):
    tables = with_ranges(tables, random)
    study = load(tables)
    extras = {random.choice(EXTRAS): True} if random.random() < 0.15 else {}
    try:
        with shortcuts(random):
            result = study.optimize(**extras)
    except trialopt.StudyError as error:
        assert error.key.endswith(".better"), error  # no scenario expects the treatment to help
        return
    document = result.to_dict()
    assert_adds_up(document)
    fixed, searched = document["designs"]["d"], document["designs"]["searched"]
    was_resized = any("was searched at the size" in warning for warning in document["warnings"])
    if _is_a_fair_rival(study, fixed) and not was_resized:
        assert searched["feasible"], searched["constraints"]
        shortfall = fixed["expected_utility"] - searched["expected_utility"]
        stake = (
            valuation_of(study).gain_scale
            if valuation_of(study).has_gains
            else abs(fixed["expected_utility"])
        )
        allowed = 3 * math.hypot(fixed["error"], searched["error"]) + SEARCH_ERROR * stake
        assert shortfall <= allowed, (
            fixed["expected_utility"],
            searched["expected_utility"],
            searched["parameters"],
        )
    assert_round_design_is_rebuilt(result)
    with shortcuts(random):
        assert_report_is_written(result)
    if random.random() < 0.1:
        map_gives_a_result(tables, random)


def assert_round_design_is_rebuilt(result):
    """The report takes its bounds from a design that has to be the one which the stored text describes."""
    stored = stored_of(result)
    if offered := in_round_numbers(stored):
        name = stored.document.first
        rebuilt = stated_protocol(stored_of(offered).blueprint(name))
        assert rebuilt == stored.document.designs[name].rounded.protocol


def _is_a_fair_rival(study, part):
    """It can be run, keeps its level, and meets its constraints by more than the noise."""
    design = blueprint(study)
    for constraint in part["constraints"]:
        margin = 4 * constraint["error"] + 0.005 * abs(constraint["value"])
        low, high = constraint.get("at_least", -math.inf), constraint.get("at_most", math.inf)
        if not low + margin <= constraint["value"] <= high - margin:
            return False
    return spare_size(design.protocol) >= 0 and (design.true_level or 0) <= design.plan.alpha
