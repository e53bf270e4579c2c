"""Remake every figure in this folder from the example studies: `python figures/make.py [graf ...]`."""

import sys
import warnings
from functools import partial
from pathlib import Path

import matplotlib.pyplot as plt
import pandas as pd

import trialopt
from trialopt import Axis, plots

GAIN, WEIGHT = "utility.gain_subgroup", "scenarios.everyone.weight"
VIEWS = {"public_health": "Public health", "sponsor": "Sponsor"}
FIXED = ["enrichment", "stratification"]


def example(name, overrides=None):
    return trialopt.load_study(trialopt.example_path(name), overrides)


def panels(name, rows, columns, size=(4.2, 3.4)):
    """Yields the axes in reading order, and saves the figure after the last."""
    figure, axes = plt.subplots(
        rows, columns, figsize=(size[0] * columns + 1.5, size[1] * rows), layout="constrained", squeeze=False
    )
    yield from axes.flat
    for ax in axes.flat:
        if ax is not axes[0, -1] and ax.get_legend():
            ax.get_legend().remove()
    save(figure, name)


def save(figure, name):
    figure.savefig(Path(__file__).with_name(f"{name}.png"), dpi=110)
    plt.close(figure)
    print(f"{name}.png")


def graf():
    for ax, gain in zip(panels("graf-1", 1, 3), (1, 0.5, 0.3), strict=True):
        settings = {
            "scenarios": {"truth": {"effect": {"subgroup": -1, "complement": 0}}},
            "utility.view": "sponsor",
        }
        study = example("graf", settings | {GAIN: gain, "title": f"Sponsor, gain {gain}"})
        x = Axis(vary="scenarios.truth.effect.subgroup", low=0.02, high=2, points=45)
        y = Axis(vary="scenarios.truth.effect.complement", low=-0.5, high=1.5, points=45)
        plots.regions(study.regions(FIXED, x=x, y=y), ax=ax).set(
            xlabel="Effect size in the subgroup", ylabel="Effect size in the complement"
        )
    cases = [(view, gain) for view in VIEWS for gain in (1, 0.5, 0.3)]
    for ax, (view, gain) in zip(panels("graf-2", 2, 3), cases, strict=True):
        study = example("graf", {"utility.view": view, GAIN: gain, "title": f"{VIEWS[view]}, gain {gain}"})
        plots.curves(
            study.regions(FIXED, x=Axis(vary=WEIGHT, low=0, high=1)), "normalized_utility", ax=ax
        ).set_ylim(0, 1)
    cases = [(view, prevalence) for view in VIEWS for prevalence in (0.3, 0.4, 0.5)]
    for ax, (view, prevalence) in zip(panels("graf-3", 2, 3), cases, strict=True):
        title = f"{VIEWS[view]}, prevalence {prevalence}"
        plots.regions(
            example("graf", {"utility.view": view, "trial.prevalence": prevalence, "title": title}).regions(),
            ax=ax,
        )
    cases = [(view, weight) for view in VIEWS for weight in (0.3, 0.4, 0.5)]
    for ax, (view, weight) in zip(panels("graf-4", 2, 3), cases, strict=True):
        study = example(
            "graf", {"utility.view": view, WEIGHT: weight, "title": f"{VIEWS[view]}, prior {weight}"}
        )
        plots.curves(
            study.regions(x=Axis(vary=GAIN, low=0.01, high=1, points=100)), "normalized_utility", ax=ax
        ).set_ylim(0, 1)
    for ax, prevalence in zip(panels("graf-5", 1, 3), (0.3, 0.4, 0.5), strict=True):
        tau = round(2 * prevalence - 1, 10)
        settings = {
            "trial.prevalence": prevalence,
            "utility.tau": tau,
            "title": f"Prevalence {prevalence}, tau {tau:g}",
        }
        plots.regions(example("graf_consistency", settings).regions(), ax=ax)
    for ax in panels("regions", 1, 1, (5.5, 4.2)):
        plots.regions(example("graf").regions(), ax=ax)


