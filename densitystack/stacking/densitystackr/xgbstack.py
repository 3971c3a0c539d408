"""Stacking with boosted trees, as densitystackr does it and with its numbers."""

from dataclasses import dataclass
from itertools import islice
from numbers import Real
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_integer
from densitystack.core.arrays import Booleans, Floats
from densitystack.core.blas import one_blas_thread
from densitystack.core.errors import InputError, check_choice
from densitystack.core.parallel import Progress, parallel_map
from densitystack.stacking.boost.boosting import Booster, check_parameter
from densitystack.stacking.boost.forest import Forest
from densitystack.stacking.cross_validation import Folds, split_results
from densitystack.stacking.densitystackr.docstrings import documented_fitter
from densitystack.stacking.densitystackr.grid_fit import GridFit, grid_fields, read_training_data
from densitystack.stacking.densitystackr.grid_search import (
    REFITS,
    cross,
    notify,
    points_to_refit,
    read_axes,
    read_folds,
    report_point,
)
from densitystack.stacking.table import as_table
from densitystack.stacking.training_data import TrainingData

GridPoint = dict[str, Any]

_SAFE_LAMBDA = 10.0
_BASE_SCORE = 0.5


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class XgbStackFit(GridFit):
    """A fit by `xgbstack`. `params` has the settings of each booster that was kept."""

    kind = "xgbstack"

    _forests: tuple[Forest, ...]
    _seed: int

    @property
    def params_refit(self) -> pd.DataFrame:
        """densitystackr's name for `params` after cross-validation."""
        return self.params

    @property
    def num_models(self) -> int:
        return len(self.models)

    @property
    def dtrain_Rmatrix(self) -> Floats:
        """densitystackr's name for the training covariates."""
        return self.dtrain.to_numpy()

    def _member_logits(self, features: Floats) -> list[Floats]:
        return [forest.margins(features) for forest in self._forests]


@documented_fitter
@one_blas_thread()
def xgbstack(
    formula: str,
    data: Any,
    *,
    booster: str = "gbtree",
    subsample: float = 1.0,
    colsample_bytree: float = 1.0,
    colsample_bylevel: float = 1.0,
    max_depth: int = 6,
    min_child_weight: float | None = None,
    eta: float = 0.3,
    gamma: float = 0.0,
    lambda_: float | None = None,
    alpha: float = 0.0,
    nrounds: int = 10,
    cv_params: Any = None,
    cv_folds: Any = None,
    cv_nfolds: int = 10,
    cv_refit: str = "ttest",
    update: XgbStackFit | None = None,
    nthread: int | None = None,
    verbose: int = 0,
    seed: int = 0,
    n_jobs: int | None = None,
    progress: Progress | None = None,
) -> XgbStackFit:
    """Fit weights that are the softmax of boosted margins, as densitystackr does.

    xgboost gets the gradient pi - r and the Hessian pi (1 - pi) - r (1 - r) of the densitystackr vignette,
    negative values included. `fit_stack(learner="boost")` is the safer way to boost.

    Parameters
    ----------
    {formula}
    {data}
    booster : str
        "gbtree", "dart" or "gblinear".
    subsample : float
        The share of rows that each tree sees.
    colsample_bytree : float
        The share of covariates that each tree sees.
    colsample_bylevel : float
        The share of those that each of its levels sees.
    max_depth : int
        The most splits from a root to a leaf.
    min_child_weight : float, optional
        The least summed Hessian in a leaf; by default 0. densitystackr runs only if it is given one.
    eta : float
        The learning rate.
    gamma : float
        The least gain of a split.
    lambda_ : float, optional
        The L2 penalty on leaves. By default densitystackr's 0 if `min_child_weight` is given, and else 10,
        to keep the steps short.
    alpha : float
        The L1 penalty on leaves.
    nrounds : int
        The number of rounds.
    cv_params : dict, optional
        Lists of values of those settings, which are crossed and cross-validated.
    {cv_folds}
    {cv_nfolds}
    {cv_refit}
    update : XgbStackFit, optional
        An earlier search of the same data, whose folds and scores are reused and kept.
    nthread : int, optional
        xgboost's threads; by default 1.
    verbose : int
        1 prints a line for each grid point.
    {seed}
    {n_jobs}
    {progress}

    Returns
    -------
    XgbStackFit

    See Also
    --------
    fit_stack : For new work, with `learner="boost"`.

    Examples
    --------
    >>> data = {"a": [0] * 20 + [-3] * 20, "b": [-1] * 40, "x": range(40)}
    >>> fit = xgbstack("a + b ~ x", data, max_depth=2, nrounds=20)
    >>> fit.weights({"x": [0, 39]})["a"].round().tolist()
    [1.0, 0.0]
    """
    check_choice("cv_refit", cv_refit, REFITS)
    table = as_table(data)
    train = read_training_data(formula, table, cv_folds, seed, n_jobs, progress)
    given = {
        "booster": booster,
        "subsample": subsample,
        "colsample_bytree": colsample_bytree,
        "colsample_bylevel": colsample_bylevel,
        "max_depth": max_depth,
        "min_child_weight": min_child_weight,
        "eta": eta,
        "gamma": gamma,
        "lambda": lambda_,
        "alpha": alpha,
        "nrounds": nrounds,
    }
    grid = _read_grid(given, cv_params)
    threads = 1 if nthread is None else check_integer("nthread", nthread, at_least=1, at_most=1024)
    trainer = _Trainer(train.features, train.scores, train.seed, threads, bool(verbose))
    folds, fold_sums, kept = None, None, [0]
    if cv_params is not None or update is not None:
        known = _reusable(update, train)
        reused = update.cv_folds if update is not None and cv_folds is None else cv_folds
        folds = read_folds(table, reused, cv_nfolds, seed)
        if update is not None:
            folds = _same_folds(folds, update)
        grid, fold_sums = _cross_validate(trainer, grid, folds, known, train)
        kept = points_to_refit(fold_sums, cv_refit)
    params = grid.iloc[kept].reset_index(drop=True)
    forests = list(
        parallel_map(trainer.forest, [(point,) for point in params.to_dict("records")], n_jobs=n_jobs)
    )
    rounds_differ = cv_refit == "best" and params["nrounds"][0] != nrounds
    fit = XgbStackFit(
        **grid_fields(train, grid, folds, fold_sums),
        converged=True,
        terms=params[["booster", "max_depth", "eta", "lambda", "nrounds"]].assign(
            leaves=[each.leaves for each in forests]
        ),
        notes=notify(["chosen rounds"] if rounds_differ else []),
        params=params,
        _forests=tuple(forests),
        _seed=train.seed,
    )
    return fit._scored(train.features, train.scores) if kept else fit


