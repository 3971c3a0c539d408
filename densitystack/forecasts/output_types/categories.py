"""Forecasts whose cells are probabilities, of categories or of staying below thresholds."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, listing
from densitystack.core.labels import label
from densitystack.distributions.from_bins import Histogram
from densitystack.distributions.from_masses import PointMasses
from densitystack.forecasts import names
from densitystack.forecasts.output_types.base import OutputType
from densitystack.forecasts.output_types.validation import RESCALED, Validation
from densitystack.forecasts.parsing.categories import interval
from densitystack.forecasts.parsing.labels import category_labels
from densitystack.forecasts.parsing.numbers import MISSING, is_number, parse_numbers

if TYPE_CHECKING:
    from densitystack.forecasts.block import Block

_ROUNDING = 1e-6
_MOST_RESCALED = 0.05


class _Probabilities(OutputType):
    holds_probabilities = True

    def parse_ids(self, ids: pd.Index) -> NDArray[Any]:
        return super().parse_ids(pd.Index(category_labels([label(each) for each in ids]), dtype=object))

    def validated(self, block: Block, check: Validation) -> Block:
        outside = (block.values < -_ROUNDING) | (block.values > 1 + _ROUNDING)
        check.refuse(outside.any(axis=1), "has a probability that is not between 0 and 1. Correct it.")
        return replace(block, values=np.clip(block.values, 0, 1))

    def locate(
        self, block: Block, numbers: Floats, categories: Any = None, *, unlisted: float = np.nan
    ) -> Floats:
        codes, distinct = _outcomes(numbers, categories)
        points, named = _as_numbers(block.ids), _as_numbers(distinct)
        if np.isnan(points).any():
            found = _positions([label(each) for each in block.ids], [label(each) for each in distinct])
            if (bins := bins_of(block.ids)) is not None:
                found = np.where(found < 0, _bin_of(bins, named), found)
            # A number does not say which named category happened.
            elsewhere = np.where(np.isnan(named), unlisted, np.nan)
        else:
            found, elsewhere = _positions(points.tolist(), named.tolist()), np.full(len(named), unlisted)
        return np.append(np.where(found < 0, elsewhere, found), np.nan)[codes]

    def is_of_numbers(self, block: Block) -> bool:
        return self._bins(block) is not None

    def of_numbers(self, block: Block, **interpolation: Any) -> Histogram:
        if (bins := self._bins(block)) is None:
            raise self._unable("distribution of a number, where their categories are names")
        return Histogram(bins, np.nan_to_num(self.probabilities(block))[:, : len(bins)])

    def _bins(self, block: Block) -> Floats | None:
        return bins_of(block.ids)

    def thresholds(self, block: Block) -> Floats:
        return np.arange(len(block.ids), dtype=float)

    def categories(self, block: Block) -> tuple[str, ...]:
        return tuple(map(str, block.ids)) if np.isnan(_as_numbers(block.ids)).any() else ()

    def support(self, block: Block) -> Floats:
        """Ids that are numbers, or else their positions."""
        return np.arange(len(block.ids), dtype=float) if self.categories(block) else _as_numbers(block.ids)

    def outcome(self, block: Block, numbers: Floats, categories: Any = None) -> Floats:
        codes, distinct = _outcomes(numbers, categories)
        if not (listed := self.categories(block)):
            named = np.append(_as_numbers(distinct), np.nan)[codes]
            return np.where(np.isnan(named), numbers, named)
        found = self.locate(block, numbers, categories)
        if (lost := np.isnan(found) & (codes >= 0)).any():
            raise InputError(
                f"The observed category {label(distinct[codes[lost][0]])!r} is none of the forecasts' "
                f"{listing(listed)}. Spell them alike."
            )
        if len(distinct) and not block.ordered:
            raise InputError(
                f"The categories {listing(listed)} have no known order, so no upper tail. "
                f"Make {names.OUTPUT_ID} an ordered categorical, or choose another output_type."
            )
        return found


class Pmf(_Probabilities):
    """`ids` are the categories' names, in their natural order if the block is `ordered`."""

    sums_to_one = True

    def validated(self, block: Block, check: Validation) -> Block:
        block = super().validated(block, check)
        total = block.values.sum(axis=1)
        error = np.abs(total - 1)
        check.refuse(error > _MOST_RESCALED, "does not sum to 1. Give every category's probability.")
        check.note(error > _ROUNDING, RESCALED)
        return replace(block, values=block.values / np.where(error > _ROUNDING, total, 1)[:, None])

    def has_point(self, block: Block) -> bool:
        return block.ordered

    def point(self, block: Block) -> Floats:
        return np.asarray(np.nansum(block.values * self.thresholds(block), axis=1))

    def mean(self, block: Block) -> Floats:
        if not block.ordered:
            raise InputError(
                "trim ranks forecasts by their mean, but these pmf categories have no known order."
            )
        return self.point(block)

    def probabilities(self, block: Block) -> Floats:
        return np.pad(block.values, ((0, 0), (0, 1)))

    def events(self, block: Block) -> Floats:
        values = np.nan_to_num(block.values)
        return values.cumsum(axis=1) if block.ordered else values

    def distribution(self, block: Block, **interpolation: Any) -> PointMasses:
        support = np.broadcast_to(self.support(block), block.values.shape)
        return PointMasses(support, np.nan_to_num(block.values))


