"""Newton's method (penalised IRLS) for the mixture's log score, on a sparse design.

The objective is not concave. The curvature is therefore damped until it is positive definite, each step is
halved until it gains, and only a small gradient counts as convergence.
"""

from dataclasses import dataclass
from functools import cache, cached_property

import numpy as np
from scipy.linalg import lapack

from densitystack.core.arrays import Floats, Integers
from densitystack.stacking.objective import NEAR_UNDERFLOW, RelativeScores, log_sum_exp, log_weights

TOLERANCE = 1e-10
_MOST_STEPS = 200
_LONGEST_STEP = 4.0
_MANY_ROWS = 50_000
_TINY = 1e-13
_ROWS_BETWEEN_INTERRUPTS = 16_384
# With no more multiplications in a Hessian, a whole tuned fit takes less than compiling the loop would.
_MOST_DENSE_PRODUCTS = 5_000_000
_NO_CURVATURE = np.empty((0, 0, 0))


@dataclass(frozen=True, eq=False)
class ScoredDesign:
    """The scores, and a design of `width` columns whose every row has `values` in `columns`."""

    relative: RelativeScores
    columns: Integers
    values: Floats
    width: int

    @classmethod
    def of_intercept(cls, log_scores: Floats) -> "ScoredDesign":
        shape = (len(log_scores), 1)
        return cls(RelativeScores.of(log_scores), np.zeros(shape, dtype=np.uint32), np.ones(shape), 1)

    def score(
        self, coefficients: Floats, case_weights: Floats, curvature: Floats = _NO_CURVATURE
    ) -> tuple[float, Floats, Floats]:
        """The weighted log score less that of each row's best model, its gradient, and the summed weights.

        `curvature` is filled as `kernels.accumulate` says. The size alone decides whether that loop runs, so
        that no result depends on what has been compiled.
        """
        rows, models = self.relative.scores.shape
        if rows * (self.width**2 + 10) * max(models * (models - 1) / 2, 1) <= _MOST_DENSE_PRODUCTS:
            return self._score_dense(coefficients, case_weights, curvature)
        from densitystack.stacking.kernels import accumulate

        arrays = (self.relative.scores, self.relative.densities, case_weights, self.columns, self.values)
        total, gradient, usage = 0.0, np.zeros(coefficients.shape), np.zeros(models)
        outputs = (gradient, usage, curvature, np.empty((3, models)), np.empty(curvature.shape[2]))
        for start in range(0, rows, _ROWS_BETWEEN_INTERRUPTS):
            part = [array[start : start + _ROWS_BETWEEN_INTERRUPTS] for array in arrays]
            total += accumulate(*part, coefficients, *outputs)
        return total, gradient, usage

    @cached_property
    def _dense(self) -> tuple[Floats, Floats, Floats | None]:
        """The design, the densities, and -Inf for each absent model, all with the rows on their last axis."""
        matrix, absent = np.zeros((self.width, len(self.values))), np.isnan(self.relative.scores.T)
        np.add.at(matrix, (self.columns.T, np.arange(len(self.values))), self.values.T)
        return (
            matrix,
            self.relative.densities.T.copy(),
            np.where(absent, -np.inf, 0) if absent.any() else None,
        )

    def _score_dense(
        self, coefficients: Floats, case_weights: Floats, curvature: Floats
    ) -> tuple[float, Floats, Floats]:
        matrix, densities, absent = self._dense
        logits = np.dot(coefficients.T, matrix)
        if absent is not None:
            logits += absent
        weights = np.exp(logits - logits.max(axis=0))
        weights /= weights.sum(axis=0)
        posterior = weights * densities
        mixture = posterior.sum(axis=0)
        if mixture.min() > NEAR_UNDERFLOW:
            posterior /= mixture
            scores = np.log(mixture)
        else:
            joint = log_weights(logits.T) + np.where(np.isnan(self.relative.scores), 0, self.relative.scores)
            scores, posterior = log_sum_exp(joint), np.exp(log_weights(joint)).T
        if curvature.size:
            first, second = _pairs(len(weights))
            pairs = (posterior[first] * posterior[second] - weights[first] * weights[second]) * case_weights
            products = (pairs[:, None] * matrix).reshape(-1, len(scores))
            curvature += np.dot(matrix, products.T).reshape(self.width, -1, self.width).transpose(0, 2, 1) / 2
        gradient = np.dot(matrix, ((posterior - weights) * case_weights).T)
        return float(scores @ case_weights), gradient, weights @ case_weights


