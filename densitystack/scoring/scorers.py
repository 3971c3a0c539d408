"""One scorer for each output type. It has a member for each metric, and computes shared work once."""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from densitystack.core.arrays import Booleans, Floats
from densitystack.distributions.from_masses import Draws
from densitystack.forecasts.block import Block
from densitystack.scoring.metrics import PARTS, split_metric
from densitystack.scoring.rules import discrete, parametric, quantile, sample
from densitystack.scoring.scales import Scale


@dataclass(frozen=True)
class ScoreOptions:
    """The arguments of `score_forecasts` that say how to read a forecast."""

    scale: Scale
    interior: str
    tails: str
    lower: float | None
    counts: bool | None

    def floored(self, values: Floats) -> Floats:
        return values if self.lower is None else np.maximum(values, self.lower)

    def rescaled(self, values: Floats) -> Floats:
        return values if self.scale.is_natural else self.scale.function(self.floored(values))


@dataclass
class Scorer:
    """`outcome` is as the output type locates it. `least_count` is 0 or -inf for a count, and else NaN.

    `is_event` says whether all outcomes of the row's target are 0 or 1.
    """

    block: Block
    outcome: Floats
    least_count: Floats
    is_event: Booleans
    options: ScoreOptions

    # About how many numbers are held for each cell of the block.
    work = 1

    def score(self, metric: str) -> Floats:
        family, number = split_metric(metric)
        return getattr(self, family)(*([] if number is None else [number]))

    @cached_property
    def observed(self) -> Floats:
        return self.options.rescaled(self.outcome)

    @cached_property
    def values(self) -> Floats:
        return self.options.rescaled(self.options.floored(self.block.values))

    def log_density(self) -> Floats:
        raise NotImplementedError

    def log_score(self) -> Floats:
        return 0 - self.log_density()


class PointScorer(Scorer):
    def ae_point(self) -> Floats:
        return np.abs(self.values[:, 0] - self.observed)

    def se_point(self) -> Floats:
        return self.ae_point() ** 2

    @np.errstate(divide="ignore", invalid="ignore")
    def ape(self) -> Floats:
        return np.where(self.ae_point() == 0, 0, self.ae_point() / np.abs(self.observed))

    def brier_score(self) -> Floats:
        return (self._probability - self.outcome) ** 2

    @np.errstate(divide="ignore")
    def log_density(self) -> Floats:
        return np.where(self.outcome == 1, np.log(self._probability), np.log1p(-self._probability))

    @property
    def _probability(self) -> Floats:
        """The mean of an outcome that is 0 or 1."""
        mean = self.block.values[:, 0]
        return np.where(self.is_event & (mean >= 0) & (mean <= 1), mean, np.nan)


class PmfScorer(Scorer):
    """An outcome that the forecast did not list is one past its columns, and has no rank."""

    @cached_property
    def probabilities(self) -> Floats:
        return self.block.kind.probabilities(self.block)

    @property
    def column(self) -> Floats:
        return self.outcome

    def rps(self) -> Floats:
        has_rank = (self.column < len(self.block.ids)) & self.block.ordered
        return discrete.ranked_probability_score(self.probabilities, np.where(has_rank, self.column, -1))

    def brier_score(self) -> Floats:
        return discrete.brier_score(self.probabilities, self.column)

    def log_density(self) -> Floats:
        return discrete.log_probability(self.probabilities, self.column)


class CdfScorer(PmfScorer):
    """The categories are the intervals between thresholds."""

    @property
    def column(self) -> Floats:
        return np.searchsorted(self.block.kind.thresholds(self.block), self.outcome).astype(float)

    def rps(self) -> Floats:
        return discrete.ranked_probability_score(self.probabilities, self.column)


