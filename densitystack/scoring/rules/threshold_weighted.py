"""Scores that count only what happens above a threshold, and stay proper (Gneiting and Ranjan 2011).

Each is the ordinary score of max(X, t) against max(y, t). Lower is better.
"""

import numpy as np
from numpy.typing import ArrayLike

from densitystack.core.arrays import Floats
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError
from densitystack.distributions.from_quantiles import INTERPOLATION_ENTRIES, QuantileDistribution
from densitystack.distributions.quantile_arrays import check_quantiles, one_for_each
from densitystack.scoring.rules.quantile import QUANTILE_ENTRIES, quantile_scores

# Four nodes integrate the square of a cubic exactly.
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(4)
_TAIL_NODES, _TAIL_WEIGHTS = np.polynomial.laguerre.laggauss(24)

_THRESHOLD = """
threshold : float or array
    The threshold t, for all forecasts or for each.
"""


@documented(QUANTILE_ENTRIES, _THRESHOLD)
def threshold_weighted_quantile_scores(
    levels: ArrayLike, values: ArrayLike, observed: ArrayLike, threshold: ArrayLike
) -> Floats:
    """2 (1{y' < q'} - p)(q' - y') for each forecast and rising level p, with q' = max(q, t), y' = max(y, t).

    Their mean over the levels is the threshold-weighted interval score.

    Parameters
    ----------
    {levels}
    {values}
    {observed}
    {threshold}

    Returns
    -------
    array
        A row for each forecast and a column for each level.

    See Also
    --------
    score_tails : For tables in place of arrays.

    Examples
    --------
    >>> threshold_weighted_quantile_scores([0.25, 0.75], [[1, 3]], [5], 2)
    array([[1.5, 3. ]])
    """
    levels, values, observed, threshold = _checked(levels, values, observed, threshold)
    return quantile_scores(levels, np.maximum(values, threshold[:, None]), np.maximum(observed, threshold))


@documented(QUANTILE_ENTRIES, INTERPOLATION_ENTRIES, _THRESHOLD)
def threshold_weighted_crps(
    levels: ArrayLike,
    values: ArrayLike,
    observed: ArrayLike,
    threshold: ArrayLike,
    *,
    interior: str = "linear",
    tails: str = "normal",
    lower: float | None = None,
) -> Floats:
    """The integral over x > t of (F(x) - 1{y <= x})^2, where F is the distribution through the quantiles.

    This is the threshold-weighted CRPS of Gneiting and Ranjan (2011).

    Parameters
    ----------
    {levels}
    {values}
    {observed}
    {threshold}
    {interior}
    {tails}
    {lower}

    Returns
    -------
    array
        A score for each forecast.

    See Also
    --------
    score_tails : For tables in place of arrays.

    Examples
    --------
    >>> threshold_weighted_crps([0, 1], [[0, 1]], [0.2], 0.5).round(6)  # (1 - x)^2 from 0.5 to 1
    array([0.041667])
    """
    levels, values, observed, threshold = _checked(levels, values, observed, threshold)
    forecasts = QuantileDistribution(levels, values, interior=interior, tails=tails, lower=lower)
    knots = forecasts.ppf(np.clip(levels, 1e-300, 1 - 1e-16)[None])
    whole = forecasts.crps(np.maximum(observed, threshold))
    # The CRPS at t is the integral of F^2 below t plus that of (1 - F)^2 above it.
    start = np.maximum(threshold, knots[:, 0])
    from_start = _interior_integral(forecasts, knots, start)
    from_start += _tail_integral(forecasts, np.maximum(start, knots[:, -1]), side=1)
    in_lower_tail = np.isfinite(threshold) & (threshold < start)
    below = _tail_integral(forecasts, np.where(in_lower_tail, threshold, knots[:, 0]), side=-1)
    below[np.isneginf(threshold)] = 0
    scores = np.where(threshold < start, whole - below, (whole - forecasts.crps(start)) + from_start)
    return np.maximum(scores, 0)


def _checked(
    levels: ArrayLike, values: ArrayLike, observed: ArrayLike, threshold: ArrayLike
) -> tuple[Floats, Floats, Floats, Floats]:
    levels, values = check_quantiles(levels, values)
    threshold = one_for_each("threshold", threshold, len(values))
    if not (threshold < np.inf).all():
        raise InputError("Every threshold must be a number, or minus infinity for the unweighted score.")
    return levels, values, one_for_each("observed", observed, len(values)), threshold


def _interior_integral(forecasts: QuantileDistribution, knots: Floats, start: Floats) -> Floats:
    """The integral of (1 - F)^2 from `start` to the last knot."""
    ends = np.maximum(knots, start[:, None])
    half_width = np.diff(ends, axis=1) / 2
    at_nodes = [
        (half_width * forecasts.sf(ends[:, :-1] + half_width * (1 + x)) ** 2).sum(axis=1) for x in _NODES
    ]
    return np.asarray((_WEIGHTS[:, None] * at_nodes).sum(axis=0))


def _tail_integral(forecasts: QuantileDistribution, start: Floats, side: int) -> Floats:
    """The integral outwards from `start` of the squared tail probability S.

    It is S(start)^2 times the mean distance to where S has fallen by exp(-V / 2), for exponential V.
    """
    probability, inverse = (forecasts.sf, forecasts.isf) if side > 0 else (forecasts.cdf, forecasts.ppf)
    mass = probability(start)
    points = inverse(np.maximum(mass[:, None] * np.exp(-_TAIL_NODES / 2), 1e-200))
    return mass**2 * (side * (points - start[:, None]) * _TAIL_WEIGHTS).sum(axis=1)
