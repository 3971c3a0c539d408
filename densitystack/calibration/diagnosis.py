"""The diagnostics of one set of cases at one threshold, as tables."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass

import numpy as np
import pandas as pd

from densitystack.calibration.cases import Cases
from densitystack.calibration.partitions import BIN_FROM, BIN_TO, Binning, by_columns, split_into_bins
from densitystack.calibration.ratios import GRID, Ratios, excess_pit, tail_ratios
from densitystack.calibration.resampling import TOO_SHORT, Resampling
from densitystack.calibration.thresholds import QUANTILE, Threshold
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError, listing
from densitystack.core.limits import check_limit

_RELIABILITY_BINS = 10


@dataclass(frozen=True, eq=False)
class Diagnosis:
    """Arrays have an entry for each observed case. `pit` is NaN where there was no exceedance."""

    cases: Cases
    threshold: Threshold
    keys: pd.DataFrame
    group: Integers
    probability: Floats
    pit: Floats
    impossible: Booleans
    ratios: Ratios

    @property
    def key_columns(self) -> list[str]:
        """Those columns of `keys` that are needed to tell groups apart."""
        return [name for name in self.keys if name not in (QUANTILE, BIN_FROM, BIN_TO)]

    def count(self, chosen: Booleans | slice = slice(None)) -> Integers:
        return np.bincount(self.group[chosen], minlength=len(self.keys))

    def table(self, columns: dict[str, np.ndarray], rows_each: int = 1) -> pd.DataFrame:
        """The keys beside the given columns, which have `rows_each` values for each group."""
        if clash := [name for name in self.keys if name in columns or [*self.keys].count(name) > 1]:
            raise InputError(
                f"The result has a column {listing(clash[:1])} of its own. Rename the one in `by`."
            )
        keys = self.keys.take(np.arange(len(self.keys)).repeat(rows_each)).reset_index(drop=True)
        return pd.DataFrame({**keys, **{name: each.ravel() for name, each in columns.items()}}, copy=False)


def diagnose(
    cases: Cases, thresholds: Iterable[Threshold], binning: Binning | None, seed: int, ranks: bool = False
) -> Iterator[Diagnosis]:
    seen, outcome = cases.seen, np.nan_to_num(cases.observed)
    log_above, log_from = cases.predictive.logsf(outcome)[seen], cases.predictive.logsf_before(outcome)[seen]
    # By rank, the outcome counts as one more draw, which ties with itself.
    log_own = np.log(cases.draw_share[seen]) if ranks and cases.draw_share is not None else None
    if log_own is not None:
        log_from = np.logaddexp(log_from, log_own)
    uniform = np.random.default_rng([seed, 0]).random(len(log_above))
    group, group_keys = unbinned = by_columns(cases)
    for threshold in thresholds:
        log_probability = cases.predictive.logsf(threshold.values)[seen]
        probability, exceeds = np.exp(log_probability), (outcome > threshold.values)[seen]
        if log_own is not None:
            log_probability = np.logaddexp(log_probability, log_own)
        pit = np.full(len(exceeds), np.nan)
        pit[exceeds] = excess_pit(
            *(each[exceeds] for each in (log_probability, log_above, log_from, uniform))
        )
        if binning:
            group, group_keys = split_into_bins(*unbinned, binning, binning.values(cases, probability))
        check_limit("groups in a calibration", len(group_keys), "The partition")
        ratios = tail_ratios(pit[exceeds], group[exceeds], np.bincount(group, probability).astype(float))
        keys = group_keys.copy()
        for place, (name, label) in enumerate(threshold.labels.items(), start=1 + len(cases.labels)):
            keys.insert(place, name, label, allow_duplicates=True)
        impossible = exceeds & np.isneginf(log_probability)
        yield Diagnosis(cases, threshold, keys, group, probability, pit, impossible, ratios)


def summary_and_curves(
    diagnosis: Diagnosis, resampling: Resampling | None = None
) -> tuple[dict[str, np.ndarray], dict[str, np.ndarray]]:
    """The columns with one value a group, and those with one for each group and u."""
    ratios, cases, exceeds = diagnosis.ratios, diagnosis.cases, ~np.isnan(diagnosis.pit)
    extrapolated = (np.fmax(cases.observed, diagnosis.threshold.values) > cases.highest_stated)[cases.seen]
    pit_total = np.bincount(diagnosis.group[exceeds], diagnosis.pit[exceeds], len(diagnosis.keys))
    summary = {
        "n": diagnosis.count(),
        "n_exceed": ratios.n_exceed,
        "n_expected": ratios.expected,
        "occurrence_ratio": ratios.occurrence,
        "severity_l1": ratios.severity_l1,
        "severity_sup": ratios.severity_sup,
        "combined_l1": ratios.combined_l1,
        "combined_sup": ratios.combined_sup,
        "mean_excess_pit": pit_total / np.where(ratios.n_exceed > 0, ratios.n_exceed, np.nan),
        "n_impossible": diagnosis.count(diagnosis.impossible),
        "n_extrapolated": diagnosis.count(extrapolated),
        "n_exceed_extrapolated": diagnosis.count(extrapolated & exceeds),
    }
    curves = {
        "u": np.tile(GRID, len(diagnosis.keys)),
        "combined": ratios.combined,
        "severity": ratios.severity,
    }
    if resampling and resampling.resamples:
        _add_uncertainty(summary, curves, diagnosis, resampling)
    return summary, curves


def _add_uncertainty(
    summary: dict[str, np.ndarray],
    curves: dict[str, np.ndarray],
    diagnosis: Diagnosis,
    resampling: Resampling,
) -> None:
    results = resampling.run(diagnosis.cases, diagnosis.group, diagnosis.probability, diagnosis.pit)
    lower = np.stack([result.lower for result, _ in results], axis=1)
    upper = np.stack([result.upper for result, _ in results], axis=1)
    p_values = np.stack([result.p_values for result, _ in results], axis=1)
    lengths = np.array([length for _, length in results])
    undefined = diagnosis.ratios.n_exceed == 0
    lower[1, undefined] = upper[1, undefined] = p_values[1, undefined] = np.nan
    summary["occurrence_lower"], summary["occurrence_upper"] = lower[0, :, -1], upper[0, :, -1]
    summary["occurrence_p"], summary["severity_p"], summary["combined_p"] = p_values
    summary["block_length"], summary["too_short"] = np.maximum(lengths, 0), lengths == TOO_SHORT
    curves["combined_lower"], curves["combined_upper"] = lower[0], upper[0]
    curves["severity_lower"], curves["severity_upper"] = lower[1], upper[1]


def reliability_table(diagnosis: Diagnosis) -> pd.DataFrame:
    """Forecast probability of exceedance against its observed frequency, in bins that have cases."""
    column = np.minimum(diagnosis.probability * _RELIABILITY_BINS, _RELIABILITY_BINS - 1).astype(np.intp)
    cell, size = diagnosis.group * _RELIABILITY_BINS + column, len(diagnosis.keys) * _RELIABILITY_BINS
    n = np.bincount(cell, minlength=size)
    columns = {
        "n": n,
        "probability": np.bincount(cell, diagnosis.probability, size) / np.maximum(n, 1),
        "frequency": np.bincount(cell, ~np.isnan(diagnosis.pit), size) / np.maximum(n, 1),
    }
    return diagnosis.table(columns, _RELIABILITY_BINS)[n > 0]
