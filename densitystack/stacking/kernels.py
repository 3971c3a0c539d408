"""The compiled loops over rows. They share one file because numba's cache tracks a file at a time.

`scores` are log scores less their row's largest, NaN where a model is absent, and `densities` are their
exponentials, 0 where it is absent.
"""

import math

import numpy as np
from numba import njit

from densitystack.core.arrays import Floats, Integers

_NEAR_UNDERFLOW = 1e-250


@njit(inline="always")
def _shares(
    row: int, scores: Floats, densities: Floats, logits: Floats, weights: Floats, posterior: Floats
) -> tuple[float, float]:
    """Fill in one row's weights and posterior. Its log score is the first result plus the second's log."""
    top = -np.inf
    for m in range(len(logits)):
        if logits[m] > top and not math.isnan(scores[row, m]):
            top = logits[m]
    total = mixture = shift = 0.0
    for m in range(len(logits)):
        weights[m] = 0.0 if math.isnan(scores[row, m]) else math.exp(logits[m] - top)
        posterior[m] = weights[m] * densities[row, m]
        total += weights[m]
        mixture += posterior[m]
    if mixture < _NEAR_UNDERFLOW:
        shift, mixture = -np.inf, 0.0
        for m in range(len(logits)):
            posterior[m] = -np.inf if math.isnan(scores[row, m]) else logits[m] - top + scores[row, m]
            shift = max(shift, posterior[m])
        for m in range(len(logits)):
            posterior[m] = math.exp(posterior[m] - shift)
            mixture += posterior[m]
    per_total, per_mixture = 1 / total, 1 / mixture
    for m in range(len(logits)):
        weights[m] *= per_total
        posterior[m] *= per_mixture
    return shift, mixture * per_total


@njit(nogil=True, cache=True, error_model="numpy")
def run_sweeps(
    scores: Floats,
    densities: Floats,
    first: Integers,
    tied_basis: Floats,
    row_basis: Floats,
    inverses: Floats,
    step: float,
    tol: float,
    coefficients: Floats,
    fitted: Floats,
    changes: Floats,
) -> int:
    """Make simultaneous backfitting sweeps until one changes by `tol` or less, or `changes` is full.

    Covariate j has four basis functions in each row, from `first[j, row]` on. `coefficients` is
    (covariates, models, basis functions) and `fitted` is (covariates, rows, models); both are updated.
    """
    covariates, rows, models = fitted.shape
    size = inverses.shape[1]
    logits, weights, posterior = np.empty(models), np.empty(models), np.empty(models)
    sums = np.empty((covariates, models, size))
    for sweep in range(len(changes)):
        sums.fill(0.0)
        for row in range(rows):
            for m in range(models):
                logits[m] = 0.0
                for j in range(covariates):
                    logits[m] += fitted[j, row, m]
            _shares(row, scores, densities, logits, weights, posterior)
            for j in range(covariates):
                for m in range(models):
                    working = fitted[j, row, m] + step * (posterior[m] - weights[m])
                    for a in range(4):
                        sums[j, m, first[j, row] + a] += tied_basis[j, row, a] * working
        coefficients.fill(0.0)
        change = 0.0
        for j in range(covariates):
            for m in range(models):
                for a in range(size):
                    factor = sums[j, m, a]
                    for b in range(size):
                        coefficients[j, m, b] += inverses[j, a, b] * factor
            for row in range(rows):
                for m in range(models):
                    value = 0.0
                    for a in range(4):
                        value += row_basis[j, row, a] * coefficients[j, m, first[j, row] + a]
                    change += (value - fitted[j, row, m]) ** 2
                    fitted[j, row, m] = value
        changes[sweep] = change
        if not change > tol:
            return sweep + 1
    return len(changes)


@njit(nogil=True, cache=True, error_model="numpy", fastmath={"contract"})
def accumulate(
    scores: Floats,
    densities: Floats,
    case_weights: Floats,
    columns: Integers,
    values: Floats,
    coefficients: Floats,
    gradient: Floats,
    curvature: Floats,
) -> float:
    """Return the weighted log score, and add to its `gradient` and, unless that is empty, to `curvature`.

    A row of the design has `values` in `columns`. `curvature[a, b, pair]` plus its transpose in a and b is
    minus the second derivative for a pair of different models, in the order of `numpy.triu_indices`.
    """
    models, entries = scores.shape[1], columns.shape[1]
    logits, weights, posterior = np.empty(models), np.empty(models), np.empty(models)
    pairs = np.empty(curvature.shape[2])
    total = 0.0
    for row in range(len(scores)):
        count = case_weights[row]
        if count == 0:
            continue
        for m in range(models):
            logits[m] = 0.0
        for a in range(entries):
            column, value = columns[row, a], values[row, a]
            for m in range(models):
                logits[m] += value * coefficients[column, m]
        shift, mixture = _shares(row, scores, densities, logits, weights, posterior)
        total += count * (shift + math.log(mixture))
        for a in range(entries):
            column, value = columns[row, a], count * values[row, a]
            for m in range(models):
                gradient[column, m] += value * (posterior[m] - weights[m])
        if len(pairs) == 0:
            continue
        pair = 0
        for m in range(models):
            for k in range(m + 1, models):
                pairs[pair] = count * (posterior[m] * posterior[k] - weights[m] * weights[k])
                pair += 1
        for a in range(entries):
            for b in range(a, entries):
                left, right = columns[row, a], columns[row, b]
                value = values[row, a] * values[row, b] * (0.5 if a == b else 1.0)
                for pair in range(len(pairs)):
                    curvature[left, right, pair] += value * pairs[pair]
    return total
