"""The families of endpoints and the hazard model, and that no other code asks for the type."""

import re

import numpy as np
import pytest
from scipy.stats import weibull_min
from support import ROOT

from trialopt import Endpoint
from trialopt.endpoints import FAMILIES
from trialopt.endpoints.hazard import Hazard, ratio_for_median
from trialopt.inference.statistic import Sample
from trialopt.model.endpoint import family_of

ENDPOINTS = [
    {"control": 10, "sd": 4},
    {"control": 10, "sd": 4, "variance": "estimated"},
    {"type": "binary", "control": 0.3},
    {"type": "survival", "control": 12, "shape": 1.5},
    {"type": "count", "control": 2, "dispersion": 0.5},
]
EFFECTS = np.array([-0.4, 0, 0.1, 0.8])


@pytest.fixture(params=[keys | {"better": better} for keys in ENDPOINTS for better in ("higher", "lower")])
def family(request):
    return family_of(Endpoint(**request.param))


def test_the_examples_here_cover_every_type():
    assert {keys.get("type", "normal") for keys in ENDPOINTS} == set(FAMILIES)


def test_each_conversion_has_its_inverse(family):
    control, scale = family.control, family.scale
    assert family.effect_of(family.treatment_of(EFFECTS, control), control) == pytest.approx(EFFECTS)
    assert family.from_additive(family.to_additive(EFFECTS, control), control) == pytest.approx(EFFECTS)
    assert scale.to_effect(scale.of_effect(EFFECTS, control), control) == pytest.approx(EFFECTS)


def test_a_larger_effect_size_is_better(family):
    assert (np.diff(family.treatment_of(EFFECTS, family.control)) * family.sign > 0).all()
    benefits = family.scale.of_effect(EFFECTS, family.control)
    assert ((np.diff(benefits) > 0) == family.scale.rises).all()
    assert benefits[1] == pytest.approx(family.scale.no_effect)


@pytest.mark.parametrize("keys", ENDPOINTS[:3])
def test_an_interval_inverts_its_test(keys):
    family = family_of(Endpoint(**keys))
    means = family.treatment_of(np.array([0, 0.5]), family.control)
    statistic = family.compare([(Sample(8, means[0], 7 * 16.0), Sample(9, means[1], 8 * 16.0))])
    assert family.effect_at(statistic, statistic.z, groups=1) == pytest.approx(0, abs=1e-9)
    assert family.distance_from(statistic, family.effect_at(statistic, 1.96, 1), 1) == pytest.approx(1.96)


def test_the_weibull_hazard_against_scipy():
    months, control = np.array([0.5, 6, 12, 40]), Hazard.weibull(median=12, shape=1.5)
    assert np.exp(-control.cumulative(months)) == pytest.approx(
        weibull_min.sf(months, 1.5, scale=12 / np.log(2) ** (1 / 1.5))
    )


@pytest.mark.parametrize("delay", [0, 5])
def test_a_hazard_its_inverse_and_its_median(delay):
    months, control = np.array([0.5, 6, 12, 40]), Hazard.weibull(median=12, shape=0.7)
    hazard = control.times([1, ratio_for_median(control, delay, 20)], (0, delay))
    assert hazard.inverse(hazard.cumulative(months)) == pytest.approx(months)
    assert hazard.median == pytest.approx(20)
    assert hazard.cumulative(delay / 2) == pytest.approx(control.cumulative(delay / 2))


def test_no_other_code_asks_for_the_type():
    asks = re.compile(r"""(\.type|"endpoint"\]\["type"\]|\.variance) (==|!=|in) """)
    files = [path for path in (ROOT / "src" / "trialopt").rglob("*.py") if path.parent.name != "endpoints"]
    assert len(files) > 100
    assert [path.name for path in files if asks.search(path.read_text(encoding="utf-8"))] == []
