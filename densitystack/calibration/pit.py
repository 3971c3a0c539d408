"""Ordinary calibration: the probability integral transform."""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from densitystack.calibration.cases import PARAMETERS, as_cases
from densitystack.calibration.diagnosis import Diagnosis, diagnose, summary_and_curves
from densitystack.calibration.partitions import Binning
from densitystack.calibration.ratios import GRID, grid_cell
from densitystack.calibration.resampling import Resampling
from densitystack.calibration.thresholds import Threshold
from densitystack.calibration.wording import dependence_caution
from densitystack.core.arguments import Columns, Names, check_flag, check_integer
from densitystack.core.docstrings import documented
from densitystack.core.errors import warn
from densitystack.distributions.from_quantiles import INTERPOLATION_ENTRIES

if TYPE_CHECKING:
    from matplotlib.figure import Figure

# The PIT is the excess PIT at a threshold of minus infinity, and its CDF is that threshold's severity ratio.
_SUMMARY_NAMES = {
    "n": "n",
    "mean_excess_pit": "mean_pit",
    "severity_l1": "pit_l1",
    "severity_sup": "pit_sup",
    "severity_p": "pit_p",
    "block_length": "block_length",
    "too_short": "too_short",
}
_CURVE_NAMES = {"u": "u", "severity": "frequency", "severity_lower": "lower", "severity_upper": "upper"}


@dataclass(frozen=True, eq=False, repr=False)
class PitCalibration:
    """What `pit_calibration` found.

    `summary` has a row for each model and group, which the columns `keys` name. `curves` is the
    reliability diagram: the `frequency` of PITs at or below u. `histogram` has their density in equal
    bins, and `values` the `pit` of each forecast that has an observation.
    """

    summary: pd.DataFrame
    curves: pd.DataFrame
    histogram: pd.DataFrame
    values: pd.DataFrame
    keys: tuple[str, ...]

    def __repr__(self) -> str:
        table = self.summary.to_string(index=False, max_rows=12, float_format="{:.4g}".format)
        return f"<PitCalibration>\n{table}"

    def plot(self, *, models: str | Sequence[str] | None = None) -> Figure:
        """A PIT histogram and a reliability diagram for each model."""
        from densitystack.report.plots.calibration import plot_pit

        return plot_pit(self, models)


@documented(PARAMETERS, INTERPOLATION_ENTRIES)
def pit_calibration(
    forecasts: Any,
    observations: Any = None,
    *,
    bins: int = 10,
    by: Any = None,
    forecast_bins: int | Sequence[float] | None = None,
    bin_by: str = "median",
    resamples: int = 0,
    block_length: int | None = None,
    confidence: float = 0.95,
    counts: bool = False,
    ranks: bool = True,
    interior: str = "linear",
    tails: str = "normal",
    lower: float | None = None,
    output_type: str | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
) -> PitCalibration:
    """Check whether outcomes fall at each level of their forecasts equally often.

    The PIT is (1 - V) F(y) + V F(y-), with V uniform, so it is randomised only where F jumps at y. For a
    sample of n draws it is (draws below y + V (draws equal to y + 1)) / (n + 1), whose histogram in n + 1
    bins is the rank histogram. It is uniform for calibrated forecasts.

    Parameters
    ----------
    {forecasts}
    {observations}
    bins : int
        The histogram's bars.
    {by}
    {forecast_bins}
    bin_by : str
        That feature: the "median" or the "spread".
    {resamples}
    {block_length}
    {confidence}
    {counts}
    {ranks}
    {interior}
    {tails}
    {lower}
    {output_type}
    {columns}
    {series}
    {seed}
    {n_jobs}

    Returns
    -------
    PitCalibration
        Its `pit_l1` and `pit_sup` are the exact distances of the PITs' empirical CDF from the diagonal.

    See Also
    --------
    tail_calibration : For high outcomes, where this check can miss a fault.

    References
    ----------
    Gneiting, Balabdaoui and Raftery (2007), "Probabilistic forecasts, calibration and sharpness".

    Examples
    --------
    >>> from scipy.stats import poisson
    >>> outcomes = np.random.default_rng(1).poisson(3, size=20_000)
    >>> bool(pit_calibration(poisson(3), outcomes).summary["pit_sup"].item() < 0.01)
    True
    """
    bins = check_integer("bins", bins, at_least=1, at_most=len(GRID) - 1)
    binning = Binning.checked(forecast_bins, bin_by, ("median", "spread"))
    resampling = Resampling(resamples, block_length, confidence, seed, n_jobs)
    all_cases = as_cases(
        forecasts,
        observations,
        by=by,
        counts=counts,
        output_type=output_type,
        columns=columns,
        series=series,
        interior=interior,
        tails=tails,
        lower=lower,
    )
    parts = []
    keys: dict[str, None] = {}
    for cases in all_cases:
        (diagnosis,) = diagnose(
            cases,
            [Threshold({}, np.full(len(cases), -np.inf))],
            binning,
            resampling.seed,
            check_flag("ranks", ranks),
        )
        summary, curves = summary_and_curves(diagnosis, resampling)
        parts.append(
            (
                diagnosis.table({new: summary[old] for old, new in _SUMMARY_NAMES.items() if old in summary}),
                diagnosis.table(
                    {new: curves[old] for old, new in _CURVE_NAMES.items() if old in curves}, len(GRID)
                ),
                _histogram(diagnosis, bins),
                cases.to_frame()[cases.seen].assign(pit=diagnosis.pit),
            )
        )
        keys |= dict.fromkeys(diagnosis.key_columns)
    summary_table, curve_table, histogram, values = (
        pd.concat(each, ignore_index=True) for each in zip(*parts, strict=True)
    )
    for message in dependence_caution(summary_table):
        warn(message)
    return PitCalibration(summary_table, curve_table, histogram, values, tuple(keys))


def _histogram(diagnosis: Diagnosis, bins: int) -> pd.DataFrame:
    n_groups, edges = len(diagnosis.keys), np.arange(bins + 1) / bins
    bar = np.maximum(grid_cell(diagnosis.pit, bins), 1) - 1
    count = np.bincount(diagnosis.group * bins + bar, minlength=n_groups * bins).reshape(n_groups, bins)
    columns = {
        "pit_from": np.tile(edges[:-1], n_groups),
        "pit_to": np.tile(edges[1:], n_groups),
        "count": count,
        "density": count * bins / count.sum(axis=1, keepdims=True),
    }
    return diagnosis.table(columns, bins)
