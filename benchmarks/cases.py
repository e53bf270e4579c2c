"""The studies that are timed, beyond the examples as they stand."""

import tomli_w
from measure import example

import trialopt


def span(low, high):
    return {"low": low, "high": high}


def whole_search(seed=2015):
    """Population selection for survival, with its sizes, timing and thresholds all searched."""
    tables = example("oncology_optimized").to_dict()
    tables["trial"] |= {
        "n_per_arm": span(100, 500),
        "events": {"full": span(120, 600), "subgroup": span(60, 300)},
        "stratified": True,
    }
    tables["scenarios"] = {name: tables["scenarios"][name] for name in ("nobody", "subgroup_only", "strong")}
    tables["scenarios"]["subgroup_only"]["weight"] = 0.3
    tables["costs"]["per_patient"] = 0.08
    looks = {"futility_at": span(0.1, 0.6), "selection_at": span(0.2, 0.9)}
    tables["designs"] = {"optimized": tables["designs"]["optimized"] | looks}
    return trialopt.load_study(tables | {"compute": {"seed": seed, "jobs": 1}})


def wide_prior_rule():
    """The optimal interim rule under a normal prior."""
    sizes = {"n1_subgroup": 150, "n1_complement": 150, "n2_min": 20, "n2_max": 500}
    prior = {"effect": {"subgroup": 0.2, "complement": 0.05}, "effect_sd": 0.2, "correlation": 0.4}
    return trialopt.load_study(
        {
            "trial": {"prevalence": 0.4},
            "scenarios": {"wide": prior},
            "utility": {"view": "public_health", "gain_full": 400, "gain_subgroup": 200, "tau": 0},
            "costs": {"per_patient": 0.05},
            "designs": {"optimal": {"type": "optimal_enrichment"} | sizes},
        }
    )


def three_looks(first=0.4):
    return trialopt.load_study(
        {
            "trial": {"n_per_arm": 200, "enrollment": {"rate": [10, 20], "starts": [0, 6], "follow_up": 3}},
            "scenarios": {"works": {"effect": 0.3}, "nobody": {"effect": 0}},
            "designs": {"d": {"type": "group_sequential", "looks": [first, 0.7], "futility_z": [0, 0.5]}},
        }
    )


def customary(first=0.4):
    design = {"type": "group_sequential", "looks": [first, 0.7], "futility_spending": "obrien_fleming"}
    return trialopt.load_study(
        {
            "scenarios": {"works": {"effect": 0.3}, "nobody": {"effect": 0}},
            "designs": {"d": design | {"planned_for": "works", "power": 0.8}},
        }
    )


def fewest_patients():
    """Two looks with everything searched, and five with their bounds searched."""
    two = {"n_per_arm": span(20, 1000), "looks": [span(0.1, 0.9)]}
    designs = {"two": two, "five": {"looks": [0.2, 0.4, 0.6, 0.8]}}
    for design in designs.values():
        count = len(design["looks"])
        design |= {"efficacy_spent": [span(0, 1)] * count, "futility_z": [span(-2, 2)] * count}
        design |= {"type": "group_sequential", "binding": True}
    return trialopt.load_study(
        {
            "trial": {"n_per_arm": 630},
            "scenarios": {"works": {"effect": 0.2}, "nobody": {"effect": 0}},
            "utility": {"gain_full": 0},
            "costs": {"per_patient": 1},
            "constraints": [{"scenario": "works", "metric": "power", "at_least": 0.9}],
            "designs": designs,
            "compute": {"jobs": 1},
        }
    )


def three_arms(n_sims):
    design = {"type": "multi_stage", "looks": [1 / 3, 2 / 3], "test": "simes", "keep": [2, 1]}
    return trialopt.load_study(
        {
            "trial": {"n_per_arm": 150},
            "scenarios": {"graded": {"effect": {"L": 0.15, "M": 0.25, "H": 0.35}}},
            "designs": {"adaptive": design},
            "compute": {"n_sims": n_sims, "jobs": 1},
        }
    )


def vaccine(size):
    """The same share of the final 152 events has come at each look, whatever the size."""
    risk = 0.0075 if size > 1000 else 0.75  # by month 6, under control
    return trialopt.load_study(
        {
            "trial": {"n_per_arm": size, "events": 152, "enrollment": {"months": 3}},
            "endpoint": {
                "type": "survival",
                "curve": {"months": [6], "survival": [1 - risk]},
                "super_superiority": {"hazard_ratio": 0.7},
            },
            "scenarios": {"sixty": {"hazard_ratio": 0.4}},
            "designs": {"d": {"type": "group_sequential", "looks": [{"events": 52}, {"events": 104}]}},
        }
    )


def extreme_files(folder):
    """A study of twelve arms, its results at a look with unequal sizes, and a study of twenty looks."""
    effects = {f"a{number}": 0.1 + 0.02 * number for number in range(1, 13)}
    first = {arm: {"n": 62 + at, "mean": 0.112 + 0.012 * at} for at, arm in enumerate(effects)}

    def study(effect, **design):
        tables = {
            "trial": {"n_per_arm": 200},
            "scenarios": {"s": {"effect": effect}},
            "compute": {"n_sims": 2000},
        }
        return tables | {"designs": {"d": {"type": "group_sequential"} | design}}

    files = {
        "arms": study(effects, looks=[0.3333, 0.6667], test="parametric"),
        "observed": {"look1": {"control": {"n": 67, "mean": 0}} | first},
        "looks": study(0.3, looks=[number / 20 for number in range(1, 20)], futility=0.1),
    }
    for name, tables in files.items():
        (folder / f"{name}.toml").write_text(tomli_w.dumps(tables))
    return [folder / f"{name}.toml" for name in files]
