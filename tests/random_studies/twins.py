"""Other ways to write one study, which must give the same results."""

import copy
import csv
import re
from functools import partial
from operator import mul, sub

from trialopt.model.prior import LOG_WEIGHT

NEW_NAMES = {"a1": "z 2.5mg", "a2": "Y", "a3": "é", "a4": "b", "g1": "z.1", "g2": "Old age", "g3": "c"}
NEW_NAMES |= {"p1": "PD-L1+", "p2": "any", "s1": "hoped for", "s2": "2nd"}
NEW_NAMES |= {"e1": "Time to event", "e2": "ORR", "h1": "H 1.a", "h2": "OS", "l1": "<b>", "l2": "enhanced"}
_SPANS = ("months", "month", "at_latest", "median", "follow_up", "exposure", "starts", "horizon", "delay")
_GAINS = ("gain_full", "gain_subgroup", "gain_enhanced", "gain_arm", "gain_population")


def _each(value, change):
    """A number, or the numbers of a table or a list, changed."""
    if isinstance(value, dict):
        return {key: item if key == LOG_WEIGHT else _each(item, change) for key, item in value.items()}
    return [_each(item, change) for item in value] if isinstance(value, list) else change(value)


def _change(table, keys, change):
    for key in keys:
        if key in table:
            table[key] = _each(table[key], change)


def _change_everywhere(node, keys, change):
    if isinstance(node, dict):
        _change(node, keys, change)
    for item in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        _change_everywhere(item, keys, change)


def endpoints_of(tables):
    return tables.get("endpoints") or {"": tables["endpoint"]}


def _effects(tables):
    """The scenarios, and their tables by endpoint."""
    scenarios = tables["scenarios"].values()
    return [part for scenario in scenarios for part in (scenario, *scenario.get("endpoints", {}).values())]


def _change_outcomes(tables, endpoint, change):
    """The means, rates or medians of one endpoint."""
    _change(endpoints_of(tables)[endpoint], ["control"], change)
    for scenario in tables["scenarios"].values():
        own = scenario.get("endpoints", {}).get(endpoint, {})
        scale = own.get("draws_scale", scenario.get("draws_scale"))
        for part in (own, scenario):
            _change(part, ["treatment", "control", *["draws"] * (scale == "treatment")], change)


def _change_differences(node, change, is_on_endpoint, name=""):
    """The thresholds that are in one outcome's own unit."""
    if isinstance(node, dict) and "difference" in node and is_on_endpoint(name):
        _change(node, ["difference"], change)
    for key, item in (
        node.items() if isinstance(node, dict) else enumerate(node) if isinstance(node, list) else ()
    ):
        _change_differences(item, change, is_on_endpoint, key)


def _is_on(tables, endpoint, name):
    stated = tables.get("hypotheses", {}).get(name, {})
    return len(endpoints_of(tables)) == 1 or stated.get("endpoint", name) == endpoint


def new_name(text):
    """Of a name, or of a dotted key that holds some."""
    return ".".join(NEW_NAMES.get(name, name) for name in text.split("."))


def renamed_and_reordered(tables):
    """Arms, groups, populations and scenarios get other names, and every table is in another order.

    Equally large groups keep theirs, since the first of them gets an odd patient. So do the labels, what
    they need, the event targets, and endpoints beside a count or with a design's own final analysis, where
    the first has a meaning.
    """
    types = [endpoint["type"] for endpoint in endpoints_of(tables).values()]
    own_final = any("final" in design for design in tables["designs"].values())
    first_counts = "count" in types or (types.count("survival") > 1 and own_final)
    in_order = ("labels", "events", *["endpoints"] * first_counts)

    def rewritten(node, key=""):
        if isinstance(node, dict):
            items = node.items() if key in in_order else reversed(node.items())
            return {new_name(key): rewritten(item, key) for key, item in items}
        if isinstance(node, list):
            items = [rewritten(item) for item in node]
            return items[::-1] if key != "needs" and all(isinstance(item, str) for item in items) else items
        return new_name(node) if isinstance(node, str) else node

    twin = rewritten({key: table for key, table in tables.items() if key != "regions"})
    if groups := tables["trial"].get("groups"):
        first, *_, last = groups.values()
        reordered = sorted(groups, key=groups.get, reverse=first < last)
        twin["trial"]["groups"] = {new_name(name): groups[name] for name in reordered}
    return twin


