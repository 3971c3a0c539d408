"""Weights that do not depend on covariates: stacking, and pseudo-BMA."""

from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from densitystack.core.arguments import as_floats, check_integer, check_number, check_seed
from densitystack.core.arrays import Floats
from densitystack.core.blas import one_blas_thread
from densitystack.core.docstrings import documented
from densitystack.core.errors import ConvergenceWarning, InputError, warn
from densitystack.core.limits import check_limit
from densitystack.core.tables import as_pandas
from densitystack.forecasts.container import Forecasts
from densitystack.stacking.log_densities import TASKS, read_log_scores, read_models
from densitystack.stacking.objective import log_weights
from densitystack.stacking.pointwise import check_several, is_bayesian
from densitystack.stacking.score_checks import check_all_are_scored, check_sign
from densitystack.stacking.spline.newton import Objective, ScoredDesign, maximise_from_equal
from densitystack.stacking.table import DENSITIES, as_table

_CELLS_AT_ONCE = 2_000_000
_SCORES = """
log_scores : array, DataFrame, dict or Forecasts
    Out-of-sample log densities, a column for each model; or for each model's name its loo object, or
    ArviZ's result of `loo` or of the fit; or forecasts that hold their observations. Higher is better, as
    for the metric `log_density`. Columns that look like losses or like covariates are refused.
"""


@documented(_SCORES)
@one_blas_thread()
def constant_weights(
    log_scores: Any, *, case_weights: ArrayLike | None = None, ridge: float = 1.0
) -> pd.Series | Floats:
    """One stacking weight for each model.

    The weights pi = softmax(rho) maximise

        sum_i c_i log sum_m pi_m exp(L_im) - ridge |rho|^2 / 2.

    With `ridge=0` that is the stacking of Yao, Vehtari, Simpson and Gelman (2018), as in loo and ArviZ.
    Where a model is absent (NaN), pi is renormalised over the rest. A row with no finite score favours none.

    Parameters
    ----------
    {log_scores}
    case_weights : array, optional
        How much each row counts.
    ridge : float
        The pull towards equal weights.

    Returns
    -------
    Series or array
        The weights, by the models' names. Models without names give an array.

    See Also
    --------
    fit_stack : For weights that vary with covariates.
    pseudo_bma_weights : Weighs each model by its own score, not by what it adds to the mixture.

    Notes
    -----
    Every column is taken as a model, so a column such as week is refused: one that has a task's name, holds
    counts, or is never negative while another mostly is. Losses are refused as in `fit_stack`. In a result of
    loo, a Pareto k above 0.7 gives a warning, and is an error if over 5% of a model's observations have one.

    Examples
    --------
    >>> constant_weights([[0.0, -np.inf]] * 3 + [[-np.inf, 0.0]], ridge=0).round(6)
    array([0.75, 0.25])
    >>> constant_weights({"a": [0, 0, -9], "b": [-9, -9, 0]}, ridge=0).round(4).to_dict()
    {'a': 0.6667, 'b': 0.3333}
    """
    scores, models = _read(log_scores)
    counts = np.ones(len(scores)) if case_weights is None else as_floats("case_weights", case_weights)
    if counts.shape != (len(scores),) or not (np.isfinite(counts) & (counts >= 0)).all():
        raise InputError(f"case_weights must be {len(scores)} finite numbers, each 0 or more.")
    ridge = check_number("ridge", ridge, at_least=0)
    informative = np.isfinite(scores).any(axis=1) & (counts > 0)
    if not informative.any():
        return _named(np.full(scores.shape[1], 1 / scores.shape[1]), models)
    rows = ScoredDesign.of_intercept(scores[informative])
    solution = maximise_from_equal(
        Objective(rows, counts[informative], np.eye(1), np.ones(1)), ridge, np.zeros(1)
    )
    if not solution.converged:
        warn("The constant weights did not converge. A larger ridge would help.", ConvergenceWarning)
    return _named(np.exp(log_weights(solution.point.position[0])), models)


@documented(_SCORES)
@one_blas_thread()
def pseudo_bma_weights(log_scores: Any, *, resamples: int = 1000, seed: int = 0) -> pd.Series | Floats:
    """Pseudo-BMA+ weights (Yao, Vehtari, Simpson and Gelman, 2018).

    They are the mean over Bayesian bootstrap resamples of

        softmax_m(n sum_i a_i L_im),    a ~ Dirichlet(1, ..., 1).

    Unlike stacking, this asks which single model is best, so copies of a model each get its weight.

    Parameters
    ----------
    {log_scores}
    resamples : int
        The number of resamples. 0 gives plain pseudo-BMA, softmax_m(sum_i L_im).
    {seed}

    Returns
    -------
    Series or array
        The weights, as from `constant_weights`.

    See Also
    --------
    constant_weights : Stacking, which usually predicts better when models resemble each other.

    Examples
    --------
    >>> pseudo_bma_weights({"a": np.log([0.3, 0.2]), "b": np.log([0.1, 0.2])}, resamples=0).round(4)
    a    0.75
    b    0.25
    Name: weight, dtype: float64
    """
    scores, models = _read(log_scores)
    resamples = check_integer("resamples", resamples, at_least=0)
    check_limit("bootstrap resamples", resamples, "resamples")
    if np.isnan(scores).any() or not len(scores):
        raise InputError("Pseudo-BMA needs every model's score in every row. constant_weights does not.")
    possible = np.isfinite(scores).all(axis=0)
    if not possible.any():
        raise InputError("Every model gave some outcome zero density. Put a floor under the scores.")
    relative = scores[:, possible] - scores[:, possible].max(axis=1, keepdims=True)
    sums, random = [relative.sum(axis=0)[None]] * (not resamples), np.random.default_rng(check_seed(seed))
    for first in range(0, resamples, step := max(_CELLS_AT_ONCE // len(scores), 1)):
        sums.append(
            len(scores) * random.dirichlet(np.ones(len(scores)), min(step, resamples - first)) @ relative
        )
    weights = np.zeros(scores.shape[1])
    weights[possible] = np.exp(log_weights(np.vstack(sums))).mean(axis=0)
    return _named(weights, models)


def _read(log_scores: Any) -> tuple[Floats, tuple[str, ...]]:
    given = log_scores if hasattr(log_scores, "dims") else as_pandas(log_scores)
    is_list = isinstance(given, list | tuple) and any(map(is_bayesian, given))
    check_several(given)
    if isinstance(given, Forecasts):
        table, models = read_log_scores(given)
    elif is_list or isinstance(given, Mapping | pd.DataFrame):
        table = as_table(dict(enumerate(given, start=1)) if is_list else given, "log_scores")
        table = table.drop(columns=[name for name in table.attrs.get(TASKS, ()) if name in table])
        models = tuple(table)
    else:
        scores = as_floats("log_scores", given)
        if scores.ndim != 2 or scores.shape[1] == 0:
            raise InputError("log_scores must have one row a forecast and one column a model.")
        table, models = pd.DataFrame(scores), ()
    if not len(table.columns):
        raise InputError("log_scores has no models. Give a column for each.")
    if not models or table.columns.has_duplicates:
        table, models = table.set_axis([f"column {k + 1}" for k in range(table.shape[1])], axis=1), ()
    columns = models or tuple(table)
    scores = read_models(table, columns)
    check_all_are_scored(scores, columns)
    if not set(columns) <= set(table.attrs.get(DENSITIES, ())):
        check_sign(scores)
    return scores, () if is_list else models


def _named(weights: Floats, models: tuple[str, ...]) -> pd.Series | Floats:
    return pd.Series(weights, index=list(models), name="weight") if models else weights
