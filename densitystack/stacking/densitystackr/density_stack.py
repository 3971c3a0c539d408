"""Stacking with smoothing splines, as densitystackr does it and with its numbers."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_integer, check_number
from densitystack.core.arrays import Floats, Integers
from densitystack.core.blas import one_blas_thread
from densitystack.core.errors import ConvergenceWarning, InputError, check_choice, listing, warn
from densitystack.core.parallel import Progress, parallel_map
from densitystack.stacking.cross_validation import Folds, best_point
from densitystack.stacking.densitystackr.backfit import (
    LARGEST_CURVATURE,
    Backfitter,
    Controls,
    DensityStackFit,
    describe_terms,
    for_each_covariate,
)
from densitystack.stacking.densitystackr.docstrings import documented_fitter
from densitystack.stacking.densitystackr.grid_fit import grid_fields, read_training_data
from densitystack.stacking.densitystackr.grid_search import (
    REFITS,
    as_values,
    cross,
    notify,
    points_to_refit,
    read_axes,
    read_folds,
    report_point,
)
from densitystack.stacking.densitystackr.smoothers import SMOOTHERS
from densitystack.stacking.objective import mixture_log_score
from densitystack.stacking.table import as_table
from densitystack.stacking.training_data import TrainingData

_BOUNDS: dict[str, dict[str, float]] = {
    "df": {"above": 1},
    "spar": {"at_least": -10, "at_most": 10},
    "lambda_": {"above": 0, "at_most": 1e100},
}


@documented_fitter
@one_blas_thread()
def density_stack(
    formula: str,
    data: Any,
    *,
    smoothers: Any = "smooth.spline",
    df: Any = None,
    spar: Any = None,
    lambda_: Any = None,
    min_obs_weight: float = 1.0,
    tol: float = 1e-5,
    maxit: int = 100_000,
    cv_folds: Any = None,
    cv_nfolds: int = 10,
    cv_refit: str = "ttest",
    verbose: int = 0,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> DensityStackFit:
    """Fit weights pi_m = softmax_m(sum_j s_mj(x_j)) by densitystackr's backfitting, searching a grid.

    Each sweep smooths s_mj + (r_m - pi_m) / min_obs_weight against x_j, where r_m is the model's share of
    the mixture's density. It stops when the squared changes sum to `tol` or less, which is usually well
    short of the optimum. `fit_stack` converges, and scores better; this function reproduces the R package.

    Parameters
    ----------
    {formula}
    {data}
    {smoothers}
    df : float, list, dict or DataFrame, optional
        Degrees of freedom, as in R's smooth.spline: a number, one for each covariate, or a grid to
        cross-validate. A grid is a table: one column for all covariates, or one for each, which are crossed.
    {spar}
    {lambda_}
    {min_obs_weight}
    {tol}
    {maxit}
    {cv_folds}
    {cv_nfolds}
    {cv_refit}
    verbose : int
        1 prints a line for each grid point, or for each sweep if there is no grid. 2 adds the refits' sweeps.
    {seed}
    {n_jobs}
    {progress}

    Returns
    -------
    DensityStackFit

    See Also
    --------
    fit_stack : For new work. It converges, and tunes its own smoothness.
    density_stack_fixed_regularization : One fit, without the search.

    Notes
    -----
    A script written for densitystackr meets these differences:

    - Weights, `model_scores` and `dtrain` are tables, not matrices, and `formula` is text.
    - An element of `smoother_fits` has df, spar, lambda and `predict`, and is not a smooth.spline object. A
      boosted fit has no booster, so use `compute_model_weights`.
    - `cv_folds` may be a column's name. Overlapping and empty folds are errors. In Python, rows count from 0.
    - A `df` above the number of distinct values is an error, where densitystackr cross-validates.
    - `min_obs_weight` is 1 by default, as in the vignette, and 0 is refused.
    - A "ttest" fit's weights are the mean over the kept fits, and `cv_refit="none"` returns `cv_results`.
    - Reaching `maxit` gives a warning, and `converged` is false.
    - A missing covariate in new data gives missing weights. In the training data it is an error.

    These defects are kept, since mending them would change ordinary results. `min_obs_weight` scales the
    penalty as well as the step. The "lm" smoother has no intercept. All covariates are updated at once, which
    can oscillate with eight or more. Logits continue along their tangent outside the data.

    From Python, `rbridge.legacy` runs densitystackr's own four functions with these arguments, and
    `rbridge.parity` compares the two packages. Each call starts its own R, which `R_HOME` and `R_LIBS`
    choose. At df = 2, R's own rounding is about 1e-6. From version 3.4, xgboost breaks ties between splits in
    another way, which can move a weight of `xgbstack` by about 1e-4 when lambda is 0.

    Examples
    --------
    >>> weeks = list(range(10)) * 3
    >>> data = {"a": [-w / 4 for w in weeks], "b": [-1] * 30, "week": weeks, "season": sorted([1, 2, 3] * 10)}
    >>> fit = density_stack("a + b ~ week", data, df={"week": [2, 4]}, cv_folds="season", tol=0.01)
    >>> fit.cv_results.shape, fit.weights({"week": [0, 9]})["a"].round(1).tolist()
    ((2, 5), [1.0, 0.0])
    """
    check_choice("cv_refit", cv_refit, REFITS)
    controls, table = _read_controls(min_obs_weight, tol, maxit, verbose), as_table(data)
    train = read_training_data(formula, table, cv_folds, seed, n_jobs, progress)
    search = _Search(train, smoothers, {"spar": spar, "lambda_": lambda_, "df": df}, controls)
    if len(search.grid) == 1:
        return search.refit()
    search.controls = replace(controls, verbose=controls.verbose and verbose > 1)
    return search.cross_validate(read_folds(table, cv_folds, cv_nfolds, seed), cv_refit)


@documented_fitter
@one_blas_thread()
def density_stack_fixed_regularization(
    formula: str,
    data: Any,
    *,
    smoothers: Any = "smooth.spline",
    df: Any = None,
    spar: Any = None,
    lambda_: Any = None,
    min_obs_weight: float = 1.0,
    tol: float = 1e-5,
    maxit: int = 100_000,
    verbose: int = 0,
) -> DensityStackFit:
    """Make one fit of `density_stack`, at one `df`, `spar` or `lambda_` for all covariates or for each.

    Parameters
    ----------
    {formula}
    {data}
    {smoothers}
    {df}
    {spar}
    {lambda_}
    {min_obs_weight}
    {tol}
    {maxit}
    verbose : int
        1 prints a line for each sweep.

    Returns
    -------
    DensityStackFit

    See Also
    --------
    density_stack : To search for the smoothness.

    Examples
    --------
    >>> data = {"a": [0, -1, -2, -3, -1], "b": [-1, -1, -1, -1, -2], "x": [1, 2, 3, 4, 5]}
    >>> density_stack_fixed_regularization("a + b ~ x", data, lambda_=1, tol=1e-3)
    <DensityStackFit of 'a', 'b' on 5 rows>
    """
    controls = _read_controls(min_obs_weight, tol, maxit, verbose)
    train = read_training_data(formula, as_table(data), cv_folds=None, seed=0, n_jobs=None, progress=None)
    search = _Search(train, smoothers, {"df": df, "lambda_": lambda_, "spar": spar}, controls)
    if len(search.grid) > 1:
        raise InputError(f"{search.setting} is a grid of values. To search it, call density_stack.")
    return search.refit()


density_stack_splines_fixed_regularization = density_stack_fixed_regularization


def _read_controls(min_obs_weight: float, tol: float, maxit: int, verbose: int) -> Controls:
    return Controls(
        check_number("min_obs_weight", min_obs_weight, at_least=1e-8),
        check_number("tol", tol, at_least=0),
        check_integer("maxit", maxit, at_least=1),
        check_number("verbose", int(verbose) if isinstance(verbose, bool) else verbose or 0) != 0,
    )


class _Search:
    def __init__(
        self, train: TrainingData, smoothers: Any, settings: Mapping[str, Any], controls: Controls
    ) -> None:
        self.train, self.controls, self.verbose = train, controls, controls.verbose
        self.names = tuple(covariate.name for covariate in train.inputs)
        self.kinds = read_smoothers(smoothers, self.names)
        self.setting, self.grid = _read_grid(settings, self.names, self.kinds)
        self.points = [for_each_covariate(point, self.names) for _, point in self.grid.iterrows()]

    def cross_validate(self, folds: Folds, refit: str) -> DensityStackFit:
        parts = [
            (self._fitter(without=rows), self.train.features[rows], self.train.scores[rows])
            for rows in folds.rows()
        ]
        quiet = replace(self.controls, verbose=False)
        tasks = [(self.setting, point, quiet, *part) for point in self.points for part in parts]
        sums, converged = [], []
        for score, has_converged in parallel_map(
            _score_fold, tasks, n_jobs=self.train.n_jobs, progress=self.train.progress
        ):
            sums.append(score)
            converged.append(has_converged)
            if self.verbose and not len(sums) % len(folds):
                report_point(self.grid, len(sums) // len(folds) - 1, sum(sums[-len(folds) :]) / len(folds))
        if not all(converged):
            self._warn_unconverged(f"{converged.count(False)} of the {len(tasks)} cross-validation fits")
        fold_sums = np.asfortranarray(np.reshape(sums, (-1, len(folds))))
        return self.refit(refit, folds, fold_sums)

    def refit(
        self, refit: str = "best", folds: Folds | None = None, fold_sums: Floats | None = None
    ) -> DensityStackFit:
        kept = [0] if fold_sums is None else points_to_refit(fold_sums, refit)
        fitter = self._fitter(without=np.empty(0, dtype=np.intp))
        tasks = [(self.setting, self.points[place], self.controls) for place in kept]
        members = list(parallel_map(fitter.fit, tasks, n_jobs=self.train.n_jobs))
        converged = all(member.converged for member in members)
        if not converged:
            self._warn_unconverged("The fit")
        differences = {
            "row weights": self.controls.min_obs_weight < LARGEST_CURVATURE,
            "each covariate": self.grid.shape[1] > 1 and set(self.kinds) != {"lm"},
            "ttest refit": refit == "ttest" and kept != list(range(len(kept))),
        }
        fit = DensityStackFit(
            **grid_fields(self.train, self.grid, folds, fold_sums),
            converged=converged,
            terms=describe_terms(self.names, members),
            notes=notify(name for name, applies in differences.items() if applies),
            params=self.grid.iloc[kept].reset_index(drop=True),
            _setting=self.setting,
            _members=tuple(members),
            _best=kept.index(best_point(fold_sums)) if kept and fold_sums is not None else 0,
        )
        return fit._scored(self.train.features, self.train.scores) if kept else fit

    def _fitter(self, without: Integers) -> Backfitter:
        scores, features = (
            np.delete(each, without, axis=0) for each in (self.train.scores, self.train.features)
        )
        return Backfitter(scores, features, self.kinds, self.names)

    def _warn_unconverged(self, what: str) -> None:
        warn(
            f"{what} did not converge in maxit={self.controls.maxit} sweeps. Raise maxit or tol; with many "
            "covariates, raise min_obs_weight. fit_stack has a solver that converges.",
            ConvergenceWarning,
        )


def _score_fold(
    setting: str, point: list[float], controls: Controls, fitter: Backfitter, features: Floats, scores: Floats
) -> tuple[float, bool]:
    fitted = fitter.fit(setting, point, controls)
    return float(mixture_log_score(fitted.logits(features), scores).sum()), fitted.converged


def read_smoothers(smoothers: Any, covariates: Sequence[str]) -> list[str]:
    """One smoother for all covariates, or one each, by name or by position."""
    if isinstance(smoothers, pd.Series):
        smoothers = smoothers.to_dict() if set(smoothers.index) == set(covariates) else smoothers.tolist()
    if isinstance(smoothers, Mapping):
        if set(smoothers) != set(covariates):
            raise InputError(f"smoothers must name each of {listing(covariates)}; got {listing(smoothers)}.")
        smoothers = [smoothers[name] for name in covariates]
    kinds = [check_choice("smoothers", kind, SMOOTHERS) for kind in as_values(smoothers)]
    if len(kinds) not in (1, len(covariates)):
        raise InputError(f"smoothers must have one value, or one for each of {listing(covariates)}.")
    return kinds * (len(covariates) // len(kinds))


def _read_grid(
    given: Mapping[str, Any], covariates: Sequence[str], kinds: Sequence[str]
) -> tuple[str, pd.DataFrame]:
    """The first of the settings that has a value, and its crossed grid."""
    splines = [name for name, kind in zip(covariates, kinds, strict=True) if kind != "lm"]
    setting, *ignored = [name for name, value in given.items() if value is not None] or [""]
    if ignored:
        warn(f"Only one of df, spar and lambda_ applies: {setting} is used, and {listing(ignored)} ignored.")
    if not setting:
        if splines:
            warn("None of df, spar and lambda_ was given, so spar is 0.5.")
        return "spar", pd.DataFrame({"spar": [0.5]})
    axes = _axes(setting, given[setting], covariates)
    if len(axes) > 1:
        if not set(splines) <= set(axes) <= set(covariates):
            raise InputError(
                f"A grid for {setting} has one column, or one for each of {listing(splines)}; "
                f"got {listing(axes)}."
            )
        axes = {name: axes[name] for name in covariates if name in axes}
    bounds = _BOUNDS[setting]
    return setting, cross(
        {name: [check_number(setting, each, **bounds) for each in axes[name]] for name in axes}
    )


def _axes(setting: str, value: Any, covariates: Sequence[str]) -> dict[str, list[Any]]:
    if isinstance(value, pd.Series) and set(value.index) == set(covariates):
        value = value.to_dict()
    if isinstance(value, Mapping | pd.DataFrame):
        return read_axes(setting, value)
    values = as_values(value)
    if len(values) == 1:
        return {setting.removesuffix("_"): values}
    if len(values) != len(covariates):
        raise InputError(
            f"{setting} has {len(values)} values for {len(covariates)} covariates. To search among values, "
            f"give a data frame or a dict: {setting}={{{covariates[0]!r}: [2, 5, 10]}}."
        )
    return {name: [each] for name, each in zip(covariates, values, strict=True)}
