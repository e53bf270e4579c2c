"""The command line: argument parsing and printing. Heavy imports wait until a command runs."""

from __future__ import annotations

import atexit
import gc
import shlex
import sys
import warnings
from contextlib import nullcontext
from enum import StrEnum
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from .basics.errors import StudyError, StudyWarning, located
from .files.console import lenient_streams
from .files.delivery import deliver, save, typed
from .files.overrides import parse_settings, rejoined
from .files.reading import expanded, readable_json
from .runtime.parallel import Runner
from .runtime.processes import tune_process
from .runtime.progress import displayed
from .runtime.workers import POOL, cores

if TYPE_CHECKING:
    from .study.result import Result
    from .study.study import Study

app = typer.Typer(
    help="Find the confirmatory clinical trial design with the highest expected utility.",
    epilog="To begin: trialopt new graf, then trialopt optimize graf.toml",
    no_args_is_help=True,
    add_completion=False,
    pretty_exceptions_enable=False,
    rich_markup_mode=None,
    context_settings={"help_option_names": ["-h", "--help"]},
)


class FigureFormat(StrEnum):
    PNG = "png"
    SVG = "svg"
    PDF = "pdf"


def _home(path: Path | None) -> Path | None:
    return None if path is None else expanded(Path(path))


StudyFile = Annotated[
    Path, typer.Argument(metavar="STUDY", callback=_home, help="A study file, or a stored result.json.")
]
Set = Annotated[
    list[str] | None,
    typer.Option("--set", metavar="PATH=VALUE", help="Replace a value of the study. Repeatable."),
]
Designs = Annotated[
    list[str] | None, typer.Option("--design", metavar="NAME", help="Use only this design. Repeatable.")
]
Out = Annotated[
    Path | None, typer.Option(metavar="DIR", callback=_home, help="Output folder.  [default: results/STUDY]")
]
OptionalOut = Annotated[
    Path | None, typer.Option("--out", metavar="DIR", callback=_home, help="Also write files to this folder.")
]
Json = Annotated[bool, typer.Option("--json", help="Print the result alone, as JSON.")]
Jobs = Annotated[int | None, typer.Option(metavar="N", help="Processes to use.  [default: all cores]")]
Scheduler = Annotated[str | None, typer.Option(metavar="ADDRESS", help="Compute on this Dask cluster.")]
Figures = Annotated[FigureFormat, typer.Option(case_sensitive=False, help="File type of the figures.")]
Word = Annotated[bool, typer.Option("--word", help="Also write the report as a Word file.")]
Quick = Annotated[
    bool, typer.Option("--quick", help="Explore on the normal approximation, without simulation.")
]
_QUICK = ("compute.method=approximate",)
_DRAWING = ("trialopt.report.rendering", "trialopt.report.output")


def _version(asked: bool) -> None:
    if asked:
        from . import __version__

        print(f"trialopt {__version__}")
        raise typer.Exit


@app.callback()
def _common(
    version: Annotated[bool, typer.Option("--version", callback=_version, help="Show the version.")] = False,
) -> None:
    pass


@app.command()
def new(
    example: Annotated[str | None, typer.Argument(help="Leave out to list the examples.")] = None,
    file: Annotated[
        Path | None, typer.Argument(callback=_home, help="Where to write it.  [default: EXAMPLE.toml]")
    ] = None,
) -> None:
    """List the example studies, or write one out."""
    from .study import examples

    if example is None:
        for name, title in examples.titles().items():
            print(f"{name:<25}{title}")
        print("\nWrite one out with: trialopt new EXAMPLE [FILE]")
    else:
        written = examples.copy(example, file)
        print(f"Wrote {', '.join(map(str, written))}. Next: {typed('optimize', written[0])}")


