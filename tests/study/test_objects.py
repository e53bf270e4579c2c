"""Objects that are copied, combined or passed on from Python mean what they say."""

import gc
import warnings

import pytest
from support import example, fast_metrics, metrics, study

import trialopt as to
from trialopt import StudyError, StudyWarning
from trialopt.sources.base import Analysis


@pytest.mark.thorough
@pytest.mark.parametrize("how", ["model_copy", "copy.replace"])
def test_a_copied_study_is_valued_afresh_and_keeps_the_journal_clean(how):
    loaded, changes = example("graf"), {"utility": to.Utility(view="public_health", gain_subgroup=0.9)}
    copied = loaded.model_copy(update=changes) if how == "model_copy" else loaded.__replace__(**changes)
    written = example("graf", utility__gain_subgroup=0.9)
    assert copied.optimize(journal="out").best == "enrichment"
    assert written.optimize(journal="out").to_dict() == written.optimize().to_dict()


def test_a_copy_with_another_trial_passes_it_to_the_designs():
    loaded = example("graf")
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        larger = loaded.model_copy(update={"trial": loaded.trial.model_copy(update={"n_per_arm": 40})})
    assert larger.evaluate("enrichment").to_dict() == (
        example("graf", trial__n_per_arm=40).evaluate("enrichment").to_dict()
    )


def test_copies_are_checked():
    with pytest.raises(StudyError, match="between 0 and 1"):
        to.AdaptiveEnrichment(r=0.5, alpha0=0.3).model_copy(update={"r": 30})
    with pytest.raises(StudyError, match="Did you mean 'prevalence'"):
        to.Trial().model_copy(update={"prevalance": 0.3})
    assert to.Endpoint().model_copy(update={"control": 5}).sd == 1
    assert to.Endpoint().model_copy(update={"type": "binary", "control": 0.3}).variance is None


def test_a_designs_own_trial_is_not_replaced_silently():
    loaded = example("graf")
    own = to.Enrichment(trial=to.Trial(n_per_arm=500, prevalence=0.3))
    with pytest.warns(StudyWarning, match="'mine' has a trial of its own"):
        to.Study(trial=loaded.trial, prior=loaded.prior, designs={"mine": own})


def test_progress_is_a_switch_or_a_function():
    loaded = example("graf")
    assert loaded.evaluate("enrichment", progress=True).best == "enrichment"
    assert loaded.evaluate("enrichment", progress=False).best == "enrichment"
    with pytest.raises(StudyError, match="progress: must be True, or a function"):
        loaded.evaluate("enrichment", progress="yes")


@pytest.mark.slow
@pytest.mark.parametrize("endpoint", ["t", "binary", "survival"])
def test_simulated_trials_are_freed_without_the_garbage_collector(endpoint):
    loaded = study({"type": "multi_stage", "looks": [0.5], "keep": 1}, {"a": 0.2, "b": 0.4}, endpoint)
    gc.collect()
    gc.disable()
    try:
        metrics(loaded, 200), fast_metrics(loaded)
        assert not [own for own in gc.get_objects() if isinstance(own, Analysis)]
    finally:
        gc.enable()