@dataclass(frozen=True, eq=False)
class Iterate:
    """The objective and its gradient at a position, and each model's weight summed over the rows."""

    position: Floats
    value: float
    gradient: Floats
    usage: Floats


@dataclass(frozen=True, eq=False)
class Objective:
    """Maximise the weighted log score less sum_f penalty[f] |position[f]|^2 / 2.

    A position has one row a coordinate, the intercept first, and one column a model. `transform @ position`
    is the design's coefficients. `size` is the mean square over the rows of each coordinate's function.
    """

    rows: ScoredDesign
    case_weights: Floats
    transform: Floats
    size: Floats

    @cached_property
    def total_weight(self) -> float:
        return float(self.case_weights.sum())

    def thinned(self) -> "Objective":
        """A fifth of the rows that count, drawn at random and weighted to stand for all."""
        counted = np.flatnonzero(self.case_weights)
        kept = np.sort(np.random.default_rng(0).choice(counted, len(counted) // 5, replace=False))
        relative, counts = self.rows.relative, self.case_weights[kept]
        scores = RelativeScores(relative.scores[kept], relative.densities[kept], relative.best[kept])
        rows = ScoredDesign(scores, self.rows.columns[kept], self.rows.values[kept], self.rows.width)
        return Objective(rows, counts * self.total_weight / counts.sum(), self.transform, self.size)

    def at(self, position: Floats, penalty: Floats) -> Iterate:
        total, gradient, usage = self.rows.score(self.transform @ position, self.case_weights)
        pull = penalty[:, None] * position
        return Iterate(
            position, total - float(np.vdot(pull, position)) / 2, self.transform.T @ gradient - pull, usage
        )

    def steepness(self, point: Iterate) -> float:
        """The largest gradient, per unit of case weight.

        A weight near 0 has almost no gradient even if it ought to grow, so a wish to grow is also measured
        against the weight itself.
        """
        plain = np.abs(point.gradient / np.sqrt(self.size + _TINY)[:, None]).max() / self.total_weight
        growth = point.gradient[0] / (point.usage + 1e-9 * self.total_weight)
        return max(float(plain), 1e-3 * float(growth.max()))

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

    def factor(self, information: Floats, penalty: Floats, usage: Floats, least: float) -> Floats:
        """The Cholesky factor of the penalised curvature, damped by `least` or more if it has none.

        Each model is damped in proportion to its weight, so that a light one still takes full steps.
        """
        models, each, size = len(usage), np.arange(len(penalty)), self.size + _TINY
        # Curvature along that idle direction keeps the logits summing to zero.
        idle = self.total_weight * (1 / models**2 + _TINY * np.eye(models))
        spread = np.diag(usage) - np.outer(usage, usage) / self.total_weight
        spread += _TINY * self.total_weight * np.eye(models)

        def attempt(damping: float) -> Floats | None:
            matrix = information.copy()
            blocks = size[:, None, None] * (idle + damping * spread) + penalty[:, None, None] * np.eye(models)
            matrix.reshape(models, len(each), models, -1)[:, each, :, each] += blocks
            lower, failed = lapack.dpotrf(matrix.T, lower=True, overwrite_a=True)
            return None if failed else lower

        if (lower := attempt(0.0)) is not None:
            return lower
        for damping in least * 4.0 ** np.arange(60):
            # The least damping that works leaves the matrix nearly singular, and the step far too long.
            if attempt(damping) is not None and (lower := attempt(2 * damping)) is not None:
                return lower
        raise FloatingPointError("The curvature of the log score is not finite.")


@dataclass(frozen=True, eq=False)
class Solution:
    point: Iterate
    converged: bool
    iterations: int


def maximise(problem: Objective, penalty: Floats, start: Floats, tolerance: float = TOLERANCE) -> Solution:
    """Climb from `start` until the steepness is within `tolerance`."""
    point, lower = problem.at(start, penalty), None
    steepness = problem.steepness(point)
    for iteration in range(_MOST_STEPS):
        if steepness <= tolerance:
            return Solution(point, True, iteration)
        is_fresh = lower is None
        if is_fresh:
            lower = problem.factor(problem.information(point.position), penalty, point.usage, steepness)
        step = lapack.dpotrs(lower, point.gradient.T.ravel(), lower=True)[0].reshape(start.shape[::-1]).T
        found = _search_line(problem, penalty, point, step)
        if found is None and is_fresh:
            return Solution(point, False, iteration)
        point = found or point
        before, steepness = steepness, problem.steepness(point)
        # The curvature costs far more than the gradient, so it is kept for as long as it works well.
        if steepness > before / 5:
            lower = None
    return Solution(point, steepness <= tolerance, _MOST_STEPS)


def maximise_from_equal(
    problem: Objective, ridge: float, penalty: Floats, tolerance: float = TOLERANCE
) -> Solution:
    """Climb from equal weights, with `ridge` added to the terms' own penalty.

    A small ridge is approached through larger ones, so that no early step sends a useful model's weight to 0.
    With many rows, a fit to some of them is the start.
    """
    position, iterations = np.zeros((len(penalty), problem.rows.relative.scores.shape[1])), 0
    if ridge > 0 and np.count_nonzero(problem.case_weights) > _MANY_ROWS:
        sketch = maximise_from_equal(problem.thinned(), ridge, penalty, max(tolerance, 1e-5))
        return maximise(problem, penalty + ridge * problem.size, sketch.point.position, tolerance)
    ladder = problem.case_weights.mean() * 100.0 ** -np.arange(4)
    for rung in ladder[ladder > 50 * ridge]:
        roughly = max(rung / problem.total_weight, tolerance)
        solution = maximise(problem, penalty + rung * problem.size, position, roughly)
        position, iterations = solution.point.position, iterations + solution.iterations
    solution = maximise(problem, penalty + ridge * problem.size, position, tolerance)
    return Solution(solution.point, solution.converged, iterations + solution.iterations)


def _search_line(problem: Objective, penalty: Floats, point: Iterate, step: Floats) -> Iterate | None:
    slope, reach = float(np.vdot(step, point.gradient)), np.sqrt(problem.size @ step**2).max()
    length = _LONGEST_STEP / max(reach, _LONGEST_STEP)
    rounding = 1e-12 * (abs(point.value) + problem.total_weight)
    for _ in range(40):
        candidate = problem.at(point.position + length * step, penalty)
        if candidate.value >= point.value + 1e-4 * length * slope - rounding:
            return _lengthen(problem, penalty, point, candidate, length * reach)
        length /= 2
    return None


def _lengthen(problem: Objective, penalty: Floats, start: Iterate, end: Iterate, reach: float) -> Iterate:
    """Double a step that ends still climbing, as damped ones do. That is far cheaper than a new one."""
    while 2 * reach < _LONGEST_STEP:
        step = end.position - start.position
        if not np.vdot(step, end.gradient) > 0.4 * np.vdot(step, start.gradient) > 0:
            break
        further = problem.at(end.position + step, penalty)
        if further.value <= end.value:
            break
        end, reach = further, 2 * reach
    return end


@cache
def _pairs(models: int) -> tuple[Integers, ...]:
    return np.triu_indices(models, 1)
