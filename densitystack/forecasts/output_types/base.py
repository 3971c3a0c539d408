"""What can be asked of a forecast of any output type."""

from __future__ import annotations

from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from densitystack.core.arrays import Booleans, Floats
from densitystack.core.errors import InputError
from densitystack.core.labels import label

if TYPE_CHECKING:
    from densitystack.distributions.protocol import Distribution
    from densitystack.forecasts.block import Block
    from densitystack.forecasts.output_types.validation import Validation

# The 23 levels that most hubs ask for.
HUB_LEVELS = np.array([10, 25, *range(50, 951, 50), 975, 990]) / 1000


@dataclass(frozen=True)
class OutputType:
    """Each method takes a block of this type, and answers for each of its rows.

    What a type can't do, such as a pmf giving quantiles, is an `InputError` that says so.
    """

    name: str

    holds_values: ClassVar[bool] = False
    """The cells are in the outcome's units, so they may be shifted, floored or rounded."""
    holds_probabilities: ClassVar[bool] = False
    is_point: ClassVar[bool] = False
    is_distribution: ClassVar[bool] = False
    """It is a whole distribution of a number."""
    has_levels: ClassVar[bool] = False
    has_draws: ClassVar[bool] = False
    has_parameters: ClassVar[bool] = False
    is_mean: ClassVar[bool] = False
    sums_to_one: ClassVar[bool] = False
    rises: ClassVar[bool] = False
    """A valid row does not decrease, where its ids are in order."""

    def parse_ids(self, ids: pd.Index) -> NDArray[Any]:
        """A table's distinct `output_type_id`s as numbers, or as text with None for a blank."""
        return np.array([None if (text := label(each)) in ("", "NA") else text for each in ids], object)

    def usable(self, block: Block) -> Booleans:
        """Which cells hold a value."""
        return np.isfinite(block.values)

    def validated(self, block: Block, check: Validation) -> Block:
        """The block, whose cells are all usable, checked and mended."""
        return block

    def quantiles(self, block: Block, levels: Floats) -> Floats:
        """A column for each level."""
        raise self._unable("quantiles")

    def as_quantiles(self, block: Block, levels: Floats | None = None) -> Block:
        """A block of quantiles at the levels, or by default at those that suit the type."""
        levels = HUB_LEVELS if levels is None else np.asarray(levels, float)
        values = self.quantiles(block, levels)
        return replace(block, output_type="quantile", ids=levels, values=values, ordered=True, weights=None)

    def has_point(self, block: Block) -> bool:
        return True

    def point(self, block: Block) -> Floats:
        """The number that stands for each forecast: its median, or for an ordered pmf its mean category."""
        return self.quantiles(block, np.array([0.5]))[:, 0]

    def mean(self, block: Block) -> Floats:
        """The mean, or a number that orders the forecasts as their means would."""
        raise self._unable("mean")

    def locate(
        self, block: Block, numbers: Floats, categories: Any = None, *, unlisted: float = np.nan
    ) -> Floats:
        """Outcomes as a loss takes them: a number, or a position among categories. NaN is unknown.

        Each outcome is given as a number, a category's name, or both. One that is no category of the block
        is placed at `unlisted`.
        """
        return numbers

    def distribution(self, block: Block, **interpolation: Any) -> Distribution:
        """`interpolation` says how to join and continue quantiles, as for `QuantileDistribution`."""
        raise self._unable("distribution")

    def is_of_numbers(self, block: Block) -> bool:
        """Whether `of_numbers` answers."""
        return self.is_distribution

    def of_numbers(self, block: Block, **interpolation: Any) -> Distribution:
        """The distribution in the outcome's own units, where that of categories is of their positions."""
        return self.distribution(block, **interpolation)

    def outcome(self, block: Block, numbers: Floats, categories: Any = None) -> Floats:
        """Outcomes on the axis of `distribution`."""
        return numbers

    def categories(self, block: Block) -> tuple[str, ...]:
        """The names that the numbers 0, 1, ... on that axis stand for, if any."""
        return ()

    def events(self, block: Block) -> Floats:
        """The probabilities whose squared errors make the loss of a pmf or cdf."""
        raise self._unable("probabilities of events")

    def thresholds(self, block: Block) -> Floats:
        """Where the columns of a pmf or cdf lie, on the axis of `locate`."""
        raise self._unable("thresholds")

    def probabilities(self, block: Block) -> Floats:
        """A pmf's or cdf's probability in each column, and in one more for all else."""
        raise self._unable("categories")

    def masses(self, block: Block) -> Floats:
        """Each draw's share of its forecast, 0 where a row has fewer draws."""
        raise self._unable("draws")

    def equally_weighted(self, block: Block, size: int | None = None) -> Block:
        """Samples without weights, of `size` draws or as many as they had. Other types are unchanged."""
        return block

    def _unable(self, what: str) -> InputError:
        return InputError(f"Forecasts of type {self.name!r} have no {what}.")
