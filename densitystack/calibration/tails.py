"""Tail calibration: do extremes come as often as forecast, and are they as large?"""

from __future__ import annotations

from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from densitystack.calibration.cases import PARAMETERS, Cases, as_cases
from densitystack.calibration.diagnosis import Diagnosis, diagnose, reliability_table, summary_and_curves
from densitystack.calibration.partitions import Binning
from densitystack.calibration.ratios import GRID
from densitystack.calibration.resampling import Resampling
from densitystack.calibration.thresholds import THRESHOLD, resolve_thresholds
from densitystack.calibration.wording import (
    FEWEST_EXCEEDANCES,
    cautions,
    extrapolation_note,
    sample_note,
    sentence,
    threshold_note,
)
from densitystack.core.arguments import Columns, Names, check_flag
from densitystack.core.docstrings import documented
from densitystack.core.errors import warn
from densitystack.distributions.from_quantiles import INTERPOLATION_ENTRIES
from densitystack.forecasts import names

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class TailCalibration:
    """What `tail_calibration` found.

    `summary` has a row for each model, threshold and group, which the columns `keys` name. `curves` has
    their combined and severity ratios at u = 0, 0.01, ..., 1, and `reliability` the frequency of
    exceedance by its forecast probability. `thresholds` lists those set by `threshold_quantile`, and
    `notes` says what a reader should know before trusting the figures. `values` has a row for each
    observed forecast and threshold: its `threshold_value`, its `probability` of exceeding that, the
    `observation`, and the `excess_pit`, which is NaN without an exceedance.
    """

    summary: pd.DataFrame
    curves: pd.DataFrame
    reliability: pd.DataFrame
    thresholds: pd.DataFrame
    keys: tuple[str, ...]
    notes: tuple[str, ...]
    confidence: float
    values: pd.DataFrame = field(default_factory=pd.DataFrame)

    def __repr__(self) -> str:
        shown = [*self.keys, "n", "n_exceed", "occurrence_ratio", "severity_l1", "combined_l1"]
        table = self.summary[shown].to_string(index=False, max_rows=12, float_format="{:.4g}".format)
        return "\n".join(["<TailCalibration>", table, *self.notes])

    def describe(self) -> pd.DataFrame:
        """One plain `sentence` for each row of the summary."""
        sentences = [sentence(row, 1 - self.confidence) for row in self.summary.to_dict("records")]
        return self.summary[list(self.keys)].assign(sentence=sentences)

    def plot(self, kind: str = "ratios", *, models: str | Sequence[str] | None = None) -> Figure:
        """Draw the combined, severity and occurrence `"ratios"`, each group's occurrence ratio against
        its severity `"distances"`, or the `"reliability"` of the forecast probabilities of exceedance."""
        from densitystack.report.plots.calibration import plot_tails

        return plot_tails(self, kind, models)