@app.command()
def optimize(
    study: StudyFile,
    settings: Set = None,
    designs: Designs = None,
    out: Out = None,
    json: Json = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    tradeoff: Annotated[
        bool, typer.Option("--tradeoff", help="Add the sponsor and public-health trade-off.")
    ] = False,
    value_of_information: Annotated[
        bool, typer.Option("--value-of-information", help="Add what knowing the scenario would be worth.")
    ] = False,
    sensitivity: Annotated[
        bool, typer.Option("--sensitivity", help="Add which gains, costs and weights change the winner.")
    ] = False,
    figures: Figures = FigureFormat.PNG,
    word: Word = False,
    quick: Quick = False,
) -> None:
    """Search every range, and rank the designs."""
    settings = [*(settings or ()), *_QUICK * quick]
    extras = {"tradeoff": tradeoff, "value_of_information": value_of_information, "sensitivity": sensitivity}
    options = {"jobs": jobs, "scheduler": scheduler, "journal": _folder(out, study)} | extras
    _run("optimize", study, settings, designs, _folder(out, study), json, figures, word, options)


@app.command()
def evaluate(
    study: StudyFile,
    settings: Set = None,
    designs: Designs = None,
    out: OptionalOut = None,
    json: Json = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    figures: Figures = FigureFormat.PNG,
    word: Word = False,
    quick: Quick = False,
) -> None:
    """Give the operating characteristics of fixed designs."""
    settings = [*(settings or ()), *_QUICK * quick]
    options = {"jobs": jobs, "scheduler": scheduler}
    _run(
        "evaluate",
        study,
        settings,
        designs,
        _folder(out, study) if word else out,
        json,
        figures,
        word,
        options,
    )


@app.command()
def audit(
    study: StudyFile,
    settings: Set = None,
    designs: Designs = None,
    out: Out = None,
    json: Json = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    figures: Figures = FigureFormat.PNG,
    word: Word = False,
) -> None:
    """Find each optimized design's largest familywise error."""
    options = {"jobs": jobs, "scheduler": scheduler, "journal": _folder(out, study)}
    _run("audit", study, settings, designs, _folder(out, study), json, figures, word, options)


@app.command()
def regions(
    study: StudyFile,
    settings: Set = None,
    designs: Designs = None,
    out: Out = None,
    json: Json = False,
    jobs: Jobs = None,
    scheduler: Scheduler = None,
    keep: Annotated[
        str | None,
        typer.Option(metavar="NAME", help="Show the loss of keeping this design.  [default: the best]"),
    ] = None,
    figures: Figures = FigureFormat.PNG,
    quick: Quick = False,
) -> None:
    """Map which design wins over the axes in [regions]."""
    _start_worker(jobs, scheduler)
    from .files.folder import locked

    loaded = _load(study, [*(settings or ()), *_QUICK * quick])
    out = _folder(out, study)
    with locked(out):
        with displayed() as progress:
            mapped = loaded.regions(
                designs, keep=keep, jobs=jobs, scheduler=scheduler, journal=out, progress=progress
            )
        _print_json(mapped.to_dict()) if json else print(mapped)
        from .report.output import regions_files

        with displayed() as progress:
            files = regions_files(mapped, figures, Runner(jobs or loaded.compute.jobs, None, progress))
        deliver(out, "regions-details.csv", files, f"regions.{figures}", json)


@app.command()
def decide(
    study: StudyFile,
    observed: Annotated[
        Path, typer.Argument(metavar="OBSERVED", callback=_home, help="Results so far: TOML, CSV or Excel.")
    ],
    settings: Set = None,
    design: Annotated[str | None, typer.Option(metavar="NAME", help="The design that was run.")] = None,
    out: OptionalOut = None,
    json: Json = False,
    override_futility: Annotated[
        bool, typer.Option("--override-futility", help="Go on although the futility rule says stop.")
    ] = False,
    sheet: Annotated[str | None, typer.Option(metavar="NAME", help="The sheet of an Excel file.")] = None,
    word: Word = False,
) -> None:
    """Apply a design to observed interim or final results."""
    from .files.folder import locked
    from .study.result import load_result

    stored = study.suffix.lower() == ".json"
    if stored and settings:
        raise StudyError("cannot change a stored result. Give the study file instead.", "--set")
    source = load_result(study) if stored else _load(study, settings)
    _require_word(word)
    with displayed():
        decision = source.decide(observed, design, override_futility=override_futility, sheet=sheet)
    _print_json(decision.to_dict()) if json else print(decision)
    if out is not None or word:
        from .report.output import decision_files

        with locked(out := _folder(out, study)):
            files = {"decision.json": readable_json(decision.to_dict()).encode()} | decision_files(
                decision, word
            )
            deliver(out, "decision.json", files, "decision.html", json)