def mirrored(tables):
    """The outcome is turned round, and so is `better`. Times, counts and ratios have no mirror image."""
    tables = copy.deepcopy(tables)
    mirrors = ["normal", *["binary"] * (not re.search("'(log_)?ratio'", repr(tables)))]
    for name, endpoint in endpoints_of(tables).items():
        if endpoint["type"] in mirrors:
            endpoint["better"] = "higher" if endpoint.get("better") == "lower" else "lower"
            _change_outcomes(tables, name, partial(sub, endpoint["type"] == "binary"))
    return tables


def in_other_units(tables, money, time, outcome):
    """Amounts, months and a normal outcome are multiplied by these factors."""
    tables = copy.deepcopy(tables)
    endpoints, utility = endpoints_of(tables), tables["utility"]
    if "labels" in tables:
        utility.pop("gain_full", None)
    else:
        utility.setdefault("gain_full", 1)
    for label in tables.get("labels", {}).values():
        label["gain"] = label.get("gain", 1) * money
    _change(utility, [*_GAINS, "loss_false"], lambda amount: amount * money)
    _change(tables["costs"], list(tables["costs"]), lambda amount: amount * money)
    _change(tables["designs"]["d"], ["fixed_cost"], lambda amount: amount * money)
    for scenario in tables["scenarios"].values():
        _change(scenario.get("gains", {}), _GAINS, lambda amount: amount * money)

    _change_everywhere(tables, _SPANS, lambda months: months * time)
    _change_everywhere(tables, ["rate"], lambda per_month: per_month / time)
    _change(tables["costs"], ["per_month"], lambda per_month: per_month / time)
    _change(utility, ["discount"], lambda per_year: (1 + per_year) ** (1 / time) - 1)
    if any(endpoint["type"] in ("survival", "count") for endpoint in endpoints.values()):
        _change_everywhere(tables, ["dropout"], lambda per_year: 1 - (1 - per_year) ** (1 / time))
    for name, endpoint in endpoints.items():
        if endpoint["type"] == "survival":
            _change_outcomes(tables, name, partial(mul, time))
        if endpoint["type"] == "count":
            _change_outcomes(tables, name, partial(mul, 1 / time))
        if endpoint["type"] == "normal":
            endpoint["sd"] = endpoint.get("sd", 1) * outcome
            _change_outcomes(tables, name, partial(mul, outcome))
            for scenario in tables["scenarios"].values():
                _change_everywhere(scenario.get("endpoints", {}).get(name, {}), ["sd"], partial(mul, outcome))
                _change(scenario, ["sd"], partial(mul, outcome))
            stated = [each for key, each in tables.get("hypotheses", {}).items() if _is_on(tables, name, key)]
            reported = [
                part.get(key)
                for scenario in tables["scenarios"].values()
                for part in (scenario, scenario.get("endpoints", {}).get(name, {}))
                for key in ("estimate", "skeptical_sd", "quantiles")
            ]
            _change_everywhere(
                [endpoint, *stated, reported], ["difference", "lower", "upper"], partial(mul, outcome)
            )
            thresholds = [tables["designs"], tables.get("labels", {})]
            _change_differences(thresholds, partial(mul, outcome), partial(_is_on, tables, name))
    return tables


def with_draws_in_files(tables, folder):
    """The first scenario's draws are in a workbook and the others' in CSV files, under other headings."""
    import openpyxl

    tables = copy.deepcopy(tables)
    for number, scenario in enumerate(_effects(tables), 1):
        if "draws" not in scenario:
            continue
        name = f"s{number}"
        draws = scenario["draws"]
        scenario["columns"] = {key: f"theta[{at}]" for at, key in enumerate(draws, 1) if key != LOG_WEIGHT}
        rows = [[scenario["columns"].get(key, key) for key in draws], *zip(*draws.values(), strict=True)]
        if name == "s1":
            scenario |= {"draws": str(folder / f"{name}.xlsx"), "sheet": "Draws"}
            book = openpyxl.Workbook()
            sheet = book.create_sheet("Draws")
            for row in rows:
                sheet.append(row)
            book.save(scenario["draws"])
        else:
            scenario["draws"] = str(folder / f"{name}.csv")
            with open(scenario["draws"], "w", newline="", encoding="utf-8") as file:
                csv.writer(file).writerows(rows)
    return tables


