"""The validated training rows that every learner starts from."""

import hashlib
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError
from densitystack.core.parallel import Progress
from densitystack.stacking.cross_validation import Folds, HeldOut, random_folds
from densitystack.stacking.formula import Formula
from densitystack.stacking.objective import mixture_log_score
from densitystack.stacking.spline.bases import INTERCEPT
from densitystack.stacking.spline.newton import ScoredDesign
from densitystack.stacking.spline.tuning import CrossValidation
from densitystack.stacking.table import Covariate

RANDOM_FOLDS = 10


@dataclass(frozen=True, eq=False)
class TrainingData:
    """`inputs` are the columns that the formula reads. `features` has a column for each of `variables`."""

    formula: Formula
    inputs: tuple[Covariate, ...]
    variables: tuple[Covariate, ...]
    scores: Floats
    features: Floats
    case_weights: Floats
    groups: Folds | None
    seed: int
    n_jobs: int | None
    progress: Progress | None
    periods: Folds | None = None

    def folds(self, *, needed: bool) -> Folds | None:
        """The groups if there are any, or else, if something is to be tuned, periods or random folds."""
        if self.groups is not None or not needed:
            return self.groups
        if self.periods is not None and np.count_nonzero(self.periods.sums(self.case_weights)) > 1:
            return self.periods
        counted = np.flatnonzero(self.case_weights)
        if len(counted) < 2:
            raise InputError("One row is too few to tune on. Give more rows, or ridge and smoothness.")
        drawn = random_folds(len(counted), min(RANDOM_FOLDS, len(counted)), self.seed)
        of_row = np.zeros(len(self.scores), dtype=np.intp)
        of_row[counted] = drawn.of_row
        return Folds(of_row, drawn.labels, random=True)

    def tune_constant(self, folds: Folds, ridge: float | None = None) -> CrossValidation:
        """Constant weights, with their own ridge tuned on the same folds so that the contest is fair."""
        validation = CrossValidation(
            [INTERCEPT], ScoredDesign.of_intercept(self.scores), self.case_weights, folds
        )
        validation.search([ridge])
        return validation

    def held_out(self, fold_sums: Floats, folds: Folds, constant: CrossValidation | None = None) -> HeldOut:
        """Set a fit's held-out sums beside those of constant weights, equal weights and each model."""
        constant, scores, weights = constant or self.tune_constant(folds), self.scores, self.case_weights
        by_fold = {
            "fold": folds.labels,
            "rows": folds.sums(weights),
            "stack": fold_sums,
            "constant": constant.fold_sums[constant.best],
            "equal": folds.sums(weights * mixture_log_score(np.zeros_like(scores), scores)),
        }
        counts = weights * (folds.of_row >= 0)
        counted = ~np.isnan(scores) & (counts > 0)[:, None]
        present = counts @ counted
        means = counts @ np.where(counted, scores, 0) / np.where(present > 0, present, np.nan)
        by_model = {"model": self.formula.models, "log_density": means, "present": present / counts.sum()}
        fingerprint = hashlib.sha256(folds.of_row.astype("<i8").tobytes() + weights.astype("<f8").tobytes())
        return HeldOut(pd.DataFrame(by_fold), pd.DataFrame(by_model), folds.random, fingerprint.hexdigest())

    def description(self) -> dict[str, Any]:
        """The fields that every fit copies from its training data."""
        return {
            "formula": self.formula.text,
            "models": self.formula.models,
            "inputs": self.inputs,
            "_computed": None if self.variables == self.inputs else self.variables,
            "n_rows": len(self.scores),
        }
