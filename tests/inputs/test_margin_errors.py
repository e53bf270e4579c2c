"""Margins, counts, curves and looks by the month that are refused, and what the user is told."""

import pytest
from support import dotted, study

from trialopt import StudyError

SEQUENTIAL = {"type": "group_sequential", "looks": [0.5]}
COUNT = {"type": "count", "control": 2, "dispersion": 1}
PLATEAU = {"type": "survival", "curve": {"months": [12, 24], "survival": [0.6, 0.6]}}
NI, SS = "endpoint.non_inferiority", "endpoint.super_superiority"


def curve(months, survival):
    return {"endpoint": {"type": "survival", "curve": {"months": months, "survival": survival}}}


@pytest.mark.parametrize(
    ("endpoint", "changes", "key", "words"),
    [
        ("survival", {NI: {"hazard_ratio": 0.8}}, f"{NI}.hazard_ratio", "above 1, or use super_superiority"),
        ("survival", {SS: {"hazard_ratio": 1.3}}, f"{SS}.hazard_ratio", "below 1, or use non_inferiority"),
        ("binary", {NI: {"ratio": 1.2}}, f"{NI}.ratio", "below 1, or use super_superiority"),
        ("survival", {NI: {"difference": 2}}, f"{NI}.difference", "Use hazard_ratio"),
        ("normal", {NI: {"ratio": 1.2}}, f"{NI}.ratio", "Use difference"),
        ("normal", {NI: 2}, NI, "with its scale"),
        ("normal", {NI: {"difference": 1}, SS: {"difference": 1}}, SS, "both give the margin"),
        ("binary", {NI: {"difference": 10}}, f"{NI}.difference", "Write 10 points as 0.1"),
        ("binary", {SS: {"ratio": 3}}, f"{SS}.ratio", "leaves the range of a rate"),
        ("binary", {NI: {"difference": 0.1}, "scenarios.s.control": 0.05}, "scenarios.s", "leaves the range"),
        (
            "normal",
            {NI: {"difference": 1}, "designs.d": {"type": "treatment_selection"}},
            "type",
            "cannot take a margin",
        ),
        ("binary", {"scenarios.s": {"ratio": 3}}, "scenarios.s.ratio", "must stay below 1"),
        ("survival", {"scenarios.s": {"ratio": 0.7}}, "scenarios.s.ratio", "Use hazard_ratio"),
        ("survival", curve([12, 24], [0.5, 0.6]), "curve.survival", "rises to 0.6 at month 24"),
        ("survival", curve([24, 12], [0.6, 0.5]), "curve.months", "increase"),
        ("survival", curve([12, 24], [0.6]), "curve.survival", "months has 2"),
        ("survival", {"endpoint.curve": PLATEAU["curve"]}, "endpoint.curve", "Remove one"),
        ("survival", {"scenarios.s": {"hazard_ratio": [1, 0.6], "starts": [6, 0]}}, "s.starts", "increase"),
        (
            "survival",
            {"scenarios.s": {"hazard_ratio": [1, 0.6], "starts": [0]}},
            "s.starts",
            "2 hazard ratios",
        ),
        ("survival", {"endpoint": PLATEAU}, "designs.d", "at_latest"),
        ("survival", {"endpoint": PLATEAU, "designs.d": {"type": "traditional"}}, "designs.d", "plateau"),
        ("plain", {"endpoint": COUNT}, "designs.d", "never ends"),
        ("plain", {"endpoint": {"type": "count", "control": 2}}, "endpoint.dispersion", "0 for Poisson"),
        ("normal", {"designs.d.looks": [{"month": 6}]}, "looks.1.month", "Add trial.enrollment"),
        ("normal", {"designs.d.final": {"at_latest": 6}}, "final.at_latest", "Add trial.enrollment"),
        ("survival", {"designs.d.looks": [{"month": 60}]}, "looks.1", "out of order"),
        (
            "survival",
            {"designs.d.final": {"month": 30}, "designs.d.events": 99},
            "d.events",
            "Put the events into final",
        ),
        ("normal", {"scenarios.s.enrollment": {"rate": 5}}, "s.enrollment", "Add trial.enrollment"),
        ("normal", {"designs.d.futility_z": [float("inf")]}, "futility_z.1", "write -inf"),
    ],
)
def test_the_error_names_the_key_and_the_remedy(endpoint, changes, key, words):
    with pytest.raises(StudyError) as caught:
        study(SEQUENTIAL, 0.3, endpoint, **dotted(changes))
    assert caught.value.key.endswith(key)
    assert words in caught.value.message
