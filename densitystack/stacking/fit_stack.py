"""Stacking with a converged solver, shrinkage and honest tuning."""

from collections.abc import Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from densitystack.core.arguments import check_number, check_seed
from densitystack.core.blas import one_blas_thread
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice
from densitystack.core.parallel import Progress
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.stacking.boost.fit import fit_trees
from densitystack.stacking.cross_validation import Folds, folds_by_group
from densitystack.stacking.fit import StackFit
from densitystack.stacking.formula import parse_formula
from densitystack.stacking.log_densities import TASKS, read_log_scores, read_models
from densitystack.stacking.spline.fit import fit_splines
from densitystack.stacking.table import (
    is_measured,
    read_case_weights,
    read_features,
    read_training_scores,
    respelled,
)
from densitystack.stacking.training_data import RANDOM_FOLDS, TrainingData
from densitystack.stacking.variables import describe_variables, resolve_products, with_knots

LEARNERS = ("spline", "boost")
MOST_FOLDS = 30


@documented()
@one_blas_thread()
def fit_stack(
    formula: str,
    data: Any,
    *,
    log_scores: Any = None,
    groups: Any = None,
    learner: str = "spline",
    ridge: float | None = None,
    smoothness: float | Mapping[str, float] | None = None,
    knots: Mapping[str, Any] | None = None,
    case_weights: Any = None,
    boost_params: Mapping[str, float] | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> StackFit:
    """Learn mixture weights that vary with covariates, from the models' out-of-sample log densities.

    The weights are pi = softmax(rho), where each model's rho is a sum of terms f. They maximise

        sum_i c_i log sum_m pi_im exp(L_im) - sum_m sum_f (ridge mean(f_m^2) + smoothness_f J(f_m)) / 2,

    the objective of the densitystackr vignette with a ridge towards equal weights. J is a smooth's
    roughness, or the sum of a random effect's squares.

    Parameters
    ----------
    formula : str
        Score columns joined by `+`, then `~`, then terms: `1`, `x`, `C(g)`, `re(g)`, `x:g`, `s(x)`,
        `s(x, k=20)`, `s(x, period=52)`, `s(x, bs="cc")`, `s(x, by=g)`, `te(x, y)`, `bs(x, df=5)` and
        `cr(x, df=5)`, where x may be `log(x)`, `sqrt(x)` or `I(x / y)`. With `log_scores` or forecasts, an
        empty left side is every model.
    data : DataFrame or Forecasts
        Log densities and covariates, a row for each forecast. NaN is an absent model, and -Inf is zero
        density. Forecasts that hold their observations are scored as by `log_densities`.
    log_scores : dict or DataFrame, optional
        The scores, if they are not in `data`: for each model's name a column, a loo object, or ArviZ's
        result of `loo` or of the fit.
    groups : str or array, optional
        A column, or one label a row. Each group is left out in turn to tune and to score the fit; past 30
        groups, neighbours are left out together. Without groups, tuning uses 10 folds: of neighbouring
        target dates for forecasts or the table of `log_densities`, and otherwise of random rows.
    learner : str
        "spline", or "boost" for trees on the formula's variables, stopped early on held-out rows.
    ridge : float, optional
        The pull towards equal weights. It is tuned unless given.
    smoothness : float or dict, optional
        One number, or one for each term, such as `{"s(week)": 10}`. It is tuned unless given.
    knots : dict, optional
        For a variable of `s` or `te`, all its knots, or two numbers that are the ends of its range or of its
        cycle, such as `{"week": [0.5, 52.5]}`.
    case_weights : str or array, optional
        A column, or one number a row: how much each row counts.
    boost_params : dict, optional
        Changes to the trees' settings, such as `{"max_depth": 4}`.
    {seed}
    {n_jobs}
    {progress}

    Returns
    -------
    StackFit
        A `SplineFit` or a `BoostFit`.

    Examples
    --------
    >>> weeks = list(range(20))
    >>> data = {"a": [-week / 5 for week in weeks], "b": [week / 5 - 4 for week in weeks], "week": weeks}
    >>> fit = fit_stack("a + b ~ s(week)", data)
    >>> fit.weights({"week": [0, 19]}).round(1)
         a    b
    0  1.0  0.0
    1  0.0  1.0
    """
    check_choice("learner", learner, LEARNERS)
    if (smoothness if learner == "boost" else boost_params) is not None:
        raise InputError("smoothness is for learner='spline', and boost_params for learner='boost'.")
    if learner == "boost" and knots is not None:
        raise InputError("knots is for learner='spline'.")
    ridge = None if ridge is None else check_number("ridge", ridge, at_least=0, at_most=1e30)
    table, models = read_log_scores(data, log_scores)
    reserved = [name for name in (groups, case_weights) if isinstance(name, str)]
    if isinstance(data, Forecasts):
        reserved += [role for role, name in data.original_names.items() if name != role]
    parsed = parse_formula(
        formula,
        list(table),
        reserved=[*reserved, *models],
        crossing=learner == "boost",
        models=models,
        is_measured=partial(is_measured, table),
    )
    if models and parsed.models == models:
        read_models(table, models)
    scores = read_training_scores(table, parsed.models, allow_absent=True)
    parsed = replace(parsed, terms=with_knots(resolve_products(parsed.terms, table), knots))
    inputs, variables = describe_variables(parsed.terms, table)
    train = TrainingData(
        formula=parsed,
        inputs=inputs,
        variables=variables,
        scores=scores,
        features=read_features(table, variables),
        case_weights=read_case_weights(table, case_weights),
        groups=None if groups is None else folds_by_group(table, "groups", groups, most=MOST_FOLDS),
        seed=check_seed(seed),
        periods=_periods(table),
        n_jobs=n_jobs,
        progress=progress,
    )
    fit = (
        fit_splines(train, ridge, smoothness)
        if learner == "spline"
        else fit_trees(train, ridge, boost_params)
    )
    used = [*fit.models, *fit.covariates]
    fit = replace(fit, _training=respelled(table, used)[used])
    return fit._scored(train.features, scores, train.case_weights)


def _periods(table: pd.DataFrame) -> Folds | None:
    """Folds of target dates. Forecasts of one date share their outcome, so random folds would leak it."""
    if names.TARGET_DATE not in table.attrs.get(TASKS, ()) or names.TARGET_DATE not in table:
        return None
    dates = table[names.TARGET_DATE].reset_index(drop=True)
    if dates.hasnans or dates.nunique() < 2:
        return None
    in_order = dates.sort_values(kind="stable")
    folds = folds_by_group(in_order.to_frame(), "groups", names.TARGET_DATE, most=RANDOM_FOLDS)
    return replace(folds, of_row=folds.of_row[in_order.index.argsort()])
