"""Tail calibration as the browser draws it, in a site and in the report of `tails`."""

import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from densitystack.calibration.tails import TailCalibration, tail_calibration
from densitystack.calibration.thresholds import QUANTILE, THRESHOLD
from densitystack.core.errors import InputError, InputWarning
from densitystack.forecasts import names
from densitystack.report.cells import format_cell, plain_numbers
from densitystack.report.site.files import Site, compact
from densitystack.report.site.grid import Grid

MOST_GROUPS = 60
_LEVELS = [0.75, 0.9]
_COLUMNS = (
    *("n", "n_exceed", "n_expected", "occurrence_ratio", "occurrence_lower", "occurrence_upper"),
    *("severity_l1", "severity_sup", "combined_l1", "occurrence_p", "severity_p"),
)
_CURVES = [f"{curve}{end}" for curve in ("combined", "severity") for end in ("", "_lower", "_upper")]


def add_tails(site: Site, grid: Grid) -> str:
    try:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            result = tail_calibration(grid.forecasts, grid.observations, threshold_quantile=_LEVELS)
    except InputError as error:
        return site.add(problem=str(error))
    return site.add(
        **tail_curves(result, QUANTILE, []),
        label="A surge is an outcome in its place's",
        texts=[f"top {1 - level:.0%}" for level in _LEVELS],
        scope="This counts all rounds, horizons and places.",
    )


def tail_curves(result: TailCalibration, column: str, by: Sequence[str]) -> dict[str, Any]:
    """`column` tells thresholds apart, and `by` groups. Of many groups, an even spread is kept.

    Each curve is a matrix, with a row for each of `rows`.
    """
    summary = result.summary.assign(sentence=result.describe()["sentence"])
    labels = _group_labels(summary, by)
    groups = labels.unique()
    groups = groups[:: -(-len(groups) // MOST_GROUPS)]
    kept = labels.isin(groups).to_numpy()
    rows = tail_points(summary[kept], by, column)
    for row, sentence in zip(rows, summary["sentence"][kept], strict=True):
        row["sentence"] = sentence
    curves = {
        str(name): compact(values.to_numpy(float).reshape(len(summary), -1)[kept])
        for name, values in result.curves.filter(_CURVES).items()
    }
    levels = [str(level) for level in summary[column].unique()]
    return {
        "column": column,
        "levels": levels,
        "groups": list(groups),
        "points": len(result.curves) // len(summary),
        "rows": rows,
    } | curves


def tail_points(summary: pd.DataFrame, by: Sequence[str], column: str = THRESHOLD) -> list[dict[str, Any]]:
    numbers = summary.filter(_COLUMNS)
    keys = zip(summary[names.MODEL], summary[column], _group_labels(summary, by), strict=True)
    return [
        {"name": model, "level": str(level), "group": group}
        | dict(zip(numbers, plain_numbers(values), strict=True))
        for (model, level, group), values in zip(keys, numbers.to_numpy(float, na_value=np.nan), strict=True)
    ]


def _group_labels(summary: pd.DataFrame, by: Sequence[str]) -> pd.Series:
    columns = [[f"{name} {format_cell(value)}" for value in summary[name]] for name in by]
    return pd.Series(list(map(", ".join, zip(*columns, strict=True))) if by else "", summary.index)