@documented(PARAMETERS, INTERPOLATION_ENTRIES)
def tail_calibration(
    forecasts: Any,
    observations: Any = None,
    *,
    threshold: Any = None,
    threshold_quantile: float | Sequence[float] | None = None,
    by: Any = None,
    forecast_bins: int | Sequence[float] | None = None,
    bin_by: str = "probability",
    resamples: int = 0,
    block_length: int | None = None,
    confidence: float = 0.95,
    counts: bool = False,
    ranks: bool = True,
    values: bool = True,
    interior: str = "linear",
    tails: str = "normal",
    lower: float | None = None,
    output_type: str | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
) -> TailCalibration:
    """Check whether outcomes pass a threshold as often as forecast, and by as much.

    An outcome y above its threshold t has the excess PIT z = (F(y) - F(t)) / (1 - F(t)), randomised where
    F jumps at y. The combined ratio R(u) = #{y > t, z <= u} / sum(1 - F(t)) is the product of the
    occurrence ratio R(1) and the severity ratio, the empirical CDF of z. For calibrated forecasts R(u) = u.

    Parameters
    ----------
    {forecasts}
    {observations}
    {threshold}
    {threshold_quantile}
    {by}
    {forecast_bins}
    bin_by : str
        That feature: the "probability" of exceedance, the "median" or the "spread".
    {resamples}
    {block_length}
    {confidence}
    {counts}
    {ranks}
    values : bool
        Keep each case's excess PIT. Turn it off to spare the memory of a large panel.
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
    TailCalibration

    See Also
    --------
    pit_calibration : For the whole distribution.
    score_tails : To rank models on high outcomes.

    Notes
    -----
    Never split by anything that depends on the outcome. The default threshold depends on the periods that
    were forecast, which the tests ignore. To compare two calls, give the first one's `thresholds` to the
    second as `threshold`.

    The bands say where a calibrated forecaster's curves would fall. Independent cases are simulated. Tables
    with dates also get a circular block bootstrap, which keeps a date's locations and horizons together, and
    the wider band and the larger p-value stand. A block is twice the number of horizons or the cube root of
    the number of dates, whichever is larger. It is cut to leave three blocks, but not below the number of
    horizons. With k blocks, deviations are stretched as in Student's t with k - 1 degrees of freedom.

    In the summary, `too_few` marks fewer than 20 exceedances, and `too_short` fewer than three blocks of
    dates, in which case the cases are taken as independent. With no exceedance, severity is NaN.
    `n_impossible` counts exceedances with F(t) = 1, which get z = 1. `n_extrapolated` counts thresholds or
    outcomes above the highest quantile. If there are many, see whether other `tails` change the verdict.

    Unlike the R package TailCalibration, this pools cases with different thresholds, randomises discrete
    outcomes, judges samples by rank unless `ranks=False`, and has no marginal tail calibration.

    References
    ----------
    Allen, Koh, Segers and Ziegel (2025), "Tail calibration of probabilistic forecasts"; pooled over
    locations as by Hannaoui (2026).

    Examples
    --------
    >>> import numpy as np
    >>> from scipy.stats import norm
    >>> rng = np.random.default_rng(1)
    >>> mean = rng.normal(size=5000)
    >>> forecasts = {"ideal": norm(mean, 1), "narrow": norm(mean, 0.6)}
    >>> result = tail_calibration(forecasts, rng.normal(mean), threshold=2.0)
    >>> result.summary["occurrence_ratio"].round(1).tolist()
    [0.9, 1.7]
    """
    binning = Binning.checked(forecast_bins, bin_by)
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
    ranks, with_values = check_flag("ranks", ranks), check_flag("values", values)
    parts, of_cases = [], []
    keys: dict[str, None] = {}
    for cases in all_cases:
        thresholds = resolve_thresholds(cases, threshold, threshold_quantile)
        labels = _case_labels(cases) if with_values else None
        for diagnosis in diagnose(cases, thresholds, binning, resampling.seed, ranks):
            parts.append(_tables(diagnosis, resampling))
            keys |= dict.fromkeys(diagnosis.key_columns)
            of_cases.append(pd.DataFrame() if labels is None else _case_table(labels, diagnosis))
    summary, curves, reliability, by_series = (
        pd.concat(each, ignore_index=True) for each in zip(*parts, strict=True)
    )
    warnings = cautions(summary)
    of_samples = [] if ranks else sample_note(all_cases)
    for message in warnings + (of_samples if summary["n_impossible"].any() else []):
        warn(message)
    families = sorted({cases.interpolation["tails"] for cases in all_cases if cases.interpolation})
    notes = (
        *warnings,
        *of_samples,
        *(threshold_note(all_cases) if threshold is None else []),
        *extrapolation_note(summary, " or ".join(families)),
    )
    return TailCalibration(
        summary,
        curves,
        reliability,
        by_series.drop_duplicates(ignore_index=True),
        tuple(keys),
        notes,
        resampling.confidence,
        pd.concat(of_cases, ignore_index=True),
    )


def _tables(diagnosis: Diagnosis, resampling: Resampling) -> tuple[pd.DataFrame, ...]:
    summary, curves = summary_and_curves(diagnosis, resampling)
    summary["too_few"] = summary["n_exceed"] < FEWEST_EXCEEDANCES
    return (
        diagnosis.table(summary),
        diagnosis.table(curves, len(GRID)),
        reliability_table(diagnosis),
        diagnosis.threshold.by_series,
    )


def _case_labels(cases: Cases) -> pd.DataFrame:
    """Text is held as categories, since it repeats for every model and threshold."""
    text = [name for name, column in cases.tasks.items() if pd.api.types.is_string_dtype(column.dtype)]
    labels = cases.tasks.astype(dict.fromkeys(text, "category")).take(cases.task[cases.seen])
    labels.insert(0, names.MODEL, pd.Categorical.from_codes(cases.model[cases.seen], pd.Index(cases.models)))
    # A task column may hold the thresholds, under any name.
    return labels.drop(columns=THRESHOLD, errors="ignore").assign(**cases.labels)


def _case_table(labels: pd.DataFrame, diagnosis: Diagnosis) -> pd.DataFrame:
    seen = diagnosis.cases.seen
    return labels.assign(
        **{
            THRESHOLD: diagnosis.threshold.labels[THRESHOLD],
            names.OBSERVATION: diagnosis.cases.observed[seen],
        },
        threshold_value=diagnosis.threshold.values[seen],
        probability=diagnosis.probability,
        excess_pit=diagnosis.pit,
    )
