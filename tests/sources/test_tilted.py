import math

import pytest
from support import blueprint, study, valuation_of

from trialopt.diagnostics import error_rates
from trialopt.evaluation.simulation import Purpose
from trialopt.protocol.loop import conduct
from trialopt.protocol.outcomes import at_the_end
from trialopt.runtime.parallel import SERIAL
from trialopt.sources.by_family import simulator
from trialopt.sources.streams import Streams
from trialopt.sources.tilted import Tilted

SMALL = {"trial__n_per_arm": 20, "trial__events": 25}
LOOKS = {"type": "group_sequential", "looks": [0.4], "efficacy": "pocock"}
CASES = {
    "unequal arms": ({"type": "traditional"}, 0, SMALL | {"trial__allocation": 3}),
    "events not reached": (LOOKS, 0, SMALL | {"trial__events": 34, "trial__dropout": 0.15}),
    "a benefit in one group": (LOOKS, (0, 0.5), SMALL | {"endpoint__shape": 1.5}),
    "selected arms": ({"type": "multi_stage", "looks": [0.5], "keep": 1}, {"a": 0, "b": 0}, SMALL),
}


def null_of(case):
    design, effect, keys = CASES[case]
    loaded = study(design, effect, "survival", **keys)
    return error_rates.Null(blueprint(loaded), valuation_of(loaded).cases[0])


@pytest.mark.parametrize("case", CASES)
def test_weights_have_the_mean_one(case):
    null, n = null_of(case), 40_000
    protocol, belief = null.blueprint.protocol, null.case.belief
    plain = simulator(protocol.setup, belief.truth(belief.points), n, Streams(1, (0,)))
    tilted = Tilted(plain, error_rates.errors_to_tilt(null))
    weights = at_the_end(list(conduct(protocol, tilted)), tilted.weights)
    assert weights.mean() == pytest.approx(1, abs=3.5 * weights.std() / math.sqrt(n))


@pytest.mark.slow
@pytest.mark.parametrize("case", CASES)
def test_the_level_is_that_of_plain_trials_from_fewer(case):
    plain = error_rates.counted(null_of(case), 120_000, 1, Purpose.AUDIT)
    tilted = error_rates.screened(null_of(case), 120_000, 1, SERIAL)
    assert tilted.value == pytest.approx(plain.value, abs=3.5 * math.hypot(plain.error, tilted.error))
    assert (tilted.n_sims, tilted.error < plain.error) == (40_000, True)
