"""What could have been done with the outcomes in hand: the best member, and the best fixed weights."""

from dataclasses import dataclass, replace

import numpy as np
from scipy import optimize, sparse

from densitystack.averaging.blocks import average_block
from densitystack.averaging.settings import Averaging
from densitystack.core.arrays import Floats
from densitystack.forecasts.block import Block

BEST_MEMBER, BEST_WEIGHTS = "best member in hindsight", "best fixed weights in hindsight"

# No model's log weight goes further from 0, so that a task's weights can always be renormalised.
_WIDEST = 150.0
_LEAST_SHARE = 0.75


@dataclass(frozen=True, eq=False)
class Hindsight:
    """`member` and `weights` go by the block's model numbers. `forecasts` are those of the weights."""

    member: int
    weights: Floats
    forecasts: Block


def in_hindsight(block: Block, observed: Floats) -> Hindsight:
    """`observed` has an outcome for each of the block's tasks.

    The best member has the least loss over that of the pool's median on its own tasks, among those with at
    least 3/4 as many tasks as any. The weights are those of the horizontal average with the least total loss,
    renormalised in each task.
    """
    loss, by_task = _Loss(block, observed), block.by_task
    typical = by_task.spread(loss.by_row(loss.values_of(average_block(block, None, Averaging("median"))))[0])
    losses = loss.by_row(loss.values, by_task.run_of_row)[0]
    relative = np.subtract(
        *(np.log(np.bincount(block.model, each).clip(1e-300)) for each in (losses, typical))
    )
    counts = np.bincount(block.model)
    member = int(np.argmin(np.where(counts >= _LEAST_SHARE * counts.max(), relative, np.inf)))

    start = np.clip(2 * (relative[member] - relative), -_WIDEST, 0)
    bounds = [(-_WIDEST, _WIDEST)] * len(counts)
    settings = {"maxfun": 200, "ftol": 1e-6, "gtol": 1e-6}
    best = optimize.minimize(
        loss.of_logits, start, jac=True, method="L-BFGS-B", bounds=bounds, options=settings
    )
    alone = np.where(np.arange(len(counts)) == member, _WIDEST, best.x - best.x.max()).clip(-_WIDEST)
    logits = min(alone, best.x, key=lambda each: loss.of_logits(each)[0])
    weights = np.exp(logits - logits[counts > 0].max()) * (counts > 0)

    pooled = average_block(block, weights[block.model], Averaging("horizontal"))
    return Hindsight(member, weights / weights.sum(), pooled)


class _Loss:
    """The main score of a weighted mean of `values`, with its slope. Distributions go by their quantiles."""

    def __init__(self, block: Block, observed: Floats) -> None:
        self.block, kind = block, block.kind
        self.levels = None if kind.holds_probabilities else kind.as_quantiles(block.take(slice(0, 1))).ids
        self.values = np.ascontiguousarray(self.values_of(block))
        self.target = observed[:, None]
        if kind.holds_probabilities:
            compare = np.less_equal if block.ordered or kind.rises else np.equal
            self.target = compare(self.target, kind.thresholds(block)).astype(float)
        self.share = np.ones((len(observed), 1))
        if kind.has_levels:
            given = block.by_task.max(~np.isnan(block.values))
            self.share = given / given.sum(axis=1, keepdims=True)
        shape = (len(block), len(observed) * self.values.shape[1])
        parts = (self.values[:, None], block.by_task.run_of_row, np.arange(len(block) + 1))
        self._by_cell = sparse.bsr_array(parts, shape=shape)

    def values_of(self, block: Block) -> Floats:
        if self.levels is not None:
            return block.kind.quantiles(block, self.levels)
        events = block.kind.events(replace(block, ordered=self.block.ordered))
        return np.nan_to_num(np.fmax.accumulate(events, axis=1) if block.kind.rises else events)

    def by_row(self, values: Floats, tasks: np.ndarray | slice = slice(None)) -> tuple[Floats, Floats]:
        target, share = self.target[tasks], self.share[tasks]
        error = values - target
        if self.levels is not None and not self.block.kind.is_mean:
            slope = share * ((error > 0) - self.levels)
            return np.einsum("ij,ij->i", slope, error), slope
        if self.levels is not None or self.block.ordered or self.block.kind.rises:
            return np.einsum("ij,ij->i", error, error), 2 * error
        probability = np.maximum((values * target).sum(axis=1), 1e-300)
        return -np.log(probability), -target / probability[:, None]

    def of_logits(self, logits: Floats) -> tuple[float, Floats]:
        """The logarithm of the total, which an absurd forecast leaves within the optimiser's reach."""
        block, by_task = self.block, self.block.by_task
        weights = np.exp(logits)[block.model]
        weights /= by_task.spread(by_task.sum(weights))
        pooled = sparse.csr_array((weights, np.arange(len(block)), block.starts)) @ self.values
        losses, slope = self.by_row(pooled)
        gain = self._by_cell @ slope.ravel() - by_task.spread(np.einsum("ij,ij->i", slope, pooled))
        total = max(losses.sum(), 1e-300)
        return np.log(total), np.bincount(block.model, weights * gain) / total
