"""Two intervals: one for the combination (equation 20), and an adaptive conformal one for the outcome."""

from statistics import NormalDist

import numpy as np

from densitystack.core.arguments import check_number
from densitystack.core.arrays import Floats
from densitystack.depth.measures import order_statistic

ADAPTATION_RATE = 0.01
ERRORS_REMEMBERED = 100
RECENT_ERROR_HALF_LIFE = 4.0
RECENT_ERROR_SHARE = 0.05


def check_level(argument: str, level: float) -> float:
    return check_number(argument, level, above=0, below=1)


def normal_multiplier(level: float) -> float:
    """The z for which a normal variable lies within z standard deviations with probability `level`."""
    return -NormalDist().inv_cdf((1 - level) / 2)


def _recent_error(misses: Floats) -> Floats:
    """Each row's exponentially weighted mean of absolute errors, oldest first; 0 where none is known."""
    recent = misses[:, -ERRORS_REMEMBERED:]
    known = ~np.isnan(recent)
    weights = known * 0.5 ** (np.arange(recent.shape[1])[::-1] / RECENT_ERROR_HALF_LIFE)
    total = weights.sum(axis=1)
    return np.sum(weights * recent, axis=1, where=known) / np.where(total > 0, total, 1)


def conformal_multiplier(misses: Floats, radii: Floats, scales: Floats, level: float) -> Floats:
    """How many times its scale the next interval of each series should reach (Gibbs and Candes, 2021).

    The arrays are (series, earlier forecasts), oldest first: the absolute errors, NaN if not known, the
    half-widths that were issued, and the scales that those used. Each known error moves the working level
    by `ADAPTATION_RATE` x (missed - (1 - level)). The sum is taken afresh, since data get revised.

    The result is the ceil(working level x (n + 1))-th of the n recent scaled errors. Past the largest,
    where the published method is infinite, it grows in proportion. With no errors it is NaN.
    """
    known = ~np.isnan(misses)
    excess = np.sum(misses > radii, axis=1) - (1 - level) * known.sum(axis=1)
    working_level = level + ADAPTATION_RATE * excess

    recent = np.s_[:, -ERRORS_REMEMBERED:]
    scores = misses[recent] / np.where(scales[recent] > 0, scales[recent], np.nan)
    count = np.sum(~np.isnan(scores), axis=1)
    if not count.any():
        return np.full(len(misses), np.nan)
    rank, last = working_level * (count + 1), np.maximum(count, 1)
    position = np.clip(np.ceil(rank - 1e-9), 1, last).astype(np.intp) - 1
    return order_statistic(np.sort(scores, axis=1), position)[:, 0] * np.maximum(rank / last, 1)


def next_radii(
    disagreement: Floats, misses: Floats, radii: Floats, scales: Floats, level: float
) -> tuple[Floats, Floats]:
    """Each series' next half-width and its scale. The other arguments are `conformal_multiplier`'s.

    The scale is mostly how far the forecasters disagree now, which follows a series that grows a
    hundredfold sooner than its errors do. A little of the recent error keeps it from vanishing.
    """
    recent = _recent_error(misses)
    scale = disagreement + RECENT_ERROR_SHARE * recent
    radius = scale * conformal_multiplier(misses, radii, scales, level)
    return np.where(np.isnan(radius), normal_multiplier(level) * (disagreement + recent), radius), scale


def conformal_radius(errors: Floats, level: float) -> float:
    """The next half-width for one series of unscaled errors, each known before the next forecast."""
    misses = np.abs(errors)[None, :]
    scales = np.ones_like(misses)
    # The first forecast had no interval. Counting it as covered keeps the result free of units.
    radii = np.full((1, len(errors) + 1), np.inf)
    for now in range(1, len(errors) + 1):
        radii[:, now] = conformal_multiplier(misses[:, :now], radii[:, :now], scales[:, :now], level)
    return float(radii[0, -1])
