"""Figures. Each function draws on `ax`, or on a new figure, and returns the Matplotlib axes.

`design` names a design of the result; by default it is the best one that has what the figure shows.
"""

from ._course import bounds
from ._designs import claims, futility, ranking, rule
from ._graph import graph
from ._maps import curves, loss, parameter, regions
from ._prior import prior
from ._search import history, surface, tradeoff
from ._sensitivity import sensitivity

__all__ = [
    "bounds",
    "claims",
    "curves",
    "futility",
    "graph",
    "history",
    "loss",
    "parameter",
    "prior",
    "ranking",
    "regions",
    "rule",
    "sensitivity",
    "surface",
    "tradeoff",
]