def with_design(tables, design):
    return {key: table for key, table in tables.items() if key != "constraints"} | {"designs": {"d": design}}


def with_idle_rule(tables):
    """The design with one more rule, which never applies. None if it can take no such rule."""
    design = tables["designs"]["d"]
    has_futility = "futility" in design or "futility_z" in design
    if design["type"] == "multi_stage" and design.get("looks"):
        name = next(iter(tables["trial"].get("groups", ())), None) or _first_unit(tables)
        early = design.get("select_on") == "early"
        never = {name: {"early_z" if early else "z": {"at_least": 39.9, "below": 39.90001}}}
        rule = {"when": never, "n_per_arm": 500, "drop": _first_unit(tables)}
        if tables["endpoint"]["type"] == "survival":
            rule["events"] = 300
        return with_design(tables, design | {"rules": [*design.get("rules", ()), rule]})
    if design["type"] == "group_sequential" and design.get("looks") and design.get("rules"):
        never = {
            name: {"z": {"at_least": 39.9, "below": 39.90001}} for name in tables.get("hypotheses", ["full"])
        }
        return with_design(tables, design | {"rules": [*design["rules"], {"when": never, "stop": True}]})
    if design["type"] == "group_sequential" and design.get("looks") and not has_futility:
        return with_design(tables, design | {"futility": 0})
    if design["type"] in ("traditional", "population_selection", "treatment_selection") and not has_futility:
        return with_design(tables, design | {"futility_at": 0.1, "futility": 0})
    return None


def _first_unit(tables):
    return "a1" if "'a1'" in repr(tables["scenarios"]) + repr(tables["trial"]) else "full"


def special_cases(hypotheses):
    """Pairs of designs that are one and the same trial, in a study with these hypotheses."""
    first = hypotheses.names[0]
    if hypotheses.named:
        fixed = {"type": "group_sequential"}
        return [(fixed, fixed | {"looks": [0.5], "efficacy": "none"}), (fixed, fixed | {"look_back": True})]
    traditional = {"type": "traditional"} | ({"arm": first} if hypotheses.has_arms else {})
    sequential, staged = {"type": "group_sequential"}, {"type": "multi_stage"}
    alone = sequential | {"weights": {first: 1}}
    futile = {"futility_z": 0.3}
    pairs = [
        (traditional, alone),
        (traditional | futile | {"futility_at": 0.4}, alone | futile | {"looks": [0.4], "efficacy": "none"}),
        (sequential, staged | {"test": "bonferroni"}),
    ]
    if hypotheses.has_arms:
        selection = {"type": "treatment_selection"}
        pairs += [
            (selection | {"test": "holm"}, sequential),
            (selection | {"test": "hommel"}, staged),
            (selection | {"test": "dunnett"}, staged | {"test": "dunnett"}),
            (selection | {"test": "dunnett"}, sequential | {"test": "parametric"}),
            (selection, selection | {"selection_at": 0.5, "keep": len(hypotheses.names)}),
        ]
    if hypotheses.one_subgroup:
        stratified = {"type": "stratification"}
        weights = {"full": 0.7, "subgroup": 0.3}
        pairs += [
            (stratified | {"test": "holm", "weight_full": 0.7}, sequential | {"weights": weights}),
            (stratified | {"test": "fixed_sequence"}, sequential | {"weights": {"full": 1, "subgroup": 0}}),
            (stratified, staged),
            (stratified, {"type": "adaptive_enrichment", "r": 1, "alpha0": 1}),
            ({"type": "enrichment"}, {"type": "adaptive_enrichment", "r": 0, "alpha0": 0}),
        ]
    return pairs
