"""What must hold of every valid study. Each relation takes its tables and a `random.Random`."""

import json
import math
import re
import tempfile
import tomllib
from dataclasses import replace
from functools import wraps
from pathlib import Path
from unittest import mock

import committee
import numpy as np
import pytest
from pydantic import BaseModel, RootModel
from support import valuation_of

import trialopt
from trialopt.designs.shared.power import by_name, result_key
from trialopt.diagnostics import error_rates
from trialopt.evaluation import approximation
from trialopt.evaluation.approximation import has_approximation
from trialopt.evaluation.means import is_probability
from trialopt.model.hazards import lacks_hazard
from trialopt.model.observation import CHOICES
from trialopt.protocol.loop import conduct
from trialopt.protocol.outcomes import at_the_end, outcomes
from trialopt.protocol.sizes import spare_size
from trialopt.report.output import decision_files, regions_files, result_files
from trialopt.sources import discrete
from trialopt.sources.by_family import simulator
from trialopt.sources.replay import as_observed, pick
from trialopt.sources.streams import Streams
from trialopt.sources.tilted import Tilted
from trialopt.study.documents.parts import flat
from trialopt.study.documents.result import ResultDocument, StudyTables
from trialopt.study.looks import stated_protocol
from trialopt.study.result import stored_of

from . import twins
from .generator import blueprint, load, with_solved_size
from .shortcuts import shortcuts

STANDARD_ERRORS = 5.5  # a long run compares about a million numbers
ROUNDING = 1e-6
NOT_A_NUMBER = re.compile(r"\b(nan|inf)\b")


def trials_for(study):
    """Enough to tell a fault from noise in a tenth of a second."""
    return 3000 if blueprint(study).plan.by_patient else 20_000


def simulated(study, n_sims=None):
    """The results and their errors, by scenario and flat key."""
    estimate = blueprint(study).design.simulate_expected_utility(
        study.prior, study.utility, n_sims=n_sims or trials_for(study), seed=study.compute.seed
    )
    return paired(estimate)


def paired(estimate):
    return {
        name: {key: (value, flat(estimate.errors[name], 2)[key]) for key, value in flat(results, 2).items()}
        for name, results in estimate.scenarios.items()
    }


def assert_alike(ours, theirs, n_sims, errors=STANDARD_ERRORS, rare_trials=8):
    """Of one scenario. What happens in a few trials only has no standard error to speak of."""
    size = max(abs(value) + error * n_sims**0.5 for value, error in (*ours.values(), *theirs.values()))
    for key in ours.keys() & theirs.keys():
        (value, error), (other, other_error) = ours[key], theirs[key]
        if (
            key.startswith(("months_at.", "events_at."))
            and min(_reaching(ours, key), _reaching(theirs, key)) < 50 / n_sims
        ):
            continue
        largest = (
            1 if is_probability(key) else max(size, 500) if key == "expected_utility" else 2 * abs(value)
        )
        allowed = errors * math.hypot(error, other_error) + (rare_trials / n_sims + ROUNDING) * largest
        assert abs(value - other) <= allowed, (key, value, other, allowed)


def _reaching(results, key):
    look = key.split(".")[1]
    stops = [
        value
        for key, (value, _) in results.items()
        if key.startswith(("stop_efficacy_at.", "stop_futility_at."))
        and (look == "final" or key.partition(".")[2] < look)
    ]
    return 1 - sum(stops)


def assert_no_nan(text, study=None):
    """A study may itself say that a look has no bound."""
    words = re.sub(r"<svg.*?</svg>|<img[^>]*>", "", text, flags=re.DOTALL)
    if re.search('"-?inf"', json.dumps(study)):
        words = words.replace("inf", "")
    assert not (found := NOT_A_NUMBER.search(words)), words[max(found.start() - 200, 0) : found.end() + 50]


def _untyped_keys(node):
    if isinstance(node, RootModel | StudyTables):
        return
    if isinstance(node, BaseModel):
        yield from node.model_extra
        node = dict(node)
    for child in node.values() if isinstance(node, dict) else node if isinstance(node, list) else ():
        yield from _untyped_keys(child)


