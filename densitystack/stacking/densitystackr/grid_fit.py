"""What `density_stack` and `xgbstack` share: their input, their fits' fields, and `compute_model_weights`."""

from abc import abstractmethod
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_seed
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError
from densitystack.core.parallel import Progress
from densitystack.stacking.cross_validation import Folds, best_point, results_table
from densitystack.stacking.fit import StackFit, mixture_logits, nan_where_missing
from densitystack.stacking.formula import parse_formula
from densitystack.stacking.objective import log_weights
from densitystack.stacking.table import (
    as_table,
    describe_covariate,
    read_features,
    read_training_scores,
    respelled,
)
from densitystack.stacking.training_data import TrainingData


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class GridFit(StackFit):
    """One fit for each row of `params`, whose weights are averaged.

    `model_scores` and `dtrain` are the training scores and covariates. `cv_folds` has the positions of the
    rows that each fold held out, and `held_out` scores the best point of the grid.
    """

    params: pd.DataFrame
    model_scores: pd.DataFrame
    dtrain: pd.DataFrame
    cv_folds: tuple[Integers, ...] | None = None

    @abstractmethod
    def _member_logits(self, features: Floats) -> list[Floats]:
        """The logits of the fit for each row of `params`."""

    def _logits(self, features: Floats) -> Floats:
        return mixture_logits(self._member_logits(features))

    def _training_table(self) -> pd.DataFrame:
        return self.model_scores.join(self.dtrain)


def read_training_data(
    formula: str, table: pd.DataFrame, cv_folds: Any, seed: int, n_jobs: int | None, progress: Progress | None
) -> TrainingData:
    """densitystackr's input: bare numeric covariates, and a score from every model in every row."""
    reserved = [cv_folds] if isinstance(cv_folds, str) else []
    parsed = parse_formula(formula, list(table.columns), reserved=reserved, crossing=True)
    if fancy := [term.label for term in parsed.terms if term.kind != "plain" or term.expression]:
        raise InputError(f"Only bare column names work here, not {fancy[0]}. fit_stack takes such terms.")
    if not parsed.terms:
        raise InputError("The formula has no covariate. For constant weights, give '~ 1' to fit_stack.")
    scores = read_training_scores(table, parsed.models, allow_absent=False)
    inputs = tuple(describe_covariate(table, term.column, factor=False) for term in parsed.terms)
    features, ones = read_features(table, inputs), np.ones(len(table))
    seed = check_seed(seed)
    return TrainingData(parsed, inputs, inputs, scores, features, ones, None, seed, n_jobs, progress)


def grid_fields(
    train: TrainingData, grid: pd.DataFrame, folds: Folds | None, fold_sums: Floats | None
) -> dict[str, Any]:
    """The fields of a `GridFit` that do not depend on its learner."""
    fields = {
        **train.description(),
        "model_scores": pd.DataFrame(train.scores, columns=list(train.formula.models)),
        "dtrain": pd.DataFrame(train.features, columns=[each.name for each in train.inputs]),
    }
    if folds is not None and fold_sums is not None:
        fields["cv_results"] = results_table(grid, fold_sums)
        fields["cv_folds"] = tuple(folds.rows())
        fields["held_out"] = train.held_out(fold_sums[best_point(fold_sums)], folds)
    return fields


def compute_model_weights(
    density_stack_fit: StackFit,
    newdata: Any,
    *,
    append_newdata: bool = False,
    log: bool = False,
    each_fit: bool = False,
) -> pd.DataFrame:
    """The weights of any stacking fit, or their logs, at each row of `newdata`: one column a model.

    Parameters
    ----------
    density_stack_fit : StackFit
        Any stacking fit. A "ttest" fit's weights are the mean over its kept fits.
    newdata : DataFrame
        The covariates.
    append_newdata : bool
        Put the covariates in front.
    log : bool
        Give the weights' logarithms.
    each_fit : bool
        Put a block of rows for each kept fit before the "combined" one, labelled in a column `param_set`.

    Returns
    -------
    DataFrame

    See Also
    --------
    fit_stack : Makes a fit, whose method `weights` does the same.

    Examples
    --------
    >>> from densitystack import fit_stack
    >>> fit = fit_stack("a + b ~ x", {"a": [0, -1], "b": [-1, 0], "x": [0, 1]}, ridge=1)
    >>> compute_model_weights(fit, {"x": [0.5]}, append_newdata=True).round(3)
         x    a    b
    0  0.5  0.5  0.5
    """
    fit, table = density_stack_fit, as_table(newdata, "newdata")
    if not isinstance(fit, StackFit):
        raise InputError(f"The first argument must be a stacking fit; got {type(fit).__name__}.")
    blocks = {"combined": fit.weights(table, log=log)}
    if each_fit and isinstance(fit, GridFit):
        features = fit._features(table)
        logits = fit._member_logits(np.nan_to_num(features))
        members = [nan_where_missing(log_weights(each), features) for each in logits]
        frames = [
            pd.DataFrame(each if log else np.exp(each), table.index, list(fit.models)) for each in members
        ]
        blocks = {str(place + 1): frame for place, frame in enumerate(frames)} | blocks
    if append_newdata:
        blocks = {
            name: pd.concat([respelled(table, fit.covariates)[list(fit.covariates)], each], axis=1)
            for name, each in blocks.items()
        }
    if not each_fit:
        return blocks["combined"]
    return pd.concat([each.assign(param_set=name) for name, each in blocks.items()], ignore_index=True)
