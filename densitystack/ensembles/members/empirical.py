"""Climatology: a series' own values at this time of earlier seasons, or else its recent values."""

import math

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.members.history import History
from densitystack.ensembles.members.predictors import known_mean, ratio

_LEAST_VALUES, _WANTED_VALUES = 4, 24
_LEAST_SEASONS, _WIDEST_WINDOW = 5, 3
# Values a season apart must differ by less than this share of what those out of season do.
_SEASONAL = 0.7
_OUT_OF_SEASON = (0.5, 0.75, 1.25, 1.5)


class Empirical:
    """It assumes no distribution, so it suits sparse counts, and never leaves the range of the values."""

    def quantiles(self, history: History, levels: Floats) -> Floats:
        ordered = np.sort(_samples(history), axis=1)
        count = (~np.isnan(ordered)).sum(axis=1, keepdims=True)
        place = levels * np.maximum(count - 1, 0)
        below, above = (np.take_along_axis(ordered, f(place).astype(int), 1) for f in (np.floor, np.ceil))
        return np.asarray(np.minimum(below + place % 1 * (above - below), above))

    def mean(self, history: History) -> Floats:
        return known_mean(_samples(history), 1)


def _samples(history: History) -> Floats:
    """The values that stand for each task's outcome, padded with NaN. All are NaN if they are too few."""
    series = history.series
    length = max(_WANTED_VALUES, round(2 * history.periods[0]) if history.periods else 0)
    samples = _take(history, series, history.last[series, None] - np.arange(length))
    best = np.full(len(series), _SEASONAL)
    for period in history.periods:
        seasonal = _take(history, series, _same_season(history, period))
        contrast = _contrast(history.values, period)[series]
        is_better = (contrast < best) & _is_enough(seasonal)
        width = max(samples.shape[1], seasonal.shape[1])
        samples = np.where(is_better[:, None], _widened(seasonal, width), _widened(samples, width))
        best = np.where(is_better, contrast, best)
    samples = np.maximum(samples, history.floor[series, None])
    return np.where(_is_enough(samples)[:, None], samples, np.nan)


def _same_season(history: History, period: float) -> Integers:
    """For each task, the columns around its time in the latest seasons that are known."""
    reach = min(int(period / 12), _WIDEST_WINDOW)
    window = np.arange(-reach, reach + 1)
    n_seasons = max(_LEAST_SEASONS, math.ceil(_WANTED_VALUES / len(window)))
    seasons = np.maximum(np.ceil(history.ahead / period), 1)[:, None] + np.arange(n_seasons)
    centres = history.column[:, None] - np.rint(seasons * period).astype(int)
    return np.asarray(centres[:, :, None] + window).reshape(len(centres), -1)


def _contrast(values: Floats, period: float) -> Floats:
    """How much values a season apart differ, over how much those out of season do.

    One sparse series says little, so each series' ratio is averaged with the median of all.
    """
    values = values[:, -max(round(_LEAST_SEASONS * period), 100) :]
    lags = [lag for lag in (round(share * period) for share in _OUT_OF_SEASON) if lag != round(period)]
    out_of_season = known_mean(np.array([_mean_change(values, lag) for lag in lags]), 0)
    contrast = ratio(_mean_change(values, round(period)), out_of_season, np.nan)
    if np.isnan(contrast).all():
        return contrast
    return np.asarray((contrast + np.median(contrast[~np.isnan(contrast)])) / 2)


def _mean_change(values: Floats, lag: int) -> Floats:
    return known_mean(np.abs(values[:, lag:] - values[:, :-lag]), 1)


def _take(history: History, series: Integers, columns: Integers) -> Floats:
    is_inside = (columns >= 0) & (columns < history.values.shape[1])
    return np.where(is_inside, history.values[series[:, None], columns * is_inside], np.nan)


def _is_enough(samples: Floats) -> np.ndarray:
    return np.asarray((~np.isnan(samples)).sum(axis=1) >= _LEAST_VALUES)


def _widened(samples: Floats, width: int) -> Floats:
    return np.hstack([samples, np.full((len(samples), width - samples.shape[1]), np.nan)])