def millen():
    """With events in 93% of the patients, as in lung.toml, and a one-sided level of 0.025."""
    results = []
    for total in range(300, 501, 25):
        study = example("lung", {"trial.n_per_arm": total / 2, "trial.events": round(0.93 * total)})
        results.append(study.evaluate().characteristics().assign(total=total))
    table = pd.concat(results).set_index(["scenario", "total"]).sort_index()
    power = {"power": "Either population", "reject.full": "Full population", "reject.subgroup": "Subgroup"}
    conditions = {
        "condition.influence": "Influence condition",
        "condition.interaction": "Interaction condition",
    }
    for number, scenario, ratio, keys in (
        (3, "expected", 0.7, power),
        (4, "optimistic", 0.65, power),
        (5, "optimistic", 0.65, conditions),
    ):
        for ax in panels(f"millen-{number}", 1, 1):
            for (key, label), style in zip(keys.items(), ("-", "--", ":"), strict=False):
                ax.plot(table.loc[scenario, key], style, color="black", label=label)
            ax.set(
                xlabel="Patients in all (93% with an event)",
                ylabel="Power" if keys is power else "Probability",
                ylim=(0.5, 1),
            )
            ax.set_title(f"Hazard ratios {ratio} (subgroup) and 0.8 (complement)", loc="left", fontsize=11)
            ax.legend(frameon=False, loc="lower right")
            ax.spines[["top", "right"]].set_visible(False)


def sheet(name, drawings, columns, size=(6.2, 3.8)):
    """Panels that are laid out apart, so that one's legend does not push another's color bar away."""
    rows = len(drawings) // columns
    figure = plt.figure(figsize=(size[0] * columns, size[1] * rows), layout="constrained")
    for panel, draw in zip(figure.subfigures(rows, columns).flat, drawings, strict=True):
        draw(ax=panel.add_subplot())
    save(figure, name)


def side_by_side(result, key, label, ax, share=False):
    """A result of the designs 'published' and 'optimized', by scenario."""
    table = result.characteristics().pivot(index="scenario", columns="design", values=key)
    table = table.loc[list(result.to_dict()["study"]["scenarios"]), ["published", "optimized"]]
    table.plot.barh(ax=ax, color=["#B8B8B8", "#0072B2"], width=0.8, xlabel=label, ylabel="Scenario")
    for bars in ax.containers:
        ax.bar_label(bars, fmt="{:.0%}" if share else "{:,.0f}", padding=3, fontsize=9)
    ax.invert_yaxis()
    ax.margins(x=0.15)
    ax.legend(frameon=False, loc="lower left", bbox_to_anchor=(0, 1), ncols=2, borderaxespad=0)
    ax.spines[["top", "right"]].set_visible(False)


def mediana():
    for name in ("oncology", "schizophrenia"):
        published, optimized = example(name).evaluate(), example(f"{name}_optimized").optimize()
        drawings = [
            partial(plots.claims, published, "adaptive"),
            partial(plots.futility, published, "adaptive"),
            partial(side_by_side, optimized, "expected_utility", "Expected utility under costs"),
            partial(plots.surface, optimized),
        ]
        sheet(name, drawings, 2)


def impassion031():
    result = example("impassion031").optimize()
    drawings = [
        partial(side_by_side, result, "power", "Power", share=True),
        partial(side_by_side, result, "expected_n", "Expected patients"),
        partial(plots.ranking, result),
    ]
    sheet("impassion031", drawings, 3, (4.1, 3.6))


if __name__ == "__main__":
    warnings.simplefilter("ignore", trialopt.StudyWarning)
    plt.switch_backend("agg")
    parts = {part.__name__: part for part in (graf, millen, mediana, impassion031)}
    for part in sys.argv[1:] or parts:
        parts[part]()
