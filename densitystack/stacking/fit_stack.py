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

    See Also
    --------
    log_densities : Makes `data` from forecasts.
    constant_weights : When there are no covariates.
    fit_ensemble : To keep learning as new rounds arrive.

    Notes
    -----
    **Terms.** patsy parses the formula, and nothing in it is evaluated. A constant is always there.

    - `x` is a line, and text or a categorical is read as `C(x)`, which has an effect for each level.
    - `re(g)`, or `s(g, bs="re")`, shrinks those effects by the sum of their squares.
    - `x:g`, `x:z`, `g:h` and the forms with `*` span what they do in R. An interaction joins two variables.
    - `bs(x, df=5)`, `cr(x, df=5)`, `ns(x, df=3)` and `poly(x, 2)` are as in patsy and R, and have no J.
    - `s(x)` has k = 10 cubic B-splines with knots at quantiles. With x scaled to [0, 1], J is the integral of
      the squared second derivative over 500, plus 0.1 mean(f^2).
    - `s(x, period=52)` and `s(x, bs="cc")` wrap round the period or the data's range, and have (2 pi)^4 in
      place of 500.
    - `s(x, by=z)` is z times a curve in x if z is a number. If z holds labels, or whole numbers that mostly
      repeat, it is `s(x)` plus each level's departure from it, as is `s(x, z, bs="fs")`. Write `by=C(z)` or
      `by=I(z)` to choose.
    - `te(x, y)` is `s(x) + s(y)` plus their interaction `ti(x, y)`, on 7 by 7 functions. Each of the three
      has its own smoothness.

    A variable may be arithmetic or a comparison, in `I()` or in any call, with pi, log, log1p, log2, log10,
    exp, sqrt, abs, sin and cos. A date counts days. Names may hold dots, hyphens and spaces, bare, in
    backticks or in `Q("...")`, and a dot alone is every other column.

    Unlike in mgcv, J charges a little for a line, so an unsupported smooth vanishes. `bs="cr"` is a natural
    spline, "tp" and "ps" are the B-splines above, and `fx=TRUE` drops J. The default residual is a model's
    share of the mixture's density less its weight, not the deviance's.

    **New data.** A row with a missing covariate gets NaN. A variable is held at the nearer end of its
    training range. A level is recognised in another case or spacing, or without a code's leading zeros, and
    two such spellings in the training data are an error. An unseen level gets the pooled weights, with a
    warning.

    **Scores that are refused.** Losses in place of log densities would give the worst model the most weight.
    A log density has a long lower tail, so scores are refused if they have a long upper tail, or are mostly
    positive and have no long lower one. That check may pass the losses of a few rows or of very narrow
    forecasts. If it refuses true log densities, subtract each row's largest score from that row, which
    changes no weight. Forecasts, the table of `log_densities` and the results of loo need no such check, so
    prefer them.

    **Tuning and the solver.** `ridge` and each `smoothness` are searched in powers of ten and then half
    powers, with constant weights among the candidates. Knots come from all rows. Give both settings and no
    groups to skip the search. The solver stops when the gradient per unit of case weight is under 1e-10. With
    `ridge=0` the optimum may put weights at 0. Past about 3,000 coefficients, a tuned fit takes minutes.

    **Bands** are the wider of the posterior's and the jackknife's over folds, and boosting has the
    jackknife's alone. Tuning often smooths too much, so the posterior takes a quarter of each tuned
    smoothness. A band does not allow for a k that is too small to follow the truth. Past 200 coefficients the
    posterior is estimated from 200 draws, so a standard error is good to about 5%, and a correlation to about
    0.07.

    **Boosting** starts from constant weights, floors the Hessian at 0.05, and grows one booster for each
    fold. All stop when 30 rounds bring no held-out gain, and the fit is their mean. `boost_params` takes
    max_depth (3), eta (0.1), lambda (50), subsample (0.5), min_child_weight (1), nrounds (1000), alpha,
    gamma, colsample_bytree and colsample_bylevel. It needs xgboost 3.0 or later, which is not installed with
    this package because xgboost and xgboost-cpu overwrite each other. A saved fit predicts without it.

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
