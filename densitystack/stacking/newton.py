"""Newton's method (penalised IRLS) for the mixture's log score, on a sparse design.

The objective is not concave. The curvature is therefore damped until it is positive definite, each step is
halved until it gains, and only a small gradient counts as convergence.
"""

from dataclasses import dataclass
from functools import cache

import numpy as np
from scipy.linalg import lapack

from densitystack.core.arrays import Floats, Integers
from densitystack.stacking.kernels import accumulate
from densitystack.stacking.objective import RelativeScores

TOLERANCE = 1e-10
_MOST_STEPS = 200
_LONGEST_STEP = 4.0
_LEAST_DAMPING = 1e-13
_ROWS_BETWEEN_INTERRUPTS = 50_000
_NO_CURVATURE = np.empty((0, 0, 0))


@dataclass(frozen=True)
class Rows:
    """The scores, and a design whose every row has `values` in `columns`."""

    relative: RelativeScores
    columns: Integers
    values: Floats

    def score(
        self, coefficients: Floats, case_weights: Floats, curvature: Floats = _NO_CURVATURE
    ) -> tuple[float, Floats]:
        """The weighted log score, relative to each row's best model, and its gradient."""
        arrays = (self.relative.scores, self.relative.densities, case_weights, self.columns, self.values)
        total, gradient = 0.0, np.zeros_like(coefficients)
        for start in range(0, len(case_weights), _ROWS_BETWEEN_INTERRUPTS):
            part = [array[start : start + _ROWS_BETWEEN_INTERRUPTS] for array in arrays]
            total += accumulate(*part, coefficients, gradient, curvature)
        return total, gradient


@dataclass(frozen=True)
class Problem:
    """Maximise the weighted log score less sum_f penalty[f] |position[f]|^2 / 2.

    A position has one row a coordinate and one column a model, and `transform @ position` is the design's
    coefficients. `size` is the mean square over the rows of each coordinate's function.
    """

    rows: Rows
    case_weights: Floats
    transform: Floats
    size: Floats

    def objective(self, position: Floats, penalty: Floats) -> tuple[float, Floats]:
        total, gradient = self.rows.score(self.transform @ position, self.case_weights)
        pull = penalty[:, None] * position
        return total - float(np.vdot(pull, position)) / 2, self.transform.T @ gradient - pull

    def information(self, position: Floats) -> Floats:
        """Minus the log score's Hessian, for the position flattened model by model."""
        (coordinates, models), width = position.shape, len(self.transform)
        first, second = _pairs(models)
        halves = np.zeros((width, width, len(first)))
        self.rows.score(self.transform @ position, self.case_weights, halves)
        blocks = self.transform.T @ np.ascontiguousarray(halves.transpose(2, 0, 1)) @ self.transform
        matrix = np.zeros((models, coordinates, models, coordinates))
        matrix[first, :, second] = matrix[second, :, first] = blocks + blocks.transpose(0, 2, 1)
        # Adding one function to every model's logit changes nothing, so each row of blocks sums to zero.
        each = np.arange(models)
        matrix[each, :, each] = -matrix.sum(axis=2)
        return matrix.reshape(position.size, position.size)

    def factor(self, information: Floats, penalty: Floats, least: float) -> Floats:
        """The Cholesky factor of the penalised curvature, damped by `least` or more if it has none."""
        models, each = len(information) // len(penalty), np.arange(len(penalty))
        scale = self.case_weights.sum() * (self.size + _LEAST_DAMPING)
        damping = _LEAST_DAMPING
        while True:
            matrix = information.copy()
            # Curvature along that idle direction keeps the logits summing to zero.
            matrix.reshape(models, len(each), models, -1)[:, each, :, each] += (
                scale[:, None, None] / models**2
            )
            matrix.flat[:: len(matrix) + 1] += np.tile(penalty + damping * scale, models)
            lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            if not failed:
                return lower
            if damping > 1e12:
                raise FloatingPointError("The curvature of the log score is not finite.")
            damping = max(damping * 4, least)


@dataclass(frozen=True)
class Solution:
    position: Floats
    converged: bool
    iterations: int


def maximise(problem: Problem, penalty: Floats, start: Floats, tolerance: float = TOLERANCE) -> Solution:
    """Climb from `start` until the gradient, per unit of case weight, is within `tolerance`."""
    position, lower = start, None
    unit = problem.case_weights.sum() * np.sqrt(problem.size + _LEAST_DAMPING)[:, None]
    value, gradient = problem.objective(position, penalty)
    steepness = np.abs(gradient / unit).max()
    for iteration in range(_MOST_STEPS):
        if steepness <= tolerance:
            return Solution(position, True, iteration)
        is_fresh = lower is None
        if is_fresh:
            lower = problem.factor(problem.information(position), penalty, steepness / 4)
        step = lapack.dpotrs(lower, gradient.T.ravel(), lower=True)[0].reshape(position.shape[::-1]).T
        found = _search_line(problem, penalty, position, step, value, float(np.vdot(step, gradient)))
        if found is None and is_fresh:
            return Solution(position, False, iteration)
        before = steepness
        if found is not None:
            position, value, gradient = found
            steepness = np.abs(gradient / unit).max()
        # The curvature costs far more than the gradient, so it is kept for as long as it works well.
        if steepness > before / 8:
            lower = None
    return Solution(position, bool(steepness <= tolerance), _MOST_STEPS)


def maximise_from_equal(
    problem: Problem, ridge: float, penalty: Floats, tolerance: float = TOLERANCE
) -> Solution:
    """Climb from equal weights, with `ridge` added to the terms' own penalty.

    A weight that a long step sends to nearly 0 has almost no gradient to bring it back. So a small ridge is
    approached through larger ones, whose pull does bring it back.
    """
    position, iterations = np.zeros((len(penalty), problem.rows.relative.scores.shape[1])), 0
    ladder = problem.case_weights.mean() * 100.0 ** -np.arange(4)
    for rung in ladder[ladder > 50 * ridge]:
        roughly = max(0.1 * rung / problem.case_weights.sum(), tolerance)
        solution = maximise(problem, penalty + rung * problem.size, position, roughly)
        position, iterations = solution.position, iterations + solution.iterations
    solution = maximise(problem, penalty + ridge * problem.size, position, tolerance)
    return Solution(solution.position, solution.converged, iterations + solution.iterations)


def _search_line(
    problem: Problem, penalty: Floats, position: Floats, step: Floats, value: float, slope: float
) -> tuple[Floats, float, Floats] | None:
    reach = np.sqrt(problem.size @ step**2).max()
    length = _LONGEST_STEP / max(reach, _LONGEST_STEP)
    rounding = 1e-12 * (abs(value) + problem.case_weights.sum())
    for _ in range(40):
        trial = position + length * step
        reached, gradient = problem.objective(trial, penalty)
        if reached >= value + 1e-4 * length * slope - rounding:
            return trial, reached, gradient
        length /= 2
    return None


@cache
def _pairs(models: int) -> tuple[Integers, ...]:
    return np.triu_indices(models, 1)
