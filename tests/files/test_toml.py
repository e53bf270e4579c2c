"""TOML as people type it, in a file and after --set."""

import contextlib
import re

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support import example

from trialopt import StudyError
from trialopt.files.overrides import parse_settings, rejoined
from trialopt.files.toml import parse_toml

AXIS = {"vary": "utility.gain_subgroup", "low": 20, "high": 200}


@pytest.mark.parametrize(
    ("text", "remedy"),
    [
        ("effect = { 2.5mg = 0.3, 5mg = 0.4 }", 'write "2.5mg"'),
        ("effect = { 2 = 0.3, 2.5 = 0.4 }", 'write "2.5"'),
        ("[scenarios.hr0.7]", 'write "hr0.7"'),
        ("[scenarios.modéré]", 'write "modéré"'),
        ("[scenarios.no effect]", 'write "no effect"'),
        ("effect = { low = 0.1, high dose = 0.3 }", 'write "high dose"'),
        ('gain = { a = "x", PD-L1+ = 0.3 }', 'write "PD-L1+"'),
        ("élevé = 1", 'write "élevé"'),
        ("r = {\n low = 0,\n high = 1\n}", "close on the same line"),
        ("r = { low = 0,  # start\n high = 1 }", "close on the same line"),
        ("r = { low = 0, high = 1", "close on the same line"),
        ("r = { low = 0, high = 1, }", "comma before the closing brace"),
        ("alpha = 0.025,", "comma at the end of the line"),
        ("sd = 1\nsd = 2", "key is given twice"),
        ("r = { low = 0, low = 1 }", "key is given twice"),
        ("[trial]\n[trial]", "table is given twice"),
        ("r = { low = 0 }\nr.high = 1", "keys in one place"),
        ("allocation = 2:1", "2 for 2:1"),
        ("weight = 1/3", "0.3333 for 1/3"),
        ("effect = { a = 1 / 3, b = 0 }", "0.3333 for 1/3"),
        ("weight = 0,3", "decimal point"),
        ("effect = { a = 0,3, b = 0 }", "decimal point"),
        ("n_sims = 100 000", "thousands"),
        ("n_sims = 100'000", "thousands"),
        ("n_sims = 1.000.000", "thousands"),
        ("n_sims = 10^6", "Write the result"),
        ("r = 0.2-0.5", "range as { low"),
        ("sd = 5.", "digit after"),
        ("seed = 007", "leading zeros"),
        ("months = 12 months", "without its unit"),
        ("fixed = $100", "without its unit"),
        ("type = binary", 'write "binary"'),
        (r"draws = data\fit.csv", 'write "data/fit.csv"'),
        ("draws = [a.csv, 'b.csv']", "needs quotes"),
        ("stratified = yes", "true or false"),
        ("sd = NA", "no empty value"),
        ("sd =", "value is missing"),
        ("sd: 1", "equals sign"),
        ("sd <- 1", "equals sign"),
        ("r = { low: 0, high: 1 }", "equals sign"),
        ("effect = c(1, 0)", "Write a list"),
        ("r = { low = 0 high = 1 }", "commas between keys"),
        ("a = [1 2]", "commas between the entries"),
        ("sd = 1 // known", "comment with #"),
        ('title = "open', "closing quote is missing"),
        ('title = "the "best" one"', "single quotes"),
        (r'title = "A\B"', "backslash"),
        ("```toml", "backticks"),
        ("[trial", "Close the table's name"),
        ("[trial] sd = 1", "alone on its line"),
        ('title = "2:1, }" # 1/3\nsd = 1 2', "Write key = value"),
    ],
)
@pytest.mark.parametrize("end", ["", "\n\n[costs]\n"])
def test_each_slip_has_its_remedy(text, remedy, end):
    with pytest.raises(StudyError, match=re.escape(remedy)):
        parse_toml(text + end)


def test_error_quotes_the_line_as_typed():
    with pytest.raises(StudyError, match=re.escape("line 3: 'b = { c = .5, d = 1/3 }'")):
        parse_toml('a = """x\ny"""\nb = { c = .5, d = 1/3 }\n')


@pytest.mark.parametrize("quote", ['"', "'", '"""', "'''"])
def test_repairs_leave_quoted_text_alone(quote):
    name = "p=.5, x = TRUE, y=5 %, z=−1, “a”\u00a0#\u200b"
    text = f"a = {{ b = {quote}{name}{quote}, c = .5, d = TRUE }} # it's “so\ne = [−.5, .25]"
    assert parse_toml(text) == {"a": {"b": name, "c": 0.5, "d": True}, "e": [-0.5, 0.25]}


