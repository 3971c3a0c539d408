"""Learns how far to move an ensemble's quantiles in each of a few directions."""

from itertools import combinations

import numpy as np
from scipy.special import ndtri

from densitystack.core.arrays import Floats
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.online.learner import ages

# The loss is judged at this many levels, spread evenly over those that there are.
_LEVELS = 7
# A round of this many tasks counts half as much as a large one.
_FEW_TASKS = 8
# Larger moves, in units of a task's spread, count as this.
_FARTHEST = 1e3
_SWEEPS = 8


class QuantileRegression:
    """b in q + sum_k b_k d_k, by an online Newton method on the pinball loss.

    Each outcome adds a quadratic that has the loss's slope at the quantiles that were issued. b minimises
    their discounted sum plus `penalty` * |b - prior|^2 / 2. Each round counts alike, so that one peak can't
    decide, and within it a task counts by the square root of its spread. With `on_simplex`, b is not negative
    and sums to 1.
    """

    def __init__(self, prior: Floats, penalty: Floats, half_life: float, *, on_simplex: bool = False) -> None:
        self.prior, self.penalty, self.on_simplex = prior, penalty, on_simplex
        self.keep = float(np.exp2(-1 / half_life))
        self.coefficients = prior.copy()
        self._moments = np.zeros((len(prior), len(prior) + 1))
        # For each task its centre, spread and share, and in units of its spread the quantiles and directions.
        self._tasks, self._shapes = Growing((3,)), Growing((1 + len(prior), _LEVELS), np.float32)
        # For each round.
        self._levels, self._used = Growing((_LEVELS,)), Growing((len(prior),))

    def moved(
        self, now: Round, levels: Floats, quantiles: Floats, directions: Floats, spread: Floats
    ) -> Floats:
        """The current tasks' quantiles after the move, once a round. `directions` is (k, task, level)."""
        self._moments = self.keep * self._moments + self._news(now)
        self._solve()
        result = quantiles + np.tensordot(self.coefficients, directions, 1)
        kept = ((np.arange(_LEVELS) + 0.5) / _LEVELS * len(levels)).astype(int)
        centre, unit = result[:, len(levels) // 2], np.where(spread > 0, spread, np.inf)
        shapes = np.concatenate([[result[:, kept] - centre[:, None]], directions[:, :, kept]])
        with np.errstate(over="ignore"):
            self._shapes.append(np.clip(shapes / unit[:, None], -_FARTHEST, _FARTHEST).swapaxes(0, 1))
        size, n_tasks = np.sqrt(spread), np.count_nonzero(spread)
        share = size * (n_tasks / (n_tasks + _FEW_TASKS) / size.sum() if n_tasks else 0)
        self._tasks.append(np.column_stack([centre, unit, share]))
        self._levels.append(levels[None, kept])
        self._used.append(self.coefficients[None])
        return np.asarray(result)

    def _news(self, now: Round) -> Floats:
        """What the new, revised and withdrawn outcomes add to the moments."""
        changes, news = now.changes, np.zeros(self._moments.shape)
        for sign, outcomes in ((1, changes.observed), (-1, changes.previous)):
            if not (known := ~np.isnan(outcomes)).any():
                continue
            tasks = changes.tasks[known]
            centre, unit, share = self._tasks.values[tasks].T
            shapes, made = self._shapes.values[tasks].astype(float), now.task_round[tasks]
            levels, directions = self._levels.values[made], shapes[:, 1:]
            with np.errstate(over="ignore"):
                error = np.clip((outcomes[known] - centre) / unit, -_FARTHEST, _FARTHEST)[:, None]
            weight = (sign / _LEVELS * share * self.keep ** ages(now)[known])[:, None]
            # The normal density at each level, less where the outcome was far away, so that steps stay long.
            density = (
                0.64 * np.exp(-(ndtri(np.clip(levels, 1e-3, 0.999)) ** 2) / 2) / (1 + 0.75 * np.abs(error))
            )
            move = np.einsum("tkl,tk->tl", directions, self._used.values[made])
            target = density * move - ((shapes[:, 0] > error) - levels)
            flat = directions.swapaxes(0, 1).reshape(len(news), -1)
            news[:, :-1] += flat * (weight * density).ravel() @ flat.T
            news[:, -1] += flat @ (weight * target).ravel()
        return news

    def _solve(self) -> None:
        gram = self._moments[:, :-1] + np.diag(self.penalty)
        cross = self._moments[:, -1] + self.penalty * self.prior
        if not self.on_simplex:
            self.coefficients = np.asarray(np.linalg.solve(gram, cross), float)
            return
        # Trade weight between each pair in turn, from the last round's solution.
        shares, curvature = self.coefficients.tolist(), gram.tolist()
        slope = (gram @ self.coefficients - cross).tolist()
        for i, j in list(combinations(range(len(shares)), 2)) * _SWEEPS:
            step = (slope[j] - slope[i]) / (curvature[i][i] + curvature[j][j] - 2 * curvature[i][j])
            step = min(max(step, -shares[i]), shares[j])
            shares[i], shares[j] = shares[i] + step, shares[j] - step
            slope = [each + step * (row[i] - row[j]) for each, row in zip(slope, curvature, strict=True)]
        self.coefficients = np.array(shares)
