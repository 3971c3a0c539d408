"""Skill from a panel of scores: a row for each task, a column for each model, NaN for no forecast."""

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.core.blas import one_blas_thread

LOPSIDED = 1000.0


@one_blas_thread()
def shared_totals(scores: Floats) -> tuple[Floats, Integers]:
    """Model i's total score on the tasks that it shares with model j, and the number of those."""
    present = (~np.isnan(scores)).astype(float)
    totals = np.where(np.isfinite(scores), scores, 0).T @ present
    for infinity in (-np.inf, np.inf):
        if (scores == infinity).any():
            totals[(scores == infinity).T @ present > 0] = infinity
    return totals, (present.T @ present).astype(int)


def score_ratio(total: Floats, reference: Floats) -> Floats:
    """Two perfect scores tie. A ratio with a negative score means nothing, and is NaN."""
    with np.errstate(divide="ignore", invalid="ignore"):
        ratio = np.where((total == 0) & (reference == 0), 1.0, total / reference)
    return np.where((total < 0) | (reference < 0), np.nan, ratio)


def relative_skill(totals: Floats, shared: Integers) -> Floats:
    """The geometric mean of each model's ratios to the models that it meets, itself included.

    A rival whose total is zero or infinite would decide everyone's skill alone, so it is left out. The
    skill is NaN for a model that meets no other.
    """
    usable = (shared > 0) & (totals.T != 0) & (np.inf != totals.T)
    np.fill_diagonal(usable, False)
    with np.errstate(divide="ignore", invalid="ignore"):
        logarithms = np.where(usable, np.log(score_ratio(totals, totals.T)), 0)
        skill = np.exp(logarithms.sum(axis=1) / (usable.sum(axis=1) + 1))
    skill[totals.diagonal() == 0], skill[totals.diagonal() == np.inf] = 0, np.inf
    return np.where((shared > 0).sum(axis=1) > 1, skill, np.nan)


def skill_score(scores: Floats, reference: Floats, series: Integers, weights: Floats | None = None) -> float:
    """100 (1 - the geometric mean over series of the ratio of mean scores), on shared tasks.

    A series counts by the mean of its tasks' `weights`.
    """
    ratios = series_ratios(scores, reference, series)[0]
    if weights is not None:
        shared = ~np.isnan(scores) & ~np.isnan(reference)
        number = np.unique(series[shared], return_inverse=True)[1]
        weights = np.bincount(number, weights[shared]) / np.bincount(number)
    with np.errstate(divide="ignore", invalid="ignore"):
        return (
            float(100 * (1 - np.exp(np.average(np.log(ratios), weights=weights)))) if len(ratios) else np.nan
        )


def series_ratios(scores: Floats, reference: Floats, series: Integers) -> tuple[Floats, int]:
    """Each series' ratio of mean scores on shared tasks, and the number that were lopsided.

    A series in which one of the two has next to no loss would decide a geometric mean alone, so it takes the
    ratio of all series together.

    >>> series_ratios(np.array([0.0, 8]), np.array([1.0, 1]), np.array([0, 1]))
    (array([4., 8.]), 1)
    """
    shared = ~np.isnan(scores) & ~np.isnan(reference)
    number = series[shared]
    totals = [
        np.bincount(number, each[shared]).astype(float)[np.bincount(number) > 0]
        for each in (scores, reference)
    ]
    ratios = score_ratio(*totals)
    lopsided = ((ratios <= 1 / LOPSIDED) | (ratios >= LOPSIDED)) & np.isfinite(totals).all(axis=0)
    if len(ratios) < 2 or not lopsided.any():
        return ratios, 0
    return np.where(lopsided, score_ratio(totals[0].sum(), totals[1].sum()), ratios), int(lopsided.sum())
