"""The chances from an interim look on, against closed forms and the simulated trials that passed it."""

import numpy as np
import pytest
from committee import conducted
from scipy.stats import norm
from support import study

from trialopt.sources.replay import as_observed

TWO_LOOKS = {"type": "group_sequential", "looks": [0.5]}


def test_one_later_look_has_the_closed_form_off_plan_too():
    scenarios = {"s": {"weight": 0.6, "effect": 0.3, "effect_sd": 0.1}, "none": {"effect": 0}}
    loaded = study(TWO_LOOKS, 0, "plain", scenarios=scenarios, utility__gain_full=100, costs__per_patient=0.1)
    now = {"look1": {"z": 1.2, "n": 130}}
    bound = loaded.decide(now | {"final": {"z": 0, "n": 200}}).boundaries["full"]["final"]["z"]
    information, later, score = 32.5, 17.5, 1.2 * 32.5**0.5
    variance = 1 / (100 + information)
    mean = variance * (30 + score)
    chances = norm.sf(
        bound * 50**0.5 - score, [mean * later, 0], np.sqrt([later + later**2 * variance, later])
    )
    weights = [0.6, 0.4] * norm.pdf(1.2, [0.3 * information**0.5, 0], np.sqrt([1 + 0.01 * information, 1]))
    weights /= weights.sum()

    outlook = loaded.decide(now).outlook
    assert [each["weight"] for each in outlook["scenarios"].values()] == pytest.approx(weights, abs=1e-6)
    assert [each["power"] for each in outlook["scenarios"].values()] == pytest.approx(chances, abs=0.003)
    assert outlook["utility"] == pytest.approx(
        {"going_on": 100 * weights @ chances - 7, "stopping": 0}, abs=0.3
    )


def test_later_stops_for_futility_count():
    design = {"type": "group_sequential", "looks": [0.3, 0.6], "efficacy": "none", "futility_z": [-9, 1]}
    outlook = study(design, 0.2, "plain").decide({"look1": {"z": 0.5, "n": 60}}).outlook
    steps = np.random.default_rng(0).normal(0.2 * np.array([15, 20]), np.sqrt([15, 20]), (400_000, 2))
    z = (0.5 * 15**0.5 + steps.cumsum(axis=1)) / np.sqrt([30, 50])
    expected = [(z[:, 0] <= 1).mean(), ((z[:, 0] > 1) & (z[:, 1] >= norm.isf(0.025))).mean()]
    assert [outlook["updated"][key] for key in ("stop_futility", "power")] == pytest.approx(
        expected, abs=0.004
    )


def test_a_margin_on_the_ratio_of_rates_has_the_chance_of_a_binomial_simulation():
    endpoint = {"type": "binary", "control": 0.2, "better": "lower", "non_inferiority": {"ratio": 1.4}}
    loaded = study(TWO_LOOKS, 0, "plain", endpoint=endpoint, trial__n_per_arm=400)
    now = {"control": {"n": 200, "responders": 40}, "treatment": {"n": 200, "responders": 44}}
    control, treated = (
        np.array([[40], [44]]) + np.random.default_rng(0).binomial(200, 0.2, (2, 100_000))
    ) / 400
    b = 1.4 * (1 + control) + 1 + treated  # of Farrington and Manning's quadratic for the rate under the null
    null = (b - np.sqrt(b**2 - 8 * 1.4 * (control + treated))) / 4
    z = (1.4 * control - treated) / np.sqrt((null * (1 - null) + null * (1.4 - null)) / 400)
    assert loaded.decide({"look1": now}).outlook["updated"]["power"] == pytest.approx(
        np.mean(z > 1.969), abs=0.01
    )


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("endpoint", "effect", "keys"),
    [
        ("survival", 0.4, {}),
        ("binary", {"a": 0.4, "b": 0.2}, {"test": "parametric", "futility_z": 0}),
        ("t", (0.5, 0.2), {"looks": [0.4, 0.7], "look_back": True}),
    ],
)
def test_the_mean_outlook_of_simulated_trials_is_their_power(endpoint, effect, keys):
    loaded, trials = study(TWO_LOOKS | keys, effect, endpoint), 150
    first, *_, last = conducted(loaded, trials)
    name, gaps = first.state.names[0], []
    for trial in np.flatnonzero(first.state.running):
        outlook = loaded.decide({"look1": as_observed(first.analysis, trial)}).outlook
        gaps += [outlook["updated"]["reject"][name] - last.state.rejected[0, trial]] if outlook else []
    assert len(gaps) > 80 and abs(np.mean(gaps)) < 3 * np.std(gaps) / len(gaps) ** 0.5


def test_a_trial_that_has_ended_or_adapts_has_none():
    assert study(TWO_LOOKS, 0.3, "plain").decide({"look1": {"z": 4, "n": 100}}).outlook is None
    assert (
        study(TWO_LOOKS | {"type": "multi_stage"}, 0.3, "plain").decide({"look1": {"z": 1, "n": 100}}).outlook
        is None
    )