def assert_adds_up(document):
    assert not list(_untyped_keys(ResultDocument.model_validate(document)))
    assert_no_nan(json.dumps(document, allow_nan=False), document["study"])
    for part in document["designs"].values():
        slack = ROUNDING * (1 + max(map(abs, part["utility_breakdown"].values())))
        assert sum(part["utility_breakdown"].values()) == pytest.approx(part["expected_utility"], abs=slack)
        weighted = sum(
            document["study"]["scenarios"][name]["weight"] * results["expected_utility"]
            for name, results in part["scenarios"].items()
        )
        assert weighted == pytest.approx(part["expected_utility"], abs=slack)
        for name, results in part["scenarios"].items():
            integration_error = 0 if part["n_sims"] else 4 * part["errors"][name]["power"]
            _assert_probabilities_add_up(
                results, ROUNDING + integration_error, document["study"].get("labels")
            )


def _assert_probabilities_add_up(results, slack, labels):
    power, rejections = results["power"], results["reject"].values()
    assert all(0 <= value <= 1 for key, value in flat(results, 2).items() if is_probability(key))
    assert max(rejections) - slack <= power <= sum(rejections) + slack
    assert results.get("reject_all", 0) <= max(rejections) + slack
    for name, chance in results["reject"].items() if "reject_at" in results else ():
        assert sum(at.get(name, 0) for at in results["reject_at"].values()) == pytest.approx(
            chance, abs=slack
        )
    for name, label in (labels or {}).items():
        assert (
            results["claim"][name]
            <= min(results["reject"].get(needed, 0) for needed in label["needs"]) + slack
        )
    if labels:
        assert sum(results["claim"][name] for name in labels if not labels[name]["add_on"]) <= power + slack
    elif "claim" in results:
        assert sum(results["claim"].values()) <= power + slack
        if "influence" not in results.get("condition", ()):  # which can deny a rejection its label
            assert sum(results["claim"].values()) >= power - slack
    for reason in ("stop_efficacy", "stop_futility"):
        if f"{reason}_at" in results:
            assert sum(results[f"{reason}_at"].values()) == pytest.approx(results[reason], abs=slack)
    assert results.get("stop_efficacy", 0) <= power + slack
    assert (
        power
        + results.get("stop_futility", 0)
        + results.get("stop_selection", 0) * ("stop_efficacy" not in results)
        <= 1 + slack
    )
    if "both" in results.get("select", ()):
        assert sum(results["select"].values()) + results.get("stop_futility", 0) == pytest.approx(
            1, abs=slack
        )
    assert results.get("expected_events", 0) <= results["expected_n"] * (1 + slack)
    assert results["expected_n"] <= results["expected_screened"] * (1 + slack)


def evaluation_adds_up(tables, random):
    result = load(tables).evaluate()
    assert_adds_up(result.to_dict())
    if random.random() < 0.3:  # the report of an audit lacks some parts
        with shortcuts(random):
            assert_report_is_written(result)


def audit_and_report_give_a_result(tables, random):
    with shortcuts(random):
        study = load(tables)
        is_approximate = study.compute.method == "approximate"  # which the audit refuses
        result = study.evaluate() if is_approximate else study.audit()
        assert_adds_up(result.to_dict())
        assert_report_is_written(result)


def assert_report_is_written(result):
    """From the stored result, as `trialopt report` does."""
    with tempfile.TemporaryDirectory() as folder:
        result.save(Path(folder, "result.json"))
        stored = trialopt.load_result(Path(folder, "result.json"))
    assert stored.to_dict() == result.to_dict()
    study = stored.to_dict()["study"]
    assert_no_nan(repr(stored), study)
    files = result_files(result, "png", word=False)
    assert_no_nan(files["report.html"].decode(), study)
    if "recommended.toml" in files:
        (again,) = trialopt.load_study(
            tomllib.loads(files["recommended.toml"].decode())
        )._inputs.blueprints.values()
        offered = stored_of(result).document.designs[result.best].as_offered
        assert again.is_fixed and (again.uses_prior or stated_protocol(again) == offered.protocol)


def map_gives_a_result(tables, random):
    try:
        regions = load(tables).regions()
    except trialopt.StudyError as error:
        assert error.key == "regions", error  # an axis may lead to a study that is not valid
        return
    for cell in json.loads(json.dumps(regions.to_dict(), allow_nan=False))["cells"]:
        assert (cell["best"] is None) == all(cell[name] is None for name in tables["designs"])
    assert_no_nan(repr(regions))
    if random.random() < 0.1:
        assert regions_files(regions, "png")["regions.csv"]