@app.command()
def report(
    result: Annotated[
        Path, typer.Argument(metavar="RESULT", callback=_home, help="A result.json, or its folder.")
    ],
    out: Annotated[
        Path | None,
        typer.Option(metavar="DIR", callback=_home, help="Output folder.  [default: that of RESULT]"),
    ] = None,
    json: Json = False,
    figures: Figures = FigureFormat.PNG,
    word: Word = False,
) -> None:
    """Write the report again from a stored result."""
    from .files.folder import locked
    from .report.output import result_files
    from .study.result import load_result

    path = result / "result.json" if result.is_dir() else result
    stored = load_result(path)
    out = out or path.parent
    with locked(out):
        with located(file=path), displayed() as progress:
            files = result_files(stored, figures, word, Runner(progress=progress))
            files = {"result.json": path.read_bytes()} | files
        if json:
            _print_json(stored.to_dict())
        deliver(out, "result.json", files, "report.html", json)


def _run(
    action: str,
    path: Path,
    settings: list[str] | None,
    designs: list[str] | None,
    out: Path | None,
    json: bool,
    figures: str,
    word: bool,
    options: dict[str, Any],
) -> None:
    if out is not None:
        _start_worker(options["jobs"], options["scheduler"])
    from .files.folder import locked
    from .study.result import stored_of

    study = _load(path, settings)
    _require_word(word)
    # Options that change no number are left out, so that the same numbers make the same file.
    command = ["trialopt", action, path.name]
    command += [
        part
        for flag, values in (("--set", settings), ("--design", designs))
        for v in values or ()
        for part in (flag, v)
    ]
    command += [f"--{key.replace('_', '-')}" for key, value in options.items() if value is True]
    with nullcontext() if out is None else locked(out):
        with displayed() as progress:
            result = getattr(study, action)(designs, progress=progress, **options)
        stored_of(result).amend(command=shlex.join(command))
        numbers = {"result.json": stored_of(result).json().encode()}
        try:
            if out is not None:  # before anything else can fail
                save(out, "result.json", numbers)
        finally:  # numbers that could not be saved are at least seen
            _print_result(result, json)
        if out is not None:
            from .report.output import result_files

            with displayed() as progress:
                runner = Runner(options["jobs"] or study.compute.jobs, None, progress)
                files = result_files(result, figures, word, runner)
            deliver(out, "result.json", numbers | files, "report.html", json)


def _print_result(result: Result, json: bool) -> None:
    if json:
        _print_json(result.to_dict())
        return
    from rich.console import Console

    from .report.terminal import show
    from .study.result import stored_of

    show(stored_of(result).document, Console(highlight=False, width=None if sys.stdout.isatty() else 120))


def _start_worker(jobs: int | None, scheduler: str | None) -> None:
    """Before the study is read, so that it is ready for the first task."""
    if scheduler is None and (jobs is None or jobs > 1) and cores(jobs) > 1:
        POOL.start_first(_DRAWING)


def _require_word(word: bool) -> None:
    """Before any work is done."""
    if word:
        from .report.layout import require_word

        require_word()


def _folder(out: Path | None, study: Path) -> Path:
    return out or Path("results", study.stem)


def _load(path: Path, settings: list[str] | None) -> Study:
    from .study.study import load_study

    return load_study(path, parse_settings(settings or []))


def _print_json(document: dict[str, Any]) -> None:
    print(readable_json(document))


def main() -> None:
    tune_process()
    atexit.register(gc.freeze)
    sys.argv[1:] = rejoined(sys.argv[1:])
    with warnings.catch_warnings():
        warnings.simplefilter("default", StudyWarning)
        warnings.showwarning = lambda message, *_, **__: print(f"Warning: {message}", file=sys.stderr)
        try:
            with lenient_streams():
                app(prog_name="trialopt")
        except StudyError as error:
            print(f"Error: {error}", file=sys.stderr)
            sys.exit(2)
        except SystemExit as end:
            if end.code == 130:
                print("Interrupted. Run the same command to resume.", file=sys.stderr)
            raise
        finally:
            POOL.stop()
