"""Tests of a mean difference in score."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike
from scipy import special

from densitystack.core.arguments import as_floats, check_integer, check_number
from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError


@dataclass(frozen=True)
class MeanDifference:
    """A mean, its interval and the two-sided p-value of a zero mean; NaN where they can't be had.

    Attributes
    ----------
    mean, std_error, lower, upper : float
        The mean difference, its standard error and the ends of its interval.
    n, n_periods, lags : int
        The numbers of differences, of periods and of lags used.
    degrees_of_freedom, pval : float
        Those of the t distribution, and the p-value.
    """

    mean: float
    n: int
    n_periods: int
    lags: int = 0
    degrees_of_freedom: float = math.nan
    std_error: float = math.nan
    lower: float = math.nan
    upper: float = math.nan
    pval: float = math.nan


def mean_difference_test(
    differences: ArrayLike,
    periods: ArrayLike | None = None,
    *,
    lags: int | None = None,
    confidence: float = 0.95,
) -> MeanDifference:
    """Test whether paired differences in score have mean zero, allowing for dependence.

    Differences of one period may depend on each other in any way: their deviations from the mean are summed
    into u_t (Driscoll and Kraay, 1998). Then

        variance of the mean = c / n^2 * sum over s, t of u_s u_t max(0, 1 - |s - t| / (lags + 1)).

    The factor c and the degrees of freedom of the t distribution match the estimator's mean and variance for
    independent u_t, so that `lags=0` with one difference a period is the paired t test.

    Parameters
    ----------
    differences : array
        One model's score less another's, for each task. NaN is left out.
    periods : array, optional
        When each forecast was made, in anything that sorts. By default `differences` is one series in order.
    lags : int, optional
        How many periods apart differences may depend. For T periods, 1.3 sqrt(T) - 1 rounded up by default.
    confidence : float
        The level of the interval.

    Returns
    -------
    MeanDifference

    See Also
    --------
    compare_forecasts : For a table of scores.
    confidence_sequence : If you will look again after each round.

    Examples
    --------
    >>> result = mean_difference_test([1, 2, 3, 6], lags=0)
    >>> result.mean, round(result.std_error, 4), round(result.pval, 4)
    (3.0, 1.0801, 0.0691)
    """
    from statsmodels.stats.sandwich_covariance import S_hac_simple

    confidence = check_number("confidence", confidence, above=0, below=1)
    lags = None if lags is None else check_integer("lags", lags, at_least=0)
    values, period = _in_periods(differences, periods)
    n, n_periods = len(values), int(period.max(initial=-1)) + 1
    with np.errstate(invalid="ignore"):
        mean = float(values.mean()) if n else math.nan
    if n_periods < 2 or not math.isfinite(mean):
        return MeanDifference(mean, n, n_periods)
    lags = min(default_lags(n_periods) if lags is None else lags, n_periods - 1)
    # Scaled, so that the squares of very large or small scores stay in range.
    unit = float(np.abs(values).max()) or 1.0
    long_run = S_hac_simple(np.bincount(period, (values - mean) / unit), nlags=lags).item()
    inflation, degrees = _small_sample_terms(n_periods, lags)
    error = unit * math.sqrt(max(long_run, 0) * inflation) / n
    margin = error * float(special.stdtrit(degrees, (1 + confidence) / 2))
    pval = 2 * float(special.stdtr(degrees, -abs(mean) / error)) if error else float(mean == 0)
    return MeanDifference(mean, n, n_periods, lags, degrees, error, mean - margin, mean + margin, pval)


def default_lags(n_periods: int) -> int:
    """The bandwidth rule of Lazarus, Lewis, Stock and Watson (2018)."""
    return max(math.ceil(1.3 * math.sqrt(n_periods)) - 1, 0)


def signed_rank_pval(differences: Floats) -> float:
    """The p-value of R's `wilcox.test`, which takes the differences to be independent."""
    from scipy.stats import wilcoxon

    nonzero = differences[np.abs(differences) > 0]
    if not len(nonzero):
        return 1.0
    exact = len(np.unique(np.abs(nonzero))) == len(differences) < 50
    return float(wilcoxon(nonzero, correction=True, method="exact" if exact else "approx").pvalue)


def holm(pvals: Floats) -> Floats:
    """Holm's adjustment for many tests. NaN is no test."""
    # statsmodels' version runs the garbage collector on every call, which costs more than the comparison.
    rising = np.argsort(pvals)[: np.count_nonzero(~np.isnan(pvals))]
    adjusted = np.full(len(pvals), np.nan)
    adjusted[rising] = np.minimum(np.maximum.accumulate(pvals[rising] * np.arange(len(rising), 0, -1)), 1)
    return adjusted


def _in_periods(differences: ArrayLike, periods: ArrayLike | None) -> tuple[Floats, np.ndarray]:
    """The differences that are not NaN, and their periods numbered from 0."""
    values = np.atleast_1d(as_floats("differences", differences))
    labels = np.arange(len(values)) if periods is None else np.atleast_1d(periods)
    if values.ndim != 1 or labels.shape != values.shape:
        raise InputError(
            f"differences and periods must be vectors of one length; got shapes {values.shape} and "
            f"{labels.shape}."
        )
    present = ~np.isnan(values)
    period = pd.factorize(labels[present], sort=True)[0]
    if (period < 0).any():
        raise InputError("periods has missing values. Say when each forecast was made.")
    return values[present], period


def _small_sample_terms(n_periods: int, lags: int) -> tuple[float, float]:
    """T / tr(A) and Satterthwaite's tr(A)^2 / tr(A^2), where A is the kernel's matrix, centred."""
    distance = np.arange(n_periods)
    weights = np.maximum(1 - distance / (lags + 1), 0)
    one_sided = np.cumsum(weights)
    row_sums = one_sided + one_sided[::-1] - 1
    squares = 2 * (n_periods - distance) @ weights**2 - n_periods
    trace = n_periods - row_sums.mean()
    trace_of_square = squares - 2 * (row_sums**2).mean() + row_sums.mean() ** 2
    return float(n_periods / trace), float(trace**2 / trace_of_square)