class Cdf(_Probabilities):
    """`ids` are rising thresholds, or names such as weeks."""

    rises = True

    def parse_ids(self, ids: pd.Index) -> NDArray[Any]:
        if all(text in MISSING or is_number(text) for text in map(label, ids)):
            return parse_numbers(ids, names.OUTPUT_ID)
        return super().parse_ids(ids)

    def validated(self, block: Block, check: Validation) -> Block:
        block = super().validated(block, check)
        return check.uncrossed(block, "A falling cdf was sorted") if block.ordered else block

    def has_point(self, block: Block) -> bool:
        return False

    def mean(self, block: Block) -> Floats:
        """What lies beyond the last threshold counts as on it."""
        thresholds = self.thresholds(block)
        return np.asarray((self.probabilities(block) * np.append(thresholds, thresholds[-1])).sum(axis=1))

    def locate(
        self, block: Block, numbers: Floats, categories: Any = None, *, unlisted: float = np.nan
    ) -> Floats:
        if self.categories(block):
            return super().locate(block, numbers, categories, unlisted=unlisted)
        return np.where(np.isnan(numbers), self.outcome(block, numbers, categories), numbers)

    def thresholds(self, block: Block) -> Floats:
        return self.support(block)

    def probabilities(self, block: Block) -> Floats:
        rising = np.nan_to_num(np.fmax.accumulate(block.values, axis=1))
        return np.maximum(np.diff(rising, axis=1, prepend=0, append=1), 0)

    def events(self, block: Block) -> Floats:
        return block.values

    def _bins(self, block: Block) -> Floats | None:
        if self.categories(block):
            return None
        ends = self.thresholds(block)
        return np.column_stack([np.append(-np.inf, np.nextafter(ends, np.inf)), np.append(ends, np.inf)])


def bins_of(categories: Iterable[Any]) -> Floats | None:
    """Each category's least and greatest number, if all are intervals that follow one another."""
    found = [interval(label(category)) for category in categories]
    if None in found:
        return None
    bins = np.array(found, float)
    return None if (np.diff(bins.ravel().clip(-1e307, 1e307)) < 0).any() else bins


def _bin_of(bins: Floats, numbers: Floats) -> NDArray[Any]:
    """-1 for a number in no bin, or in two, as 5 is in 0-5 and 5-10."""
    first, last = np.searchsorted(bins[:, 1], numbers), np.searchsorted(bins[:, 0], numbers, "right") - 1
    return np.where(first == last, first, -1)


def _outcomes(numbers: Floats, categories: Any) -> tuple[NDArray[Any], NDArray[Any]]:
    """Each outcome's code, -1 if unknown, and the distinct outcomes. A number is its own category."""
    if categories is None or not (stated := pd.notna(np.asarray(categories))).any():
        return pd.factorize(numbers)
    return pd.factorize(np.where(stated, np.asarray(categories, object), numbers))


def _positions(listed: list[Any], wanted: list[Any]) -> NDArray[Any]:
    position = {name: number for number, name in enumerate(listed)}
    return np.array([position.get(name, -1) for name in wanted], int)


def _as_numbers(labels: NDArray[Any]) -> Floats:
    if labels.dtype.kind == "f":
        return labels
    return np.asarray(pd.to_numeric(labels.astype(object), errors="coerce"), float)
