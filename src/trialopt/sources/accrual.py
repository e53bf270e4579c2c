"""Enrollment as a steady flow: who has entered by which month, under a plan that changes at the looks."""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from ..basics.base import TINY, Array, Values
from ..model.pace import Pace


class Flow(NamedTuple):
    """From one look on, the open cells fill up side by side while `span` people are screened."""

    pace: Pace
    start: Values  # people screened before
    lag: Values  # months for which enrollment has stood still, and by which the curve is shifted
    before: Array  # patients by cell
    places: Array  # by cell, still to be filled
    span: Values

    @classmethod
    def first(cls, pace: Pace, places: Array, slowdown: Values) -> Flow:
        """From month 0, with nobody screened or enrolled."""
        return cls.of(pace, 0.0, 0.0, 0 * places, places, slowdown)

    @classmethod
    def of(
        cls, pace: Pace, month: Values, screened: Values, before: Array, places: Array, slowdown: Values
    ) -> Flow:
        lag = month - pace.month_of(screened)
        return cls(pace, screened, lag, before, places, places.sum(axis=0) * slowdown)

    def month_of(self, share: Values) -> Values:
        """The month by which this share of the places is filled."""
        return self.lag + self.pace.month_of(self.start + share * self.span)

    def share_by(self, month: Values) -> Values:
        screened = self.pace.screened_by(month - self.lag) - self.start
        return np.clip(screened / np.maximum(self.span, TINY), 0, 1)

    def enrolled_by(self, month: Values) -> Array:
        return self.before + self.share_by(month) * self.places

    def on_branches(self, branches: Array) -> Flow:
        """With these entries of the last axis of each array that has several."""
        arrays = map(np.atleast_1d, self[1:])
        return Flow(self.pace, *(x if x.shape[-1] == 1 else x[..., branches] for x in arrays))


def entered_by(flows: list[Flow], month: Values) -> Array:
    """Patients by cell at this month, which may lie before the last change of plan."""
    entered = flows[0].enrolled_by(month)
    for flow in flows[1:]:
        entered = np.minimum(entered, flow.before) + flow.share_by(month) * flow.places
    return entered


def month_of_entry(flows: list[Flow], patients: Array, cells: Array) -> Values:
    """When the marked cells had these patients. That may have been before the last change of plan."""
    month: Values = 0.0
    wanted = (patients * cells).sum(axis=0)
    for flow in flows:
        missing = wanted - (flow.before * cells).sum(axis=0)
        share = np.clip(missing / np.maximum((flow.places * cells).sum(axis=0), TINY), 0, 1)
        month = np.where(missing > 1e-9, flow.month_of(share), month)
    return month
