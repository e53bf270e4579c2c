"""Less work in the audit, the report and the adjusted p-values, so that thousands of studies are quick.

Every step still runs. How accurate these are, and how the figures look, have tests of their own.
"""

from contextlib import ExitStack, contextmanager
from unittest import mock

from matplotlib.figure import Figure as Canvas

from trialopt.diagnostics import audit, level_check, nulls
from trialopt.inference import multiplicity
from trialopt.report.figures import Figure
from trialopt.study import evidence

SMALL_SAMPLES = {
    audit: {"_ROUNDS": ((200, 2), (1000, 1)), "CONFIRMATION": 4000},
    level_check: {"_APPROXIMATION_POINTS": 512, "_FIRST_LOOK": 1000, "CONFIRMATION": 4000},
}
CONFIGURATIONS = 6  # besides the first, in which the treatment has no effect at all
RENDERED = 0.05  # the share of the reports whose figures are also laid out and saved


def _draw_only(figure, kind):
    figure.draw(ax=Canvas().add_subplot())
    return b""


@contextmanager
def shortcuts(random):
    def some_configurations(*arguments):
        first, *others = nulls.configurations(*arguments)
        return [first, *random.sample(others, min(len(others), CONFIGURATIONS))]

    with ExitStack() as patches:
        for module, samples in SMALL_SAMPLES.items():
            patches.enter_context(mock.patch.multiple(module, configurations=some_configurations, **samples))
        patches.enter_context(mock.patch.multiple(evidence, _TRIALS=400, _PATIENT_TRIALS=400))
        patches.enter_context(mock.patch.object(multiplicity, "_P_PRECISION", 1))
        if random.random() >= RENDERED:
            patches.enter_context(mock.patch.object(Figure, "_render", _draw_only))
        yield
