"""The ridge and each term's smoothness, chosen by the log score of held-out rows.

A setting is the ridge followed by one smoothness for each penalised term.
"""

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.core.blas import one_blas_thread
from densitystack.core.errors import InputError
from densitystack.core.parallel import Progress, parallel_map
from densitystack.stacking.cross_validation import Folds
from densitystack.stacking.spline.bases import Basis, design_coordinates
from densitystack.stacking.spline.newton import (
    TOLERANCE,
    Objective,
    ScoredDesign,
    Solution,
    maximise,
    maximise_from_equal,
)

Setting = tuple[float, ...]

_FOLD_TOLERANCE = 1e-6
_LOWEST_POWER = -2
# Each pass walks every axis: its stride in powers of ten, and how many strides without gain end a walk.
_PASSES = ((1.0, 2), (0.5, 1), (0.5, 1))
_USUAL_SETTINGS_AN_AXIS = 10


@dataclass(frozen=True)
class PenalisedProblem:
    """The problem of fitting some bases to weighted rows, at any setting."""

    problem: Objective
    term: Integers
    penalised: tuple[bool, ...]

    @classmethod
    def of(cls, bases: Sequence[Basis], rows: ScoredDesign, case_weights: Floats) -> "PenalisedProblem":
        transform, size, term = design_coordinates(bases, rows.columns, rows.values, case_weights)
        return cls(
            Objective(rows, case_weights, transform, size), term, tuple(each.penalised for each in bases)
        )

    def roughness(self, setting: Setting) -> Floats:
        of_term = np.zeros(len(self.penalised))
        of_term[list(self.penalised)] = setting[1:]
        return of_term[self.term]

    def penalty(self, setting: Setting) -> Floats:
        return self.roughness(setting) + setting[0] * self.problem.size

    def solve(
        self, setting: Setting, start: Solution | None = None, tolerance: float = TOLERANCE
    ) -> Solution:
        if start is None or setting[0] == 0:
            return maximise_from_equal(self.problem, setting[0], self.roughness(setting), tolerance)
        return maximise(self.problem, self.penalty(setting), start.point.position, tolerance)

    def coefficients(self, solution: Solution) -> Floats:
        return self.problem.transform @ solution.point.position


class CrossValidation:
    """Held-out scores of the settings tried so far, and the folds' fits at the best of them."""

    def __init__(
        self,
        bases: Sequence[Basis],
        rows: ScoredDesign,
        case_weights: Floats,
        folds: Folds,
        n_jobs: int | None = None,
    ) -> None:
        self._case_weights, self._folds, self._n_jobs = case_weights, folds, n_jobs
        if np.count_nonzero(folds.sums(case_weights)) < 2 and not case_weights[folds.of_row < 0].any():
            raise InputError("All the case weight is in one group, so none can be left out. Spread it wider.")
        self._trainings = [
            PenalisedProblem.of(bases, rows, case_weights * (folds.of_row != fold))
            for fold in range(len(folds))
        ]
        self._offsets = folds.sums(case_weights * rows.relative.best)
        self._solutions: Sequence[Solution | None] = [None] * len(folds)
        self.fold_sums: dict[Setting, Floats] = {}
        self.best: Setting = ()
        self.converged = True

    def fold_coefficients(self) -> Floats:
        """The best setting's coefficients without each fold, as (folds, columns, models)."""
        pairs = zip(self._trainings, self._solutions, strict=True)
        return np.stack([training.coefficients(solution) for training, solution in pairs if solution])

    def improves(self, setting: Setting) -> bool:
        """Score a setting, starting each fold from its fit at the best so far."""
        if setting in self.fold_sums:
            return False
        tasks = [
            (each, setting, start, self._case_weights)
            for each, start in zip(self._trainings, self._solutions, strict=True)
        ]
        solutions, sums = zip(*parallel_map(_score_fold, tasks, n_jobs=self._n_jobs), strict=True)
        self.fold_sums[setting] = np.array(sums) + self._offsets
        # A gain no larger than the solver's error would only send the search wandering over a plateau.
        margin = _FOLD_TOLERANCE * self._case_weights.sum()
        if self.best and self.fold_sums[setting].sum() <= self.fold_sums[self.best].sum() + margin:
            return False
        self.best, self._solutions = setting, solutions
        self.converged = all(solution.converged for solution in solutions)
        return True

    def search(
        self, given: Sequence[float | None], progress: Progress | None = None, flat_ridge: float | None = None
    ) -> Setting:
        """Walk along each axis whose value is not given, in powers of ten and then in half powers.

        A walk can miss constant weights, so they are tried too if their best ridge is given as `flat_ridge`.
        """
        unit = self._case_weights[self._case_weights > 0].mean()
        highest = math.ceil(math.log10(np.count_nonzero(self._case_weights))) + 2
        powers = {axis: 2.0 if axis else 0.5 for axis, value in enumerate(given) if value is None}

        def improves(candidate: dict[int, float]) -> bool:
            if progress:
                done = len(self.fold_sums)
                progress(done, max(done + 1, _USUAL_SETTINGS_AN_AXIS * len(powers)))
            values = (
                unit * 10 ** candidate[axis] if value is None else value for axis, value in enumerate(given)
            )
            better = self.improves(tuple(map(float, values)))
            powers.update(candidate if better else {})
            return better

        improves(powers)
        for number, (stride, patience) in enumerate(_PASSES):
            if number == 1 and flat_ridge is not None:
                flat = round(2 * math.log10(flat_ridge / unit)) / 2
                improves({axis: highest if axis else flat for axis in powers})
            for axis in reversed(list(powers)):
                for step in (stride, -stride):
                    power, misses = powers[axis] + step, 0
                    while _LOWEST_POWER <= power <= highest and misses < patience:
                        misses = 0 if improves({**powers, axis: power}) else misses + 1
                        power += step
        if progress:
            progress(len(self.fold_sums), len(self.fold_sums))
        return self.best


@one_blas_thread()
def _score_fold(
    training: PenalisedProblem, setting: Setting, start: Solution | None, case_weights: Floats
) -> tuple[Solution, float]:
    solution = training.solve(setting, start, _FOLD_TOLERANCE)
    held_out = case_weights - training.problem.case_weights
    return solution, training.problem.rows.score(training.coefficients(solution), held_out)[0]
