"""The output folder loses nothing, and its files depend on the result alone."""

import inspect
import json
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import matplotlib
import pytest
from support import example

from trialopt import StudyError, cli, example_path, plots, write_report
from trialopt.files.folder import locked, writable
from trialopt.files.publish import publish
from trialopt.report.output import result_files

OUT, MAIN = Path("out"), "result.json"
OLD = {MAIN: b"1", "a.csv": b"a1", "b.html": b"b1"}
NEW = {MAIN: b"2", "a.csv": b"a2", "b.html": b"b2"}
EVALUATE = ["evaluate", example_path("graf"), "--design=enrichment", "--out=out"]


def held(folder=OUT):
    return {path.name: path.read_bytes() for path in folder.glob("[!.]*") if path.is_file()}


@pytest.fixture
def in_excel(monkeypatch):
    """Files in this set behave as open ones do on Windows: they can be neither moved nor replaced."""
    open_files, replace = set(), Path.replace

    def refusing(source, target):
        if open_files & {source, target}:
            raise PermissionError(13, "Access is denied")
        return replace(source, target)

    monkeypatch.setattr(Path, "replace", refusing)
    return open_files


@pytest.fixture
def command(monkeypatch, capsys):
    """Run the command line in this process, where the mocks apply; gives the exit code and standard error."""

    def run(*arguments):
        monkeypatch.setattr(sys, "argv", ["trialopt", *map(str, arguments)])
        with pytest.raises(SystemExit) as end:
            cli.main()
        return end.value.code, capsys.readouterr().err

    return run


@pytest.fixture
def published():
    publish(writable(OUT), MAIN, OLD)


@pytest.fixture(scope="module")
def result():
    return example("graf").evaluate("enrichment")


@pytest.mark.slow
def test_edited_report_is_kept(command):
    command(*EVALUATE)
    before = held()
    (OUT / "report.html").write_text("my comments")
    code, message = command("report", OUT)
    assert code == 0 and "moved to" in message
    assert (held(), held(OUT / "earlier/1")) == (before, {"report.html": b"my comments"})


def test_our_own_file_is_simply_replaced(published):
    assert publish(OUT, MAIN, OLD | {"b.html": b"new layout"}).archive is None
    assert held() == OLD | {"b.html": b"new layout"}


@pytest.mark.parametrize("index", [json.dumps(sorted(OLD)), "{broken", "[1]", '{"../a.csv": 1}'])
def test_without_digests_any_file_may_be_edited(published, index):
    (OUT / ".result.json.files").write_text(index)
    (OUT / "b.html").write_bytes(b"mine")
    publish(OUT, MAIN, OLD)
    assert (held(), held(OUT / "earlier/1")) == (OLD, {"b.html": b"mine"})


def test_result_listed_without_digests_moves_as_a_whole(published):
    (OUT / ".result.json.files").write_text(json.dumps(sorted(OLD)))
    publish(OUT, MAIN, {MAIN: b"2"})
    assert (held(), held(OUT / "earlier/1")) == ({MAIN: b"2"}, OLD)


def test_unchanged_file_may_stay_open(published, in_excel):
    in_excel.add(OUT / "a.csv")
    assert not publish(OUT, MAIN, OLD).blocked
    assert not publish(OUT, MAIN, NEW | {"a.csv": b"a1"}).blocked


@pytest.mark.parametrize("name", OLD)
def test_open_file_stops_no_other(published, in_excel, name):
    in_excel.add(OUT / name)
    for files in ({MAIN: b"2"}, NEW):  # as the commands do
        outcome = publish(OUT, MAIN, files)
    assert list(outcome.blocked) == [name]
    assert held() == NEW | {name: OLD[name], outcome.numbers.name: b"2"}
    in_excel.clear()
    assert not publish(OUT, MAIN, NEW).blocked
    assert held() == NEW | {outcome.numbers.name: b"2"}
    assert held(OUT / "earlier/1") | held(OUT / "earlier/2") == OLD


def test_open_file_of_an_earlier_result_moves_once_closed(published, in_excel):
    in_excel.add(OUT / "a.csv")
    assert list(publish(OUT, MAIN, {MAIN: b"2"}).blocked) == ["a.csv"]
    in_excel.clear()
    publish(OUT, MAIN, {MAIN: b"2"})
    assert held() == {MAIN: b"2"}


@pytest.mark.slow
@pytest.mark.parametrize(("name", "numbers"), [("designs.csv", MAIN), (MAIN, "result-2.json")])
def test_command_says_which_file_to_close(command, in_excel, name, numbers):
    command(*EVALUATE)
    in_excel.add(OUT / name)
    code, message = command(*EVALUATE, "--set=utility.gain_subgroup=0.8")
    assert code == 2 and f"Close {name}" in message
    assert message.endswith(f"trialopt report {OUT / numbers}\n")
    in_excel.clear()
    assert command("report", OUT / numbers)[0] == 0
    assert json.loads(held()[MAIN])["study"]["utility"]["gain_subgroup"] == 0.8


@pytest.mark.slow
def test_report_open_in_word_is_named(result, in_excel):
    write_report(result, "report.docx")
    in_excel.add(Path("report.docx"))
    with pytest.raises(StudyError, match=r"^report\.docx: is open in another program"):
        write_report(result, "report.docx")


def test_read_only_folder_is_refused_at_the_first_try(monkeypatch):
    tries = []

    def refusing(path, *_):
        tries.append(path)
        raise PermissionError(13, "Access is denied")

    with monkeypatch.context() as patch, pytest.raises(StudyError, match="cannot be written"):
        patch.setattr(Path, "open", refusing)
        patch.setattr(tempfile, "_get_candidate_names", lambda: pytest.fail("This hangs on Windows."))
        writable(OUT)
    assert len(tries) == 1


def test_only_its_holder_retakes_a_lock():
    def take():
        with locked(OUT.resolve()):
            pass

    with ThreadPoolExecutor(1) as other:
        with locked(OUT):
            take()
            with pytest.raises(StudyError, match="in use"):
                other.submit(take).result()
        other.submit(take).result()


@pytest.mark.slow
def test_files_ignore_matplotlib_settings_and_the_clock(result, monkeypatch):
    plain = result_files(result, "svg", word=True)
    tomorrow = time.time() + 86_400
    monkeypatch.setattr(time, "time", lambda: tomorrow)
    own = {"figure.facecolor": "black", "font.size": 30, "savefig.bbox": "tight", "text.usetex": True}
    with matplotlib.rc_context(own):
        assert result_files(result, "svg", word=True) == plain
        assert matplotlib.rcParams["font.size"] == 30


@pytest.mark.parametrize("draw", [*(getattr(plots, name) for name in plots.__all__), write_report])
def test_only_results_are_drawn(draw, result):
    first, *others = inspect.signature(draw).parameters.values()
    names = ["a.html" for parameter in others if parameter.default is parameter.empty]
    accepted = {"study": ("Study", "Result"), "result": ("Result",), "regions": ()}[first.name]
    for wrong in (example("graf"), result, "result.json", None):
        if type(wrong).__name__ not in accepted:
            with pytest.raises(StudyError, match=f"not {type(wrong).__name__}. Give what"):
                draw(wrong, *names)


def test_other_arguments_of_figures_are_checked(result):
    with pytest.raises(StudyError, match=r"^ax: must be"):
        plots.ranking(result, ax=result)
    with pytest.raises(StudyError, match=r"^design: must be"):
        plots.claims(result, ["enrichment"])
    with pytest.raises(StudyError, match=r"^path: must be"):
        write_report(result, None)