class _DistributionScorer(Scorer):
    """What whole distributions of a number share."""

    def quantile(self, level: float) -> Floats:
        raise NotImplementedError

    def crps_at(self, observed: Floats) -> Floats:
        raise NotImplementedError

    def moments(self) -> tuple[Floats, Floats]:
        raise NotImplementedError

    def density(self, block: Block, lower: float | None) -> Any:
        """The forecasts as something with `logpdf` and `log_count_mass`."""
        raise NotImplementedError

    def score(self, metric: str) -> Floats:
        return self.parts[PARTS.index(metric)] if metric in PARTS else super().score(metric)

    def crps(self) -> Floats:
        return self._crps

    @cached_property
    def _crps(self) -> Floats:
        return self.crps_at(self.observed)

    @cached_property
    def parts(self) -> Floats:
        """Rows of overprediction, underprediction and dispersion, the last being the CRPS at the median."""
        median = self.quantile(0.5)
        dispersion = self._dispersion()
        penalty = self.crps() - dispersion
        return np.stack([penalty * (self.observed < median), penalty * (self.observed > median), dispersion])

    def _dispersion(self) -> Floats:
        return self.crps_at(self.quantile(0.5))

    def se_mean(self) -> Floats:
        return (self.moments()[0] - self.observed) ** 2

    @np.errstate(divide="ignore", invalid="ignore")
    def dss(self) -> Floats:
        """The score of Dawid and Sebastiani (1999). It has no value for a forecast without spread."""
        variance = self.moments()[1]
        return np.where(variance > 0, self.se_mean() / variance + np.log(variance), np.nan)

    def log_density(self) -> Floats:
        return self._log_density

    @cached_property
    def _log_density(self) -> Floats:
        block, options = self.block, self.options
        result, rows = np.empty(len(block)), np.isnan(self.least_count)
        if rows.any():
            rescaled = replace(block, values=self.values).take(rows)
            result[rows] = self.density(rescaled, self._rescaled_lower).logpdf(self.observed[rows])
        for least in np.unique(self.least_count[~rows]):
            rows = self.least_count == least
            implied = float(least) if np.isfinite(least) else None
            natural = replace(block, values=options.floored(block.values)).take(rows)
            density = self.density(natural, implied if options.lower is None else options.lower)
            result[rows] = density.log_count_mass(self.outcome[rows])
        return result

    @property
    def _rescaled_lower(self) -> float | None:
        lower = self.options.lower
        return None if lower is None else float(self.options.rescaled(np.array([lower]))[0])

    def ae_median(self) -> Floats:
        return np.abs(self.quantile(0.5) - self.observed)

    def quantile_score(self, level: float) -> Floats:
        return quantile.quantile_scores([level], self.quantile(level)[:, None], self.observed)[:, 0]

    def quantile_coverage(self, level: float) -> Floats:
        return np.heaviside(self.quantile(level) - self.observed, 1)

    def interval_coverage(self, percent: float) -> Floats:
        low, high = self._interval(percent)
        return np.heaviside(np.minimum(self.observed - low, high - self.observed), 1)

    def interval_width(self, percent: float) -> Floats:
        low, high = self._interval(percent)
        return high - low

    def _interval(self, percent: float) -> tuple[Floats, Floats]:
        return self.quantile((100 - percent) / 200), self.quantile((100 + percent) / 200)


class QuantileScorer(_DistributionScorer):
    def wis(self) -> Floats:
        return quantile.weighted_interval_score(self.block.ids, self.values, self.observed)

    @cached_property
    def parts(self) -> Floats:
        return quantile.interval_score_parts(self.block.ids, self.values, self.observed)

    def bias(self) -> Floats:
        return quantile.quantile_bias(self.block.ids, self.values, self.observed)

    def quantile(self, level: float) -> Floats:
        return quantile.quantile_at(self.block.ids, self.values, level)

    def crps_at(self, observed: Floats) -> Floats:
        return self.density(replace(self.block, values=self.values), self._rescaled_lower).crps(observed)

    def density(self, block: Block, lower: float | None) -> Any:
        options = self.options
        return block.kind.distribution(block, interior=options.interior, tails=options.tails, lower=lower)


