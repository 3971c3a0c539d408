"""How far the ratios of a calibrated forecaster stray by chance: bands and tests for each group.

Independent cases are simulated from the forecasts themselves. Dependent ones also get a circular block
bootstrap over time, and the wider band and the larger p-value stand: with few exceedances a bootstrap
alone sees too little variation.
"""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from densitystack.calibration.cases import Cases
from densitystack.calibration.ratios import GRID, count_up_to_grid, ratio_curves
from densitystack.core.arguments import check_integer, check_number, check_seed
from densitystack.core.arrays import Floats, Integers
from densitystack.core.limits import check_limit
from densitystack.core.parallel import parallel_map
from densitystack.forecasts import names

TOO_SHORT = -1
"""In place of a block length: the group has too few periods to resample."""
FEWEST_BLOCKS = 3
_CELLS_AT_ONCE = 2**21
_TIE = 1e-12
Errors = tuple[Floats, Floats]
"""Rows of the combined and the severity ratio, less the diagonal."""


@dataclass(frozen=True)
class Consistency:
    """The bands' ends, with a row each for the combined and the severity ratio, and p-values for
    occurrence, severity and both combined."""

    lower: Floats
    upper: Floats
    p_values: Floats


def _errors(counts: Floats, expected: Floats) -> Errors:
    combined = np.minimum(ratio_curves(counts, expected), 1e100)
    return combined - GRID, ratio_curves(counts, counts[:, -1]) - GRID


def _statistics(combined: Floats, severity: Floats) -> Floats:
    return np.column_stack([abs(combined[:, -1]), abs(severity).max(axis=1), abs(combined).max(axis=1)])


def _uniform_counts(sizes: Integers, rng: np.random.Generator) -> Floats:
    cells = rng.multinomial(sizes, np.diff(GRID))
    return np.pad(cells.cumsum(axis=1, dtype=float), [(0, 0), (1, 0)])


