"""What the releases stored: format1/ is from 13aaefa, format1_sequential/ from 8d87946. Never remake them."""

import copy
import itertools
import json
import shutil
from pathlib import Path

import optuna
import pytest
from support import ROOT

from trialopt import StudyError, load_result, load_study, write_report
from trialopt.report import figures, text_tables
from trialopt.study import evidence

FOLDER = ROOT / "tests" / "format1"
SEQUENTIAL = ROOT / "tests" / "format1_sequential"
STORED = json.loads((FOLDER / "result.json").read_text())


@pytest.mark.slow
def test_result_opens_whole():
    result = load_result(FOLDER / "result.json")
    assert result.to_dict() == STORED
    write_report(result, "report.html")
    assert "largest familywise error" in Path("report.html").read_text(encoding="utf-8")
    assert result.decide(FOLDER / "observed.csv", "optimal").selected == ["subgroup"]


def apart_from_time(part):
    """A trial that screens more people than its enrollment period holds now goes on at the final rate."""
    months = [own["expected_months"] for own in part["scenarios"].values()]
    return part["expected_utility"] + 0.1 * (0.5 * months[0] + 0.25 * months[1] + 0.25 * months[2])


@pytest.mark.thorough
def test_study_still_means_the_same_beside_its_old_journal():
    shutil.copy(FOLDER / "search.journal", "search.journal")
    loaded = load_study(FOLDER / "study.toml")
    assert load_study(FOLDER / "result.json")._inputs.resolved() == loaded._inputs.resolved()
    for name, part in loaded.optimize(journal=".").to_dict()["designs"].items():
        old = STORED["designs"][name]
        if name == "optimal":  # its rule is derived from the durations, which the first release got wrong
            assert apart_from_time(part) == pytest.approx(apart_from_time(old), rel=0.003)
        else:
            assert apart_from_time(part) == pytest.approx(apart_from_time(old), abs=4 * old["error"] + 1e-3)
    assert Path("search.journal").read_bytes().startswith((FOLDER / "search.journal").read_bytes())
    storage = optuna.storages.JournalStorage(optuna.storages.journal.JournalFileBackend("search.journal"))
    assert optuna.get_all_study_names(storage)[0].startswith("tailoring")


@pytest.mark.slow
def test_result_of_both_sequential_designs_opens_whole():
    result = load_result(SEQUENTIAL / "result.json")
    assert result.to_dict() == json.loads((SEQUENTIAL / "result.json").read_text())
    write_report(result, "report.html")
    assert "The best design is &#39;sequential&#39;" in Path("report.html").read_text(encoding="utf-8")
    assert result.decide(SEQUENTIAL / "observed.toml", "staged").selected == ["subgroup"]
    assert result.design("sequential").looks == (0.8,)


@pytest.mark.slow
def test_sequential_study_still_means_the_same_beside_its_old_journal():
    shutil.copy(SEQUENTIAL / "search.journal", "search.journal")
    stored = json.loads((SEQUENTIAL / "result.json").read_text())
    loaded = load_study(SEQUENTIAL / "study.toml")
    assert load_study(SEQUENTIAL / "result.json")._inputs.resolved() == loaded._inputs.resolved()
    for name, part in loaded.optimize(journal=".").to_dict()["designs"].items():
        old = stored["designs"][name]
        for scenario in ("works", "none"):  # the third states a median under a delay, which was misread
            power, error = old["scenarios"][scenario]["power"], old["errors"][scenario]["power"]
            assert part["scenarios"][scenario]["power"] == pytest.approx(power, abs=3 * error)
    assert Path("search.journal").read_bytes().startswith((SEQUENTIAL / "search.journal").read_bytes())


def test_newer_format_is_refused():
    Path("result.json").write_text(json.dumps(STORED | {"format": 2}))
    for read in (load_result, load_study):
        with pytest.raises(StudyError, match=r"has format 2.*Upgrade trialopt"):
            read("result.json")


def places(node, above=()):
    """Every key, and the first item of every list."""
    children = (
        node.items() if isinstance(node, dict) else enumerate(node[:1]) if isinstance(node, list) else ()
    )
    for key, value in children:
        yield (*above, key)
        yield from places(value, (*above, key))


def damaged(document):
    """At each place in turn, the value is removed, made text or made null."""
    for (*above, key), damage in zip(places(document), itertools.cycle(["gone", "text", None])):
        node = copied = copy.deepcopy(document)
        for step in above:
            node = node[step]
        node[key] = damage
        if damage == "gone":
            del node[key]
        yield copied


def only(document, name):
    designs = {name: document["designs"][name]}
    return document | {"ranking": [name], "best": name, "runner_up": None, "designs": designs}


@pytest.mark.thorough
@pytest.mark.parametrize("folder, name", [(FOLDER, "tailoring"), (SEQUENTIAL, "sequential")])
def test_damage_anywhere_in_a_result_is_an_error_or_harmless(folder, name, monkeypatch):
    monkeypatch.setattr(figures.Figure, "png", b"")  # drawing would take minutes
    monkeypatch.setattr(evidence, "_TRIALS", 100)
    monkeypatch.setattr(evidence, "_PATIENT_TRIALS", 100)
    monkeypatch.setattr("trialopt.diagnostics.level_check.CONFIRMATION", 100)
    refused = 0
    for document in damaged(only(json.loads((folder / "result.json").read_text()), name)):
        Path("result.json").write_text(json.dumps(document))
        try:
            write_report(load_result("result.json"), "report.html")
        except StudyError:
            refused += 1
    assert refused > 100


def test_damage_is_named_on_loading():
    document = copy.deepcopy(STORED)
    document["designs"]["tailoring"]["error"] = "small"
    Path("result.json").write_text(json.dumps(document))
    with pytest.raises(StudyError, match=r"result.json.*designs.tailoring.error.*damaged"):
        load_result("result.json")
    assert load_study("result.json").designs  # from which the result can be computed again


def test_a_bug_of_ours_is_not_blamed_on_the_file(monkeypatch):
    monkeypatch.setattr(text_tables, "ranking", lambda *_, **__: {}["bug"])
    with pytest.raises(KeyError, match="bug"):
        write_report(load_result(FOLDER / "result.json"), "report.html")


def test_keys_of_a_later_release_are_kept_and_do_no_harm(monkeypatch):
    monkeypatch.setattr(figures.Figure, "png", b"")
    document = copy.deepcopy(only(STORED, "tailoring")) | {"outlook": 1}
    for table in ("scenarios", "errors"):
        for results in document["designs"]["tailoring"][table].values():
            results["reject_at"] = {"look1": 0.5}
    Path("result.json").write_text(json.dumps(document))
    result = load_result("result.json")
    write_report(result, "report.html")
    assert result.to_dict() == document
