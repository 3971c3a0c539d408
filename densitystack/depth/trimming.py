"""Which forecasters are left out. Arrays are (cases, forecasters), with NaN for one that is absent."""

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.depth.measures import order_statistic


def count_trimmed(share: float, count: Integers) -> Integers:
    """floor(share x count), where 0.29 x 100 is 29, and never everyone."""
    return np.minimum(np.floor(share * count + 1e-9).astype(np.intp), np.maximum(count - 1, 0))


def cutoff_for_share(depth: Floats, share: float) -> Floats:
    """The least depth that is kept. Forecasters tied at it all stay, so that their order can't matter."""
    return order_statistic(np.sort(depth, axis=1), count_trimmed(share, np.sum(~np.isnan(depth), axis=1)))


def cutoff_for_threshold(depth: Floats, threshold: float) -> Floats:
    """The threshold, lowered to the greatest depth if nobody reaches it."""
    return np.minimum(threshold, np.fmax.reduce(depth, axis=1, keepdims=True))


def kept_fraction(depth: Floats, cutoff: Floats, smoothing: float | None) -> Floats:
    """1 from the cutoff up. Below it 0, or (exp(-c (1 - d/tau)^2) - exp(-c)) / (1 - exp(-c))."""
    # Counts often give equal depths, which rounding error must not tell apart.
    reach = cutoff * (1 - 1e-15 - 1e-10 * (1 - cutoff))
    kept = (depth >= reach).astype(float)
    if smoothing is not None:
        below = depth < reach
        shortfall = (1 - depth[below] / np.broadcast_to(cutoff, depth.shape)[below]) ** 2
        rise = np.expm1(-smoothing * (1 - shortfall)) / np.expm1(-smoothing)
        kept[below] = np.exp(-smoothing * shortfall) * rise
    return kept


def central_forecasts(current: Floats, share: float) -> Floats:
    """1 for the forecasts left once half of `share` goes from each end. A share of 1 leaves the median."""
    count = np.sum(~np.isnan(current), axis=1)
    dropped = np.minimum(count_trimmed(share / 2, count), (count - 1) // 2)
    rank = np.argsort(np.argsort(current, axis=1, kind="stable"), axis=1)
    return ((rank >= dropped[:, None]) & (rank < (count - dropped)[:, None])).astype(float)
