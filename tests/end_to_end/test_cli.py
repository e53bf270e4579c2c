import csv
import json
import os
import subprocess
import sys
from pathlib import Path

import matplotlib
import pytest
from support import COMMAND, ROOT, example, run

from trialopt import example_path
from trialopt.files.folder import locked

GRAF = example_path("graf")


@pytest.mark.slow
def test_first_run():
    assert "schizophrenia" in run("new").stdout
    assert run("new", "graf").returncode == 0
    done = run("optimize", "graf.toml")
    assert done.returncode == 0
    assert "Warning" not in done.stderr and "Error" not in done.stderr  # a slow machine shows progress there
    assert "The best design is 'adaptive'. " in done.stdout
    folder = Path("results/graf")
    with (folder / "designs.csv").open() as file:
        assert [row["design"] for row in csv.DictReader(file)] == ["adaptive", "stratification", "enrichment"]
    before = {path.name: path.read_bytes() for path in folder.iterdir()}
    (folder / "report.html").unlink()
    assert run("report", folder / "result.json").returncode == 0
    assert {path.name: path.read_bytes() for path in folder.iterdir()} == before


@pytest.mark.slow
def test_new_keeps_existing_files_and_brings_companions():
    Path("mine.toml").write_text("precious")
    done = run("new", "lung", "mine.toml")
    assert (done.returncode, Path("mine.toml").read_text()) == (2, "precious")
    run("new", "lung")
    done = run("decide", "lung.toml", "lung-observed.toml", "--json")
    assert json.loads(done.stdout)["claim"] == "enhanced"


@pytest.mark.slow
def test_json_and_settings_match_python():
    settings = [
        "utility.view=sponsor",
        "trial.alpha=5%",
        "designs.adaptive={type='adaptive_enrichment',r=0.5,alpha0=0.2}",
    ]
    done = run(
        "evaluate", GRAF, "--json", "--design", "adaptive", *(f"--set={setting}" for setting in settings)
    )
    design = {"type": "adaptive_enrichment", "r": 0.5, "alpha0": 0.2}
    ours = example("graf", utility__view="sponsor", trial__alpha=0.05, designs__adaptive=design).evaluate(
        "adaptive"
    )
    assert json.loads(done.stdout)["designs"] == ours.to_dict()["designs"]
    assert done.stderr.startswith("Warning: trial.alpha is one-sided")


@pytest.mark.slow
def test_settings_and_paths_as_windows_passes_them(tmp_path):
    home = tmp_path / "home"
    env = os.environ | {
        "HOME": str(home),
        "USERPROFILE": str(home),
        "MPLCONFIGDIR": matplotlib.get_cachedir(),
    }
    assert run("new", "graf", "~/graf.toml", env=env).returncode == 0
    split = ["'designs.adaptive={type=adaptive_enrichment,", "r=0.5,", "alpha0=0.2}'"]
    assert run("evaluate", "~/graf.toml", "--set", *split, "--out=~/out", env=env).returncode == 0
    stored = json.loads((home / "out/result.json").read_text())
    assert stored["designs"]["adaptive"]["parameters"]["alpha0"] == 0.2
    assert not Path("~").exists()


@pytest.mark.slow
def test_regions_writes_its_table_and_map():
    done = run(
        "regions",
        GRAF,
        "--set",
        "regions.x.points=4",
        "--set",
        "regions.y.points=3",
        "--out",
        "map",
        "--json",
    )
    assert len(json.loads(done.stdout)["cells"]) == 12
    assert (
        Path("map/regions.csv").read_text().splitlines()[0]
        == "x,y,best,enrichment,stratification,adaptive,worth_running,recommendation,kept_feasible"
    )
    assert Path("map/regions.png").read_bytes().startswith(b"\x89PNG")


@pytest.mark.slow
@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["optimize", "absent.toml"], "absent.toml: no such file"),
        (["optimize", GRAF, "--set", "trial.prevalence=30"], "graf.toml: trial.prevalence: must be between"),
        (["optimize", GRAF, "--set", "nonsense"], "must be path=value"),
        (["optimize", GRAF, "--design", "adaptiv"], "Did you mean 'adaptive'"),
        (["optimize", GRAF, "--out", GRAF / "below"], "cannot be written"),
        (["report", GRAF], "is not a result"),
    ],
)
def test_bad_input_exits_with_2(arguments, message):
    done = run(*arguments)
    assert (done.returncode, done.stdout) == (2, "")
    assert message in done.stderr and "Traceback" not in done.stderr