def _conducted(study, truth, n, seed):
    protocol = blueprint(study).protocol
    return list(conduct(protocol, simulator(protocol.setup, truth, n, Streams(seed, (0,)))))


def _some_truth(study, random, n):
    belief = random.choice(valuation_of(study).cases).belief
    return belief.truth(belief.draw(np.random.default_rng(random.randrange(1000)), n))


def nobody_enrolls_faster_than_the_rate(tables, random):
    study, n = load(tables), 400
    if study.trial.enrollment is None or not blueprint(study).plan.timed:
        return
    setup, survival = blueprint(study).protocol.setup, bool(blueprint(study).plan.followed_endpoints)
    cells, months, enrolled = setup.plan.hypotheses.cells, 0, 0
    for visit in _conducted(study, _some_truth(study, random, n), n, 1):
        analysis = visit.analysis
        here = np.broadcast_to(analysis.roster.running, n)
        assert np.all((analysis.months >= months - ROUNDING) | ~here)
        assert np.all((analysis.enrolled >= enrolled - ROUNDING) | ~here)
        months, enrolled = analysis.months, analysis.enrolled
        # Each group comes with its share of the people who are screened.
        patients, shares = cells.by_group(enrolled), np.array(cells.shares)[:, None]
        places = shares * analysis.pace.screened_by(months + ROUNDING)
        excess = np.broadcast_to(patients - places, (len(shares), n))[:, here]
        whole_patients = len(enrolled) * (analysis.index + 1)
        if survival and here.sum() >= 50:  # entries are random, and an early look selects the fast trials
            assert np.all(excess.mean(axis=1) <= whole_patients + np.sqrt(patients.max(axis=1))), excess.mean(
                1
            )
        elif not survival:
            assert np.all(excess <= whole_patients + 0.02 * patients.max()), excess.max()


def level_holds_under_partial_nulls(tables, random):
    """By simulation where the test is exact, and on the normal approximation where it needs a large trial."""
    study = load(tables)
    design, case = blueprint(study).waived(), valuation_of(study).cases[0]
    hypotheses, protocol, alpha = design.hypotheses, design.protocol, design.plan.alpha
    if not design.guarantees_level or spare_size(protocol) < 0 or not has_approximation(design):
        return
    point = np.array([random.choice([0, 0.2, 0.6, -0.3]) for _ in hypotheses.units], float)
    point += case.belief.nulls
    for unit, on_margin in case.belief.nulls_of(random.choice(protocol.setup.names)).items():
        point[hypotheses.units.index(unit)] = on_margin
    null, n = replace(case, belief=replace(case.belief.at(point), periods={})), 2**15
    if lacks_hazard(case.belief.trial or design.plan.trial, hypotheses, null.belief.truth(point[None])).any():
        return
    if all(endpoint["type"] == "normal" for endpoint in twins.endpoints_of(tables).values()):
        source = simulator(protocol.setup, null.belief.truth(point[None]), n, Streams(1, (0,)))
    elif _is_large(design, case.belief):
        source = approximation.trials(protocol, [null], n, 1).source
    else:
        return
    *_, last = conduct(protocol, source)
    true = [
        all(point[hypotheses.units.index(unit)] == x for unit, x in case.belief.nulls_of(name).items())
        for name in protocol.setup.names
    ]
    rate = last.state.rejected[true].any(axis=0).mean()
    assert rate <= alpha + 4 * math.sqrt(alpha * (1 - alpha) / n), (rate, point)


