"""Groups of cases: by model, by task columns, and by bins of the forecast itself."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from densitystack.calibration.cases import Cases
from densitystack.core.arguments import check_integer, check_number
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, check_choice
from densitystack.forecasts import names

BIN, BIN_FROM, BIN_TO = "bin", "bin_from", "bin_to"
FEATURES = ("probability", "median", "spread")


@dataclass(frozen=True)
class Binning:
    """A number of bins with equally many cases, or the edges between bins, on a feature of the forecast."""

    bins: int | tuple[float, ...]
    feature: str

    @classmethod
    def checked(cls, bins: Any, feature: str, features: tuple[str, ...] = FEATURES) -> "Binning | None":
        check_choice("bin_by", feature, features)
        if bins is None:
            return None
        if not np.iterable(bins) or isinstance(bins, str):
            return cls(check_integer("forecast_bins", bins, at_least=1, at_most=1000), feature)
        edges = tuple(check_number("Each edge in forecast_bins", edge) for edge in bins)
        if (np.diff(edges) <= 0).any():
            raise InputError("The edges in forecast_bins must rise.")
        return cls(edges, feature)

    def values(self, cases: Cases, probability: Floats) -> Floats:
        def quantile(level: float) -> Floats:
            return cases.predictive.ppf(np.full(len(cases), level))[cases.seen]

        if self.feature == "probability":
            return probability
        return quantile(0.5) if self.feature == "median" else quantile(0.75) - quantile(0.25)

    def assign(self, values: Floats, group: Integers) -> Integers:
        """Bins count from 1 within each group, and equal values share one."""
        if isinstance(self.bins, tuple):
            return np.digitize(values, self.bins, right=True) + 1
        smaller = pd.Series(values).groupby(group).rank(method="min").to_numpy(np.intp) - 1
        return smaller * self.bins // np.bincount(group)[group] + 1


def by_columns(cases: Cases) -> tuple[Integers, pd.DataFrame]:
    """Each observed case's group, and a row that names each group."""
    seen = cases.seen
    group, first = _renumber(cases.model[seen], cases.groups(cases.by)[seen])
    keys = cases.tasks[list(cases.by)].take(cases.task[seen][first]).reset_index(drop=True)
    model = pd.Index(cases.models).take(cases.model[seen][first])
    return group, pd.concat([pd.DataFrame({names.MODEL: model, **cases.labels}), keys], axis=1)


def split_into_bins(
    unbinned: Integers, keys: pd.DataFrame, binning: Binning, values: Floats
) -> tuple[Integers, pd.DataFrame]:
    number = binning.assign(values, unbinned)
    group, first = _renumber(unbinned, number)
    extent = pd.Series(values).groupby(group).agg(["min", "max"])
    keys = keys.take(unbinned[first]).reset_index(drop=True)
    bins = pd.DataFrame({BIN: number[first], BIN_FROM: extent["min"], BIN_TO: extent["max"]})
    return group, pd.concat([keys, bins], axis=1)


def _renumber(major: Integers, minor: Integers) -> tuple[Integers, Integers]:
    """Number the distinct pairs in order, and find a member of each."""
    group, distinct = pd.factorize(major.astype(np.int64) * (int(minor.max()) + 1) + minor, sort=True)
    member = np.empty(len(distinct), np.intp)
    member[group] = np.arange(len(group))
    return group, member
