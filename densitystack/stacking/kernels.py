"""The compiled loops over rows. They share one file because numba's cache tracks a file at a time.

`scores` are log scores less their row's largest, NaN where a model is absent, and `densities` are their
exponentials, 0 where it is absent.
"""

import math

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.core.compiled import kernel

_NEAR_UNDERFLOW = 1e-250


@kernel(error_model="numpy")
def _shares(
    rows: Integers, scores: Floats, densities: Floats, weights: Floats, posterior: Floats, mixtures: Floats
) -> None:
    """In the given rows, turn the logits in `weights` into weights, and fill in the posterior.

    A row's log score is `mixtures[row, 0] + log(mixtures[row, 1])`; backfitting never needs that log.
    """
    models = weights.shape[1]
    logits = np.empty(models)
    for row in rows:
        top = -np.inf
        for m in range(models):
            logits[m] = -np.inf if math.isnan(scores[row, m]) else weights[row, m]
            top = max(top, logits[m])
        total = mixture = shift = 0.0
        for m in range(models):
            weights[row, m] = math.exp(logits[m] - top)
            posterior[row, m] = weights[row, m] * densities[row, m]
            total += weights[row, m]
            mixture += posterior[row, m]
        if mixture < _NEAR_UNDERFLOW:
            shift, mixture = -np.inf, 0.0
            for m in range(models):
                logits[m] += 0.0 if math.isnan(scores[row, m]) else scores[row, m] - top
                shift = max(shift, logits[m])
            for m in range(models):
                posterior[row, m] = math.exp(logits[m] - shift)
                mixture += posterior[row, m]
        per_total, per_mixture = 1 / total, 1 / mixture
        for m in range(models):
            weights[row, m] *= per_total
            posterior[row, m] *= per_mixture
        mixtures[row, 0], mixtures[row, 1] = shift, mixture * per_total


@kernel(error_model="numpy")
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
    size, every_row = inverses.shape[1], np.arange(rows).view(np.uintp)
    weights, posterior, mixtures = np.empty((rows, models)), np.empty((rows, models)), np.empty((rows, 2))
    sums = np.empty((covariates, models, size))
    for sweep in range(len(changes)):
        weights.fill(0.0)
        for j in range(covariates):
            for row in range(rows):
                for m in range(models):
                    weights[row, m] += fitted[j, row, m]
        _shares(every_row, scores, densities, weights, posterior, mixtures)
        sums.fill(0.0)
        for j in range(covariates):
            for row in range(rows):
                for m in range(models):
                    working = fitted[j, row, m] + step * (posterior[row, m] - weights[row, m])
                    for a in range(4):
                        sums[j, m, np.uintp(first[j, row] + a)] += tied_basis[j, row, a] * working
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
                        value += row_basis[j, row, a] * coefficients[j, m, np.uintp(first[j, row] + a)]
                    change += (value - fitted[j, row, m]) ** 2
                    fitted[j, row, m] = value
        changes[sweep] = change
        if not change > tol:
            return sweep + 1
    return len(changes)


@kernel(error_model="numpy", fastmath={"contract"})
def accumulate(
    scores: Floats,
    densities: Floats,
    case_weights: Floats,
    columns: Integers,
    values: Floats,
    coefficients: Floats,
    gradient: Floats,
    usage: Floats,
    curvature: Floats,
) -> float:
    """Return the weighted log score, and add to its `gradient`, to the summed weights and to `curvature`.

    A row of the design has `values` in `columns`. `curvature[a, b, pair]` plus its transpose in a and b is
    minus the second derivative for a pair of different models, in the order of `numpy.triu_indices`. It is
    skipped if it is empty.
    """
    (rows, models), entries, counted = (
        scores.shape,
        columns.shape[1],
        np.flatnonzero(case_weights).view(np.uintp),
    )
    weights, posterior, mixtures = np.zeros((rows, models)), np.empty((rows, models)), np.empty((rows, 2))
    for row in counted:
        for a in range(entries):
            column, value = columns[row, a], values[row, a]
            for m in range(models):
                weights[row, m] += value * coefficients[column, m]
    _shares(counted, scores, densities, weights, posterior, mixtures)
    total = 0.0
    for row in counted:
        count = case_weights[row]
        total += count * (mixtures[row, 0] + math.log(mixtures[row, 1]))
        for m in range(models):
            usage[m] += count * weights[row, m]
        for a in range(entries):
            column, value = columns[row, a], count * values[row, a]
            for m in range(models):
                gradient[column, m] += value * (posterior[row, m] - weights[row, m])
    if curvature.size:
        _add_curvature(counted, weights, posterior, case_weights, columns, values, curvature)
    return total


@kernel(fastmath={"contract"})
def _add_curvature(
    rows: Integers,
    weights: Floats,
    posterior: Floats,
    case_weights: Floats,
    columns: Integers,
    values: Floats,
    curvature: Floats,
) -> None:
    models, entries = weights.shape[1], columns.shape[1]
    pairs = np.empty(curvature.shape[2])
    for row in rows:
        start = 0
        for m in range(models):
            own_posterior, own_weight = posterior[row, m], weights[row, m]
            for later in range(models - m - 1):
                # Unsigned indices spare the test for negative ones, which would stop vectorisation.
                k, pair = np.uintp(m + 1 + later), np.uintp(start + later)
                pairs[pair] = own_posterior * posterior[row, k] - own_weight * weights[row, k]
            start += models - m - 1
        for a in range(entries):
            for b in range(a, entries):
                left, right = columns[row, a], columns[row, b]
                value = case_weights[row] * values[row, a] * values[row, b] * (0.5 if a == b else 1.0)
                for place in range(len(pairs)):
                    curvature[left, right, place] += value * pairs[place]
