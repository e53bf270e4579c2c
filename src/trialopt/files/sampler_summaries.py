"""Summaries that may be mistaken for draws: a sampler's table of statistics, or a mean below the draws."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterable, Sequence

from ..basics.base import keyword
from ..basics.errors import StudyError, shown
from . import samplers
from .tables import Table, is_text, is_value, is_whole

_IS_SUMMARY = (
    "is a summary of the posterior, not its draws. Save the draws themselves, with one row for each draw and "
    "one column for each variable. Or leave out `draws`, and give a mean and a standard deviation of effect "
    "sizes as `effect` and `effect_sd`."
)
_CENTRE = re.compile(r"mean|average|median|estimate|mu\.vect")
_SPREAD = re.compile(r"sd|se|std|mad|stddev|stdev|std\.error|est\.error|deviation|var|variance|sd\.vect")
_LIMIT = re.compile(
    r"(hpd)?(lower|upper)(\d\d)?|(hdi|eti|hpd)[\d_.%]*(lb|ub)?|(val)?[\d.]+(%|pc)|q[\d.]+|p(2\.5|25|50|75|97\.5)|x[\d.]+\."
)
_DIAGNOSTIC = re.compile(
    r"r[_.]?hat|psrf|n[_.]?eff|sseff|ess_\w+|(bulk|tail)_ess|mcse(_\w+)?|se_mean|mc_?err(or)?"
    r"|naive\.se|time[-.]series(\.se)?"
)
_STATISTICS = (_CENTRE, _SPREAD, _LIMIT, _DIAGNOSTIC)
_WORD = re.compile(r"[^\s,;|\"]+")
_VARIABLE = re.compile(r"variables?|param(eter)?s?|node|term")
_NAMES_VARIABLES = re.compile(rf"{_VARIABLE.pattern}|name|arm|group|treatment")
_NAMES_DRAW = re.compile(r"(draw|iter(ation)?|sim|sample|chain|row|v)?[\W_]*\d.*", re.IGNORECASE)
_COUNTS_DRAWS = re.compile(r"\.?(chain|iteration|iter|draw)_?|lp__")
_ROW_LABEL = re.compile(
    r"mean|average|median|n|count|total|sum|sd|se|std|st(d|andard)?\.?_?dev\w*|var(iance)?|min(imum)?"
    r"|max(imum)?|lower|upper|[\d.,]+_?%"
)
_MOST_WORDS = 200  # a summary has a few columns, so wider rows need no closer look
_LABEL_COLUMNS = 3  # how far from the left edge the label of a summary row is looked for
_FEWEST_DRAWS = 30  # more rows than this may be draws of variables that are called mean and sd


def refusal() -> StudyError:
    return StudyError(_IS_SUMMARY)


def heads_summary(row: Sequence[str], following: Sequence[str]) -> bool:
    """Whether this row names statistics, and the next gives them for a variable.

    It goes by words, not cells, since a printed summary has no separator that parts its headings.
    """
    if len(row) > _MOST_WORDS:
        return False
    headings = [word.lower() for word in _words(row)]
    cells = _words(following)
    if not headings or _has(_COUNTS_DRAWS, headings) or not any(map(is_value, cells)):
        return False
    statistics = [word for word in headings if _is_statistic(word)]
    if len(statistics) > 1 and _has(_DIAGNOSTIC, statistics):
        return True
    # The name of the variable comes first, or after a row number.
    label = next((cell for cell in cells[:2] if not is_whole(cell)), "")
    if not is_text(label) or _NAMES_DRAW.fullmatch(label):
        return False
    if not row[0] and ("[" in label or label in ("deviance", "lp__")):
        return True
    if _has(_VARIABLE, headings[:2]):
        return bool(statistics)
    is_row_name = not row[0] or len(cells) > len(headings) or names_variables(headings[0])
    return is_row_name and len(statistics) > 1


def names_variables(heading: str) -> bool:
    """Whether a column of this name says which variable or arm a row is about."""
    return _NAMES_VARIABLES.fullmatch(keyword(heading)) is not None


def _words(cells: Sequence[str]) -> list[str]:
    return _WORD.findall(" ".join(cells))


def _is_statistic(word: str) -> bool:
    return any(pattern.fullmatch(word) for pattern in _STATISTICS)


def _has(pattern: re.Pattern[str], words: Iterable[str]) -> bool:
    return any(map(pattern.fullmatch, words))


def refuse_statistics(table: Table, named: bool) -> None:
    """Refuse a summary that was saved without the names of its variables, and so has only statistics."""
    if named and len(table.rows) > _FEWEST_DRAWS:
        return
    if only_statistics(table.header):
        raise refusal()


def only_statistics(header: Sequence[str]) -> bool:
    """Whether these headings are those of a summary, with nothing beside them that could be a variable."""
    headings = [heading.lower() for heading in header if heading]
    if not all(heading == "n" or any(map(_is_statistic, _words([heading]))) for heading in headings):
        return False
    words = _words(headings)
    # Arms may be called 5% and 10%, or lower and upper, so limits alone must be those of a 95% interval.
    if {"2.5%", "97.5%"} <= set(words):
        return True
    return _has(_CENTRE, words) and (_has(_SPREAD, words) or _has(_LIMIT, words))


def refuse_rows(table: Table, read: list[int], texts: list[int]) -> None:
    """A mean or a count among the draws shows in a column that labels the rows, or in one of `texts`."""
    first_data = min(*read, _LABEL_COLUMNS)
    for at, heading in enumerate(table.header):
        counter = samplers.is_counter(heading)
        if at in read or not (at < first_data or at in texts or (counter and heading)):
            continue
        cells = table.column(at)
        odd = _summary_row(cells, counter)
        if odd == 0 and len(cells) <= _FEWEST_DRAWS and all(map(_is_label, cells[:2])):
            raise refusal()
        if odd is not None:
            label = f"is labelled {shown(cells[odd])}" if cells[odd] else "has no row number"
            raise StudyError(
                f"line {table.rows[odd][0]} {label}, and looks like a summary, not a draw. Remove such rows."
            )


def _is_label(cell: str) -> bool:
    return _ROW_LABEL.fullmatch(keyword(cell).rstrip(":")) is not None


def _summary_row(labels: list[str], counter: bool) -> int | None:
    counts = Counter(labels)
    numbered = is_whole(labels[0]) and is_whole(labels[len(labels) // 4])
    for at, label in enumerate(labels):
        if is_whole(label):
            continue
        if counts[label] == 1 and _is_label(label):
            return at
        if counter and numbered and (not label or is_text(label)):
            return at
    return None