def _times_drawn(resamples: int, n_periods: int, block_length: int, rng: np.random.Generator) -> Floats:
    """How often each period occurs in each resample."""
    starts = rng.integers(n_periods, size=(resamples, -(-n_periods // block_length), 1))
    drawn = (starts + np.arange(block_length)).reshape(resamples, -1)[:, :n_periods] % n_periods
    cell = drawn + n_periods * np.arange(resamples)[:, None]
    return np.bincount(cell.ravel(), minlength=cell.size).reshape(cell.shape).astype(float)


def _small_sample_stretch(n_blocks: float, resamples: int, rng: np.random.Generator) -> Floats:
    """A spread estimated from k blocks is too small and uncertain, as in Student's t with k - 1 degrees."""
    return np.sqrt(n_blocks / rng.chisquare(n_blocks - 1, resamples))


def _batch_sizes(resamples: int, width: int) -> list[int]:
    most = max(1, _CELLS_AT_ONCE // max(width, 1))
    return [min(most, resamples - done) for done in range(0, resamples, most)]


@dataclass
class Resampling:
    """`block_length` counts periods: 0 takes cases as independent, and None chooses."""

    resamples: int
    block_length: int | None
    confidence: float
    seed: int
    n_jobs: int | None

    def __post_init__(self) -> None:
        self.resamples = check_integer("resamples", self.resamples, at_least=0)
        check_limit("bootstrap resamples", self.resamples, "The call")
        if self.block_length is not None:
            self.block_length = check_integer("block_length", self.block_length, at_least=0)
        self.confidence = check_number("confidence", self.confidence, above=0, below=1)
        self.seed = check_seed(self.seed)

    def run(
        self, cases: Cases, group: Integers, probability: Floats, pit: Floats
    ) -> list[tuple[Consistency, int]]:
        """Each group's bands and tests, and the block length used. `pit` is NaN without an exceedance."""
        period, overlap = self._periods(cases)
        members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        work = [
            (probability[rows], pit[rows], None if period is None else period[rows], overlap, number)
            for number, rows in enumerate(members)
        ]
        return list(parallel_map(self._one_group, work, n_jobs=self.n_jobs))

    def _periods(self, cases: Cases) -> tuple[Integers | None, int]:
        """When each observed case's outcome fell, and over how many periods forecasts overlap."""
        times = [column for column in (names.TARGET_DATE, names.REFERENCE_DATE) if column in cases.tasks]
        if self.block_length == 0 or not (times or self.block_length):
            return None, 0
        period = cases.groups(times[:1]) if times else cases.task
        overlap = cases.tasks[names.HORIZON].nunique() if names.HORIZON in cases.tasks else 1
        return period[cases.seen], overlap

    def _one_group(
        self, probability: Floats, pit: Floats, period: Integers | None, overlap: int, number: int
    ) -> tuple[Consistency, int]:
        exceeds = ~np.isnan(pit)
        rng = np.random.default_rng([self.seed, 1 + number])
        counts = count_up_to_grid(pit[exceeds], np.zeros(exceeds.sum(), np.intp), 1)
        observed = _errors(counts, probability.sum(keepdims=True))
        independent = self._compare(observed, *self._simulated_errors(probability, exceeds.sum(), rng))
        if period is None:
            return independent, 0
        period, distinct = pd.factorize(period, sort=True)
        length = self.block_length or _default_length(len(distinct), overlap)
        if len(distinct) < FEWEST_BLOCKS * length:
            return independent, TOO_SHORT
        counts = count_up_to_grid(pit[exceeds], period[exceeds], len(distinct))
        by_period = np.column_stack([counts, np.bincount(period, probability)])
        blocks = self._compare(observed, *self._bootstrap_errors(by_period, observed, length, rng))
        lower, upper = (
            np.minimum(independent.lower, blocks.lower),
            np.maximum(independent.upper, blocks.upper),
        )
        return Consistency(lower, upper, np.maximum(independent.p_values, blocks.p_values)), length

    def _simulated_errors(self, probability: Floats, n_observed: int, rng: np.random.Generator) -> Errors:
        """Let case i exceed with its forecast probability, and each exceedance have a uniform excess PIT."""
        sizes = _batch_sizes(self.resamples, len(probability))
        n_exceed = np.concatenate(
            [(rng.random((n, len(probability))) < probability).sum(axis=1) for n in sizes]
        )
        combined = ratio_curves(_uniform_counts(n_exceed, rng), np.full(self.resamples, probability.sum()))
        as_observed = _uniform_counts(np.full(self.resamples, n_observed), rng)
        return combined - GRID, ratio_curves(as_observed, as_observed[:, -1]) - GRID

    def _bootstrap_errors(
        self, by_period: Floats, observed: Errors, length: int, rng: np.random.Generator
    ) -> Errors:
        """Resample runs of whole periods, and centre the curves on the observed ones."""
        n_periods = len(by_period)
        sizes = _batch_sizes(self.resamples, n_periods)
        totals = np.concatenate([_times_drawn(n, n_periods, length, rng) @ by_period for n in sizes])
        combined, severity = _errors(totals[:, :-1], totals[:, -1])
        stretch = _small_sample_stretch(n_periods / length, self.resamples, rng)[:, None]
        return (combined - observed[0]) * stretch, (severity - observed[1]) * stretch

    def _compare(self, observed: Errors, combined: Floats, severity: Floats) -> Consistency:
        """Set the observed departures from the diagonal among those that chance gave."""
        sides = [(1 - self.confidence) / 2, (1 + self.confidence) / 2]
        as_far = (_statistics(combined, severity) >= _statistics(*observed) - _TIE).sum(axis=0)
        combined_band = np.maximum(GRID + np.quantile(combined, sides, axis=0), 0)
        severity_band = np.clip(GRID + np.quantile(severity, sides, axis=0), 0, 1)
        lower, upper = np.stack([combined_band, severity_band], axis=1)
        return Consistency(lower, upper, (1 + as_far) / (1 + self.resamples))


def _default_length(n_periods: int, overlap: int) -> int:
    """Blocks only as long as the overlap lose dependence at their ends, so twice that if it fits."""
    wanted = max(2 * overlap, int(np.ceil(n_periods ** (1 / 3))))
    return max(overlap, min(wanted, n_periods // FEWEST_BLOCKS))
