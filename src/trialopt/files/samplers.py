"""What samplers write beside their draws: bookkeeping columns, warm-up rows, and their own spellings."""

from __future__ import annotations

import bisect
import math
import re

from ..basics.base import keyword
from ..basics.errors import StudyError
from .tables import Table

_COUNTER = re.compile(r"\.?(chain|iteration|iter|draw)_?|index|obs|unnamed:_[\d.]+|\.\.\.\d+|")
# The deviance is from JAGS and BUGS, lprior from brms, and the others from SAS PROC MCMC.
_DENSITIES = ("deviance", "lprior", "logprior", "loghyper", "logreff", "loglike", "logpost")
_ARVIZ_STATISTIC = re.compile(
    r"lp|diverging|(max_)?energy(_error)?|tree_depth|reached_max_treedepth|n_steps|step_size(_bar)?"
    r"|acceptance_rate|index_in_trajectory|(largest|smallest)_eigval|(perf_counter|process_time)_\w+"
)
_ARVIZ_GROUP = re.compile(
    r"(warmup_|unconstrained_)?(posterior|prior|sample_stats|log_likelihood|log_prior|predictions)"
    r"(_predictive|_prior)?"
)
_ARVIZ_SAMPLE = re.compile(r"\((np\.int\d+\()?\d+\)?, (np\.int\d+\()?\d+\)?\)")
_TUPLE_ITEM = re.compile(r"""'([^']*)'|"([^"]*)"|(?<![\w.])(-?\d[\d.]*)""")
_STAN_SETTING = re.compile(r"#\s*(\w+)\s*=\s*(\w+)")
_END_OF_WARM_UP = "adaptation terminated"
_MOST_CHAINS = 32  # after warm-up, each chain has one step size


def is_counter(heading: str) -> bool:
    """Whether a column of this name numbers the rows or chains."""
    return _COUNTER.fullmatch(keyword(heading)) is not None


def is_bookkeeping(heading: str, from_arviz: bool = False) -> bool:
    name = keyword(heading)
    group, _ = _arviz_parts(heading)
    if is_counter(heading) or name in _DENSITIES or group != "posterior":
        return True
    if from_arviz and _ARVIZ_STATISTIC.fullmatch(name):
        return True
    return name.startswith(".") or heading.endswith("__")


def variable(heading: str) -> str:
    """The name of a column's variable: ArviZ's ('posterior', 'theta[0]', 'low') is theta[0]."""
    _, (name, *coordinates) = _arviz_parts(heading)
    return name if "[" in name or not coordinates else f"{name}[{','.join(coordinates)}]"


def spellings(heading: str) -> set[str]:
    """The names that a column answers to, each as `plain_index` writes it."""
    group, (name, *coordinates) = _arviz_parts(heading)
    if group != "posterior":
        return set()
    names = [variable(heading)]
    if coordinates:
        names.append(".".join([name.partition("[")[0], *coordinates]))
    return set(map(plain_index, names))


def plain_index(name: str) -> str:
    """One spelling for theta[1,2], CmdStan's theta.1.2 and R's theta.1.2."""
    return keyword(re.sub(r"[\[\],.][\[\],. ]*", ".", name).rstrip("."))


def _arviz_parts(heading: str) -> tuple[str, list[str]]:
    """The group, and the variable with its coordinates. Any other heading is a posterior variable."""
    is_tuple = heading.startswith("('") and heading.endswith(")")
    items = ["".join(item) for item in _TUPLE_ITEM.findall(heading)] if is_tuple else []
    if len(items) > 1 and _ARVIZ_GROUP.fullmatch(items[0]):
        return items[0], items[1:]
    return "posterior", items or [heading]


def heads_arviz_levels(row: list[str], following: list[str]) -> bool:
    """Whether these are the first rows of a header that ArviZ spreads over a row for each dimension."""
    return len(row) > 1 and row[0] == "label" and following[0] == "variable"


def drop_arviz_levels(table: Table) -> None:
    """Keep only the labels of such a header, which say all that its other rows do."""
    if not heads_arviz_levels(table.header, table.rows[0][1]):
        return
    starts = (at for at, (_, cells) in enumerate(table.rows) if is_arviz_sample(cells[0]))
    table.rows = table.rows[next(starts, 0) :]
    table.header[0] = ""


def is_arviz_sample(cell: str) -> bool:
    """Whether this is a chain and a draw, such as (0, 17), by which ArviZ names a row."""
    return _ARVIZ_SAMPLE.fullmatch(cell) is not None


def drop_warm_up(table: Table) -> None:
    """Remove the rows of a Stan file that are not posterior draws."""
    if "lp__" not in table.header:
        return
    matches = (_STAN_SETTING.match(cells[0]) for _, cells in table.comments)
    settings = {match[1]: match[2] for match in matches if match}
    if settings.get("method") == "optimize":
        raise StudyError("holds Stan's search for a mode, not draws. Run Stan with the method 'sample'.")
    ends = [line for line, cells in table.comments if _END_OF_WARM_UP in cells[0].lower()]
    if settings.get("method") == "variational":
        skipped, what = _first_rows(table, 1), "the first row, which is the mean of Stan's approximation"
    else:
        skipped = _rows_before(table, ends) if ends else _first_rows(table, _saved_warm_up(settings))
        what = f"Stan's warm-up ({len(skipped):,} of {len(table.rows):,} rows)"
    if len(skipped) == len(table.rows):
        raise StudyError(f"has no draws after {what}. Did the sampler finish?")
    if skipped:
        table.rows = [row for at, row in enumerate(table.rows) if at not in skipped]
        table.notes.append(f"Skipped {what}.")
    elif not ends and "stepsize__" in table.header:
        step_sizes = set(table.column(table.header.index("stepsize__")))
        if len(step_sizes) > _MOST_CHAINS:
            table.notes.append("Its stepsize__ varies, as in warm-up. Remove any warm-up rows.")


def _saved_warm_up(settings: dict[str, str]) -> int:
    """The warm-up rows of each chain, by the settings at the top of the file."""
    if settings.get("save_warmup") not in ("1", "true") or settings.get("algorithm") == "fixed_param":
        return 0
    iterations = settings.get("num_warmup", settings.get("warmup", ""))
    thin = settings.get("thin", "1")
    if not (re.fullmatch(r"[0-9]{1,9}", iterations) and re.fullmatch(r"[1-9][0-9]{0,8}", thin)):
        raise StudyError("holds warm-up rows, but does not say how many. Use Stan's file as it was written.")
    return math.ceil(int(iterations) / int(thin))


def _first_rows(table: Table, count: int) -> set[int]:
    """The places of the first rows below each header."""
    lines = [line for line, _ in table.rows]
    starts = [bisect.bisect(lines, header) for header in table.header_lines]
    return {at for start in starts for at in range(start, min(start + count, len(lines)))}


def _rows_before(table: Table, ends: list[int]) -> set[int]:
    """The places of the rows above each of these lines, back to where that chain's rows begin."""
    lines = [line for line, _ in table.rows]
    breaks = sorted([*table.header_lines, *(line for line, _ in table.comments)])
    places = set(range(bisect.bisect(lines, ends[0])))
    for end in ends[1:]:
        start = breaks[bisect.bisect_left(breaks, end) - 1]
        places.update(range(bisect.bisect(lines, start), bisect.bisect(lines, end)))
    return places