@pytest.mark.slow
def test_busy_folder_is_refused():
    with locked(Path("out")):
        done = run("optimize", GRAF, "--out", "out")
    assert done.returncode == 2 and "in use by another run" in done.stderr


@pytest.mark.slow
def test_changed_study_keeps_the_earlier_result():
    def utility(folder):
        return json.loads(Path(folder, "result.json").read_text())["designs"]["enrichment"][
            "expected_utility"
        ]

    Path("out").mkdir()
    Path("out/designs.csv").write_text("my own")
    for gain in (0.4, 0.8):
        done = run(
            "optimize",
            GRAF,
            "--design",
            "enrichment",
            "--out",
            "out",
            "--set",
            f"utility.gain_subgroup={gain}",
        )
    assert "Earlier files were moved" in done.stderr
    assert Path("out/earlier/1/designs.csv").read_text() == "my own"
    assert utility("out") == pytest.approx(2 * utility("out/earlier/2"))
    assert Path("out/earlier/2/report.html").exists()


@pytest.mark.slow
def test_ascii_console_is_no_obstacle():
    done = run(
        "decide",
        example_path("lung"),
        ROOT / "studies/lung-observed.toml",
        "--set",
        "designs.é={type='stratification'}",
        env=os.environ | {"PYTHONIOENCODING": "ascii"},
    )
    assert done.returncode == 2 and "Name one" in done.stderr


def test_help_imports_nothing_heavy():
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "trialopt", "--help"], capture_output=True, text=True
    )
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "typer" in imported and "optimize" in done.stdout
    assert not imported & {"scipy", "pandas", "matplotlib", "numpy", "optuna"}


def test_missing_argument_is_named():
    done = run("optimize")
    assert done.returncode == 2 and "Missing argument 'STUDY'" in done.stderr


def run_unread(*arguments):
    """Both streams go to a pipe whose reader has left. Without a buffer, the first print already fails."""
    reading, writing = os.pipe()
    os.close(reading)
    with open(writing, "wb") as pipe:
        command = [*COMMAND, *map(str, arguments)]
        return subprocess.run(command, stdout=pipe, stderr=pipe, env=os.environ | {"PYTHONUNBUFFERED": "1"})


DECIDE = ["decide", example_path("lung"), ROOT / "studies/lung-observed.toml"]
WITH_WARNING = [GRAF, "--design=enrichment", "--set=trial.alpha=5%"]


@pytest.mark.thorough
@pytest.mark.parametrize(
    ("arguments", "file"),
    [
        (["optimize", *WITH_WARNING], "report.html"),
        (["regions", *WITH_WARNING, "--set=regions.x.points=2", "--set=regions.y.points=2"], "regions.png"),
        (["report", ROOT / "tests/format1/result.json", "--json"], "report.html"),
        (DECIDE, "decision.json"),
    ],
    ids=["optimize", "regions", "report", "decide"],
)
def test_files_are_written_although_nobody_reads_the_output(arguments, file):
    assert run_unread(*arguments, "--out", "out").returncode == 0
    assert Path("out", file).exists()


@pytest.mark.slow
def test_bad_input_exits_with_2_although_nobody_reads_the_message():
    assert run_unread("optimize", "absent.toml").returncode == 2


def run_redirected(redirection, *arguments):
    command = ["sh", "-c", f'"$@" {redirection}', "sh", *COMMAND, *map(str, arguments)]
    return subprocess.run(command, capture_output=True, text=True)


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs a POSIX shell")
def test_streams_that_are_closed_from_the_start():
    assert run_redirected(">&-", "evaluate", *WITH_WARNING).returncode == 0
    done = run_redirected("2>&-", "evaluate", *WITH_WARNING, "--json")
    assert json.loads(done.stdout)["best"] == "enrichment"


@pytest.mark.slow
@pytest.mark.skipif(not Path("/dev/full").exists(), reason="needs a device that is always full")
def test_output_lost_to_a_full_disk_is_an_error_after_the_files():
    done = run_redirected(">/dev/full", *DECIDE, "--out", "out")
    assert done.returncode == 2 and done.stderr.startswith("Error: standard output: cannot be written")
    assert Path("out/decision.json").exists()
