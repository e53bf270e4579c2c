"""The manual's examples and the notebooks run, and the manual names every key."""

import doctest
import importlib
import pkgutil
import re
import shlex
import tomllib

import nbclient
import nbformat
import pytest
from support import ROOT, run

import trialopt
from trialopt import Constraint, Early, Enrollment, Scenario
from trialopt.designs import DESIGNS
from trialopt.inference.tailoring import PROCEDURES
from trialopt.inputs.study_file import MODELS
from trialopt.model.observation import record_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    ["tutorial.md", "interface.md", "deciding.md", "from-r.md", "architecture.md", "which-design.md"],
)
def test_examples_run(page):
    blocks, names = re.findall(r"```(\w+)\n(.*?)```", text(page), re.DOTALL), {"__name__": __name__}
    assert blocks
    for language, code in blocks:
        if language == "python":
            exec(compile(code, page, "exec", dont_inherit=True), names)
        elif language == "sh":
            done = run(*shlex.split(code)[1:])
            assert done.returncode == 0 and "Warning" not in done.stderr, done.stderr
        elif file := re.match(r"# (\S+?)(, continued)?\n", code):
            with open(file[1], "a" if file[2] else "w", encoding="utf-8") as written:
                written.write(code)
        else:
            assert record_of(tomllib.loads(code)).entries


@pytest.mark.slow
@pytest.mark.parametrize(
    "path", sorted((ROOT / "studies" / "notebooks").glob("*.ipynb")), ids=lambda path: path.stem
)
def test_notebooks_run_and_show_figures(path, monkeypatch):
    monkeypatch.delenv("MPLBACKEND")
    book = nbclient.NotebookClient(nbformat.read(path, 4), timeout=300).execute()
    outputs = [output for cell in book.cells for output in cell.get("outputs", [])]
    assert {"text/html", "image/png"} <= {kind for output in outputs for kind in output.get("data", {})}
    if "priors" in path.stem:
        assert "Best: adaptive (r = 0.30" in str(book.metadata["widgets"])


@pytest.mark.slow
def test_examples_in_docstrings():
    modules = pkgutil.walk_packages(trialopt.__path__, "trialopt.")
    results = [doctest.testmod(importlib.import_module(module.name)) for module in modules]
    assert sum(own.failed for own in results) == 0 < sum(own.attempted for own in results)


def test_every_key_is_documented():
    models = [*MODELS.values(), *DESIGNS.values(), Constraint, Early, Enrollment, Scenario]
    keys = {key for model in models for key, field in model.model_fields.items() if not field.exclude}
    assert {key for key in keys if f"`{key}`" not in text("study-file.md")} == set()
    assert {test for test in PROCEDURES if f"`{test}`" not in text("methods.md")} == set()


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            assert (
                f"# {anchor.replace('-', ' ')}\n"
                in (page.parent / target).read_text(encoding="utf-8").lower()
            )
