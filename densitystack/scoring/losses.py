"""One proper loss and one log score for each output type, by which ensembles judge their members.

`observed` has an outcome for each row of the block, as its output type locates them.
"""

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.forecasts.block import Block
from densitystack.scoring.rules.discrete import brier_score, log_probability, ranked_probability_score

# Far out, a density made from quantiles says more about the assumed tails than about the forecast.
_WORST_BELOW_BEST = 20.0
# So that a square can't overflow.
_LARGEST_ERROR = 1e140


def forecast_losses(block: Block, observed: Floats) -> Floats:
    """The loss that each row's type of forecast aims to minimise; NaN if not observed.

    Means get the squared error, and other values twice the mean pinball loss at their levels, which for a
    median is the absolute error. Categories get the ranked probability score, or without an order the Brier
    score.

    >>> one = np.zeros(1, int)
    >>> forecast_losses(Block("cdf", np.array([1.0, 2]), one, one, np.array([[0.5, 0.75]])), np.array([1.5]))
    array([0.3125])
    """
    kind = block.kind
    if kind.is_mean:
        return squared_errors(block.values[:, 0], observed)
    if not kind.holds_probabilities:
        quantiles = kind.as_quantiles(block)
        return pinball_losses(quantiles.ids, quantiles.values, observed)
    if kind.rises:
        squares = np.nansum((block.values - (observed[:, None] <= kind.thresholds(block))) ** 2, axis=1)
        return np.where(np.isnan(observed), np.nan, squares)
    return (ranked_probability_score if block.ordered else brier_score)(block.values, observed)


def squared_errors(means: Floats, observed: Floats) -> Floats:
    return np.minimum(np.abs(means - observed), _LARGEST_ERROR) ** 2


def pinball_losses(levels: Floats, quantiles: Floats, observed: Floats) -> Floats:
    """The weighted interval score, without the checks and the compiling that would slow every round."""
    errors = observed[:, None] - quantiles
    return mean_over_levels(np.maximum(2 * levels * errors, 2 * (levels - 1) * errors))


def mean_over_levels(values: Floats) -> Floats:
    """Of those levels that a row has, and NaN if it has none."""
    means = values.sum(axis=-1) / values.shape[-1]
    if (lacks := np.isnan(means)).any():
        with np.errstate(invalid="ignore"):
            means[lacks] = np.nansum(values[lacks], axis=-1) / (~np.isnan(values[lacks])).sum(axis=-1)
    return np.asarray(means)


def relative_log_scores(block: Block, observed: Floats) -> Floats:
    """Each forecast's log score less the best in its task, from -20 to 0. Every outcome must be known."""
    # A density such as a gamma's may be infinite at the end of its support.
    scores = np.minimum(_log_densities(block, observed), 1e300)
    best = block.by_task.spread(block.by_task.max(scores))
    relative = np.subtract(scores, best, where=np.isfinite(best), out=np.zeros(len(scores)))
    return np.maximum(relative, -_WORST_BELOW_BEST)


def _log_densities(block: Block, observed: Floats) -> Floats:
    kind = block.kind
    if kind.is_point:
        # A point stands for a Laplace density, as wide as the pool's median error.
        errors = np.abs(block.values[:, 0] - observed)
        width = block.by_task.spread(block.by_task.lower_median(errors))
        with np.errstate(over="ignore"):
            return -np.divide(errors, width, where=width > 0, out=np.where(errors > 0, np.inf, 0))
    if kind.holds_probabilities:
        column = np.where(np.isnan(observed), -1, np.searchsorted(kind.thresholds(block), observed))
        return log_probability(kind.probabilities(block), column)
    smooth = block if kind.has_parameters else kind.as_quantiles(block)
    distribution, is_count = smooth.kind.distribution(smooth), observed % 1 == 0
    masses = distribution.log_count_mass(np.round(observed))  # type: ignore[attr-defined]
    return masses if is_count.all() else np.where(is_count, masses, distribution.logpdf(observed))
