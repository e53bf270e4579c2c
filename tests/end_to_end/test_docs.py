"""The manual's examples and the notebooks run, and the manual names every key."""

import dataclasses
import doctest
import importlib
import os
import pkgutil
import re
import runpy
import shlex
import shutil
import subprocess
import sys
import tomllib
from pathlib import Path

import nbclient
import nbformat
import pytest
from support import ROOT, run

import trialopt
from trialopt import Constraint, Early, Enrollment, Scenario
from trialopt.designs import DESIGNS
from trialopt.inference.tailoring import PROCEDURES
from trialopt.inputs.study_file import MODELS, NAMED
from trialopt.model.observation import record_of

PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").rglob("*.md"))]
STUDY_FILE = [f"study-file/{page.name}" for page in sorted((ROOT / "docs" / "study-file").glob("*.md"))]


def text(name):
    return (ROOT / "docs" / name).read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.parametrize(
    "page",
    [
        pytest.param("tutorial.md", marks=pytest.mark.thorough),
        "interface.md",
        "results.md",
        "deciding.md",
        "from-r.md",
        "architecture.md",
        "which-design.md",
    ],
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
        elif language == "toml":
            assert record_of(tomllib.loads(code)).entries


@pytest.mark.thorough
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
    models = [*MODELS.values(), *NAMED.values(), *DESIGNS.values(), Constraint, Early, Enrollment, Scenario]
    keys = {key for model in models for key, field in model.model_fields.items() if not field.exclude}
    manual = "".join(map(text, STUDY_FILE))
    assert {key for key in keys if f"`{key}`" not in manual} == set()
    assert {test for test in PROCEDURES if f"`{test}`" not in text("methods/designs.md")} == set()


def test_every_public_field_is_described_in_the_help():
    for kind in (getattr(trialopt, name) for name in trialopt.__all__):
        is_data = dataclasses.is_dataclass(kind)
        fields = (
            [field.name for field in dataclasses.fields(kind)]
            if is_data
            else getattr(kind, "model_fields", ())
        )
        assert [key for key in fields if not key.startswith("_") and f" {key}: " not in kind.__doc__] == []
        assert f"::: trialopt.{kind.__name__}\n" in text("reference.md")


@pytest.mark.parametrize("page", STUDY_FILE)
def test_the_tables_of_keys_are_fresh_and_their_examples_load(page):
    assert runpy.run_path(str(ROOT / "docs" / "keys.py"))["refreshed"](text(page)) == text(page)
    tables = {"trial": {"n_per_arm": 100}, "scenarios": {"works": {"effect": 0.3}}}
    for code in re.findall(r"```toml\n(.*?)```", text(page), re.DOTALL):
        tables |= tomllib.loads(code)
        assert trialopt.load_study({"designs": {"d": {"type": "group_sequential"}}} | tables).designs


@pytest.mark.parametrize("page", PAGES, ids=lambda page: str(page.relative_to(ROOT)))
def test_links_lead_somewhere(page):
    for target, anchor in re.findall(r"\]\(([^)#]+)#?([^)]*)\)", page.read_text(encoding="utf-8")):
        assert (page.parent / target).exists()
        if anchor:
            headings = re.findall(
                r"^#+ (.*)", (page.parent / target).read_text(encoding="utf-8"), re.MULTILINE
            )
            assert anchor in [re.sub(r"[^\w -]", "", line).lower().replace(" ", "-") for line in headings]


@pytest.mark.thorough
@pytest.mark.skipif(not shutil.which("Rscript"), reason="needs R")
def test_the_script_for_r_runs(monkeypatch):
    monkeypatch.setenv("PATH", str(Path(sys.executable).parent), prepend=os.pathsep)
    Path("script.R").write_text(re.search(r"```r\n(.*?)```", text("from-r.md"), re.DOTALL)[1])
    assert (
        "subgroup_only"
        in subprocess.run(["Rscript", "script.R"], capture_output=True, check=True, text=True).stdout
    )
