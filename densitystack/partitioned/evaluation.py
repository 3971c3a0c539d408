"""Scores and tail calibration of partitions."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.calibration.cases import PARAMETERS as CALIBRATION_ENTRIES
from densitystack.calibration.cases import as_cases
from densitystack.calibration.diagnosis import diagnose, reliability_table, summary_and_curves
from densitystack.calibration.ratios import GRID, tail_ratios
from densitystack.calibration.tails import TailCalibration
from densitystack.calibration.thresholds import resolve_thresholds
from densitystack.calibration.wording import (
    FEWEST_EXCEEDANCES,
    cautions,
    extrapolation_note,
    sample_note,
    threshold_note,
)
from densitystack.core.arguments import Columns, Names, check_flag, check_seed
from densitystack.core.arrays import Floats, Integers
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, warn
from densitystack.core.files import PathLike
from densitystack.core.parallel import Progress
from densitystack.distributions.from_quantiles import INTERPOLATION_ENTRIES
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import first_rows, group_numbers
from densitystack.forecasts.observations import Observations
from densitystack.partitioned.files import (
    PARAMETERS,
    Partition,
    Partitions,
    find_partitions,
    map_partitions,
    output_folder,
)
from densitystack.scoring.metrics import is_metric
from densitystack.scoring.score import score_forecasts

_COUNTS = ["n", "n_exceed", "n_expected", "n_impossible", "n_extrapolated", "n_exceed_extrapolated"]


@documented(PARAMETERS)
def score_partitions(
    partitions: Partitions,
    observations: Partitions | None = None,
    *,
    out: PathLike,
    metrics: Names = "default",
    scale: str = "natural",
    counts: bool | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
) -> pd.DataFrame:
    """`score_forecasts`, for a panel that is split by series into files. Each worker writes its own scores.

    Parameters
    ----------
    {partitions}
    {observations}
    {out}
    metrics : str or list of str
        As in `score_forecasts`.
    scale : str
        Likewise.
    counts : bool, optional
        Likewise.
    {n_jobs}
    {progress}
    {columns}
    {series}

    Returns
    -------
    DataFrame
        Each model's mean scores over its own `n` forecasts, for each target and output type. The scores
        themselves are the Parquet dataset `out`.

    See Also
    --------
    score_forecasts : If the data fit in memory.

    Examples
    --------
    >>> import tempfile
    >>> folder = Path(tempfile.mkdtemp())
    >>> table = pd.DataFrame({"model_id": "a", "location": ["x", "y"], "output_type": "median",
    ...                       "value": [1.0, 4.0], "observation": 2.0})
    >>> table.to_parquet(folder / "in", partition_cols=["location"])
    >>> score_partitions(folder / "in", out=folder / "out", metrics="ae_point")
      output_type model_id  n  ae_point
    0      median        a  2       1.5
    """
    found = find_partitions(partitions, observations, columns, series)
    with output_folder(out) as staging:
        job = partial(_score, folder=staging, metrics=metrics, scale=scale, counts=counts)
        results, _ = map_partitions(job, found, n_jobs, progress)
        sums, numbers, wholes = zip(*results, strict=True)
        total, number = (
            pd.concat(each).groupby(level=each[0].index.names, dropna=False).sum() for each in (sums, numbers)
        )
        is_whole = pd.concat(wholes).groupby(level=0)
        if counts is None and {"log_score", "log_density"} & set(total) and (is_whole.nunique() > 1).any():
            raise InputError(
                "Only some partitions observe whole numbers alone. Say if they are counts, with counts."
            )
    return (total / number).assign(n=total["n"]).reset_index()


def _score(
    partition: Partition,
    forecasts: Forecasts,
    observations: Observations | None,
    folder: Path,
    **settings: Any,
) -> tuple[Any, ...]:
    scores = score_forecasts(forecasts, observations, **settings)
    partition.write(folder, scores)
    keys = [name for name in (names.TARGET, names.OUTPUT_TYPE, names.MODEL) if name in scores]
    grouped = scores.assign(n=1).groupby(keys, dropna=False)[["n", *filter(is_metric, scores)]]
    is_whole = ~(scores[names.OBSERVATION] % 1 > 0).groupby(scores[keys[0]]).any()
    return grouped.sum(), grouped.count(), is_whole


@documented(CALIBRATION_ENTRIES, INTERPOLATION_ENTRIES, PARAMETERS)
def tail_calibration_partitions(
    partitions: Partitions,
    observations: Partitions | None = None,
    *,
    threshold: Any = None,
    threshold_quantile: float | Sequence[float] | None = None,
    by: Names | None = None,
    counts: bool = False,
    ranks: bool = True,
    interior: str = "linear",
    tails: str = "normal",
    lower: float | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: Progress | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
) -> TailCalibration:
    """`tail_calibration`, for a panel that is split by series into files.

    Each worker sends its counts and the excess PITs of its exceedances. There are no bins and no resamples,
    and the result has no row for each case.

    Parameters
    ----------
    {partitions}
    {observations}
    {threshold}
    {threshold_quantile}
    {by}
    {counts}
    {ranks}
    {interior}
    {tails}
    {lower}
    {seed}
    {n_jobs}
    {progress}
    {columns}
    {series}

    Returns
    -------
    TailCalibration

    See Also
    --------
    tail_calibration : If the data fit in memory.

    Examples
    --------
    >>> import tempfile
    >>> folder = Path(tempfile.mkdtemp())
    >>> table = pd.DataFrame({"model_id": "a", "location": list("xy") * 50, "horizon": range(100),
    ...                       "q25": -1, "q50": 0, "q75": 1, "observation": np.linspace(-2, 2, 100)})
    >>> table.to_parquet(folder / "in", partition_cols=["location"])
    >>> tail_calibration_partitions(folder / "in", threshold=0).summary["occurrence_ratio"].tolist()
    [1.0]
    """
    found = find_partitions(partitions, observations, columns, series)
    seed, ranks = check_seed(seed), check_flag("ranks", ranks)
    reading = {"by": by, "counts": counts, "interior": interior, "tails": tails, "lower": lower}
    job = partial(_tails, threshold, threshold_quantile, reading, ranks, seed)
    results, _ = map_partitions(job, found, n_jobs, progress)
    parts = [part for share, _ in results for part in share]
    notes = sorted({note for _, share in results for note in share})
    return _pooled(parts, notes, confidence=0.95)


@dataclass(frozen=True, eq=False)
class _Tails:
    """One partition at one threshold. `pit` and `group` have an entry for each exceedance."""

    keys: pd.DataFrame
    key_columns: list[str]
    counts: pd.DataFrame
    pit: Floats
    group: Integers
    reliability: pd.DataFrame
    thresholds: pd.DataFrame
    family: str | None


def _tails(
    threshold: Any,
    quantile: Any,
    reading: dict[str, Any],
    ranks: bool,
    seed: int,
    partition: Partition,
    forecasts: Forecasts,
    observations: Observations | None,
) -> tuple[list[_Tails], list[str]]:
    all_cases = as_cases(forecasts, observations, output_type=None, columns=None, series=None, **reading)
    parts = []
    for cases in all_cases:
        thresholds = resolve_thresholds(cases, threshold, quantile)
        family = cases.interpolation.get("tails")
        for each in diagnose(cases, thresholds, None, seed + partition.number, ranks):
            counts = pd.DataFrame(summary_and_curves(each)[0])[_COUNTS]
            exceeds = ~np.isnan(each.pit)
            pit, group = each.pit[exceeds], each.group[exceeds]
            tables = reliability_table(each), each.threshold.by_series
            parts.append(_Tails(each.keys, each.key_columns, counts, pit, group, *tables, family))
    notes = [
        *([] if ranks else sample_note(all_cases)),
        *(threshold_note(all_cases) if threshold is None else []),
    ]
    return parts, notes


def _pooled(parts: list[_Tails], partition_notes: list[str], confidence: float) -> TailCalibration:
    keys, counts, bins, thresholds = (
        pd.concat([getattr(part, name) for part in parts], ignore_index=True)
        for name in ("keys", "counts", "reliability", "thresholds")
    )
    number, offsets = group_numbers(keys), np.cumsum([0, *(len(part.keys) for part in parts)])
    keys, counts = keys.take(first_rows(number)).reset_index(drop=True), counts.groupby(number).sum()
    group = np.concatenate(
        [number[offset + part.group] for part, offset in zip(parts, offsets, strict=False)]
    )
    pit = np.concatenate([part.pit for part in parts])
    ratios = tail_ratios(pit, group, counts["n_expected"].to_numpy())
    distances = {
        name: getattr(ratios, name) for name in ("severity_l1", "severity_sup", "combined_l1", "combined_sup")
    }
    summary = keys.join(counts.iloc[:, :3]).assign(occurrence_ratio=ratios.occurrence, **distances)
    summary["mean_excess_pit"] = np.bincount(group, pit, len(keys)) / counts["n_exceed"].replace(0, np.nan)
    summary = summary.join(counts.iloc[:, 3:]).assign(too_few=ratios.n_exceed < FEWEST_EXCEEDANCES)
    curves = keys.take(np.arange(len(keys)).repeat(len(GRID))).reset_index(drop=True)
    curves = curves.assign(
        u=np.tile(GRID, len(keys)), combined=ratios.combined.ravel(), severity=ratios.severity.ravel()
    )
    for message in (warned := cautions(summary)):
        warn(message)
    notes = (
        *warned,
        *partition_notes,
        *extrapolation_note(summary, " or ".join(sorted({part.family for part in parts if part.family}))),
    )
    key_columns = tuple(dict.fromkeys(name for part in parts for name in part.key_columns))
    return TailCalibration(
        summary,
        curves,
        _pooled_bins(bins, list(keys)),
        thresholds.drop_duplicates(ignore_index=True),
        key_columns,
        notes,
        confidence,
    )


def _pooled_bins(bins: pd.DataFrame, keys: list[str]) -> pd.DataFrame:
    """A bin's mean probability lies in that bin, which is a tenth wide."""
    means, tenth = ["probability", "frequency"], np.minimum(bins["probability"] * 10 + 1e-9, 9).astype(int)
    bins = bins.assign(**{name: bins[name] * bins["n"] for name in means})
    cell = np.unique(group_numbers(bins[keys]) * 10 + tenth, return_inverse=True)[1]
    sums = bins.groupby(cell)[["n", *means]].sum()
    sums[means] = sums[means].div(sums["n"], axis=0)
    return bins[keys].take(first_rows(cell)).reset_index(drop=True).join(sums)
