"""A result: one strict-JSON document, which holds everything that the report needs."""

from __future__ import annotations

import copy
import json
import re
from collections.abc import Mapping
from os import PathLike
from pathlib import Path
from typing import TYPE_CHECKING, Any

from ..basics import limits
from ..basics.errors import StudyError, located
from ..basics.objects import storable, unchecked
from ..designs.shared.design import Design
from ..diagnostics.outlook import without_utility
from ..files.folder import write_atomically
from ..files.reading import decode, expanded, read_bytes
from ..protocol.decision import Decision
from .observed import Source, decide
from .stored import Stored, parse_result

if TYPE_CHECKING:
    import optuna
    import pandas as pd

_START_OF_RESULT = re.compile(rb'\{\s*"format": \d+,\s*"best": ')


class Result:
    """What `optimize`, `evaluate` and `audit` return.

    `optuna` maps each searched design's name to its Optuna study; it is empty for a result read from a file.
    """

    def __init__(self, document: dict[str, Any], studies: Mapping[str, optuna.Study] | None = None) -> None:
        # Through JSON and back, so that a fresh result and a stored one are the same thing.
        self._stored = Stored(json.loads(json.dumps(document, allow_nan=False, default=_as_json)))
        self.optuna = dict(studies or {})

    @property
    def best(self) -> str | None:
        """The name of the best design, or None if none meets the constraints."""
        return self._stored.document.best

    def to_dict(self) -> dict[str, Any]:
        return copy.deepcopy(self._stored.as_written)

    def to_frame(self) -> pd.DataFrame:
        """One row for each design, the best first."""
        import pandas as pd

        return pd.DataFrame(self._stored.ranked())

    def characteristics(self) -> pd.DataFrame:
        """One row for each design and scenario, with the operating characteristics as columns."""
        import pandas as pd

        return pd.DataFrame(self._stored.by_scenario())

    def design(self, name: str | None = None) -> Design:
        """A design with the parameters, and any interim rule, that were found; by default the best."""
        design = self._stored.blueprint(name).design
        return design if design.power is None else unchecked(design, power=None)  # it keeps its size

    def decide(
        self,
        observed: Source,
        design: str | None = None,
        *,
        override_futility: bool = False,
        sheet: str | None = None,
    ) -> Decision:
        """Apply a design of this result to observed results. Of several, name the one that was run."""
        if design is None and len(self._stored.document.designs) > 1:
            raise StudyError(
                "has several. Name the one that was run (--design): "
                f"{', '.join(self._stored.document.designs)}.",
                "designs",
            )
        stored = self._stored
        blueprint, valuation = stored.blueprint(design), stored.assumptions.valuation
        decision = decide(stored.name(design), blueprint, observed, override_futility, sheet, valuation)
        if decision.outlook and (stored.document.power_calculation or stored.document.study.utility.function):
            decision.outlook = without_utility(decision.outlook)
        if stored.document.designs[stored.name(design)].in_round_numbers:
            decision.reasoning.append(
                "This is by the design at its optimum. If the trial ran in the round numbers of the report's "
                "first page, decide by recommended.toml, whose bounds differ."
            )
        return decision

    def save(self, path: str | PathLike[str]) -> None:
        """Write the result as JSON, for `load_result` and `trialopt report`."""
        write_atomically(expanded(path), self._stored.json().encode())

    def _headline(self) -> list[str]:
        from ..report.recommendation import headline

        return headline(self._stored.document)

    def __repr__(self) -> str:
        return "\n".join([*self._headline(), "", self.to_frame().to_string(index=False, na_rep="")])

    def _repr_html_(self) -> str:
        from html import escape

        paragraphs = "".join(f"<p>{escape(line)}</p>" for line in self._headline())
        table = self.to_frame().to_html(index=False, na_rep="")
        return f'<div class="tex2jax_ignore mathjax_ignore">{paragraphs}{table}</div>'


def _as_json(value: Any) -> Any:
    return storable(value) if callable(value) else value.item()


def stored_of(result: object) -> Stored:
    """What is behind a result, for the figures and the report."""
    if not isinstance(result, Result):
        remedy = "Give what study.optimize(), study.evaluate(), study.audit() or load_result() returns."
        raise StudyError(f"must be a Result, not {type(result).__name__}. {remedy}", "result")
    return result._stored  # noqa: SLF001


def read_unless_huge(path: Path, limit: int) -> str:
    """The text of a file. A result holds all the draws of its study, so only other files have a limit."""
    return decode(read_bytes(path, limit, exempt=_START_OF_RESULT))


def load_result(path: str | PathLike[str]) -> Result:
    """Read a stored result."""
    with located(file=path):
        result = Result(parse_result(read_unless_huge(expanded(path), limits.FILE_BYTES)))
    stored_of(result).read_from(str(path))
    return result