def tilted_trials_weigh_up_to_plain_ones(tables, random):
    """Weights have the mean 1 only if they account for all that the rules have seen."""
    study = load(tables)
    design, case, n = blueprint(study).waived(), valuation_of(study).cases[0], 2500
    null = error_rates.Null(design, replace(case, belief=case.belief.at(case.belief.nulls)))
    if not (errors := error_rates.errors_to_tilt(null)) or design.protocol.setup.sizes.sum() > 3000:
        return
    truth = null.case.belief.truth(null.case.belief.points)
    plain, other = (simulator(design.protocol.setup, truth, n, Streams(seed, (0,))) for seed in (1, 2))
    tilted = Tilted(other, errors)
    weights = at_the_end(list(conduct(design.protocol, tilted)), tilted.weights)
    assert abs(weights.mean() - 1) <= STANDARD_ERRORS * weights.std() / math.sqrt(n) + ROUNDING
    wrong = error_rates.false_rejection(design.protocol, plain, truth.effects)["fwer"]
    weighted = error_rates.weighted_rejection(errors, design.protocol, other, truth.effects)["fwer"]
    variance = max(np.mean(wrong), np.mean(weighted)) + np.var(weighted)
    assert abs(np.mean(wrong) - np.mean(weighted)) <= STANDARD_ERRORS * math.sqrt(variance / n) + 3 / n


def _is_large(design, belief):
    """With few responders, a normal rate makes the pooled variance too variable.

    At 7.5 responders an arm, the approximation rejects in 0.030 of the trials, and the binomial in 0.0253.
    """
    plan, sizes = design.plan, design.protocol.setup.sizes
    rates = np.array(
        [
            rate
            for unit, null in zip(plan.hypotheses.units, belief.nulls, strict=True)
            if belief.family_of(unit).binomial
            for rate in belief.family_of(unit).treatment_of(np.array([0, null]), belief.control_in(unit))
        ]
    )
    stages = np.diff([look.milestone.fraction for look in design.protocol.looks], prepend=0)
    smallest = sizes[sizes > 0].min() * stages[stages > 0].min()
    return smallest * np.minimum(rates, 1 - rates).min(initial=np.inf) >= 25


def names_order_and_direction_change_nothing(tables, random):
    study, twin = load(tables), load(twins.renamed_and_reordered(twins.mirrored(tables)))
    ours, theirs = simulated(study), simulated(twin)
    for name, results in ours.items():
        results = {twins.new_name(key): value for key, value in results.items()}
        assert results.keys() == theirs[twins.new_name(name)].keys()
        assert_alike(results, theirs[twins.new_name(name)], trials_for(study))


def units_change_nothing(tables, random):
    """The random numbers are the same, so only a trial that sits on a threshold may differ."""
    money, time, n = 1000, 2, 1000
    with tempfile.TemporaryDirectory() as folder:
        twin = load(twins.with_draws_in_files(twins.in_other_units(tables, money, time, 8), Path(folder)))
    ours, theirs = simulated(load(tables), n), simulated(twin, n)
    # If patients are free, the optimal rule has sizes that tie, and rounding chooses among them.
    sizes_tie = blueprint(twin).uses_prior and not twin.utility.costs.per_patient
    rounds_months = blueprint(twin).plan.family.by_exposure  # of the looks, to four digits
    for name, results in theirs.items():
        factors = {
            key: money if key == "expected_utility" else time if "months" in key else 1 for key in results
        }
        converted = {key: np.divide(value, factors[key]) for key, value in results.items()}
        assert_alike(ours[name], converted, n, errors=4 * sizes_tie + rounds_months, rare_trials=2)


def a_rule_that_never_applies_changes_nothing(tables, random):
    if (twin := _loaded(twins.with_idle_rule(tables))) is None:
        return
    study = load(tables)
    same_looks = len(blueprint(twin).protocol.looks) == len(blueprint(study).protocol.looks)
    n = 1000 if same_looks else trials_for(study)  # a further look takes further random numbers
    ours, theirs = simulated(study, n), simulated(twin, n)
    for name in ours:
        assert_alike(ours[name], theirs[name], n, *((0, 0) if same_looks else ()))


def _loaded(tables):
    """None for a twin that trialopt refuses."""
    try:
        return tables and load(tables)
    except trialopt.StudyError:
        return None


