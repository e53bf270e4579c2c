"""Plausible values for each key of a study file.

A recipe is a method with its key's name. Keywords and switches need none, since the models list their
options. Any other key without a recipe is an error, so a new key cannot be left out.
"""

import itertools
import math

from trialopt.inference.boundaries import SPENDING
from trialopt.model.rules import MEASURES

LAYOUTS = ("single", "subgroup", "groups", "arms")
SUBGROUP_AND_COMPLEMENT = ["subgroup", "complement"]


class Recipes:
    """Holds what the tables of one study must agree on: the endpoint's type, the names and the sizes."""

    def __init__(self, random, early_chance, named_chance, takes_labels):
        self.random = random
        self.takes_labels = takes_labels  # as the designs do that take counts and margins
        self.is_named = self.chance(named_chance)
        self.endpoint_names = ["e1", "e2", "e3"][: self.pick(2, 2, 3, 1, 0)] if self.is_named else []
        self.kinds = {name: self._kind() for name in self.endpoint_names or [""]}
        self.timed = [name for name, kind in self.kinds.items() if kind[0] == "survival"]
        if len(self.timed) > 1:  # so that the first can include the second
            self.kinds[self.timed[0]] = ("survival", 1, self.kinds[self.timed[1]][2] / 3)
        self.speak_of(next(iter(self.kinds)))
        self.layout = self.pick(*LAYOUTS, *["both"] * self.is_named)
        self.size = self.pick(60, 100, 150, 40, 77, 250, 121, 30, 12, 5)
        self.has_labels = takes_labels and self.chance(0.6 if self.is_named else 0.2)
        self.look_count = self.pick(1, 2, 1, 0, 3)
        self.has_early_outcome = self.chance(early_chance) and not self.is_named
        self.group_names, self.population_groups, self.arm_names = [], {}, []
        if self.layout in ("subgroup", "both"):
            self.group_names, self.population_groups = SUBGROUP_AND_COMPLEMENT, {"subgroup": ["subgroup"]}
        elif self.layout == "groups":
            self.group_names = ["g1", "g2", "g3", "g4"][: self.pick(3, 2, 4)]
            self.population_groups = self._populations()
        if self.layout in ("arms", "both"):
            self.arm_names = ["a1", "a2", "a3", "a4"][: self.pick(2, 3, 1, 2 if self.is_named else 4)]
        self.units = self.group_names or self.arm_names
        self.stated = self._stated_hypotheses() if self.is_named else {}
        implied = self.endpoint_names if len(self.arm_names) < 2 else []
        self.hypotheses = list(self.stated) or implied or self.arm_names or ["full", *self.population_groups]

    def _kind(self):
        """An endpoint's type, its standard deviation and its outcome under control."""
        kind = self.pick(
            "normal",
            "normal",
            "binary",
            "survival",
            *["survival"] * self.is_named,
            *["count"] * self.takes_labels,
        )
        controls = {
            "normal": (0, 10, -3),
            "binary": (0.3, 0.5, 0.15, 0.85, 0.03),
            "survival": (12, 6, 30),
            "count": (1.5, 8, 0.3),
        }
        return kind, self.pick(1, 4, 0.25), self.pick(*controls[kind])

    def speak_of(self, endpoint):
        """The values that follow are for this endpoint."""
        self.endpoint = endpoint
        self.endpoint_type, self.standard_deviation, self.base = self.kinds[endpoint]
        self.by_events = self.endpoint_type == "survival"

    def _stated_hypotheses(self):
        needed = len(self.endpoint_names) > 1 and len(self.arm_names) > 1
        if not needed and (self.endpoint_names or self.layout == "both") and self.chance(0.3):
            return {}
        choices = {
            "endpoint": self.endpoint_names,
            "population": ["full", *self.population_groups],
            "arm": self.arm_names,
        }
        drawn = [
            tuple((key, self.pick(*names)) for key, names in choices.items() if names)
            for _ in range(self.pick(2, 3, 4, 6))
        ]
        stated = {f"h{number}": dict(parts) for number, parts in enumerate(dict.fromkeys(drawn), 1)}
        if self.chance(0.3):  # the first comparison once more, at a margin
            self.speak_of(stated["h1"].get("endpoint", ""))
            stated["h0"] = stated["h1"] | {
                self.pick("non_inferiority", "non_inferiority", "super_superiority"): self._margin(0.2)
            }
        return stated

    def _endpoint_of(self, name):
        return self.stated.get(name, {}).get(
            "endpoint", name if name in self.kinds else next(iter(self.kinds))
        )

    @property
    def _with_events(self):
        return [name for name in self.hypotheses if self._endpoint_of(name) in self.timed]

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
        def by_group():
            return {unit: value() for unit in self.units} if self.units and self.chance(0.8) else value()

        both = self.layout == "both" and self.chance(0.8)
        return {arm: by_group() for arm in self.arm_names} if both else by_group()

    def by_hypothesis(self, value):
        """One value for all, or a table for some."""
        as_table = self.chance(0.5 if self.is_named else 0.1)
        return {name: value() for name in self.some(self.hypotheses)} if as_table else value()

    def by_look(self, value):
        return [value() for _ in range(self.look_count)] if self.chance(0.4) else value()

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
        if self.endpoint_type == "count":
            return round(self.base * math.exp(-effect), 3)
        if self.endpoint_type == "normal":
            return self.base + effect * self.standard_deviation
        return round(1 / (1 + (1 / self.base - 1) * math.exp(-2 * effect)), 4)

    def _by_unit_or_population(self, value):
        """As papers give them, a population may stand in for a group."""
        values = self.by_unit(value)
        if isinstance(values, dict) and self.group_names and self.layout != "both" and self.chance(0.2):
            values[self.pick("full", *self.population_groups)] = values.pop(self.group_names[-1])
        return values

    def _event_target(self, share=1.0):
        return max(round(self.size * share * self.between(0.5, 1.7)), 2)

    def _dated(self, fraction):
        month = round(30 * fraction, 1)
        awaited = self._counted_look(fraction)
        by_control = (
            {"events": {"control": max(round(0.3 * fraction * self.size), 1)}} if self.timed else awaited
        )
        return self.pick(
            {"month": month},
            {"month": month},
            awaited | {"month": month},
            awaited | {"at_latest": month},
            by_control,
        )

    def _look(self, fraction):
        if self.chance(0.45 if self.is_named else 0.75):
            return fraction
        return self._counted_look(fraction)

    def _counted_look(self, fraction):
        count = max(round(fraction * self.size), 1)
        if self._with_events and self.chance(0.6 if self.is_named else 0.2):
            look = {"events": {self.pick(*self._with_events): max(round(0.6 * count), 1)}}
            return look | {"n_per_arm": count} if self.chance(0.15) else look
        return {self.pick("n_per_arm", "events") if self.timed else "n_per_arm": count}

    def _threshold(self):
        effect = self.between(-0.2, 0.3)
        if self.chance(0.6):
            return effect if self.chance(0.8) else {"effect": effect}
        if self.by_events:
            return {"hazard_ratio": round(math.exp(-effect), 3)}
        if self.endpoint_type == "count" or (self.endpoint_type == "binary" and self.chance(0.3)):
            return {"ratio": round(math.exp(effect), 3)}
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

    def sides(self):
        return self.pick(2, 1)

    def dropout(self):
        return self.pick(0.1, 0.03, 0.35)

    def events(self):
        if self.is_named and self.timed and self.chance(0.8):
            names = [self.pick(*self._with_events or self.timed) for _ in range(self.pick(1, 1, 1, 2))]
            return {name: self._event_target(0.4 if self.group_names else 1) for name in names}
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

    def curve(self):
        def points():
            months = [round(self.base * share, 1) for share in (0.5, 1, 2.5)]
            return {
                "months": months,
                "survival": self.pick([0.7, 0.5, 0.2], [0.9, 0.4, 0.25], [0.6, 0.2, 0.2], [1, 0.6, 0.1]),
            }

        if not self.by_events:
            return None
        return (
            {group: points() for group in self.group_names}
            if self.group_names and self.chance(0.3)
            else points()
        )

    def dispersion(self):
        return self.pick(0.5, 2, 0) if self.endpoint_type == "count" else None

    def exposure(self):
        return self.pick(6, 12, 24) if self.endpoint_type == "count" else None

    def _margin(self, effect):
        """On one of the endpoint's scales. A ratio on the wrong side is drawn again."""
        if self.by_events:
            return {"hazard_ratio": round(math.exp(self.pick(1, -1) * effect), 2)}
        if self.endpoint_type == "count" or (self.endpoint_type == "binary" and self.chance(0.4)):
            return {"ratio": round(math.exp(self.pick(1, -1) * effect), 2)}
        return {"difference": self._difference(effect)}

    def non_inferiority(self):
        return self._margin(self.pick(0.25, 0.1, 0.5, 0))

    def super_superiority(self):
        return self._margin(self.pick(0.1, 0.3))

    def shape(self):
        return self.pick(1.5, 0.7, 3)

    def correlation(self):
        return self.pick(0.5, 0.9, 0, -0.3)

    def includes(self):
        return self.timed[1] if len(self.timed) > 1 and self.endpoint == self.timed[0] else None

    def endpoint_correlation(self):
        others = [name for name in self.endpoint_names if name != self.endpoint]
        return {self.pick(*others): self.correlation()} if others else None

    # [labels]

    def needs(self):
        return list(dict.fromkeys(self.pick(*self.hypotheses) for _ in range(self.pick(1, 1, 2))))

    gain = _gain

    def when(self):
        return self._conditions(1, ["z", "p", "effect", "difference", "hazard_ratio", "ratio"])

    # [scenarios]

    def weight(self):
        return self.pick(0.3, 0.5, 0.1, 0)

    def treatment(self):
        return self._by_unit_or_population(self._outcome_on_treatment)

    def effect(self):
        return self._by_unit_or_population(self._effect_size)

    def hazard_ratio(self):
        return self._by_unit_or_population(lambda: round(math.exp(-self._effect_size()), 3))

    def by_period(self):
        return self.by_unit(lambda: [round(math.exp(-self._effect_size()), 3) for _ in range(3)])

    def ratio(self):
        return self._by_unit_or_population(lambda: round(self._outcome_on_treatment() / (self.base or 1), 3))

    def other_control(self):
        return self._outcome_on_treatment()

    def effect_sd(self):
        return self.by_unit(lambda: self.pick(0.1, 0.2, 0))

    def draws(self, scale="effect", endpoints=()):
        value = {
            "effect": self._effect_size,
            "treatment": self._outcome_on_treatment,
            "hazard_ratio": lambda: round(math.exp(-self._effect_size()), 3),
            "log_hazard_ratio": lambda: -self._effect_size(),
            "ratio": lambda: round(math.exp(-self._effect_size()), 3),
            "log_ratio": lambda: -self._effect_size(),
        }[scale]
        count = self.pick(3, 20)
        names = itertools.product(*filter(None, (endpoints, self.arm_names, self.group_names)))
        columns = {".".join(parts) or "full": [value() for _ in range(count)] for parts in names}
        if self.chance(0.3):
            columns[".log_weight"] = [self.between(-2, 0) for _ in range(count)]
        return columns

    def _reported_scale(self):
        scales = {"normal": ["difference"], "binary": ["difference", "ratio"], "survival": ["hazard_ratio"]}
        return self.pick(*scales.get(self.endpoint_type, ["ratio"]))

    def _three_benefits(self, scale):
        center, reach = self._effect_size(), self.pick(0.1, 0.4)
        effects = [center - reach, center, center + reach * self.pick(1, 1, 2)]
        if scale == "difference":
            return list(map(self._difference, effects))
        return sorted(round(math.exp(-effect), 3) for effect in effects)

    def estimate(self):
        def one(scale):
            entry = dict(zip(("lower", scale, "upper"), self._three_benefits(scale), strict=True))
            return entry | ({"confidence": 0.9} if self.chance(0.3) else {})

        scale = self._reported_scale()
        return self.by_unit(lambda: one(scale))

    def skeptical_sd(self):
        scale = self._reported_scale()
        return {scale: self._difference(0.3) if scale == "difference" else 1.4}

    def quantiles(self):
        scale = self._reported_scale()
        return self.by_unit(lambda: {scale: self._three_benefits(scale), "probability": [0.1, 0.5, 0.8]})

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
        return self.by_hypothesis(lambda: self.by_look(lambda: self.pick(0.1, 0.3, 0.02, 0)))

    def futility_z(self):
        return self.by_hypothesis(lambda: self.by_look(lambda: self.pick(0, 0.5, -1, 1, "-inf")))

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
        by_date = self.chance(0.25)
        return [self._dated(x) if by_date and self.chance(0.7) else self._look(x) for x in fractions]

    def final(self):
        month = self.pick(32, 40, 60)
        events = {"events": self.events()} if self.timed else {}
        by_control = (
            {"events": {"control": max(self.size // 3, 1)}} if self.timed else {"n_per_arm": self.size}
        )
        return self.pick(
            {"month": month},
            {"month": month},
            events | {"at_latest": month},
            events | {"month": month},
            by_control,
        )

    def efficacy_shape(self):
        return self.by_hypothesis(lambda: self.pick(2, 1, -4, 0.5))

    def efficacy_spent(self):
        return self.by_hypothesis(
            lambda: sorted(self.pick(0.1, 0.3, 0.6, 0, 1) for _ in range(self.look_count))
        )

    def efficacy_z(self):
        def bounds():
            return [self.between(2.4, 3.5) if self.chance(0.9) else "inf" for _ in range(self.look_count)] + [
                self.between(1.96, 2.6)
            ]

        return {name: bounds() for name in self.hypotheses} if self.chance(0.3) else bounds()

    def efficacy(self):
        return self.by_hypothesis(lambda: self.pick(*SPENDING))

    def stop_when(self):
        return self.pick("all", "any", self.some(self.hypotheses))

    def tested_at(self):
        return {name: self.some(range(1, self.look_count + 2)) for name in self.some(self.hypotheses)}

    def spending_time(self):
        def time():
            times = sorted(self.between(0.1, 0.95) for _ in range(self.look_count))
            return self.pick(times, self.pick(*self.hypotheses))

        return self.by_hypothesis(time)

    def planned_for(self):
        return "s1"

    def power(self):
        chance = self.pick(0.8, 0.5, 0.3)
        return (
            chance if self.chance(0.7) else {self.pick(*self.hypotheses, *["l1"] * self.has_labels): chance}
        )

    def futility_shape(self):
        return self.pick(2, 1, -2)

    def weights(self):
        names = self.hypotheses if self.is_named and self.chance(0.8) else self.some(self.hypotheses)
        return {name: self.pick(1, 2, 0.5, 0) for name in names}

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
        if when := self._conditions(self.pick(1, 2, 1, 0), list(MEASURES)):
            rule["when"] = when
        actions = {
            "drop": lambda: self.some(self.hypotheses),
            "n_per_arm": lambda: max(round(self.size * self.pick(1.5, 2, 0.7)), 1),
            "stop": lambda: True,
        }
        if self.by_events:
            actions["events"] = self._event_target
        if self.is_named:
            actions = {key: actions[key] for key in ("drop", "stop")}
        return rule | {key: actions[key]() for key in [self.pick(*actions) for _ in range(self.pick(1, 2))]}

    def _conditions(self, count, measures):
        when = {}
        for _ in range(count):
            name = self.pick(*self.hypotheses, *(() if self.is_named else self.units))
            self.speak_of(self._endpoint_of(name))
            measure, sides = (
                self.pick(*self._fitting(measures)),
                self.pick(["below"], ["at_least"], ["at_least", "below"]),
            )
            when[name] = {
                measure: dict(zip(sides, sorted(self._measured(measure) for _ in sides), strict=True))
            }
        return when

    def _fitting(self, measures):
        scales = {
            "normal": ["difference"],
            "binary": ["difference", "ratio"],
            "survival": ["hazard_ratio"],
            "count": ["ratio"],
        }
        unfit = {"difference", "ratio", "hazard_ratio"}.difference(scales[self.endpoint_type])
        early = [name for name in measures if name.startswith("early")]
        primary = [name for name in measures if name not in (*unfit, *early)]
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
            "ratio": round(math.exp(effect - 0.2), 3),
            "p": probability,
            "conditional_power": probability,
            "predictive_power": probability,
        }[measure]

    # [[constraints]], [regions] and [compute]

    def scenario(self):
        return "s1"

    def metric(self):
        return self.pick("power", "power", "assurance", f"reject.{self.pick(*self.hypotheses)}", "expected_n")

    def at_least(self):
        return self.pick(0.3, 0.6, 0.8)

    def at_most(self):
        return self.pick(0.95, 3 * self.size, 2 * self.size)

    def x(self):
        gain = "labels.l1.gain" if self.has_labels else "utility.gain_full"
        return self.pick(
            {"vary": gain, "low": 20, "high": 200, "points": 3},
            {"vary": "scenarios.s1.weight", "low": 0, "high": 1, "points": 2},
            {"vary": "trial.dropout", "low": 0, "high": 0.2, "points": 2},
        )

    def y(self):
        return {"vary": "costs.per_patient", "low": 0, "high": 10 / self.size, "points": 2}

    def n_sims(self):
        return 1000 if self.timed or len(self.kinds) > 1 or self.endpoint_type == "count" else 4000

    def seed(self):
        return self.random.randrange(1000)

    def n_trials(self):
        return self.pick(20, 40)

    def jobs(self):
        return 1
