"""Published figures beside ours. `python tests/published.py` prints what docs/validation.md sums up."""

import warnings

from support import example, study

from trialopt import Axis
from trialopt.study.documents.parts import flat

# Graf, Posch and Koenig (2015), Tables 1 and 2: normalized utility, in percent, of the optimal adaptive, the
# enrichment and the stratification design. A line is a gain from 0.2 to 0.7, at priors of 0.3, 0.4 and 0.5.
GRAF = {
    ("Table 1, public health", "graf", "public_health"): """
        70 40 68  72 34 72  75 30 75
        68 52 63  70 46 68  72 41 72
        68 61 60  70 55 65  71 51 69
        70 68 57  70 63 62  71 59 67
        74 74 55  71 70 60  72 66 65
        78 78 53  76 76 58  73 73 63""",
    ("Table 1, sponsor", "graf", "sponsor"): """
        38 18 38  44 18 44  51 18 51
        39 27 39  45 27 45  52 27 52
        43 35 40  48 35 47  53 35 53
        47 44 42  51 44 48  55 44 54
        53 53 43  55 53 49  59 53 55
        62 62 45  62 62 50  63 62 56""",
    ("Table 2", "graf_consistency", "public_health"): """
        66 40 64  69 34 69  73 30 73
        65 52 59  67 46 64  69 41 69
        66 61 55  67 55 61  69 51 66
        68 68 52  68 63 58  69 59 64
        74 74 51  70 70 56  70 66 61
        78 78 49  76 76 54  73 73 60""",
}
# The MedianaDesigner manuals (ADPopSel, Tables 2 and 3; ADTreatSel, Tables 1 to 3), in percent, by scenario.
MEDIANA = {
    "oncology": {
        ("traditional", "power"): (79.8, 66.8, 49.1),
        ("adaptive", "power"): (79.2, 68.7, 58.4),
        ("adaptive", "stop_futility"): (12.8, 20.7, 31.1),
        ("adaptive", "select_ignoring_futility.full_only"): (39.9, 25.6, 12.8),
        ("adaptive", "select_ignoring_futility.subgroup_only"): (19.9, 34.1, 57.3),
        ("adaptive", "select_ignoring_futility.both"): (40.2, 40.3, 29.9),
    },
    "schizophrenia": {
        ("low_dose", "power"): (81.5, 58.1),
        ("high_dose", "power"): (81.3, 81.2),
        ("adaptive", "power"): (90.0, 79.1),
        ("adaptive", "drop.L"): (13.4, 26.0),
        ("adaptive", "drop.M"): (13.6, 25.6),
        ("adaptive", "drop.H"): (13.1, 13.6),
        ("adaptive", "select.L"): (33.6, 19.6),
        ("adaptive", "select.M"): (32.9, 20.4),
        ("adaptive", "select.H"): (32.8, 54.7),
    },
}
# Iqbal and Rainforth's replication of Ondra et al. (2019), Table 1.
NET_BENEFIT = {
    ("single_stage", "bonferroni"): 52.27,
    ("single_stage", "hochberg"): 53.29,
    ("optimal", "bonferroni"): 57.97,
    ("optimal", "hochberg"): None,
}
# Nguyen Duc, Heinzmann, Berge and Wolbers (2021): IMpassion031, in percent, by scenario.
IMPASSION = {
    "stop_efficacy": (64, 45, 33),
    "stop_futility": (4, 10, 17),
    "select.full": (24, 22, 13),
    "select.subgroup": (18, 33, 45),
    "reject.full": (80, 54, 28),
    "reject.subgroup": (49, 57, 61),
    "power": (88, 76, 67),
}
IMPASSION_SCENARIOS = ("equal", "smaller", "tiny")
# Anderson et al. (2022), Table A3: nominal levels for three overlapping populations, by test.
ANDERSON = {
    ("a", "final"): (0.0070, 0.0092),
    ("full", "look1"): (0.0012, 0.0014),
    ("full", "final"): (0.0094, 0.0123),
}
ANDERSON_TESTS = ("bonferroni", "parametric")
DESIGNS = ("adaptive", "enrichment", "stratification")


