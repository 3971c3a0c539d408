"""The step `tail`: weights that trade some score for a calibrated upper tail."""

import numpy as np

from densitystack.calibration.penalised_pool import Pool, cdfs_on_cells, fit_logits
from densitystack.calibration.thresholds import DEFAULT_QUANTILE, series_quantiles
from densitystack.core.arguments import check_integer, check_number
from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError
from densitystack.ensembles.engine.protocol import Round
from densitystack.forecasts.block import Block

DEFAULT_RIDGE = 0.003

Cells = tuple[Floats, Floats]


class TailWeights:
    """Minimise CRPS / (CRPS of equal weights) + gamma W1 + ridge |log weights|^2 for the linear pool.

    W1 is the distance of the combined ratio from the diagonal (Wessel et al. 2025). It trains on the last
    `window` rounds that have a known outcome. The threshold is `threshold`, or else each series'
    `threshold_quantile` of the outcomes known so far.
    """

    skips_rounds = True
    unsaved = ("_cells",)
    acts_on = ("quantile", "sample", "parametric")

    def __init__(
        self,
        gamma: float = 1.0,
        threshold_quantile: float | None = None,
        threshold: float | None = None,
        window: int = 12,
        ridge: float = DEFAULT_RIDGE,
    ) -> None:
        self.gamma = check_number("gamma", gamma, at_least=0, at_most=1e6)
        self.window = check_integer("window", window, at_least=1)
        self.ridge = check_number("ridge", ridge, at_least=0, at_most=1e6)
        if threshold is not None and threshold_quantile is not None:
            raise InputError("Give threshold or threshold_quantile, not both.")
        self.threshold = None if threshold is None else check_number("threshold", threshold)
        level = DEFAULT_QUANTILE if threshold_quantile is None else threshold_quantile
        self.threshold_quantile = check_number("threshold_quantile", level, at_least=0, at_most=1)
        self._cells: dict[int, Cells] = {}

    def weights(self, now: Round) -> Floats:
        known = np.flatnonzero(~np.isnan(now.past_observed))
        if not now.current.kind.is_distribution or not len(known):
            return np.ones(len(now.current))
        rounds = now.task_round
        recent = np.unique(rounds[known])[-self.window :]
        past = now.forecasts_of(np.flatnonzero(np.isin(rounds, recent)))
        self._cells = {
            each: self._cells.get(each) or cdfs_on_cells(past.take(rounds[past.task] == each))
            for each in recent.tolist()
        }
        edges, cdfs = (np.concatenate(parts) for parts in zip(*self._cells.values(), strict=True))
        is_known = ~np.isnan(now.observed[past.task])
        cells = edges[is_known[past.starts[:-1]]], cdfs[is_known]
        thresholds = self.thresholds(now, now.observed)
        pool = as_pool(past.take(is_known), now.observed, thresholds, len(now.models), cells)
        return np.exp(fit_logits(pool, self.gamma, self.ridge)[0])[now.current.model]

    def thresholds(self, now: Round, observed: Floats) -> Floats:
        """One for each task, from the given outcomes."""
        if self.threshold is not None:
            return np.full(len(observed), self.threshold)
        outcome, series = now.groups(list(now.observations.columns)), now.groups(now.series)
        return series_quantiles(observed, outcome, series, [self.threshold_quantile])[series, 0]


def as_pool(
    members: Block, observed: Floats, thresholds: Floats, n_models: int, cells: Cells | None = None
) -> Pool:
    """`observed` and `thresholds` have a value for each task number, known for those of `members`."""
    forecasts, outcome = members.kind.distribution(members), observed[members.task]
    above_outcome = (np.exp(forecasts.logsf(outcome)) + np.exp(forecasts.logsf_before(outcome))) / 2
    return Pool(
        members.starts,
        members.model,
        n_models,
        *(cells or cdfs_on_cells(members)),
        observed=observed[members.tasks],
        exceeds=(observed > thresholds)[members.tasks],
        above_threshold=np.exp(forecasts.logsf(thresholds[members.task])),
        above_outcome=above_outcome,
    )
