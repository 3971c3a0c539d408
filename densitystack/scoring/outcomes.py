"""What happened in each task, in the form that each type of forecast needs."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.observations import Observations


@dataclass(frozen=True, eq=False)
class Outcomes:
    tasks: pd.DataFrame
    observations: Observations

    @cached_property
    def numbers(self) -> Floats:
        return self.observations.match(self.tasks)

    @cached_property
    def categories(self) -> pd.Series:
        return pd.Series(self.observations.match_category(self.tasks), dtype=object)

    @cached_property
    def _categories_as_numbers(self) -> Floats:
        return _as_numbers(self.categories.to_numpy())

    def known(self, block: Block) -> Booleans:
        """The rows of a block that can be scored."""
        if block.output_type in ("pmf", "cdf"):
            return self.column(block) >= 0
        return ~np.isnan(self.numbers[block.task])

    def column(self, block: Block) -> Integers:
        """The outcome's place among a pmf's or cdf's ids: -1 if unknown, and one past them if not there."""
        category, width = self.categories.take(block.task), len(block.ids)
        listed = pd.Index(block.ids.astype(str)).get_indexer(category.astype(str))
        by_name = np.where(category.isna(), -1, np.where(listed < 0, width, listed))
        points, named = _as_numbers(block.ids), self._categories_as_numbers[block.task]
        if np.isnan(points).any():
            # A number does not say which named category happened.
            return np.where(np.isnan(named), by_name, listed)
        observed = self.numbers[block.task]
        if block.output_type == "cdf":
            number = np.where(np.isnan(observed), named, observed)
            found = np.searchsorted(points, number)
        else:
            number = named
            matches = points == number[:, None]
            found = np.where(matches.any(axis=1), matches.argmax(axis=1), width)
        return np.where(np.isnan(number), by_name, found)

    def least_count(self, counts: bool | None) -> Floats:
        """For each task of a target that is a count: 0, or -inf if it has been negative. Otherwise NaN.

        Unless `counts` says, a target is a count if all its observations are whole numbers.
        """
        target = self.tasks[names.TARGET] if names.TARGET in self.tasks else np.zeros(len(self.tasks))
        group = pd.factorize(target, use_na_sentinel=False)[0]
        fractional = np.bincount(group, self.numbers % 1 > 0)[group] > 0
        negative = np.bincount(group, self.numbers < 0)[group] > 0
        return np.where(~fractional if counts is None else counts, np.where(negative, -np.inf, 0), np.nan)


def with_all_categories(block: Block, others: Sequence[Block]) -> Block:
    """A pmf that leaves out categories which others list for its tasks gives them no probability."""
    if block.output_type != "pmf":
        return block
    fuller = [
        other
        for other in others
        if other.output_type == "pmf"
        and set(block.ids) < set(other.ids)
        and np.isin(block.tasks, other.tasks).any()
    ]
    if not fuller:
        return block
    fullest = max(fuller, key=lambda other: len(other.ids))
    values = np.zeros((len(block), len(fullest.ids)))
    values[:, pd.Index(fullest.ids).get_indexer(block.ids)] = block.values
    return replace(block, ids=fullest.ids, values=values, ordered=fullest.ordered)


def _as_numbers(labels: np.ndarray) -> Floats:
    return pd.to_numeric(pd.Series(labels), errors="coerce").to_numpy(float, na_value=np.nan)
