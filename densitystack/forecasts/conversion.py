"""Forecasts of one output type as another."""

from collections.abc import Callable
from dataclasses import dataclass, field, replace
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import (
    Columns,
    Names,
    as_list,
    as_vector,
    check_integer,
    check_number,
    check_seed,
)
from densitystack.core.arrays import Floats
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, listing
from densitystack.core.labels import describe_row, label
from densitystack.core.limits import check_limit
from densitystack.distributions.from_bins import Histogram
from densitystack.distributions.from_quantiles import INTERIORS, INTERPOLATION_ENTRIES, TAILS
from densitystack.distributions.open_bins import TailedHistogram
from densitystack.forecasts.block import Block
from densitystack.forecasts.coerce import as_forecasts
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.output_types.base import HUB_LEVELS
from densitystack.forecasts.output_types.categories import bins_of
from densitystack.forecasts.output_types.validation import Validation
from densitystack.forecasts.parsing.findings import Findings
from densitystack.forecasts.parsing.numbers import snap_levels
from densitystack.forecasts.splitting import by_target

_DRAWS = 1000
_HUGE = 1e307
_MOST_INFORMATIVE_FIRST = ("parametric", "sample", "quantile", "cdf", "pmf")


@documented(INTERPOLATION_ENTRIES)
def convert_forecasts(
    forecasts: Forecasts | pd.DataFrame,
    to: str,
    at: Any = None,
    *,
    interior: str = "linear",
    tails: str = "normal",
    lower: float | None = None,
    dependence: str = "independent",
    seed: int = 0,
    columns: Columns | None = None,
    series: Names | None = None,
) -> Forecasts:
    """Turn forecasts into another output type, so that different teams' can be pooled and compared.

    A cdf, or a pmf of intervals, is taken to be even between its thresholds, with `tails` beyond them. Draws
    from a distribution are its quantiles at the levels (i - 1/2) / n. Where a model gave several types for
    one task, the one asked for is used, or else the most informative. Means, medians and named categories
    stay as they are.

    Parameters
    ----------
    {forecasts}
    to : str
        "quantile", "sample", "cdf", "pmf", "mean" or "median".
    at : number or array, optional
        The quantiles' levels, the number of draws, the cdf's thresholds or the pmf's limits. The limits
        `[0, 5]` make the categories (-inf,0], (0,5] and (5,inf); or list them, as `["[0,5)", "5+"]`. By
        default as in the target's forecasts of that type, or else the hubs' 23 levels or 1,000 draws.
    {interior}
    {tails}
    {lower}
    dependence : str
        How new draws form paths: "independent" shuffles them in each task, and with "comonotonic" a path has
        the same rank in every task.
    {seed}
    {columns}
    {series}

    Returns
    -------
    Forecasts

    See Also
    --------
    combine_forecasts : Pools them once they are of one type.

    Notes
    -----
    Without `at`, forecasts that have the type already stay as they are. Failing those, a cdf takes a pmf's
    upper ends, and a pmf a cdf's thresholds. Probability beyond the outermost threshold, or in a bin such as
    [4,inf), gets a tail through both ends of the next bin. For counts, give `lower=0`. New draws do not
    recover how the model's own steps depended on each other.

    Examples
    --------
    >>> table = pd.DataFrame({"model_id": "a", "location": "x", "sample_id": range(4), "value": [1, 2, 4, 9]})
    >>> convert_forecasts(table, "pmf", at=[2, 5]).to_frame().iloc[:, -2:]
      output_type_id  value
    0       (-inf,2]   0.50
    1          (2,5]   0.25
    2        (5,inf)   0.25
    """
    forecasts = as_forecasts(forecasts, columns=columns, series=series)
    check_choice("to", to, _CONVERTERS)
    conversion = Conversion(
        check_choice("interior", interior, INTERIORS),
        check_choice("tails", tails, TAILS),
        None if lower is None else check_number("lower", lower),
        check_choice("dependence", dependence, ("independent", "comonotonic")) == "independent",
        np.random.default_rng(check_seed(seed)),
    )
    findings, blocks = Findings(), []
    for own in by_target(forecasts):
        usual = max((block for block in own if block.output_type == to), key=len, default=None)
        done = np.zeros(0, int)
        for block in sorted(own, key=lambda block: _rank(block, to)):
            check = _checks(forecasts, block, findings)
            if block.output_type != to and not _converts(block, to, at):
                unable = np.full(len(block), not block.kind.is_point)
                check.note(unable, f"Forecasts of named categories can't become {to}, and were kept")
                blocks.append(block)
                continue
            key = block.task * len(forecasts.models) + block.model
            again, done = np.isin(key, done), np.append(done, key)
            check.note(again, "A model's further types for one task were left out")
            if len(block := block.take(~again)) and (block.output_type != to or at is not None):
                wanted = _ids_like(usual) if at is None and usual else at
                block = conversion.convert(block, to, wanted, _checks(forecasts, block, findings))
            blocks.append(block)
    if not any(block.output_type == to for block in blocks):
        raise InputError(
            f"None of these {listing(forecasts.output_types)} forecasts can become a {to}: a point or "
            "a named category says too little about the distribution of a number."
        )
    findings.warn()
    return merge_forecasts([forecasts.with_blocks(blocks)])


