"""What densitystackr's two grid searches share: the grid, the table of results and the choice of refits."""

import itertools
import math
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import stdtr

from densitystack.core.arguments import as_list
from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError
from densitystack.core.limits import check_limit

REFITS = ("best", "ttest", "none")
FOLD_PREFIX = "cv_log_score_fold_"
MEAN_COLUMN = "cv_log_score_mean"


def as_values(values: Any) -> list[Any]:
    """One value or several, as Python's own numbers."""
    return np.ravel(values).tolist() if isinstance(values, np.ndarray | pd.Series) else as_list(values)


def read_axes(argument: str, grid: Any) -> dict[str, list[Any]]:
    """The values to try, from a data frame or a dict of lists."""
    if not isinstance(grid, Mapping | pd.DataFrame):
        raise InputError(f"{argument} must be a data frame or a dict of lists; got {type(grid).__name__}.")
    axes = {str(name): as_values(values) for name, values in grid.items()}
    if not axes or not all(axes.values()):
        raise InputError(f"The grid in {argument} is empty. Give each of its columns one value or more.")
    check_limit("grid points", math.prod(map(len, axes.values())), argument)
    return axes


def cross(axes: Mapping[str, list[Any]]) -> pd.DataFrame:
    """Every combination, the first column varying fastest.

    >>> cross({"x": [1, 2], "z": [5, 6]}).to_numpy().tolist()
    [[1, 5], [2, 5], [1, 6], [2, 6]]
    """
    points = [point[::-1] for point in itertools.product(*reversed(list(axes.values())))]
    return pd.DataFrame(points, columns=list(axes))


def results_table(grid: pd.DataFrame, fold_sums: Floats) -> pd.DataFrame:
    """The grid, each fold's summed log score, and the mean of those sums."""
    sums = pd.DataFrame(fold_sums, columns=[f"{FOLD_PREFIX}{k + 1}" for k in range(fold_sums.shape[1])])
    return pd.concat([grid, sums.assign(**{MEAN_COLUMN: fold_sums.mean(axis=1)})], axis=1)


def split_results(cv_results: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    """The grid and the fold sums in a table of results."""
    first = list(cv_results.columns).index(f"{FOLD_PREFIX}1")
    return cv_results.iloc[:, :first], cv_results.iloc[:, first:-1].to_numpy(dtype=float)


def best_point(fold_sums: Floats) -> int:
    return int(np.argmax(fold_sums.mean(axis=1)))


def points_to_refit(fold_sums: Floats, refit: str) -> list[int]:
    """The best point, or every point that a paired t-test at 5% can't tell from it, or none."""
    best = best_point(fold_sums)
    if refit != "ttest":
        return [best] if refit == "best" else []
    differences, folds = fold_sums - fold_sums[best], fold_sums.shape[1]
    with np.errstate(divide="ignore", invalid="ignore"):
        statistic = differences.mean(axis=1) / differences.std(axis=1, ddof=1) * np.sqrt(folds)
    return np.flatnonzero(~(2 * stdtr(folds - 1, -np.abs(statistic)) < 0.05)).tolist()
