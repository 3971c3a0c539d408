"""Scoring rules for probabilities of categories: `probabilities` (n, K) and `observed_column` (n,).

NaN is a category that the forecast did not list, to which it gave no probability. A negative column is an
unknown outcome, whose score is NaN. Lower scores are better.
"""

import numpy as np
from numpy.typing import ArrayLike

from densitystack.core.arguments import as_floats
from densitystack.core.arrays import Booleans, Floats
from densitystack.core.errors import InputError
from densitystack.distributions.quantile_arrays import one_for_each


def ranked_probability_score(probabilities: ArrayLike, observed_column: ArrayLike) -> Floats:
    """The sum over ordered categories k of (P(X <= k) - 1{y <= k})^2 (Epstein, 1969).

    Parameters
    ----------
    probabilities : array
        A row for each forecast and a column for each category, in order. NaN is no probability.
    observed_column : int or array
        The column of the category that happened, counted from 0. A negative one gives NaN.

    Returns
    -------
    array
        A score for each forecast.

    See Also
    --------
    score_forecasts : For tables in place of arrays.

    Examples
    --------
    >>> ranked_probability_score([[0.2, 0.5, 0.3]], [1]).round(6)
    array([0.13])
    """
    table, happened = _with_outcomes(probabilities, observed_column)
    return (np.cumsum(table - happened, axis=1) ** 2).sum(axis=1)


def brier_score(probabilities: ArrayLike, observed_column: ArrayLike) -> Floats:
    """Half the sum over categories of (P(X = k) - 1{y = k})^2, which for two is the usual (p - y)^2.

    >>> brier_score([[0.2, 0.8]], [1]).round(6)
    array([0.04])
    """
    table, happened = _with_outcomes(probabilities, observed_column)
    return ((table - happened) ** 2).sum(axis=1) / 2


def log_probability(probabilities: ArrayLike, observed_column: ArrayLike) -> Floats:
    """The logarithm of the probability given to what happened. Higher is better."""
    table, happened = _with_outcomes(probabilities, observed_column)
    with np.errstate(divide="ignore"):
        return np.log((table * happened).sum(axis=1))


def _with_outcomes(probabilities: ArrayLike, observed_column: ArrayLike) -> tuple[Floats, Booleans]:
    table = np.atleast_2d(as_floats("probabilities", probabilities))
    column = one_for_each("observed_column", observed_column, len(table))
    if table.ndim != 2 or (column >= table.shape[1]).any() or (column % 1 > 0).any():
        raise InputError(
            "observed_column must give, for each row of probabilities, a column's number from 0."
        )
    unlisted = np.isnan(table)
    table = np.where(unlisted, 0, table)
    table[~(column >= 0) | unlisted.all(axis=1)] = np.nan
    return table, np.arange(table.shape[1]) == column[:, None]
