"""`fit_stack`'s boosting learner: small trees on top of constant weights, stopped early."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats
from densitystack.core.errors import ConvergenceWarning, InputError, check_choice, warn
from densitystack.core.limits import check_limit
from densitystack.core.parallel import for_each_slice
from densitystack.stacking.boost.boosting import Booster, check_parameter
from densitystack.stacking.boost.forest import Forest
from densitystack.stacking.cross_validation import results_table
from densitystack.stacking.fit import StackFit, jackknife_deviations
from densitystack.stacking.table import UNSEEN, Covariate
from densitystack.stacking.training_data import TrainingData

DEFAULTS = {
    "max_depth": 3,
    "eta": 0.1,
    "lambda": 50.0,
    "alpha": 0.0,
    "gamma": 0.0,
    "min_child_weight": 1.0,
    "subsample": 0.5,
    "colsample_bytree": 1.0,
    "colsample_bylevel": 1.0,
    "nrounds": 1000,
}
# Newton steps need positive curvature, which this objective does not always have.
_CURVATURE_FLOOR = 0.05
_ROUNDS_AT_ONCE = 10
_PATIENCE = 30


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class BoostFit(StackFit):
    """A fit by `fit_stack(learner="boost")`: the mean of the folds' margins after `rounds` rounds."""

    kind = "boost"

    ridge: float
    rounds: int
    _forests: tuple[Forest, ...]

    @property
    def has_bands(self) -> bool:
        return True

    def _logits(self, features: Floats) -> Floats:
        matrix = _indicators(features, self._variables)
        return np.divide(sum(forest.margins(matrix) for forest in self._forests), len(self._forests))

    def _deviations(self, features: Floats) -> list[Floats]:
        matrix = _indicators(features, self._variables)
        return [
            jackknife_deviations(np.stack([each.margins(matrix) for each in self._forests], axis=1), axis=1)
        ]


def fit_trees(train: TrainingData, ridge: float | None, changes: Mapping[str, float] | None) -> BoostFit:
    parameters, folds = _read_parameters(changes), train.folds(needed=True)
    assert folds is not None
    if not train.inputs:
        raise InputError("Boosting needs a covariate. For constant weights, use learner='spline'.")
    constant = train.tune_constant(folds, ridge)
    matrix = _indicators(train.features, train.variables)
    # One thread each, since xgboost's own threads hang after a fork.
    settings = {**parameters, "tree_method": "hist", "nthread": 1}
    boosters = [
        Booster(
            matrix,
            train.scores,
            train.case_weights,
            folds.of_row != fold,
            offset[0],
            {**settings, "seed": train.seed + fold},
            _CURVATURE_FLOOR,
        )
        for fold, offset in enumerate(constant.fold_coefficients())
    ]
    sums = _grow_until_no_gain(boosters, parameters["nrounds"], train)
    rounds = int(np.argmax(sums.sum(axis=1)))
    converged = rounds < parameters["nrounds"]
    if not converged:
        warn(f"Boosting was still gaining after {rounds} rounds. Raise nrounds or eta.", ConvergenceWarning)
    forests = tuple(booster.forest(rounds) for booster in boosters)
    shape = {
        "ridge": constant.best[0],
        "nrounds": rounds,
        "leaves": np.mean([each.leaves for each in forests]),
    }
    return BoostFit(
        **train.description(),
        converged=converged,
        terms=pd.DataFrame([{"term": "trees", "max_depth": parameters["max_depth"], **shape}]),
        cv_results=results_table(pd.DataFrame({"nrounds": range(len(sums))}), sums),
        held_out=train.held_out(sums[rounds], folds, constant if ridge is None else None),
        notes=() if rounds else ("No tree improved the held-out score, so the weights are constant.",),
        ridge=constant.best[0],
        rounds=rounds,
        _forests=forests,
    )


def _read_parameters(changes: Mapping[str, float] | None) -> dict[str, Any]:
    if not isinstance(changes, Mapping | None):
        raise InputError(f"boost_params must be a dict, such as {{'max_depth': 4}}; got {changes!r}.")
    parameters = dict(DEFAULTS)
    for given, value in (changes or {}).items():
        name = check_choice("boost_params", str(given).removesuffix("_"), DEFAULTS)
        parameters[name] = check_parameter(name, value)
    return parameters


def _grow_until_no_gain(boosters: list[Booster], most: int, train: TrainingData) -> Floats:
    """Each fold's held-out score after 0, 1, ... rounds, until their total has stopped rising."""
    sums = [[booster.held_out_score()] for booster in boosters]

    def grow(part: slice) -> None:
        for booster, scores in zip(boosters[part], sums[part], strict=True):
            for _ in range(min(_ROUNDS_AT_ONCE, most - booster.rounds)):
                booster.grow()
                scores.append(booster.held_out_score())

    while (done := boosters[0].rounds) < (
        goal := min(most, int(np.argmax(np.sum(sums, axis=0))) + _PATIENCE)
    ):
        if train.progress:
            train.progress(done, goal)
        for_each_slice(grow, len(boosters), size=1, n_jobs=train.n_jobs)
    if train.progress:
        train.progress(done, done)
    return np.transpose(sums)


def _indicators(features: Floats, inputs: Sequence[Covariate]) -> Floats:
    """Numbers as they are, and a column for each level of a factor, which is NaN for an unseen one."""
    width = sum(len(covariate.levels or "x") for covariate in inputs)
    check_limit("cells in one array", len(features) * width, "The table of levels")
    parts = [
        x[:, None]
        if covariate.levels is None
        else np.where(x[:, None] == UNSEEN, np.nan, x[:, None] == np.arange(len(covariate.levels)))
        for x, covariate in zip(features.T, inputs, strict=True)
    ]
    return np.hstack(parts)