def no_trial_depends_on_its_batch(tables, random):
    """The first trial keeps its effects and its random numbers, while the others take other courses."""
    study, n = load(tables), 30
    protocol, case = blueprint(study).protocol, random.choice(valuation_of(study).cases)
    units = len(case.belief.hypotheses.units)
    for seed in range(3):
        rng, first = np.random.default_rng(seed), []
        for others in (np.full((n, units), 0.9), np.full((n, units), -0.4), rng.uniform(-0.5, 1, (n, units))):
            others[0] = case.belief.center
            source = simulator(protocol.setup, case.belief.truth(others), n, Streams(seed, (0,)))
            # A table serves only trials of one size, and reads the same random numbers in another way.
            with mock.patch.object(discrete, "_ROWS", math.inf):
                results = outcomes(protocol, source, case.payoff.terms)
            first.append({key: float(np.ravel(value)[0]) for key, value in results.items() if key[0] != "_"})
        assert first[1] == pytest.approx(first[0], rel=1e-5)
        assert first[2] == pytest.approx(first[0], rel=1e-5)


def designs_equal_their_special_cases(tables, random):
    pair = random.choice(twins.special_cases(valuation_of(load(tables)).hypotheses))
    studies = [_loaded(twins.with_design(tables, design)) for design in pair]
    events = tables["trial"].get("events")
    counts_a_subgroup = isinstance(events, dict) and "full" not in events
    if (
        None in studies
        or counts_a_subgroup
        or min(spare_size(blueprint(study).protocol) for study in studies) < 0
    ):
        return
    n = 2000
    ours, theirs = (simulated(study, n) for study in studies)
    for name in ours:
        # Both designs get the same patients, so they differ by less than the noise of either.
        assert_alike(ours[name], theirs[name], n, errors=1 if "selection_at" not in pair[1] else 4)


def quadrature_equals_simulation(tables, random):
    study = load(tables)
    exact = (
        blueprint(study).design.expected_utility(study.prior, study.utility) if _integrable(study) else None
    )
    if exact is None or exact.method != "quadrature":
        return
    n = 50_000
    ours, theirs = paired(exact), simulated(study, n)
    for name in ours:
        assert ours[name].keys() == theirs[name].keys()
        assert_alike(ours[name], theirs[name], n)


def _integrable(study):
    return blueprint(study).route(valuation_of(study)) == "exact"


def decide_equals_the_simulator(tables, random):
    study = load(tables)
    design = blueprint(study)
    if spare_size(design.protocol) < 0:
        return
    visits = _conducted(study, _some_truth(study, random, 4), 4, 2)
    true = visits[0].analysis.world.families
    if any(family.exact and family.sd != true[name].sd for name, family in design.plan.families.items()):
        return  # the simulated test knows the scenario's own sd, and a real one only that of the plan
    if _reads_a_control_rate(tables, design):
        return  # the simulated rule knows the observed one, and a real one only that of the plan
    try:
        with shortcuts(random):
            committee.assert_decides_as_simulated(design, visits, _borderline(design))
    except trialopt.StudyError as error:  # a look that has nothing new is refused, and only simulated
        lacking = ("has no more information", *["is missing, and the decision"] * design.hypotheses.named)
        if error.message.startswith("is missing") and _counts_a_dropped_one(visits[-1].analysis, error.key):
            return  # a real trial must give those events, whose test the simulator no longer works out
        nothing_new = error.message.startswith(lacking) and _gains_nothing(visits)
        # The simulator's stratified hazard ratio weights each group by its precision, and so all but ignores
        # a group with no events in one arm. The stratified z counts that group, as a Cox model would.
        stratified = design.protocol.setup.stratified and design.hypotheses.grouped
        several_groups = stratified and error.key.endswith(".z") and _is_population(design, error.key)
        assert nothing_new or (several_groups and "contradicts the hazard ratio" in error.message), error


def _counts_a_dropped_one(final, key):
    setup = final.setup
    is_counted = key == f"final.{setup.counted}" and setup.counted in setup.names
    return is_counted and not final.roster.live[setup.names.index(setup.counted)].all()


def _reads_a_control_rate(tables, design):
    """Whether a condition on rates is on another scale than the results, which are a comparison."""
    conditions = [rule.get("when", {}) for rule in tables["designs"]["d"].get("rules", ())]
    conditions += [label.get("when", {}) for label in tables.get("labels", {}).values()]
    for name, measures in (pair for when in conditions for pair in when.items()):
        family = design.plan.about(name).family if design.hypotheses.named else None
        if family and family.binomial and (measures.keys() & {*family.scales, "effect"}) - {family.scale.key}:
            return True
    return False


