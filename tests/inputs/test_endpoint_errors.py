"""Studies with several endpoints, hypotheses or labels that are refused, and what the user is told."""

import pytest
from support import dotted, example

from trialopt import StudyError

THREE = {
    "endpoints.pain.correlation": {"sleep": 0.9},
    "endpoints.sleep": {"correlation": {"mobility": -0.9}},
}
TOO_LATE = {"designs.draft.weights": {"pfs": 0, "os": 1}, "designs.draft.efficacy": {"os": "none"}}
NO_PATH = {"designs.draft.weights": {"pfs": 1, "os": 0}, "designs.draft.transitions": {"os": {"pfs": 1}}}


@pytest.mark.parametrize(
    ("name", "changes", "key", "words"),
    [
        ("pfs_os", {"endpoints.pfs.includes": "OS1"}, "endpoints.pfs.includes", "not another endpoint"),
        ("pfs_os", {"endpoints.os.includes": "pfs"}, "endpoints.pfs.includes", "cannot include itself"),
        ("pfs_os", {"endpoints.pfs.correlation": {"os": 0.3}}, "endpoints.pfs.correlation.os", "by includes"),
        ("pfs_os", {"endpoints.pfs.control": 14}, "endpoints.pfs.control", "lower hazard than 'os'"),
        (
            "pfs_os",
            {"scenarios.both.endpoints.pfs.treatment": 20},
            "scenarios.both",
            "lower hazard than 'os'",
        ),
        (
            "pfs_os",
            {"scenarios.both.endpoints.dfs": {"effect": 0}},
            "scenarios.both.endpoints.dfs",
            "not an endpoint",
        ),
        ("pfs_os", {"labels.regular.needs": ["oss"]}, "labels.regular.needs", "not a hypothesis"),
        (
            "pfs_os",
            {"labels.regular.when": {"oss": {"z": {"below": 1}}}},
            "labels.regular.when.oss",
            "not a hypothesis",
        ),
        ("pfs_os", {"utility.gain_full": 5}, "utility.gain_full", "each label has its own gain"),
        ("pfs_os", {"trial.events": 220}, "events", "whose events it counts"),
        ("pfs_os", {"designs.draft.looks": [{"events": {"oss": 100}}]}, "looks.1.events.oss", "with events"),
        (
            "pfs_os",
            {"designs.draft.looks": [{"events": {"pfs": 420}}]},
            "looks.1",
            "out of order in the scenario",
        ),
        ("pfs_os", {"designs.draft.tested_at": {"pff": [1]}}, "tested_at.pff", "not a hypothesis"),
        ("pfs_os", {"designs.draft.tested_at": {"pfs": [3]}}, "tested_at.pfs", "from 1 to 2"),
        ("pfs_os", {"designs.draft.stop_when": ["oss"]}, "stop_when.1", "not a hypothesis"),
        ("pfs_os", {"designs.draft.spending_time": {"os": "pff"}}, "spending_time.os", "not a hypothesis"),
        ("pfs_os", {"designs.draft.planned_for": "boht"}, "planned_for", "not a scenario"),
        ("pfs_os", {"designs.draft.test": "parametric"}, "test", "known correlations"),
        ("pfs_os", {"designs.draft.rules": [{"n_per_arm": 300}]}, "rules.1.n_per_arm", "use multi_stage"),
        ("pfs_os", TOO_LATE, "weights", "can never win the label 'accelerated'"),
        ("pfs_os", NO_PATH, "transitions", "can never win the label 'regular'"),
        ("pfs_os", {"designs.draft": {"type": "traditional"}}, "draft.type", "Use group_sequential"),
        ("pfs_os", {"designs.draft": {"type": "multi_stage"}}, "draft.type", "Use group_sequential"),
        ("pfs_os", {"endpoints": {f"e{at}": {} for at in range(9)}}, "endpoints", "the limit is 8"),
        ("key_secondary", THREE, "correlation", "not valid together"),
        (
            "key_secondary",
            {"hypotheses.low_pain.arm": "high"},
            "hypotheses.low_pain",
            "same hypothesis as 'high_pain'",
        ),
        ("key_secondary", {"hypotheses.low_pain.arm": "mid"}, "hypotheses.low_pain.arm", "not among"),
        (
            "key_secondary",
            {"hypotheses.low_pain.population": "old"},
            "hypotheses.low_pain.population",
            "not among",
        ),
        (
            "key_secondary",
            {"hypotheses.low_pain": {"arm": "low"}},
            "hypotheses.low_pain.endpoint",
            "is required",
        ),
        (
            "key_secondary",
            {"hypotheses": {f"h{at}": {} for at in range(17)}},
            "hypotheses",
            "the limit is 16",
        ),
        ("graf", {"utility": {}, "labels.won": {"needs": ["full"]}}, "type", "cannot take [labels]"),
    ],
)
def test_the_error_names_the_key_and_the_cause(name, changes, key, words):
    with pytest.raises(StudyError) as caught:
        example(name, **dotted(changes))
    assert caught.value.key.endswith(key)
    assert words in caught.value.message
