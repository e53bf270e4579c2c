import csv
import html
import io
import re
from pathlib import Path

import docx
import matplotlib.pyplot as plt
import numpy as np
import pytest
from support import ROOT, example, study

from trialopt import Axis, StudyError, load_result, plots, write_report
from trialopt.plots import _maps, _style
from trialopt.report.output import regions_files, result_files

TITLE, NAME, SCENARIO = "<script>é & $x^$ {{ 1 }} [/b]", "=SUM(A1) $a_$ <b>/..", "_50% <i> $"
GAIN = Axis(vary="utility.gain_subgroup", low=0.1, high=1, points=10)


@pytest.fixture(scope="module")
def awkward():
    base = example("graf").to_dict()
    designs = {NAME: base["designs"]["adaptive"], "-plain": {"type": "enrichment"}}
    return example(
        "graf",
        title=TITLE,
        designs=designs,
        scenarios={SCENARIO: base["scenarios"]["everyone"]} | {"other": base["scenarios"]["subgroup_only"]},
    )


@pytest.fixture(scope="module")
def result(awkward):
    return awkward.audit()


def rows(data):
    return list(csv.DictReader(io.StringIO(data.decode("utf-8-sig"))))


@pytest.mark.slow
def test_page_is_self_contained_and_keeps_text_as_text(result):
    files = result_files(result, "svg", word=False)
    page = files["report.html"].decode()
    assert not re.search(r"<script|<b>|<i>|(src|href)=\"(?!data:|#)", page)
    assert all(text in html.unescape(page) for text in (TITLE, NAME, SCENARIO))
    headings = [html.unescape(heading) for heading in re.findall("<h2 id=.*?>(.*)</h2>", page)]
    assert headings[:3] == ["Recommendation", "Assumptions", f"Protocol of '{NAME}'"]
    assert "largest familywise error found is 0.025" in page
    assert [row["design"] for row in rows(files["designs.csv"])] == ["'" + NAME, "'-plain"]
    assert all(re.fullmatch(r"[\w.-]+", name) for name in files)
    assert "<script>" not in result._repr_html_() and "<b>" not in result._repr_html_()


@pytest.mark.slow
def test_word_file_has_the_pages_content(result):
    write_report(result, "report.docx")
    write_report(result, "report.html")
    word, page = docx.Document("report.docx"), html.unescape(Path("report.html").read_text(encoding="utf-8"))
    assert (len(word.tables), len(word.inline_shapes)) == (page.count("<table>"), page.count("<img"))
    assert all(re.sub(r"^\d+\. ", "", paragraph.text) in page for paragraph in word.paragraphs)


def test_plots_show_the_results_numbers(result):
    _, ax = plt.subplots()
    assert plots.claims(result, ax=ax) is ax
    claims = [own["claim"]["subgroup"] for own in result.to_dict()["designs"][NAME]["scenarios"].values()]
    assert [bar.get_width() for bar in ax.containers[0]] == pytest.approx(claims)
    assert [text.get_text() for text in plots.prior(result).get_legend().texts] == [
        r"_50% <i> \$ (40%)",
        "other (60%)",
    ]
    with pytest.raises(StudyError, match="'-plain' has no search"):
        plots.history(result, "-plain")


@pytest.mark.slow
def test_every_cell_of_the_map_has_its_winners_color():
    found = example("graf").regions(x=GAIN, y=Axis(vary="scenarios.everyone.weight", low=0, high=1, points=8))
    ax = plots.regions(found)
    legend = ax.get_legend()
    colors = {
        text.get_text(): patch.get_facecolor()
        for text, patch in zip(legend.texts, legend.get_patches(), strict=False)
    }
    regions = [drawn for drawn in ax.collections if drawn.filled]
    inner = found.to_frame().query("0.1 < x < 1 and 0 < y < 1")
    for cell in inner.itertuples():
        (region,) = (own for own in regions if own.get_paths()[0].contains_point((cell.x, cell.y)))
        assert tuple(region.get_facecolor()[0]) == colors[cell.best]
    assert regions_files(found, "pdf")["regions.pdf"].startswith(b"%PDF")


@pytest.mark.slow
def test_curves_of_any_result(awkward):
    found = awkward.regions(x=GAIN)
    enrichment = plots.curves(found, "power", scenario=SCENARIO).lines[0]
    assert enrichment.get_ydata() == pytest.approx([0.8854] * 10, abs=1e-4)
    assert "'" + NAME in rows(regions_files(found, "png")["regions.csv"])[0]
    with pytest.raises(StudyError, match="Did you mean 'power'"):
        plots.curves(found, "powr", scenario="other")


@pytest.mark.slow
def test_committee_table_is_the_stored_rule():
    stored = load_result(ROOT / "tests/format1/result.json")
    table = rows(result_files(stored, "png", word=False)["rule-optimal.csv"])
    for z in np.random.default_rng(0).uniform(-7, 8, (200, 2)):
        (row,) = (
            row
            for row in table
            if all(
                float(row[f"z_{group}_from"] or "-inf") <= value < float(row[f"z_{group}_below"] or "inf")
                for group, value in zip(("subgroup", "complement"), z, strict=True)
            )
        )
        assert [int(row["n2_subgroup"]), int(row["n2_complement"])] == stored.design("optimal").rule.at(
            *z
        ).tolist()


@pytest.mark.slow
def test_axis_may_fix_a_searched_parameter():
    found = example("graf").regions(
        "adaptive", x=Axis(vary="designs.adaptive.r", low=0.2, high=0.6, points=3)
    )
    assert [name for name in regions_files(found, "png") if "adaptive" in name] == [
        "regions-adaptive-alpha0.png"
    ]


@pytest.mark.slow
def test_a_simulated_study_with_nothing_but_harm_has_a_report(tmp_path):
    result = study({"type": "multi_stage"}, {"a": -0.1}, "binary", compute__n_sims=2000).evaluate()
    write_report(result, tmp_path / "report.html")
    assert "Operating characteristics" in (tmp_path / "report.html").read_text(encoding="utf-8")


@pytest.mark.parametrize("shape", [(3, 4), (7, 10), (30, 25)])
def test_a_map_has_no_holes_and_every_cell_keeps_its_winner(shape):
    best = np.random.default_rng(0).integers(3, size=shape)
    leads = np.array(list(_maps._smoothed({name: best == name for name in range(3)}).values()))
    assert leads.max(axis=0).min() >= 0
    steps = [(fine - 1) // (coarse - 1) for fine, coarse in zip(leads.shape[1:], shape, strict=True)]
    assert (leads.argmax(axis=0)[:: steps[0], :: steps[1]] == best).all()


def test_shortened_names_keep_their_ends():
    names = [f"Phase III design of protocol amendment 2, after the advice, {end}" for end in ("a", "b")]
    assert [_style.text(name, 24, 2)[-3:] for name in names] == [", a", ", b"]
    assert _style.text("high_dose_weekly_pain", 16, 2) == "high_dose_\nweekly_pain"