def _is_population(design, key):
    return len(design.hypotheses.weights(key.split(".")[1])) > 1


def _borderline(design):
    """The adjusted p-values at which a real trial's verdict may differ from the simulated one.

    A real trial has bounds from its observed information, and correlations from its observed variances.
    """
    by_observed = design.kind == "group_sequential" or design.parameters().get("test") in (
        "parametric",
        "dunnett",
    )
    return (design.plan.alpha / 2, 2 * design.plan.alpha) if by_observed and not design.plan.exact else (0, 0)


def _gains_nothing(visits):
    """Whether some hypothesis of some trial comes to a look without new information."""
    for visit in visits:
        analysis = visit.analysis
        for name, live in zip(visit.state.names, analysis.roster.live, strict=True):
            now = analysis.pooled(name)
            if analysis.hypotheses.named:
                then = analysis.before and analysis.before.pooled(name)
                stalls = bool(then) and (now.size <= then.size) | (now.information <= then.information)
            else:
                stalls = analysis.stage(name).empty
            if np.any(live & (stalls | now.empty)):
                return True
    return False


def decide_takes_departures(tables, random):
    """A trial with a look left out, an arm dropped or an overrun gets a verdict or a clear refusal."""
    study = load(tables)
    if spare_size(blueprint(study).protocol) < 0:
        return
    visits, observed, earlier = _conducted(study, _some_truth(study, random, 2), 2, 3), {}, None
    for visit in visits:
        stage = visit.analysis.milestone.name
        if not pick(visit.analysis.roster.running, 0):
            break
        if random.random() < 0.25:
            continue
        choice = {random.choice(CHOICES): [random.choice(visit.state.names)]} if random.random() < 0.3 else {}
        name = random.choice([stage, stage, f"{stage}b", "overrun"]) if observed else stage
        observed[name] = as_observed(visit.analysis, 0) | choice
        try:
            with shortcuts(random):
                decision = study.decide(observed)
        except trialopt.StudyError:
            del observed[name]
            continue
        assert_no_nan(json.dumps(decision.to_dict(), allow_nan=False))
        if earlier:  # later results change nothing of the past
            assert set(earlier.rejected) <= set(decision.rejected)
            for hypothesis, by_look in earlier.boundaries.items():
                for look, bound in by_look.items():
                    assert decision.boundaries[hypothesis][look]["z"] == pytest.approx(bound["z"], abs=1e-6)
        if name == "overrun":
            break
        earlier = decision
        if outlook := decision.outlook:
            assert sum(each["weight"] for each in outlook["scenarios"].values()) == pytest.approx(1)
            assert all(outlook["updated"]["reject"][name] == pytest.approx(1) for name in decision.rejected)
        if random.random() < 0.1:
            assert_no_nan(decision_files(decision, word=False)["decision.html"].decode())


def solved_size_has_its_power(tables, random):
    if "power" not in (design := tables["designs"]["d"]):
        return
    study = load(with_solved_size(tables))
    results = simulated(study)
    weights = {design["planned_for"]: 1} if "planned_for" in design else study.prior.weights
    for name, wanted in by_name(design["power"]).items():
        key = result_key(name, valuation_of(study).hypotheses)
        chance, error = np.array(list(weights.values())) @ [results[scenario][key] for scenario in weights]
        assert chance >= wanted - 4 * error - 0.01, (key, chance, wanted)


def _at_one_size(relation):
    """For a relation between twins, whose sizes might be solved to differ by a patient."""
    return wraps(relation)(lambda tables, random: relation(with_solved_size(tables), random))


RELATIONS = (
    evaluation_adds_up,
    audit_and_report_give_a_result,
    map_gives_a_result,
    solved_size_has_its_power,
    *map(
        _at_one_size,
        (
            nobody_enrolls_faster_than_the_rate,
            level_holds_under_partial_nulls,
            tilted_trials_weigh_up_to_plain_ones,
            names_order_and_direction_change_nothing,
            units_change_nothing,
            a_rule_that_never_applies_changes_nothing,
            no_trial_depends_on_its_batch,
            designs_equal_their_special_cases,
            quadrature_equals_simulation,
            decide_equals_the_simulator,
            decide_takes_departures,
        ),
    ),
)