@dataclass(frozen=True)
class Conversion:
    """The arguments of `convert_forecasts` that say how."""

    interior: str = "linear"
    tails: str = "normal"
    lower: float | None = None
    shuffles: bool = True
    random: np.random.Generator = field(default_factory=lambda: np.random.default_rng(0))

    def convert(self, block: Block, to: str, at: Any = None, check: Validation | None = None) -> Block:
        check = check or Validation(block.output_type, "row {}".format, "sort", Findings())
        if at is None and block.kind.holds_probabilities and to in ("pmf", "cdf"):
            return _same_categories(block, to, check)
        converted = replace(_CONVERTERS[to](self, block, at), output_type=to, ordered=True)
        is_lost = ~np.isfinite(converted.values).all(axis=1)
        check.refuse(is_lost, f"has no finite {to}. Choose levels between 0 and 1, or lighter tails.")
        if to == "pmf":
            is_whole = np.abs(converted.values.sum(axis=1) - 1) < 1e-6
            check.refuse(~is_whole, f"can't be shared out among {listing(converted.ids)}. Give limits in at.")
        return converted

    def distribution(self, block: Block) -> Any:
        found = block.kind.of_numbers(block, interior=self.interior, tails=self.tails, lower=self.lower)
        return TailedHistogram(found, self.tails) if isinstance(found, Histogram) else found

    def floored(self, values: Floats) -> Floats:
        return values if self.lower is None else np.maximum(values, self.lower)

    def quantiles(self, block: Block, at: Any) -> Block:
        levels = HUB_LEVELS if at is None else _rising(snap_levels(as_vector("at", at)), "levels")
        if levels[0] < 0 or levels[-1] > 1:
            raise InputError(f"at must hold levels from 0 to 1, such as 0.025; got {listing(levels)}.")
        check_limit("quantile levels", len(levels))
        check_limit("cells in one array", len(block) * len(levels))
        if block.kind.has_draws:
            values = block.kind.quantiles(block, levels)
        else:
            values = self.distribution(block).ppf(levels[None])
        return replace(block, ids=levels, values=self.floored(values), weights=None)

    def draws(self, block: Block, at: Any) -> Block:
        size = _DRAWS if at is None else check_integer("at, the number of draws,", at, at_least=1)
        check_limit("values in one forecast", size)
        check_limit("cells in one array", len(block) * size)
        if block.kind.has_draws:
            block = block.kind.equally_weighted(block, size)
            return replace(block, values=self.floored(block.values))
        values = self.floored(self.distribution(block).ppf((np.arange(size)[None] + 0.5) / size))
        ids = np.broadcast_to(np.arange(1, size + 1).astype(str).astype(object), values.shape)
        return replace(
            block, ids=ids, values=self.random.permuted(values, axis=1) if self.shuffles else values
        )

    def cdf(self, block: Block, at: Any) -> Block:
        thresholds = _rising(as_vector("at", [] if at is None else at), "thresholds")
        if np.isinf(thresholds).any():
            raise InputError("at must hold finite thresholds.")
        return replace(block, ids=thresholds, values=self._below(block, thresholds), weights=None)

    def pmf(self, block: Block, at: Any) -> Block:
        given = [] if at is None else as_list(at)
        if not (given and all(isinstance(each, str) for each in given)):
            given = _categories_between(_rising(as_vector("at", given), "category limits"))
        if (bins := bins_of(given)) is None:
            raise InputError(f"The categories {listing(given)} must be rising intervals, such as '[0,5)'.")
        below = self._below(block, np.append(np.nextafter(bins[:, 0], -_HUGE), bins[:, 1]))
        values = np.maximum(below[:, len(bins) :] - below[:, : len(bins)], 0)
        return replace(block, ids=np.array(given, object), values=values, weights=None)

    def mean(self, block: Block, at: Any) -> Block:
        if self.lower is not None and not block.kind.has_levels:
            if not block.kind.holds_values:
                raise InputError(f"lower can't be applied to the mean of {block.output_type} forecasts.")
            block = replace(block, values=self.floored(block.values))
        return _point(block, self.distribution(block).mean(), at)

    def median(self, block: Block, at: Any) -> Block:
        return _point(block, self.quantiles(block, 0.5).values[:, 0], at)

    def _below(self, block: Block, points: Floats) -> Floats:
        check_limit("cells in one array", len(block) * len(points))
        finite = np.abs(points) < _HUGE
        heights = np.where(
            finite, self.distribution(block).cdf(np.where(finite, points, 0)[None]), points > 0
        )
        return np.where(points < (-np.inf if self.lower is None else self.lower), 0, heights)


