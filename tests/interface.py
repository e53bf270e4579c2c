"""The public interface as a set of lines. `python tests/interface.py` prints them."""

import dataclasses
import inspect
import warnings

import pydantic
import typer.main
from support import example, study

import trialopt
from trialopt.cli import app

LOOKS = {"futility_at": 0.3, "selection_at": 0.6, "futility": 0.2}
RANGE = {"low": 0.1, "high": 0.5}
DESIGNS = {
    "traditional": {"futility_at": 0.3, "futility": RANGE},
    "enrichment": {},
    "stratification": {"influence": 0.1, "interaction": 1.2},
    "adaptive_enrichment": {"r": 0.4, "alpha0": 0.3},
    "population_selection": LOOKS | {"influence": 0.1, "interaction": 1.3},
    "treatment_selection": LOOKS | {"min_effect": 0.1},
    "optimal_enrichment": {"n1_subgroup": 30, "n1_complement": 30, "n2_min": 30, "n2_max": 31},
    "group_sequential": {"looks": [RANGE], "futility": 0.2, "efficacy_z": [3, 2.4]},
    "multi_stage": {
        "looks": [0.5],
        "futility_z": 0,
        "min_effect": 0.1,
        "resize_power": 0.8,
        "resize_max": 1.5,
        "rules": [{"when": {"complement": {"z": {"below": 0}}}, "drop": "full"}],
    },
}


def arguments(name, function):
    for at, own in enumerate(inspect.signature(function).parameters.values()):
        place = "by name" if own.kind == own.KEYWORD_ONLY else f"at {at}"
        default = "" if own.default is own.empty else f" = {own.default!r}"
        yield f"{name}({own.name}{default}) {place}"


def members(name, kind):
    if issubclass(kind, pydantic.BaseModel):
        for key, field in kind.model_fields.items():
            plain = isinstance(field.default, int | float | str)
            yield f"{name}.{key}" + (f" = {field.default!r}" if plain else "")
    elif dataclasses.is_dataclass(kind):
        yield from (f"{name}.{own.name}" for own in dataclasses.fields(kind) if own.name[0] != "_")
    inherited = {*dir(pydantic.BaseModel), *dir(Warning)}
    for key in (key for key in dir(kind) if key[0] != "_" and key not in inherited):
        yield f"{name}.{key}"
        if inspect.isfunction(getattr(kind, key)):
            yield from arguments(f"{name}.{key}", getattr(kind, key))


def python():
    for module in (trialopt, trialopt.plots):
        for key in module.__all__:
            name, value = f"{module.__name__}.{key}", getattr(module, key)
            yield name
            yield from members(name, value) if inspect.isclass(value) else arguments(name, value)


def command_line():
    for name, command in typer.main.get_command(app).commands.items():
        yield from (f"trialopt {name} {flag}" for own in command.params for flag in own.opts)


def keys(name, node):
    for key, value in node.items() if isinstance(node, dict) else ():
        yield f"{name}.{key}"
        yield from keys(f"{name}.{key}", value[0] if isinstance(value, list) and value else value)


def results():
    common = {"compute__n_sims": 400, "compute__n_trials": 3, "trial__enrollment": {"months": 12}}
    for kind, design in DESIGNS.items():
        effect = {"a": 0.3, "b": 0.4} if kind == "treatment_selection" else (0.4, 0.2)
        for endpoint in ("normal", "binary") if kind == "optimal_enrichment" else ("normal", "survival"):
            events = {"trial__events": {"full": 130, "subgroup": 50}} if endpoint == "survival" else {}
            loaded = study({"type": kind} | design, effect, endpoint, **common | events)
            yield from keys(f"{kind}, {endpoint}: design", loaded.optimize().to_dict()["designs"]["d"])
    floor = [{"scenario": "s", "metric": "power", "at_least": 0.5}]
    loaded = study({"type": "stratification", "weight_full": RANGE}, (0.4, 0.2), constraints=floor, **common)
    yield from keys("audit", loaded.audit().to_dict())
    result = loaded.optimize(tradeoff=True, value_of_information=True, sensitivity=True)
    yield from keys("optimize", result.to_dict())
    yield from (f"designs.csv: {key}" for key in result.to_frame())
    yield from (f"scenarios.csv: {key}" for key in result.characteristics())
    found = loaded.regions(x=trialopt.Axis(vary="utility.gain_full", low=1, high=2, points=2))
    yield from keys("regions", found.to_dict())
    yield from (f"regions.csv: {key} at {at}" for at, key in enumerate(found.to_frame()))
    observed = trialopt.example_path("lung").with_name("lung-observed.toml")
    yield from keys("decide", example("lung").decide(observed).to_dict())
    observed = {"look1": {"control": {"n": 50, "mean": 0}, "treatment": {"n": 50, "mean": 0.2}}}
    ended = observed | {"final": {"control": {"n": 100, "mean": 0}, "treatment": {"n": 100, "mean": 0.3}}}
    for kind in ("group_sequential", "multi_stage"):
        loaded = study({"type": kind, "looks": [0.5]}, 0.3, "plain", **common)
        yield from keys(f"{kind}: audit", loaded.audit().to_dict())
        for results in (observed, ended):
            yield from keys(f"{kind}: decide", loaded.decide(results).to_dict())


def interface():
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", trialopt.StudyWarning)
        return {*python(), *command_line(), *results()}


if __name__ == "__main__":
    print("\n".join(sorted(interface())))
