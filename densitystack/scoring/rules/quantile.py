"""Scoring rules for quantiles: `levels` (K,), `values` (n, K) with NaN for a lacking level, `observed` (n,).

Values are scored as they are given, crossing or not. Lower scores are better.
"""

import numpy as np
from numpy.typing import ArrayLike

from densitystack.core.arrays import Floats
from densitystack.core.compiled import kernel
from densitystack.core.docstrings import documented
from densitystack.distributions.quantile_arrays import ARRAY_ENTRIES, check_quantiles, one_for_each

# Levels this close are the same level: 0.05 added up five times is 0.25.
_SAME_LEVEL = 1e-9

QUANTILE_ENTRIES = (
    ARRAY_ENTRIES
    + """
observed : float or array
    The outcome, of all forecasts or of each.
"""
)


def _checked(levels: ArrayLike, values: ArrayLike, observed: ArrayLike) -> tuple[Floats, Floats, Floats]:
    levels, values = check_quantiles(levels, values)
    return levels, values, one_for_each("observed", observed, len(values))


@documented(QUANTILE_ENTRIES)
def weighted_interval_score(levels: ArrayLike, values: ArrayLike, observed: ArrayLike) -> Floats:
    """The mean over a forecast's levels p of 2 (1{y < q} - p)(q - y), twice the pinball loss.

    For central intervals and a median this is the weighted interval score of Bracher, Ray, Gneiting and
    Reich (2021). It is also the multiple quantile score (MQS). The levels need not be symmetric.

    Parameters
    ----------
    {levels}
    {values}
    {observed}

    Returns
    -------
    array
        A score for each forecast. Crossing quantiles are scored as they are.

    See Also
    --------
    score_forecasts : For tables in place of arrays.

    Examples
    --------
    >>> weighted_interval_score([0.1, 0.25, 0.5], [[1, 2, 4]], [5]).round(6)
    array([1.1])
    """
    return _mean_quantile_score(*_checked(levels, values, observed))


def quantile_scores(levels: ArrayLike, values: ArrayLike, observed: ArrayLike) -> Floats:
    """2 (1{y < q} - p)(q - y) for each forecast and level, in rising order of level.

    >>> quantile_scores([0.25, 0.75], [[1, 3]], [5])
    array([[2., 3.]])
    """
    levels, values, observed = _checked(levels, values, observed)
    excess = values - observed[:, None]
    return 2 * ((excess > 0) - levels) * excess


def interval_score_parts(levels: Floats, values: Floats, observed: Floats) -> Floats:
    """Rows of overprediction, underprediction and dispersion, which sum to the weighted interval score.

    They are NaN for a forecast whose levels don't pair up into central intervals.
    """
    partner = np.array([_column_of(levels, 1 - level) for level in levels])
    return _parts(levels, partner, values, observed)


def quantile_at(levels: Floats, values: Floats, level: float) -> Floats:
    """Each forecast's quantile at one level, NaN if it has none there."""
    column = _column_of(levels, level)
    return values[:, column] if column >= 0 else np.full(len(values), np.nan)


def quantile_bias(levels: Floats, values: Floats, observed: Floats) -> Floats:
    """1 - 2p, where p is the level of the first quantile that reaches y, going out from the median.

    It runs from -1, when every quantile is too low, to 1. A lacking median is interpolated.
    """
    return _bias(np.where(np.abs(levels - 0.5) < _SAME_LEVEL, 0.5, levels), values, observed)


def _column_of(levels: Floats, level: float) -> int:
    nearest = int(np.abs(levels - level).argmin())
    return nearest if abs(levels[nearest] - level) < _SAME_LEVEL else -1


@kernel(interpret_small=True)
def _mean_quantile_score(levels: Floats, values: Floats, observed: Floats) -> Floats:
    result = np.empty(len(values))
    for i in range(len(values)):
        total, count = 0.0, 0
        for k in range(len(levels)):
            excess = values[i, k] - observed[i]
            if not np.isnan(excess):
                total += ((excess > 0) - levels[k]) * excess
                count += 1
        result[i] = 2 * total / count if count else np.nan
    return result


@kernel(interpret_small=True)
def _parts(levels: Floats, partner: np.ndarray, values: Floats, observed: Floats) -> Floats:
    parts = np.full((3, len(values)), np.nan)
    for i in range(len(values)):
        over, under, spread, count = 0.0, 0.0, 0.0, 0
        for k in range(len(levels)):
            value, other = values[i, k], partner[k]
            if np.isnan(value):
                continue
            if other < 0 or np.isnan(values[i, other]):
                count = 0
                break
            count += 1
            if k <= other:
                ends = 1 if k == other else 2
                over += ends * max(value - observed[i], 0.0)
                under += ends * max(observed[i] - values[i, other], 0.0)
                spread += 2 * levels[k] * (values[i, other] - value)
        if count and not np.isnan(observed[i]):
            parts[0, i], parts[1, i], parts[2, i] = over / count, under / count, spread / count
    return parts


@kernel(interpret_small=True)
def _bias(levels: Floats, values: Floats, observed: Floats) -> Floats:
    result = np.full(len(values), np.nan)
    for i in range(len(values)):
        row, y = values[i], observed[i]
        left, right, last_below, first_above = -1, -1, 0.0, 1.0
        for k in range(len(levels)):
            if not np.isnan(row[k]):
                left = k if levels[k] <= 0.5 else left
                right = k if levels[k] >= 0.5 and right < 0 else right
                last_below = levels[k] if row[k] <= y else last_below
                first_above = min(first_above, levels[k]) if row[k] >= y else first_above
        if left >= 0 and right >= 0 and not np.isnan(y):
            share = (0.5 - levels[left]) / (levels[right] - levels[left]) if left < right else 0.0
            # Levels 0.3 and 0.7 must put the median exactly halfway, for an outcome there to have no bias.
            median = row[left] + int(share * 1e12 + 0.5) / 1e12 * (row[right] - row[left])
            result[i] = 0.0 if y == median else 1 - 2 * (last_below if y < median else first_above)
    return result