@dataclass(frozen=True, eq=False)
class _Trainer:
    features: Floats
    scores: Floats
    seed: int
    threads: int
    verbose: bool

    def forest(self, point: GridPoint) -> Forest:
        booster = self._booster(point, np.ones(len(self.scores), dtype=bool))
        for _ in range(point["nrounds"]):
            booster.grow()
        return booster.forest()

    def held_out_scores(self, point: GridPoint, training: Booleans) -> list[float]:
        """The score after each round, so that one booster serves every smaller `nrounds`."""
        booster, sums = self._booster(point, training), []
        for _ in range(point["nrounds"]):
            booster.grow()
            sums.append(booster.held_out_score())
        return sums

    def _booster(self, point: GridPoint, training: Booleans) -> Booster:
        rows, models = self.scores.shape
        settings = {**point, "tree_method": "exact", "seed": self.seed, "nthread": self.threads}
        return Booster(
            self.features, self.scores, np.ones(rows), training, np.full(models, _BASE_SCORE), settings
        )


def _read_grid(given: GridPoint, cv_params: Any) -> pd.DataFrame:
    axes = {name: [value] for name, value in given.items()}
    for name, values in ({} if cv_params is None else read_axes("cv_params", cv_params)).items():
        axes[check_choice("cv_params", name.removesuffix("_"), given)] = values
    # densitystackr's default is -1e10, for no minimum. xgboost now refuses that, and spells it 0.
    unset = [value is None or (isinstance(value, Real) and value < 0) for value in axes["min_child_weight"]]
    axes["min_child_weight"] = [
        0 if no else value for no, value in zip(unset, axes["min_child_weight"], strict=True)
    ]
    if len(axes["lambda"]) == 1 and axes["lambda"][0] is None:
        axes["lambda"] = [_SAFE_LAMBDA if all(unset) else 0]
    return cross({name: [check_parameter(name, value) for value in values] for name, values in axes.items()})


def _reusable(update: XgbStackFit | None, train: TrainingData) -> dict[tuple[Any, ...], Floats]:
    """The fold sums of each grid point that an earlier search scored."""
    if update is None:
        return {}
    if not isinstance(update, XgbStackFit) or update.cv_results is None:
        raise InputError("update must be an earlier result of xgbstack with cv_params.")
    covariates = tuple(each.name for each in train.inputs)
    same_names = (update.models, update.covariates, update._seed) == (
        train.formula.models,
        covariates,
        train.seed,
    )
    if not (
        same_names
        and np.array_equal(update.model_scores, train.scores)
        and np.array_equal(update.dtrain, train.features)
    ):
        raise InputError("update was fitted with another formula, data or seed, so its scores don't apply.")
    grid, fold_sums = split_results(update.cv_results)
    return dict(zip(grid.itertuples(index=False, name=None), fold_sums, strict=True))


def _same_folds(folds: Folds, update: XgbStackFit) -> Folds:
    assert update.cv_folds is not None and update.held_out is not None
    if len(folds) != len(update.cv_folds) or not all(map(np.array_equal, folds.rows(), update.cv_folds)):
        raise InputError("update was fitted with other folds. Leave out cv_folds to reuse them.")
    return Folds(folds.of_row, tuple(update.held_out.folds["fold"]), update.held_out.random)


def _cross_validate(
    trainer: _Trainer,
    grid: pd.DataFrame,
    folds: Folds,
    known: dict[tuple[Any, ...], Floats],
    train: TrainingData,
) -> tuple[pd.DataFrame, Floats]:
    """The grid, followed by any other points already known, and their fold sums."""
    points = list(grid.itertuples(index=False, name=None))
    longest: dict[tuple[Any, ...], int] = {}
    for *others, rounds in (point for point in points if point not in known):
        longest[tuple(others)] = max(rounds, longest.get(tuple(others), 0))
    tasks = [
        (dict(zip(grid.columns, (*others, rounds), strict=True)), folds.of_row != fold)
        for others, rounds in longest.items()
        for fold in range(len(folds))
    ]
    paths = parallel_map(trainer.held_out_scores, tasks, n_jobs=train.n_jobs, progress=train.progress)
    by_round = {}
    for others in longest:
        by_round[others] = np.array(list(islice(paths, len(folds))))
        for place, point in enumerate(points if trainer.verbose else ()):
            if point[:-1] == others and point not in known:
                report_point(grid, place, by_round[others][:, point[-1] - 1].mean())
    next(paths, None)  # Let the workers close.
    asked = set(points)
    points += [point for point in known if point not in asked]
    sums = [known[point] if point in known else by_round[point[:-1]][:, point[-1] - 1] for point in points]
    return pd.DataFrame(points, columns=grid.columns), np.array(sums)
