"""Files as people save them give the numbers of a clean file, or a message that names the cause."""

import contextlib
import json
import os
import re
import zipfile
from pathlib import Path

import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import ROOT, example

from trialopt import StudyError, StudyWarning, example_path, load_result, load_study
from trialopt.basics import limits

GRAF = example_path("graf").read_text().replace("or adapt?", "ou adapté?")
DRAWS = {"subgroup": [0.5, 0.625, 0.75], "complement": [0.25, 0.375, 0.125]}
CLEAN = "subgroup,complement\n0.5,0.25\n0.625,0.375\n0.75,0.125\n"


def load(data, name="study.toml"):
    Path(name).write_bytes(data if isinstance(data, bytes) else data.encode())
    return load_study(name)


def draws(data, **more):
    Path("inner").mkdir(exist_ok=True)
    Path("inner/phase2-draws.csv").write_bytes(data if isinstance(data, bytes) else data.encode())
    Path("inner/study.toml").write_bytes(example_path("phase2").read_bytes())
    return load_study("inner/study.toml", more).to_dict()["scenarios"]["phase2"]["draws"]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-le", "utf-16-be", "cp1252"])
@pytest.mark.parametrize("end", ["\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    assert load(GRAF.replace("\n", end).encode(encoding)) == load(GRAF)


@pytest.mark.parametrize(
    ("old", "new"),
    [
        ('"public_health"', '" Public Health"'),
        ('"adaptive_enrichment"', "“Adaptive-Enrichment”"),
        ("alpha = 0.025", 'Alpha = "2.5%"'),
        ("prevalence = 0.3", "prevalence = 30 %"),
        ("weight = 0.4", "weight = .4"),
        ("[trial]\nn_per_arm", '[TRIAL]\n"N per arm"'),
        ("{ subgroup = 1, complement = 0 }", "{ Subgroup = 1, COMPLEMENT = 0 }"),
    ],
)
def test_spellings(old, new):
    assert old in GRAF
    assert load(GRAF.replace(old, new)) == load(GRAF)


@pytest.mark.parametrize(
    "text",
    [
        CLEAN.replace(",", ";").replace(".", ","),
        CLEAN.replace(",", "\t").encode("utf-16"),
        CLEAN.replace("\n", "\r\n,\r\n"),
        "Posterior draws, étude 2\n\n".encode("cp1252") + CLEAN.upper().encode(),
        '"","subgroup","complement"\n"1",0.5,0.25\n"2",0.625,0.375\n"3",0.75,0.125\n',
        '"subgroup" "complement"\n"1" 0.5 0.25\n"2" 0.625 0.375\n"3" 0.75 0.125\n',
        '# model = "x\nlp__,complement,subgroup\n# Step\n1,0.25,0.5\n2,0.375,0.625\n1,0.125,0.75\n# End\n',
        "subgroup,complement\n50%,25%\n62.5%,37.5%\n75%,12.5%",
    ],
)
def test_tables_of_draws(text):
    assert draws(text) == DRAWS


def test_another_code_page_is_not_garbled_silently():
    with pytest.warns(StudyWarning, match="Save it as UTF-8"):
        load(GRAF.replace("ou adapté?", "адаптация").encode("cp1251"))


def test_excel_and_renamed_columns():
    book = openpyxl.Workbook()
    for row in (["Draws"], [], ["theta[1]", "theta[2]"], *zip(*DRAWS.values(), strict=True)):
        book.active.append(row)
    book.save("draws.xlsx")
    columns = {"scenarios.phase2.columns": {"subgroup": "theta[1]", "complement": "theta[2]"}}
    assert draws(Path("draws.xlsx").read_bytes(), **columns) == DRAWS


@pytest.mark.parametrize(
    ("text", "message"),
    [
        (CLEAN.replace("0.375", "NA"), "line 3, column 'complement'"),
        (CLEAN.replace("0.375", "inf"), "finite"),
        (CLEAN.replace("0.625", "#DIV/0!"), "line 3, column 'subgroup'"),
        (CLEAN.replace(".", ","), "more cells than the header"),
        ("subgroup;complement\n0,5;0.25\n", "decimal mark"),
        (CLEAN.replace("complement", "rest"), "has no column 'complement'"),
        (CLEAN.replace("0.625", "62.5"), "between 0 and 1"),
        (b"PK\x03\x04broken", "Excel"),
        ("", "no header"),
    ],
)
def test_bad_tables(text, message):
    with pytest.raises(StudyError, match=message):
        draws(text)


def test_observed_results_from_a_table():
    Path("final.csv").write_text(
        "Stage;Group;Hazard ratio;Events\nFinal;Subgroup;0,69;222\nFinal;Complement;0,82;150\n"
    )
    assert example("lung").decide("final.csv") == example("lung").decide(
        ROOT / "studies" / "lung-observed.toml"
    )


HEADER = ["stage", "group", "hazard_ratio", "events"]
DRAFT = [HEADER, ["final", "subgroup", 0.5, 222], ["final", "complement", 0.6, 150]]
LOCKED = [HEADER, ["final", "subgroup", 0.95, 222], ["final", "complement", 0.99, 150]]


def workbook(hidden=(), edit=(b"", b""), **sheets):
    """`edit` is a pattern and its replacement in the sheets' XML, to mimic other writers."""
    book = openpyxl.Workbook()
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name in hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save("plain.xlsx")
    with zipfile.ZipFile("plain.xlsx") as plain, zipfile.ZipFile("book.xlsx", "w") as edited:
        for name in plain.namelist():
            edited.writestr(name, re.sub(*edit, plain.read(name)))
    return Path("book.xlsx")


def test_hidden_sheets_are_skipped_unless_named():
    book = workbook(draft=DRAFT, locked=LOCKED, hidden=["draft"])
    with pytest.warns(StudyWarning, match="Read sheet 'locked'.*hidden: sheet 'draft'"):
        assert example("lung").decide(book).claim is None
    assert example("lung").decide(book, sheet="Draft").claim is not None
    with pytest.raises(StudyError, match=r"no header.*hidden: sheet 'draft'"):
        example("lung").decide(workbook(draft=DRAFT, hidden=["draft"]))


def test_several_sheets_that_fit_need_a_name():
    book = workbook(draft=DRAFT, locked=LOCKED)
    with pytest.raises(StudyError, match=r"'draft', 'locked'.*--sheet"):
        example("lung").decide(book)
    with pytest.raises(StudyError, match="Did you mean 'locked'"):
        example("lung").decide(book, sheet="lockd")
    with pytest.raises(StudyError, match="not an Excel workbook"):
        example("lung").decide(ROOT / "studies" / "lung-observed.toml", sheet="locked")
    stored = example("lung", compute__n_sims=100, compute__jobs=1).evaluate()
    assert stored.decide(book, sheet="locked").claim is None


def test_sheet_of_draws():
    rows = [list(DRAWS), *zip(*DRAWS.values(), strict=True)]
    data = workbook(old=rows[:2], new=rows).read_bytes()
    with pytest.raises(StudyError, match="several sheets that fit: 'old', 'new'"):
        draws(data)
    assert draws(data, **{"scenarios.phase2.sheet": "new"}) == DRAWS


@pytest.mark.parametrize("size", [b"A1", b"A1:D2", b"A1:XFD1048576"])
def test_declared_size_of_a_sheet_is_ignored(size):
    book = workbook(only=DRAFT, edit=(rb'<dimension ref="[^"]*"', b'<dimension ref="' + size + b'"'))
    assert example("lung").decide(book) == example("lung").decide(workbook(only=DRAFT))


def test_formulas_need_a_stored_value():
    rows = [[*HEADER, "z"], [*LOCKED[1], "=1/4"], LOCKED[2]]
    empty = rb"<v ?/>|<v></v>"
    for stored in (b"", b"<v/>", b"<v>0</v>"):
        with pytest.raises(StudyError, match="line 2, column 'z': is a formula with no stored value"):
            example("lung").decide(workbook(only=rows, edit=(empty, stored)))
    computed = example("lung").decide(workbook(only=rows, edit=(empty, b"<v>0.25</v>")))
    rows[1][-1] = 0.25
    assert computed == example("lung").decide(workbook(only=rows))


def test_missing_column_lists_those_found():
    with pytest.raises(StudyError, match="columns found are 'subgroup', 'rest'"):
        draws(CLEAN.replace("complement", "rest").replace(",", ";"))
    with pytest.raises(StudyError, match="Sheet 'only' has the columns 'look', 'group'"):
        example("lung").decide(workbook(only=[["look", *HEADER[1:]], *DRAFT[1:]]))


def test_absurd_observed_hazard_ratio():
    entry = {"hazard_ratio": 70, "events": 200}
    with pytest.warns(StudyWarning, match="final.subgroup has a hazard ratio of 70"):
        example("lung").decide({"final": {"subgroup": entry, "complement": entry}})


@pytest.mark.slow
def test_files_past_the_limits():
    with pytest.raises(StudyError, match="Thin the draws"):
        draws("subgroup,complement\n" + "0.5,0.5\n" * (limits.DRAWS + 1))
    os.truncate("inner/study.toml", limits.STUDY_FILE_BYTES + 1)
    with pytest.raises(StudyError, match="larger than the limit"):
        load_study("inner/study.toml")


def test_a_result_opens_whatever_its_size(monkeypatch):
    draws(CLEAN)
    result = load_study("inner/study.toml", {"compute.n_sims": 500}).evaluate("enrichment")
    monkeypatch.setattr(limits, "FILE_BYTES", 100)
    monkeypatch.setattr(limits, "STUDY_FILE_BYTES", 100)
    for name in ("result.json", "result.saved"):
        result.save(name)
        assert load_result(name).to_dict() == result.to_dict()
        assert load_study(name).to_dict()["scenarios"]["phase2"]["draws"] == DRAWS
    Path("other.json").write_text(json.dumps({"format": 1, "rows": [0] * 100}))
    for read in (load_result, load_study):
        with pytest.raises(StudyError, match="larger than the limit"):
            read("other.json")


def test_stored_result_needs_no_other_file():
    draws(CLEAN)
    loaded = load_study("inner/study.toml", {"compute.n_sims": 500})
    loaded.evaluate("enrichment").save("result.json")
    Path("inner/phase2-draws.csv").unlink()
    assert load_study("result.json").evaluate("enrichment").to_dict() == load_result("result.json").to_dict()


# Fuzzing: any exception but StudyError fails the test.

SCALARS = st.one_of(
    st.booleans(),
    st.integers(),
    st.floats(),
    st.text(max_size=5),
    st.sampled_from([0, 1, 0.5, "50%", "full"]),
)
KEYS = st.sampled_from(
    ["low", "high", "subgroup", "complement", "control", "full", "L", "months", "", "type"]
)
VALUES = st.recursive(
    SCALARS,
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(KEYS, inner, max_size=3),
    max_leaves=4,
)
EXAMPLES = ("graf", "oncology", "schizophrenia", "net_benefit", "cheapest", "sequential", "impassion031")
BASES = [example(name).to_dict() for name in EXAMPLES]


def paths(node, above=()):
    for key, value in node.items() if isinstance(node, dict) else enumerate(node, 1):
        yield (*above, str(key))
        yield from paths(value, (*above, str(key))) if isinstance(value, dict | list) else ()


def damaged(text):
    pieces = st.tuples(
        st.integers(0, len(text)),
        st.integers(0, 12),
        st.binary(max_size=3) | st.sampled_from([b'"', b";", b",", b"\n", b"[", b"9e999"]),
    )

    def apply(edits):
        data = text.encode()
        for at, length, new in edits:
            data = data[:at] + new + data[at + length :]
        return data

    return st.lists(pieces, min_size=1, max_size=3).map(apply) | st.binary(max_size=40)


@pytest.mark.slow
@settings(max_examples=600)
@given(st.sampled_from([(base, ".".join(path)) for base in BASES for path in paths(base)]), VALUES)
def test_any_value_anywhere_in_a_study(place, value):
    with contextlib.suppress(StudyError):
        json.dumps(load_study(place[0], {place[1]: value}).to_dict(), allow_nan=False)


@pytest.mark.slow
@settings(max_examples=200)
@given(damaged(GRAF))
def test_damaged_study_files(data):
    with contextlib.suppress(StudyError):
        assert load(data).designs


@pytest.mark.slow
@settings(max_examples=200)
@given(damaged(CLEAN))
def test_damaged_draws(data):
    with contextlib.suppress(StudyError):
        assert all(0 < rate < 1 for column in draws(data).values() for rate in column)


@pytest.mark.slow
@settings(max_examples=300)
@given(
    damaged("stage,group,hazard_ratio,events\nfinal,subgroup,0.69,222\nfinal,complement,0.82,150\n")
    | damaged(
        "[final]\nsubgroup={hazard_ratio=0.69,events=222}\ncomplement={hazard_ratio=0.8,lower=0.6,upper=1.1}"
    )
)
def test_damaged_observed_results(data):
    Path("observed.txt").write_bytes(data)
    with contextlib.suppress(StudyError):
        assert example("lung").decide("observed.txt").decision == "final"
