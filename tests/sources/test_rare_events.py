"""The simulation that draws only the patients who may have an event, against the one that draws them all."""

import pytest
from support import blueprint, study, valuation_of

from trialopt.evaluation.simulation import simulate
from trialopt.sources import by_family, rare_events

RARE = {"endpoint": {"type": "survival", "control": 300}, "trial.n_per_arm": 1000, "compute.n_sims": 10_000}
LOOKS = {"type": "group_sequential", "looks": [0.4, 0.7], "futility_z": 0}
CASES = {
    "dropout and a margin": (
        LOOKS,
        0.3,
        {"endpoint.non_inferiority": {"hazard_ratio": 1.2}, "trial.dropout": 0.3, "trial.allocation": 2},
    ),
    "slow entry, which needs more patients than are drawn first": (
        LOOKS | {"looks": [{"month": 12}], "final": {"events": 80, "at_latest": 200}},
        0.5,
        {"trial.enrollment": {"rate": [5, 20], "starts": [0, 60]}, "scenarios.s.effect_sd": 0.3},
    ),
    "a follow-up that brings far more events": (
        {"type": "traditional"},
        0.25,
        {"trial.enrollment": {"months": 12, "follow_up": 90}},
    ),
    "a bound on a point of the lattice, 8 of 26 events": ({"type": "traditional"}, 0.9, {"trial.events": 26}),
    "futility at an even split of few events": (
        LOOKS | {"looks": [{"events": 12}]},
        0.3,
        {"trial.dropout": 0.1, "trial.enrollment": {"rate": 100}},
    ),
    "futility at an even split, with dropout alone": (
        LOOKS | {"looks": [{"events": 12}]},
        0.3,
        {"trial.dropout": 0.2, "trial.enrollment": {"months": 0.01}},
    ),
    "a group that stops enrolling": (
        {"type": "population_selection", "selection_at": 0.3, "influence": 0.1},
        (0.7, 0.1),
        {"trial.events": {"full": 80, "subgroup": 45}, "trial.enrollment": {"months": 30}},
    ),
}


def loaded(case):
    design, effect, changes = CASES[case]
    usual = {"trial.events": 80, "trial.enrollment": {"months": 12, "median": 8}}
    return study(design, effect, "plain", **(RARE | usual | changes))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_all_results_agree_with_the_full_simulation(case, monkeypatch):
    def results():
        given = loaded(case)
        (evaluation,), _ = simulate([blueprint(given)], valuation_of(given), 10_000, 1)
        return evaluation.summaries[0]

    assert rare_events.has_rare_events(blueprint(loaded(case)).protocol.setup)
    some = results()
    monkeypatch.setattr(by_family, "has_rare_events", lambda setup: False)
    full = results()
    for key, value in full.metrics.items():
        error = (some.errors[key] ** 2 + full.errors[key] ** 2) ** 0.5
        assert some.metrics[key] == pytest.approx(value, abs=4 * error + 1e-4 * value), key


def test_a_design_that_changes_its_enrollment_draws_all_patients():
    adaptive = study({"type": "multi_stage", "looks": [0.5]}, 0.3, "plain", **RARE, trial__events=80)
    assert rare_events.patients_drawn(blueprint(adaptive).protocol.setup) == 2000


@pytest.mark.parametrize("stratified", [True, False])
def test_a_test_that_pools_groups_draws_all_patients(stratified):
    design = {"type": "traditional"}
    grouped = study(design, (0.9, 0.9), "plain", **RARE, trial__events=50, trial__stratified=stratified)
    assert rare_events.has_rare_events(blueprint(grouped).protocol.setup) == stratified
