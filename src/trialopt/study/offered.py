"""A result with the rules and bounds of the round design, which is the one that a team would run."""

from __future__ import annotations

from ..designs.shared.paths import leaves
from .looks import futility_bounds
from .result import Result, stored_of
from .stored import Stored

_RULES = ("parameters", "protocol", "in_brief", "looks")  # the keys that a round design has stored


def in_round_numbers(stored: Stored) -> Result | None:
    """Only for the first design's protocol: all its other numbers are still those of the optimum.

    None if round numbers are not offered, or if an optimal interim rule would have to be derived anew.
    """
    name = stored.document.first
    part = stored.document.designs[name]
    if not part.in_round_numbers or part.rule or stored.lacks_function(name):
        return None
    written = stored.as_written["designs"][name]
    at_optimum = dict(leaves(written["parameters"]))
    rounded = leaves(written["rounded"]["parameters"])
    blueprint = stored.blueprint(name).at({path: x for path, x in rounded if x != at_optimum.get(path)})
    rules = {key: written["rounded"][key] for key in _RULES}
    bounds = blueprint.bound_tables() | {"futility_bounds": futility_bounds(blueprint)}
    designs = stored.as_written["designs"] | {name: written | rules | bounds}
    result = Result(stored.as_written | {"designs": designs})
    stored_of(result).fresh = {name: blueprint}
    return result
