"""A few random studies, held to every relation. `tests/long_run.py` does the same for thousands."""

from functools import cache
from random import Random

import pytest
from hypothesis import given, settings
from random_studies import generator, twins
from random_studies.generator import INNER_MODELS, options_of, random_study, studies
from random_studies.recipes import Recipes
from random_studies.relations import RELATIONS, assert_adds_up
from random_studies.searches import optimum_is_no_worse_than_a_design_in_its_ranges

import trialopt
from trialopt.basics.objects import file_keys
from trialopt.designs import DESIGNS
from trialopt.inputs.study_file import MODELS, NAMED
from trialopt.model.rules import ACTIONS, MEASURES
from trialopt.study.schema import schema

ALL_MODELS = [
    *MODELS.values(),
    NAMED["labels"],
    *INNER_MODELS.values(),
    *DESIGNS.values(),
    trialopt.Scenario,
    trialopt.Constraint,
]


@cache
def numbered(number):
    return random_study(Random(number))


@pytest.mark.slow
@pytest.mark.parametrize("number", [0, 1, 2, 3, pytest.param(4, marks=pytest.mark.thorough), 5, 7, 8, 9])
def test_every_relation_holds(number):
    for relation in RELATIONS:
        relation(numbered(number), Random(number))


@pytest.mark.thorough
@pytest.mark.parametrize("number", [4, 5])
def test_a_search_finds_nothing_worse_than_a_design_in_its_ranges(number):
    optimum_is_no_worse_than_a_design_in_its_ranges(numbered(number), Random(number))


@pytest.mark.thorough
@settings(max_examples=8)
@given(studies())
def test_any_study_is_evaluated_and_adds_up(tables):
    assert_adds_up(trialopt.load_study(tables).evaluate().to_dict())


@pytest.mark.parametrize("model", ALL_MODELS, ids=lambda model: model.__name__)
def test_every_key_of_a_model_can_be_drawn(model):
    derived = {key for key, field in model.model_fields.items() if options_of(field) or key in INNER_MODELS}
    derived.add("endpoints")  # a scenario's tables for each
    assert [key for key in file_keys(model) if key not in derived and not hasattr(Recipes, key)] == []


def keys_in(node):
    if isinstance(node, dict):
        yield from node
    for item in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from keys_in(item)


def declared_in(node):
    """The keys that a JSON Schema declares, at any depth."""
    if isinstance(node, dict):
        yield from node.get("properties", ())
    for item in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from declared_in(item)


@pytest.mark.thorough
def test_every_key_of_the_schema_occurs_in_a_valid_study(tmp_path, monkeypatch):
    """A recipe is not enough: a key that is always refused, or a new table, would never be tried."""
    monkeypatch.setattr(generator, "with_solved_size", lambda tables: tables)  # which would take minutes
    missing = {*declared_in(schema()), *MEASURES, *ACTIONS}
    for number in range(1500):
        missing -= set(keys_in(twins.with_draws_in_files(random_study(Random(number)), tmp_path)))
        if not missing:
            break
    assert missing == set()