def graf(key):
    """Rows of a label and (published, ours) for each design."""
    _, name, view = key
    x = Axis(vary="utility.gain_subgroup", low=0.2, high=0.7, points=6)
    y = Axis(vary="scenarios.everyone.weight", low=0.3, high=0.5, points=3)
    cells = example(name, utility__view=view).regions(x=x, y=y, jobs=1).to_frame(details=True)
    theirs = iter(GRAF[key].split())
    return {
        f"{cell['x']:g}, {cell['y']:g}": [
            (int(next(theirs)) / 100, cell[f"{d}.normalized_utility"]) for d in DESIGNS
        ]
        for cell in cells.to_dict("records")
    }


def mediana(name, n_sims=100_000):
    parts = example(name, compute__n_sims=n_sims).evaluate().to_dict()["designs"]
    return {
        f"{design}: {key}": [
            (theirs / 100, flat(ours)[key])
            for theirs, ours in zip(figures, parts[design]["scenarios"].values(), strict=True)
        ]
        for (design, key), figures in MEDIANA[name].items()
    }


def impassion031(n_sims=100_000):
    part = (
        example("impassion031", compute__n_sims=n_sims)
        .evaluate("published")
        .to_dict()["designs"]["published"]
    )
    ours = [flat(part["scenarios"][name]) for name in IMPASSION_SCENARIOS]
    return {
        key: [(x / 100, own[key]) for x, own in zip(row, ours, strict=True)] for key, row in IMPASSION.items()
    }


def overlapping(test):
    design = {
        "type": "group_sequential",
        "looks": [0.5],
        "weights": {"a": 3, "b": 3, "full": 4},
        "test": test,
    }
    return study(
        design | {"efficacy": "hwang_shih_decani", "efficacy_shape": -4, "n_per_arm": 225},
        0,
        "plain",
        trial__groups={"both": 80 / 225, "a_only": 20 / 225, "b_only": 30 / 225, "neither": 95 / 225},
        trial__populations={"a": ["both", "a_only"], "b": ["both", "b_only"]},
        utility__gain_population={"a": 0.5, "b": 0.55},
        compute__n_sims=2000,
    )


def anderson():
    ours = [overlapping(test).evaluate().to_dict()["designs"]["d"]["boundaries"] for test in ANDERSON_TESTS]
    return {
        f"{name}, {look}": [(x, own[name][look]["p"]) for x, own in zip(row, ours, strict=True)]
        for (name, look), row in ANDERSON.items()
    }


def _print(title, header, rows, digits):
    print(f"\n### {title}\n\n| {' | '.join(header)} |\n|{'---|' * len(header)}")
    for label, pairs in rows.items():
        cells = [f"{'none' if a is None else f'{a:.{digits}f}'} / {b:.{max(digits, 3)}f}" for a, b in pairs]
        print(f"| {label} | {' | '.join(cells)} |")
    gaps = [abs(a - b) for pairs in rows.values() for a, b in pairs if a is not None]
    print(f"\nLargest difference: {max(gaps):.{max(digits, 3) + (digits > 3)}f}.")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    for key in GRAF:
        _print(f"Graf et al., {key[0]}", ["gain, prior", *DESIGNS], graf(key), 2)
    for name in MEDIANA:
        _print(f"MedianaDesigner, {name}", ["result", *example(name).prior.scenarios], mediana(name), 3)
    _print("IMpassion031", ["result", *IMPASSION_SCENARIOS], impassion031(), 2)
    _print("Anderson et al., nominal levels", ["population, look", *ANDERSON_TESTS], anderson(), 4)
    rows = {}
    for (design, test), theirs in NET_BENEFIT.items():
        result = example("net_benefit", **{f"designs.{design}.test": test}).optimize(design)
        rows[f"{design}, {test}"] = [(theirs, result.to_dict()["designs"][design]["expected_utility"])]
    _print("Net benefit", ["design", "expected utility"], rows, 2)
