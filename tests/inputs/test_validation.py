import json
import re
import tomllib
from importlib.resources import files

import jsonschema
import pytest
from support import example

import trialopt
from trialopt import StudyError, StudyWarning
from trialopt.study.examples import examples
from trialopt.study.schema import schema


@pytest.mark.parametrize(
    ("name", "path", "value", "message"),
    [
        ("graf", "trial.prevalance", 0.3, "trial.prevalance: is not a known key. Did you mean 'prevalence'?"),
        ("graf", "trial.prevalence", 30, "For 30 percent, write 0.3"),
        ("graf", "trial.prevalence", "1/3", "Write 0.333333"),
        ("graf", "trial.alpha", float("nan"), "trial.alpha: must be a finite number"),
        ("graf", "trial.n_per_arm", True, "must be a number"),
        ("graf", "trial.n_per_arm", 10**7, "between 1 and 100,000"),
        ("graf", "compute.n_sims", 10**10, "compute.n_sims: must be between"),
        ("graf", "regions.x.points", 5000, "the limit is 250,000"),
        ("graf", "format", 2, "Upgrade trialopt"),
        ("graf", "scenarios.subgroup_only.weight", 0.5, "the weights sum to 0.9"),
        (
            "graf",
            "designs.adaptive.r",
            {"low": 0.8, "high": 0.2},
            "designs.adaptive.r: low (0.8) is above high",
        ),
        ("graf", "designs.adaptiv.r", 0.3, "Did you mean 'adaptive'?"),
        ("graf", "designs.x", {"type": "treatment_selection", "selection_at": 0.5}, "needs scenarios by arm"),
        ("graf", "utility.gain_subgroup", {"low": 0, "high": 1}, "must be a single number"),
        (
            "oncology",
            "trial.events.full",
            421,
            "trial.events: the target of 421 events is above the 420 patients",
        ),
        ("oncology", "designs.adaptive.futility_at", 0.7, "is after selection_at"),
        ("phase2", "endpoint.control", 1, "strictly between 0 and 1"),
        ("schizophrenia", "scenarios.all_work.treatment", {"L": -18, "M": -18}, "lacks the arm 'H'"),
        (
            "schizophrenia",
            "scenarios.all_work.treatment",
            dict.fromkeys("abcdefghijklm", 0),
            "the limit is 12",
        ),
        ("schizophrenia", "designs.x", {"type": "enrichment"}, "needs a subgroup"),
        ("net_benefit", "designs.optimal.n2_min", 600, "above n2_max"),
        (
            "net_benefit",
            "scenarios",
            {str(i): {"effect": 0.3, "effect_sd": 0.1} for i in range(5)},
            "at most 128 points",
        ),
        ("cheapest", "constraints.1.at_least", 90, "For 90 percent"),
        ("cheapest", "constraints.1.scenario", "planed", "Did you mean 'planned'?"),
    ],
)
def test_messages_name_the_file_the_key_and_the_remedy(name, path, value, message):
    with pytest.raises(StudyError, match=re.escape(f"{name}.toml: ") + ".*" + re.escape(message)):
        example(name, **{path: value})


def test_objects_are_validated_and_immutable():
    with pytest.raises(StudyError, match="r: must be between 0 and 1"):
        trialopt.AdaptiveEnrichment(r=1.5, alpha0=0.3)
    with pytest.raises(StudyError, match="Did you mean 'alpha0'"):
        trialopt.AdaptiveEnrichment(r=0.5, alpha_0=0.3)
    with pytest.raises(StudyError, match=r"trial: must be a trialopt\.Trial"):
        trialopt.Enrichment().expected_utility({"s": trialopt.Scenario(effect=1)}, trialopt.Utility())
    with pytest.raises(ValueError, match="frozen"):
        trialopt.Trial(n_per_arm=20).alpha = 0.05


def test_errors_found_before_computing():
    with pytest.raises(StudyError, match=r"designs\.adaptive\.r: is a range"):
        example("graf").evaluate()
    with pytest.raises(StudyError, match="Should it be 'lower'"):
        example("schizophrenia", endpoint__better="higher").optimize()
    with pytest.raises(StudyError, match="Did you mean 'power'"):
        example("cheapest", **{"constraints.1.metric": "powr"}).optimize()


def test_two_sided_alpha_is_a_warning():
    with pytest.warns(StudyWarning, match="looks two-sided"):
        assert example("graf", trial__alpha=0.05).evaluate("enrichment").best == "enrichment"


def test_shipped_schema_is_current_and_fits_the_examples():
    shipped = json.loads(files("trialopt").joinpath("study.schema.json").read_text())

    def keys(node):
        """Only names and bounds, since the layout changes with pydantic's version."""
        return sorted(re.findall(r'"(\w+)": (-?\d[\d.e+-]*|{)', json.dumps(node)))

    assert keys(shipped) == keys(schema()), (
        "Run: python -m trialopt.study.schema > src/trialopt/study.schema.json"
    )
    validator = jsonschema.Draft202012Validator(shipped)
    for name, path in examples().items():
        validator.validate(tomllib.loads(path.read_text()))
        validator.validate(example(name).to_dict())
    for table, bad in (
        ("trial", {"prevalence": 30}),
        ("utility", {"veiw": "sponsor"}),
        ("designs", {"d": {"type": "enrichment", "r": 1}}),
    ):
        assert not validator.is_valid(example("graf").to_dict() | {table: bad})