class SampleScorer(_DistributionScorer):
    @cached_property
    def draws(self) -> Draws:
        return Draws.of(self.values, self.block.weights)

    def crps_at(self, observed: Floats) -> Floats:
        return sample.sample_crps(self.draws, observed)

    def crps_fair(self) -> Floats:
        return sample.fair_crps(self.draws, self.observed)

    def bias(self) -> Floats:
        return sample.sample_bias(self.draws, self.observed)

    def quantile(self, level: float) -> Floats:
        return self.draws.quantile(level)

    def moments(self) -> tuple[Floats, Floats]:
        return self.draws.mean(), self.draws.var()

    def density(self, block: Block, lower: float | None) -> Any:
        return sample.KernelDensity(Draws.of(block.values, block.weights), lower)


class ParametricScorer(_DistributionScorer):
    """A family says itself whether it is of counts, unless `least_count` does."""

    work = 30

    @cached_property
    def distribution(self) -> Any:
        return self.block.kind.distribution(self.block)

    @property
    def _floor(self) -> Floats:
        return np.full(len(self.block), -np.inf if self.options.lower is None else self.options.lower)

    def quantile(self, level: float) -> Floats:
        return self.options.rescaled(self._natural_quantile(level))

    def quantile_score(self, level: float) -> Floats:
        # At the levels 0 and 1 the quantile may be infinite, and the loss tends to 0.
        excess = self.quantile(level) - self.observed
        slope = 2 * ((excess > 0) - level)
        return np.multiply(slope, excess, where=slope != 0, out=np.zeros(len(excess)))

    def crps(self) -> Floats:
        # An outcome below `lower` is raised only on another scale than the natural one.
        return self._crps + self.options.scale.is_natural * np.maximum(self._floor - self.outcome, 0)

    @cached_property
    def _crps(self) -> Floats:
        return self._natural_crps(self.outcome)

    def _dispersion(self) -> Floats:
        return self._natural_crps(self._natural_quantile(0.5))

    def bias(self) -> Floats:
        y, floor = (
            self.outcome if self.options.scale.is_natural else self.options.floored(self.outcome),
            self._floor,
        )
        above = np.where(y < floor, 1, 1 - self.distribution.cdf(y))
        return above - np.where(y <= floor, 0, self.distribution.cdf_before(y))

    def moments(self) -> tuple[Floats, Floats]:
        return self._moments

    @cached_property
    def _moments(self) -> tuple[Floats, Floats]:
        whole, scale = self.distribution, self.options.scale
        if scale.is_natural and self.options.lower is None:
            return whole.mean(), whole.var()
        parts = [parametric.scaled_moments(part, self._floor[0], scale.function) for part in whole.parts]
        return tuple(whole.gather(parts).T)

    @cached_property
    @np.errstate(all="ignore")
    def _log_density(self) -> Floats:
        whole, options, floor = self.distribution, self.options, self._floor
        y = self.outcome if options.scale.is_natural else options.floored(self.outcome)
        is_count = ~np.isnan(self.least_count)
        continuous = whole.gather([np.full(len(part), not part.is_discrete) for part in whole.parts])
        density = whole.logpdf(y) - np.where(continuous, options.scale.log_slope(y), 0)
        if is_count.any():
            density = np.where(is_count, whole.log_count_mass(y), density)
        reach = 0.5 * is_count
        if options.lower is None:
            return np.asarray(density)
        censored = np.log(whole.cdf(y + reach))
        is_atom = (y - reach <= floor) & (censored > -np.inf)
        return np.where(y + reach < floor, -np.inf, np.where(is_atom, censored, density))

    def _natural_quantile(self, level: float) -> Floats:
        return self.options.floored(self.distribution.ppf(np.full(len(self.block), level)))

    def _natural_crps(self, outcome: Floats) -> Floats:
        scale = None if self.options.scale.is_natural else self.options.scale.function
        return parametric.distribution_crps(self.distribution, outcome, self._floor, scale)


SCORERS: dict[str, type[Scorer]] = {
    "quantile": QuantileScorer,
    "sample": SampleScorer,
    "parametric": ParametricScorer,
    "pmf": PmfScorer,
    "cdf": CdfScorer,
    "mean": PointScorer,
    "median": PointScorer,
}