@pytest.mark.parametrize("quotes", ["“”", "„“", '"”', '“"', "\u2018’"])
def test_curly_quotes(quotes):
    text = "a = {{ b = {0}p=.5 #{1}, c = {0}x{1} }}".format(*quotes)
    assert parse_toml(text) == {"a": {"b": "p=.5 #", "c": "x"}}


@pytest.mark.parametrize(
    "path", [r"C:\Users\O'Brien\new\fit.csv", r"\\server\share\fit.csv", r"..\p=.5\x.csv"]
)
def test_windows_paths_of_draws(path):
    assert parse_toml(f'Draws = "{path}"') == {"Draws": path}
    assert parse_toml(f's = {{ draws = "{path}", t = "a\\tb" }}') == {"s": {"draws": path, "t": "a\tb"}}
    assert parse_toml(f'draws = [\n"{path}", # one\n"a\\\\b", "{path}"]') == {"draws": [path, r"a\b", path]}
    for value in (path, f'"{path}"'):
        assert parse_settings([f"s.draws={value}"]) == {"s.draws": path}


@pytest.mark.parametrize(
    ("key", "typed", "meant"),
    [
        ("type", "binomial", "binary"),
        ("type", "Continuous", "normal"),
        ("type", "time-to-event", "survival"),
        ("type", "nromal", "normal"),
        ("type", "nominal", None),
        ("type", "log-normal", None),
        ("variance", "unknown", "estimated"),
    ],
)
def test_suggestions_go_by_meaning(key, typed, meant):
    with pytest.raises(StudyError) as refusal:
        example("graf", endpoint={key: typed})
    assert re.findall(r"Did you mean '(\w+)'", str(refusal.value)) == ([meant] if meant else [])


@pytest.mark.parametrize(
    ("setting", "value"),
    [
        ("x={vary=utility.gain_subgroup, low=20, high=200}", AXIS),
        ('x={vary="utility.gain_subgroup", low=20, high=200}', AXIS),
        ("'x={vary=utility.gain_subgroup, low=20, high=200}'", AXIS),
        ("x='{vary=utility.gain_subgroup, low=20, high=200}'", AXIS),
        ("x=[{metric=claim.full, at_least=80%}]", [{"metric": "claim.full", "at_least": "80%"}]),
        (r"x=[data\run 1.csv, C:\new\O'Neil#2.csv]", [r"data\run 1.csv", r"C:\new\O'Neil#2.csv"]),
        ("x={a=theta[1], b=m[1,2]}", {"a": "theta[1]", "b": "m[1,2]"}),
        ("x={2.5mg=.3, dose élevée=-1, on=TRUE}", {"2.5mg": 0.3, "dose élevée": -1, "on": True}),
        (
            "x={r.low=0, n.'2.5mg'=1, 'a'.b='c, d=e'}",
            {"r": {"low": 0}, "n": {"2.5mg": 1}, "a": {"b": "c, d=e"}},
        ),
        ('x={a."b, c"=1}', {"a": {"b, c": 1}}),
        ("'x=0.5'", 0.5),
        ("x='5'", "5"),
        ("x=Phase 3, p=.5", "Phase 3, p=.5"),
    ],
)
def test_settings_from_any_shell(setting, value):
    assert parse_settings([setting]) == {"x": value}


@pytest.mark.parametrize(
    ("value", "remedy"),
    [("{vary=a low=1}", "commas between keys"), ("{low=0,5}", "decimal point"), ("{vary=a", "must close")],
)
def test_bad_settings(value, remedy):
    with pytest.raises(StudyError, match=f"^--set x: .*{remedy}"):
        parse_settings([f"x={value}"])


def test_only_split_settings_are_rejoined():
    assert rejoined(["--set", "'x={a=1,", "b=2}'", "--json"]) == ["--set", "'x={a=1, b=2}'", "--json"]
    assert rejoined(["--set=title='A", "B'"]) == ["--set=title='A B'"]
    whole = ["--set", "title=Crohn's", "--set", "x='a'", "--out", "'b", "c'"]
    assert rejoined(whole) == whole


@settings(max_examples=500)
@given(st.text("a1.=,{}[]\"'\\#“”\u2018’ \n%:", max_size=20))
def test_any_text(text):
    for read in (
        parse_toml,
        lambda text: parse_toml(f"draws = {text}"),
        lambda text: parse_settings([f"x={text}"]),
    ):
        with contextlib.suppress(StudyError):
            read(text)
