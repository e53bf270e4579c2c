"""The accurate source of each endpoint."""

from __future__ import annotations

from ..model.belief import Truth
from .base import Setup, Source
from .patients import Patients
from .streams import Streams
from .summaries import Responders, Summaries


def accurate_source(setup: Setup, truth: Truth, n: int, streams: Streams) -> Source:
    kind = {"normal": Summaries, "binary": Responders, "survival": Patients}[setup.plan.endpoint.type]
    return kind(setup, truth, n, streams)
