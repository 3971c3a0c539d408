"""Measures of how well each forecaster did in training, between 0 and 1.

`errors` and `usable` are (cases, periods, forecasters), and errors that are not usable are zero. Each
measure is (cases, forecasters), with NaN for a forecaster that has nothing to be judged by.
"""

import numpy as np

from densitystack.core.arrays import Booleans, Floats, Integers

SCALES = ("mad", "rmse")


def forecast_depth(errors: Floats, discounts: Floats, scale: str) -> Floats:
    """1 / (1 + |m'e| / s), equations 5 and 8. A zero scale gives 1 to a zero error and 0 to the rest."""
    judged, terms = discounts.sum(axis=1) > 0, discounts * errors
    distance = np.abs(terms.sum(axis=1))
    # Errors that cancel must give exactly zero, since a zero scale is a case of its own.
    distance[distance < 1e-13 * np.abs(terms).sum(axis=1)] = 0
    if scale == "rmse":
        spread = root_mean_square(distance, judged, axis=1)[:, None]
    else:
        spread = row_medians(np.where(judged, distance, np.nan))[:, None]
    depth = np.divide(spread, spread + distance, out=np.ones_like(distance), where=distance > 0)
    return np.where(judged, depth, np.nan)


def relative_inverse_mse(errors: Floats, usable: Booleans) -> Floats:
    """The least mean squared error over each forecaster's own, which is proportional to equation 13."""
    judged = usable.any(axis=1)
    own = root_mean_square(errors, usable, axis=1)
    least = np.min(own, axis=1, where=judged, initial=np.inf, keepdims=True)
    return np.where(judged, np.divide(least, own, out=np.ones_like(own), where=own > 0) ** 2, np.nan)


def mahalanobis_depth(errors: Floats, usable: Booleans) -> Floats:
    """1 / (1 + e' S^-1 e), equation 14, where S is the forecasters' mean of e e'.

    The quadratic form is n times a leverage, which the pseudo-inverse gives even if S is singular.
    """
    judged = usable.any(axis=1)
    scaled, _ = _scaled_to_one(errors, axis=2)
    leverage = np.einsum("ckn,cnk->cn", scaled, np.linalg.pinv(scaled))
    distance = judged.sum(axis=1, keepdims=True) * leverage
    return np.where(judged, 1 / (1 + distance), np.nan)


def root_mean_square(values: Floats, present: Booleans, axis: int) -> Floats:
    """Of the values present, the others being zero. The squares can't overflow."""
    scaled, largest = _scaled_to_one(values, axis)
    return largest.squeeze(axis) * np.sqrt((scaled**2).sum(axis) / np.maximum(present.sum(axis), 1))


def shares(values: Floats, axis: int = -1) -> Floats:
    """Scale to a sum of 1, leaving all zeros as they are."""
    total = values.sum(axis=axis, keepdims=True)
    return values / np.where(total > 0, total, 1)


def row_medians(values: Floats) -> Floats:
    """Ignoring NaN, like `np.nanmedian`, which is slow on short rows and warns of empty ones."""
    ordered, count = np.sort(values, axis=1), np.sum(~np.isnan(values), axis=1)
    return (order_statistic(ordered, (count - 1) // 2) + order_statistic(ordered, count // 2))[:, 0] / 2


def order_statistic(ordered: Floats, position: Integers) -> Floats:
    """One entry of each row, as a column."""
    return np.take_along_axis(ordered, position[:, None], axis=1)


def _scaled_to_one(values: Floats, axis: int) -> tuple[Floats, Floats]:
    largest = np.abs(values).max(axis=axis, keepdims=True, initial=0)
    return values / np.where(largest > 0, largest, 1), largest
