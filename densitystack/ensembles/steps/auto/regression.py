"""Learns how far to move an ensemble in each of a few directions."""

from itertools import combinations

import numpy as np
from scipy.special import ndtri

from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.task_index import Ageing

# The loss is judged at this many levels, spread evenly over those that there are.
_LEVELS = 5
# A round of this many tasks counts half as much as a large one.
_FEW_TASKS = 8
# Larger moves and errors, in units of a task's spread, count as these.
_FARTHEST, _FARTHEST_FROM_MEAN = 1e3, 10.0
# The standard normal density at its middle, which gives the squared error the pinball loss's curvature.
_CURVATURE = 0.4
_SWEEPS = 8


class Regression:
    """b in q + sum_k b_k d_k, by an online Newton method on the pinball loss, or for means least squares.

    Each outcome adds a quadratic that has the loss's slope at what was issued, in units of its task's spread.
    b minimises their discounted sum plus sum_k penalty_k (b_k - prior_k)^2 / 2. Each round counts alike, so
    that one peak can't decide. With `on_simplex`, b is not negative and sums to 1.
    """

    def __init__(self, prior: Floats, penalty: Floats, half_life: float, *, on_simplex: bool = False) -> None:
        self.prior, self.penalty = prior, penalty
        self.half_life, self.on_simplex = half_life, on_simplex
        self.coefficients = prior.copy()
        self.moments = np.zeros((len(prior), len(prior) + 1))
        # Each task's centre, spread and share of its round, then its levels, then the coefficients used.
        self.issued = Growing((3 + _LEVELS + len(prior),), per="task")
        # In units of its spread, the quantiles less the centre, and then the directions.
        self.shapes = Growing((1 + len(prior), _LEVELS), np.float32, per="task")

    def learn(self, now: Round, ageing: Ageing) -> None:
        """From the new, revised and withdrawn outcomes. To be called once in every round, before `move`."""
        changes, discounts = now.changes, ageing.discounts(self.half_life)
        self.moments *= ageing.kept(self.half_life)
        for sign, outcomes in ((1, changes.observed), (-1, changes.previous)):
            if (known := ~np.isnan(outcomes)).any():
                self._add(
                    changes.tasks[known], outcomes[known], sign * discounts[known], now.current.kind.is_mean
                )
        gram = self.moments[:, :-1] + np.diag(self.penalty)
        cross = self.moments[:, -1] + self.penalty * self.prior
        if self.on_simplex:
            self.coefficients = _least_on_simplex(gram, cross, self.coefficients)
        else:
            self.coefficients = np.asarray(np.linalg.solve(gram, cross), float)

    def move(
        self, levels: Floats, quantiles: Floats, directions: Floats, spread: Floats, importance: Floats
    ) -> Floats:
        """The current tasks' quantiles after the move. `directions` is (k, task, level)."""
        result = quantiles + np.einsum("k,ktl->tl", self.coefficients, directions)
        kept = ((np.arange(_LEVELS) + 0.5) / _LEVELS * len(levels)).astype(int)
        centre, unit = result[:, len(levels) // 2], np.where(spread > 0, spread, np.inf)
        shapes = np.concatenate([[result[:, kept] - centre[:, None]], directions[:, :, kept]])
        with np.errstate(over="ignore"):
            self.shapes.append(np.clip(shapes / unit[:, None], -_FARTHEST, _FARTHEST).swapaxes(0, 1))
        counts, n_tasks = importance * (spread > 0), np.count_nonzero(spread)
        share = counts * (n_tasks / (n_tasks + _FEW_TASKS) / counts.sum() if counts.any() else 0)
        issued = np.empty((len(result), 3 + _LEVELS + len(self.prior)))
        issued[:, :3] = np.transpose([centre, unit, share])
        issued[:, 3:] = np.append(levels[kept], self.coefficients)
        self.issued.append(issued)
        return np.asarray(result)

    def _add(self, tasks: Integers, outcomes: Floats, discounts: Floats, is_mean: bool) -> None:
        issued, shapes = self.issued.values[tasks], self.shapes.values[tasks].astype(float)
        centre, unit, share = issued[:, :3].T
        levels, used = issued[:, 3 : 3 + _LEVELS], issued[:, 3 + _LEVELS :]
        quantiles, directions = shapes[:, 0], shapes[:, 1:]
        with np.errstate(over="ignore"):
            error = np.clip((outcomes - centre) / unit, -_FARTHEST, _FARTHEST)[:, None]
        if is_mean:
            curvature = np.full(levels.shape, _CURVATURE)
            slope = -_CURVATURE * np.clip(error, -_FARTHEST_FROM_MEAN, _FARTHEST_FROM_MEAN)
        else:
            # The normal density at each level, less where the outcome was far away, so that steps stay long.
            curvature = 0.64 * np.exp(-(normal_scores(levels) ** 2) / 2) / (1 + 0.75 * np.abs(error))
            slope = (quantiles > error) - levels
        weight = (discounts * share / _LEVELS)[:, None]
        target = curvature * np.einsum("tkl,tk->tl", directions, used) - slope
        flat = directions.swapaxes(0, 1).reshape(len(self.prior), -1)
        self.moments[:, :-1] += flat * (weight * curvature).ravel() @ flat.T
        self.moments[:, -1] += flat @ (weight * target).ravel()


def normal_scores(levels: Floats) -> Floats:
    return np.asarray(ndtri(np.minimum(np.maximum(levels, 1e-3), 0.999)))


def _least_on_simplex(gram: Floats, cross: Floats, start: Floats) -> Floats:
    """Trade weight within each pair in turn, from the last round's solution."""
    shares, curvature = start.tolist(), gram.tolist()
    slope = (gram @ start - cross).tolist()
    for i, j in list(combinations(range(len(shares)), 2)) * _SWEEPS:
        step = (slope[j] - slope[i]) / (curvature[i][i] + curvature[j][j] - 2 * curvature[i][j])
        step = min(max(step, -shares[i]), shares[j])
        shares[i] += step
        shares[j] -= step
        slope = [each + step * (row[i] - row[j]) for each, row in zip(slope, curvature, strict=True)]
    return np.array(shares)