_CONVERTERS: dict[str, Callable[[Conversion, Block, Any], Block]] = {
    "quantile": Conversion.quantiles,
    "sample": Conversion.draws,
    "cdf": Conversion.cdf,
    "pmf": Conversion.pmf,
    "mean": Conversion.mean,
    "median": Conversion.median,
}


def _rank(block: Block, to: str) -> int:
    order = (to, *_MOST_INFORMATIVE_FIRST)
    return order.index(block.output_type) if block.output_type in order else len(order)


def _converts(block: Block, to: str, at: Any) -> bool:
    keeps_categories = at is None and to in ("pmf", "cdf") and block.kind.holds_probabilities
    return block.kind.is_of_numbers(block) or (keeps_categories and block.ordered)


def _checks(forecasts: Forecasts, block: Block, findings: Findings) -> Validation:
    def describe(row: int) -> str:
        return describe_row(forecasts.labels(block.take(slice(row, row + 1))), 0)

    return Validation(block.output_type, describe, "sort", findings)


def _ids_like(block: Block) -> Any:
    """The `at` that gives such a block."""
    return None if block.kind.is_point else block.values.shape[1] if block.kind.has_draws else block.ids


def _rising(numbers: Floats, what: str) -> Floats:
    if not len(numbers) or np.isnan(numbers).any() or len(np.unique(numbers)) < len(numbers):
        raise InputError(f"at must hold the {what}, as distinct numbers.")
    return np.sort(numbers)


def _categories_between(limits: Floats) -> list[str]:
    ends = ["-inf", *map(label, limits[np.isfinite(limits)])]
    return [*(f"({a},{b}]" for a, b in pairwise(ends)), f"({ends[-1]},inf)"]


def _point(block: Block, values: Floats, at: Any) -> Block:
    if at is not None:
        raise InputError("A mean or median takes no at.")
    return replace(block, ids=np.array([np.nan]), values=np.array(values, float)[:, None], weights=None)


def _same_categories(block: Block, to: str, check: Validation) -> Block:
    """A pmf as a cdf, or the reverse."""
    if to == "cdf":
        bins, values = bins_of(block.ids), np.minimum(block.values.cumsum(axis=1), 1)
        if bins is None:
            return replace(block, output_type=to, values=values)
        ends = bins[:, 1] < _HUGE
        return replace(block, output_type=to, ids=bins[ends, 1], values=values[:, ends])
    if block.kind.is_of_numbers(block):
        ids = np.array(_categories_between(block.kind.thresholds(block)), object)
        return replace(block, output_type=to, ids=ids, values=block.kind.probabilities(block))
    masses = block.kind.probabilities(block)
    check.refuse(masses[:, -1] > 1e-6, "does not reach 1, so a pmf would lack a category. Add the last one.")
    return replace(block, output_type=to, values=masses[:, :-1])
