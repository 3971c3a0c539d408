"""Refusing columns that are unlikely to be log densities: losses of the other sign, and covariates.

A density has a peak and no floor, so a log density has a long lower tail. Nothing here corrects a table.
"""

from collections.abc import Collection, Sequence

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError, listing
from densitystack.core.labels import plain_name
from densitystack.forecasts import names

_NOT_MODELS = {
    *names.USUAL_TASKS,
    *(names.OBSERVATION, "observed", "population", "date", "week", "month", "season", "year"),
}
_FEWEST_ROWS = 10
_MOSTLY = 0.75
_LONG_LOWER_TAIL = -0.25
_STANDARD_ERRORS = 2.5
_IF_THEY_ARE = "subtract each row's largest score from that row, which changes no weight"


def check_sign(scores: Floats) -> None:
    """Refuse scores that look like the metric `log_score`, which would give the worst model the most weight.

    The more of them are positive, as losses usually are, the less of an upper tail it takes.
    """
    if np.isneginf(scores).any() or np.isnan(scores).all():
        return
    rows = scores[~np.isnan(scores).all(axis=1)]
    values = rows[~np.isnan(rows)]
    skews = [_skewness(np.nanmin(rows, axis=1)), _skewness(np.nanmax(rows, axis=1))]
    by_chance = _STANDARD_ERRORS * np.sqrt(6 / len(rows))
    positive = np.mean(values > 0)
    if positive > _MOSTLY:
        # Minus the log of a probability comes close to 0 and never passes it.
        stops_at_zero = 0 <= values.min() < values.std() / 4
        are_losses = stops_at_zero or np.mean(skews) > _LONG_LOWER_TAIL
    elif positive > 0.5:
        are_losses = np.mean(skews) > by_chance
    else:
        are_losses = min(skews) > 0.5 + by_chance
    if are_losses:
        raise InputError(
            "These scores look like losses, such as the metric log_score, where lower is better. Stacking "
            "takes log densities, where higher is better. Change their sign, or make them with "
            "log_densities(). If they are densities or probabilities, take their log instead. If they are "
            f"log densities already, {_IF_THEY_ARE}."
        )


def check_all_are_models(scores: Floats, columns: Sequence[object], known: Collection[object] = ()) -> None:
    """Refuse a covariate where every column is to be a model. `known` columns are sure to be models."""
    values = [column[~np.isnan(column)] for column in scores.T]
    has_fractions = any((column[np.isfinite(column)] % 1).any() for column in values)
    has_negatives = any((column < 0).sum() > len(column) / 2 for column in values)
    unlike = [_is_count(column, has_fractions) or (has_negatives and _is_amount(column)) for column in values]
    doubtful = [
        name
        for name, is_unlike in zip(columns, unlike, strict=True)
        if name not in known and (plain_name(str(name)) in _NOT_MODELS or (is_unlike and not all(unlike)))
    ]
    if doubtful:
        raise InputError(
            f"Which columns are the models? Every column would get a weight, but {listing(doubtful)} looks "
            "like something else, such as a covariate or a loss. Give only the models' log densities. If it "
            f"is one, call it by the model's name, and {_IF_THEY_ARE}."
        )


def check_all_are_scored(scores: Floats, columns: Sequence[object]) -> None:
    """A model that is absent from every row would keep the weight that it started with."""
    is_unscored = np.isnan(scores).all(axis=0)
    if is_unscored.any() and not is_unscored.all():
        unscored = [columns[place] for place in np.flatnonzero(is_unscored)]
        raise InputError(
            f"The model {listing(unscored)} has no score in any row, so its weight can't be learnt. "
            "Leave it out."
        )


def _is_count(column: Floats, beside_fractions: bool) -> bool:
    """Whole numbers at or below 0 may be scores that were written by hand, or a floor."""
    if not column.size or not np.isfinite(column).all() or (column % 1).any():
        return False
    return bool(column.max() > 0 or (beside_fractions and len(np.unique(column)) > 2))


def _is_amount(column: Floats) -> bool:
    """Whether it is never negative, and has rows enough to show that it lacks a long lower tail."""
    if len(column) < _FEWEST_ROWS or column.min() < 0 or not column.any():
        return False
    return _skewness(column) > _LONG_LOWER_TAIL


def _skewness(values: Floats) -> float:
    if values.min() == values.max():
        return 0.0
    centred = values - values.mean()
    centred /= np.abs(centred).max()
    return float(np.mean(centred**3) / np.mean(centred**2) ** 1.5)
