"""Plausible values for each key of a study file.

A recipe is a method with its key's name. Keywords and switches need none, since the models list their
options. Any other key without a recipe is an error, so a new key cannot be left out.
"""

import math

from trialopt.model.rules import MEASURES

LAYOUTS = ("single", "subgroup", "groups", "arms")
SUBGROUP_AND_COMPLEMENT = ["subgroup", "complement"]


class Recipes:
    """Holds what the tables of one study must agree on: the endpoint's type, the names and the sizes."""

    def __init__(self, random, early_chance):
        self.random = random
        self.endpoint_type = self.pick("normal", "normal", "binary", "survival")
        self.by_events = self.endpoint_type == "survival"
        self.layout = self.pick(*LAYOUTS)
        self.size = self.pick(60, 100, 150, 40, 77, 250, 121, 30, 12, 5)
        self.look_count = self.pick(1, 2, 1, 0, 3)
        self.has_early_outcome = self.chance(early_chance)
        self.standard_deviation = self.pick(1, 4, 0.25)
        self.base = self._control_outcome()
        self.group_names, self.population_groups, self.arm_names = [], {}, []
        if self.layout == "subgroup":
            self.group_names, self.population_groups = SUBGROUP_AND_COMPLEMENT, {"subgroup": ["subgroup"]}
        elif self.layout == "groups":
            self.group_names = ["g1", "g2", "g3", "g4"][: self.pick(3, 2, 4)]
            self.population_groups = self._populations()
        elif self.layout == "arms":
            self.arm_names = ["a1", "a2", "a3", "a4"][: self.pick(2, 3, 1, 4)]
        self.units = self.group_names or self.arm_names
        self.hypotheses = self.arm_names or ["full", *self.population_groups]

    # Ways to draw.

    def pick(self, *options):
        return self.random.choice(options)

    def chance(self, probability):
        return self.random.randrange(100) >= 100 * (1 - probability)

    def between(self, low, high):
        return round(low + (high - low) * self.random.randrange(101) / 100, 4)

    def some(self, names):
        return [name for name in names if self.chance(0.6)] or [self.pick(*names)]

    def by_unit(self, value):
        return {unit: value() for unit in self.units} if self.units and self.chance(0.8) else value()

    def by_look(self, value):
        return [value() for _ in range(self.look_count)] if self.chance(0.4) else value()

    def _control_outcome(self):
        if self.endpoint_type == "normal":
            return self.pick(0, 10, -3)
        return self.pick(12, 6, 30) if self.by_events else self.pick(0.3, 0.5, 0.15, 0.85, 0.03)

    def _populations(self):
        lists = {tuple(self.some(self.group_names)) for _ in range(self.pick(1, 2, 3))}
        narrower = sorted(lists - {tuple(self.group_names)})
        return {f"p{number}": list(groups) for number, groups in enumerate(narrower, 1)}

    def _effect_size(self):
        return self.pick(0.3, 0, 0.5, 0.15, -0.1, 0.8, self.between(-0.2, 0.7))

    def _outcome_on_treatment(self):
        effect = self._effect_size()
        if self.by_events:
            return round(self.base * math.exp(effect), 3)
        if self.endpoint_type == "normal":
            return self.base + effect * self.standard_deviation
        return round(1 / (1 + (1 / self.base - 1) * math.exp(-2 * effect)), 4)

    def _by_unit_or_population(self, value):
        """As papers give them, a population may stand in for a group."""
        values = self.by_unit(value)
        if isinstance(values, dict) and self.group_names and self.chance(0.2):
            values[self.pick(*self.hypotheses)] = values.pop(self.group_names[-1])
        return values

    def _event_target(self, share=1.0):
        return max(round(self.size * share * self.between(0.5, 1.7)), 2)

    def _look(self, fraction):
        if self.chance(0.75):
            return fraction
        unit = self.pick("n_per_arm", "events") if self.by_events else "n_per_arm"
        return {unit: max(round(fraction * self.size), 1)}

    def _threshold(self):
        effect = self.between(-0.2, 0.3)
        if self.chance(0.6):
            return effect if self.chance(0.8) else {"effect": effect}
        if self.by_events:
            return {"hazard_ratio": round(math.exp(-effect), 3)}
        return {"difference": self._difference(effect)}

    def _difference(self, effect):
        return round(effect * (self.standard_deviation if self.endpoint_type == "normal" else 0.4), 4)

    def _gain(self):
        return self.pick(100, 60, 30, 150)

    # [trial]

    def n_per_arm(self):
        if self.chance(0.85):
            return self.size
        arms = self.arm_names if self.arm_names and self.chance(0.7) else ["treatment"]
        return {"control": self.size} | {arm: round(self.size * self.pick(1, 0.7, 2)) for arm in arms}

    def allocation(self):
        return self.pick(2, 1.5, 0.5, "3:1")

    def prevalence(self):
        return self.pick(0.5, 0.3, 0.35, 0.1, 0.8)

    def groups(self):
        parts = [self.pick(1, 2, 3, 5) for _ in self.group_names]
        return {name: part / sum(parts) for name, part in zip(self.group_names, parts, strict=True)}

    def populations(self):
        return dict(self.population_groups)

    def arms(self):
        return list(self.arm_names) or None

    def alpha(self):
        return self.pick(0.025, 0.01, 0.05, 0.1)

    def dropout(self):
        return self.pick(0.1, 0.03, 0.35)

    def events(self):
        if not self.group_names or self.chance(0.3):
            return self._event_target()
        names = self.hypotheses if self.chance(0.8) else [self.pick(*self.hypotheses)]
        return {name: self._event_target(1 if name == "full" else 0.35) for name in names}

    def months(self):
        return self.pick(12, 24, 6)

    def median(self):
        return self.pick(4, 8, 15)

    def follow_up(self):
        return self.pick(3, 1, 12, 0)

    def rate(self):
        return self.pick(10, 30, 4, [5, 20, 12], [15, 0, 10])

    def starts(self):
        return [0, self.pick(3, 6), self.pick(9, 12)]

    # [endpoint] and [early]

    def control(self):
        if not self.group_names or self.chance(0.6):
            return self.base
        return {group: self._outcome_on_treatment() for group in self.group_names}

    def sd(self):
        return self.standard_deviation

    def shape(self):
        return self.pick(1.5, 0.7, 3)

    def correlation(self):
        return self.pick(0.5, 0.9, 0, -0.3)

    # [scenarios]

    def weight(self):
        return self.pick(0.3, 0.5, 0.1, 0)

    def treatment(self):
        return self._by_unit_or_population(self._outcome_on_treatment)

    def effect(self):
        return self._by_unit_or_population(self._effect_size)

    def hazard_ratio(self):
        return self._by_unit_or_population(lambda: round(math.exp(-self._effect_size()), 3))

    def effect_sd(self):
        return self.by_unit(lambda: self.pick(0.1, 0.2, 0))

    def draws(self, scale="effect"):
        value = {
            "effect": self._effect_size,
            "treatment": self._outcome_on_treatment,
            "hazard_ratio": lambda: round(math.exp(-self._effect_size()), 3),
            "log_hazard_ratio": lambda: -self._effect_size(),
        }[scale]
        count = self.pick(3, 20)
        columns = {unit: [value() for _ in range(count)] for unit in self.units or ["full"]}
        if self.chance(0.3):
            columns[".log_weight"] = [self.between(-2, 0) for _ in range(count)]
        return columns

    def delay(self):
        return self.pick(3, 1, 6)

    def early_effect(self):
        return self.by_unit(self._effect_size)

    # [utility] and [costs]

    def gain_full(self):
        return self.pick(100, 100, 100, 40, 0)

    gain_subgroup = gain_enhanced = _gain

    def gain_arm(self):
        return {arm: self._gain() for arm in self.some(self.hypotheses)} if self.chance(0.8) else self._gain()

    def gain_population(self):
        return {name: self._gain() for name in self.population_groups}

    def tau(self):
        return self.pick(0.5, 0, -1)

    def loss_false(self):
        return self.pick(100, 20, 500)

    def relevant_effect(self):
        return self.pick(0.1, 0.2)

    def discount(self):
        return self.pick(0.1, 0.03)

    def horizon(self):
        return self.pick(120, 60, 30)

    def fixed(self):
        return self.pick(2, 10)

    fixed_cost = fixed

    def per_patient(self):
        return self.pick(2, 5, 10) / self.size

    def per_screened(self):
        return 1 / self.size

    def per_month(self):
        return self.pick(0.1, 0.5)

    # [designs]

    def arm(self):
        return self.pick(*self.hypotheses)

    population = arm

    def futility_at(self):
        return self._look(self.between(0.15, 0.55))

    def selection_at(self):
        return self._look(self.between(0.3, 0.85))

    def futility(self):
        return self.by_look(lambda: self.pick(0.1, 0.3, 0.02, 0))

    def futility_z(self):
        return self.by_look(lambda: self.pick(0, 0.5, -1, 1))

    def min_effect(self):
        return self.by_look(self._threshold)

    influence = _threshold

    def interaction(self):
        return self.pick(1.3, 1, 2, 0)

    def _share(self):
        return self.pick(0.5, 0.8, 0.25, self.between(0.05, 0.95), 1, 0)

    weight_full = transfer_full = transfer_subgroup = r = alpha0 = _share

    def consistency(self):
        return self.pick(0.3, 0.5, 0.1)

    consistency_subgroup = consistency_full = consistency

    def _inner_share(self):
        return self.between(0.2, 0.8)

    influence_probability = interaction_probability = subgroup_share = stage_weight = _inner_share

    def n1_subgroup(self):
        return max(round(self.size * self.between(0.2, 0.5)), 2)

    n1_complement = n2_min = n1_subgroup

    def n2_max(self):
        return round(self.size * self.between(0.5, 1))

    def keep(self):
        return self.by_look(lambda: self.pick(1, 2, 3))

    def within(self):
        return self.by_look(lambda: self.pick(0.1, 0.3, 0))

    def looks(self):
        fractions = sorted(self.between(0.15, 0.9) for _ in range(self.look_count))
        return [self._look(fraction) for fraction in fractions]

    def efficacy_shape(self):
        return self.pick(2, 1, -4, 0.5)

    def efficacy_spent(self):
        return sorted(self.pick(0.1, 0.3, 0.6, 0, 1) for _ in range(self.look_count))

    def efficacy_z(self):
        return [self.between(2.4, 3.5) for _ in range(self.look_count)] + [self.between(1.96, 2.6)]

    def weights(self):
        return {name: self.pick(1, 2, 0.5, 0) for name in self.some(self.hypotheses)}

    def transitions(self):
        graph = {}
        for source in self.some(self.hypotheses):
            targets = [name for name in self.some(self.hypotheses) if name != source]
            graph[source] = {name: self.pick(1, 1, 0.5) / len(targets) for name in targets}
        return graph

    def resize_power(self):
        return self.pick(0.8, 0.9)

    def resize_max(self):
        return self.pick(2, 1.5, 4)

    def resize_min(self):
        return self.pick(0.5, 0.05, 1.2)

    def resize_from(self):
        return self.pick(0.3, 0.1)

    def rules(self):
        return [self._rule() for _ in range(self.pick(1, 2))]

    def _rule(self):
        rule = {"look": self.random.randint(1, max(self.look_count, 1))} if self.chance(0.5) else {}
        for _ in range(self.pick(1, 2, 1, 0)):
            name, measure = self.pick(*self.hypotheses, *self.units), self.pick(*self._measures())
            sides = self.pick(["below"], ["at_least"], ["at_least", "below"])
            bounds = sorted(self._measured(measure) for _ in sides)
            rule.setdefault("when", {})[name] = {measure: dict(zip(sides, bounds, strict=True))}
        actions = {
            "drop": lambda: self.some(self.hypotheses),
            "n_per_arm": lambda: max(round(self.size * self.pick(1.5, 2, 0.7)), 1),
            "stop": lambda: True,
        }
        if self.by_events:
            actions["events"] = self._event_target
        return rule | {key: actions[key]() for key in [self.pick(*actions) for _ in range(self.pick(1, 2))]}

    def _measures(self):
        unfit = "difference" if self.by_events else "hazard_ratio"
        early = [name for name in MEASURES if name.startswith("early")]
        primary = [name for name in MEASURES if name not in (unfit, *early)]
        return primary + 3 * early if self.has_early_outcome else primary

    def _measured(self, measure):
        effect, z, probability = self.between(-0.1, 0.5), self.between(-1, 2), self.between(0.05, 0.9)
        return {
            "z": z,
            "early_z": z,
            "effect": effect,
            "early_effect": effect,
            "difference": self._difference(effect),
            "hazard_ratio": round(math.exp(-effect), 3),
            "p": probability,
            "conditional_power": probability,
            "predictive_power": probability,
        }[measure]

    # [[constraints]], [regions] and [compute]

    def scenario(self):
        return "s1"

    def metric(self):
        return self.pick("power", "power", f"reject.{self.pick(*self.hypotheses)}", "expected_n")

    def at_least(self):
        return self.pick(0.3, 0.6, 0.8)

    def at_most(self):
        return self.pick(0.95, 3 * self.size, 2 * self.size)

    def x(self):
        return self.pick(
            {"vary": "utility.gain_full", "low": 20, "high": 200, "points": 3},
            {"vary": "scenarios.s1.weight", "low": 0, "high": 1, "points": 2},
            {"vary": "trial.dropout", "low": 0, "high": 0.2, "points": 2},
        )

    def y(self):
        return {"vary": "costs.per_patient", "low": 0, "high": 10 / self.size, "points": 2}

    def n_sims(self):
        return 1000 if self.by_events else 4000

    def seed(self):
        return self.random.randrange(1000)

    def n_trials(self):
        return self.pick(20, 40)

    def jobs(self):
        return 1
