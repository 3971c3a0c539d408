"""`fit_stack`'s spline learner: penalised additive logits."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd
from scipy.linalg import lapack, solve_triangular

from densitystack.core.arguments import check_number
from densitystack.core.arrays import Floats
from densitystack.core.errors import ConvergenceWarning, InputError, listing, warn
from densitystack.stacking.cross_validation import results_table
from densitystack.stacking.fit import StackFit, centred, jackknife_deviations
from densitystack.stacking.objective import RelativeScores
from densitystack.stacking.spline.bases import Basis, apply_design, design_rows
from densitystack.stacking.spline.building import build_bases, named_coefficients
from densitystack.stacking.spline.newton import ScoredDesign, Solution
from densitystack.stacking.spline.tuning import CrossValidation, PenalisedProblem, Setting
from densitystack.stacking.training_data import TrainingData

_MOST_DRAWS = 200
_RUNAWAY_LOGIT = 15
# Held-out scores often choose too much smoothing. Bands allow for a truth that varies twice as much.
_UNDERSMOOTHING = 4.0


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class SplineFit(StackFit):
    """A fit by `fit_stack`. `terms` has each term's smoothness and effective degrees of freedom."""

    kind = "spline"

    ridge: float
    iterations: int
    _bases: tuple[Basis, ...]
    _coefficients: Floats
    _spreads: tuple[Floats, ...]

    def __post_init__(self) -> None:
        if self._coefficients.shape != (sum(basis.width for basis in self._bases), len(self.models)):
            raise ValueError("the coefficients do not fit the terms")

    @property
    def smoothness(self) -> dict[str, float]:
        """Each penalised term's smoothness, in the form that `fit_stack` takes."""
        return dict(self.terms.set_index("term")["smoothness"].dropna().items())

    @property
    def edf(self) -> float:
        """The effective degrees of freedom of all terms and models together."""
        return float(self.terms["edf"].sum())

    @property
    def has_bands(self) -> bool:
        return True

    def _logits(self, features: Floats) -> Floats:
        return apply_design(*design_rows(self._bases, features), self._coefficients)

    def _named_coefficients(self) -> tuple[list[str], Floats, list[Floats]]:
        names, matrix = named_coefficients(self._bases, self._variables)
        roots: list[Any] = [np.tensordot(matrix, centred(spread), 1) for spread in self._spreads]
        return names, matrix @ centred(self._coefficients), roots

    def _single_terms(self) -> list[tuple[str, StackFit]]:
        terms: list[tuple[str, StackFit]] = []
        ends = np.cumsum([basis.width for basis in self._bases])
        for basis, end in zip(self._bases, ends, strict=True):
            columns = slice(end - basis.width, end)
            spreads = tuple(spread[columns] for spread in self._spreads)
            term = replace(self, _bases=(basis,), _coefficients=self._coefficients[columns], _spreads=spreads)
            terms.append((basis.label, term))
        return terms

    def _deviations(self, features: Floats) -> list[Floats]:
        design = design_rows(self._bases, features)
        return [apply_design(*design, spread) for spread in self._spreads]


def fit_splines(train: TrainingData, ridge: float | None, smoothness: Any) -> SplineFit:
    bases = build_bases(train.formula.terms, train.variables, train.features, len(train.formula.models))
    labels = [basis.label for basis in bases if basis.penalised]
    given = [ridge, *_read_smoothness(smoothness, labels)]
    rows = ScoredDesign(
        RelativeScores.of(train.scores),
        *design_rows(bases, train.features),
        sum(basis.width for basis in bases),
    )
    setting, validation, validated = tuple(value or 0.0 for value in given), None, {}
    if folds := train.folds(needed=None in given):
        validation = CrossValidation(bases, rows, train.case_weights, folds, train.n_jobs)
        constant = train.tune_constant(folds)
        setting = validation.search(given, train.progress, flat_ridge=constant.best[0])
        validated = {
            "cv_results": _results(validation, labels),
            "held_out": train.held_out(validation.fold_sums[setting], folds, constant),
        }
    training = PenalisedProblem.of(bases, rows, train.case_weights)
    solution = training.solve(setting)
    coefficients = training.coefficients(solution)
    if not solution.converged:
        warn("The fit did not converge; it may have no finite optimum. Raise the ridge.", ConvergenceWarning)
    information = training.problem.information(solution.point.position)
    edf = _degrees_of_freedom(training, setting, solution, information)
    eased = [
        value / _UNDERSMOOTHING if asked is None else value
        for value, asked in zip(setting, given, strict=True)
    ]
    posterior = _posterior_root(training, (setting[0], *eased[1:]), solution, information, train.seed)
    chosen = dict(zip(labels, setting[1:], strict=True))
    terms = [(basis.label, setting[0], chosen.get(basis.label, np.nan)) for basis in bases]
    return SplineFit(
        **train.description(),
        **validated,
        converged=solution.converged,
        terms=pd.DataFrame(terms, columns=["term", "ridge", "smoothness"]).assign(edf=edf),
        notes=tuple(_notes(setting[0], coefficients, validation)),
        ridge=setting[0],
        iterations=solution.iterations,
        _bases=bases,
        _coefficients=coefficients,
        _spreads=(posterior,) if validation is None else (posterior, _jackknife(validation)),
    )


def _read_smoothness(smoothness: Any, labels: Sequence[str]) -> list[float | None]:
    given = smoothness if isinstance(smoothness, Mapping | pd.Series) else dict.fromkeys(labels, smoothness)
    unspaced = {label.replace(" ", ""): label for label in labels}
    given = {
        name if name in labels else unspaced.get(str(name).replace(" ", ""), name): value
        for name, value in given.items()
    }
    if unknown := [label for label in given if label not in labels]:
        raise InputError(
            f"smoothness names {listing(unknown)}; the penalised terms are {listing(labels) or 'none'}."
        )
    return [
        None if given.get(label) is None else check_number("smoothness", given[label], above=0, at_most=1e30)
        for label in labels
    ]


def _results(validation: CrossValidation, labels: Sequence[str]) -> pd.DataFrame:
    tried = sorted(validation.fold_sums)
    sums = np.array([validation.fold_sums[setting] for setting in tried])
    return results_table(pd.DataFrame(tried, columns=["ridge", *labels]), sums)


def _notes(ridge: float, coefficients: Floats, validation: CrossValidation | None) -> Iterator[str]:
    if validation is not None and not validation.converged:
        yield "Some folds' fits did not converge, so the held-out scores are approximate."
    if ridge == 0 and np.abs(coefficients[1:]).max(initial=0) > _RUNAWAY_LOGIT:
        yield "With no ridge some weights run to 0 or 1, and new rows may score badly. Give a ridge."


def _jackknife(validation: CrossValidation) -> Floats:
    return jackknife_deviations(validation.fold_coefficients().transpose(1, 0, 2), axis=1)


def _degrees_of_freedom(
    training: PenalisedProblem, setting: Setting, solution: Solution, information: Floats
) -> Floats:
    """Each term's part of tr((I + S)^-1 I)."""
    coordinates, models = solution.point.position.shape
    lower = training.problem.factor(information, training.penalty(setting), solution.point.usage, least=1e-10)
    shares = lapack.dpotrs(lower, information, lower=True)[0].diagonal().reshape(models, coordinates)
    return np.maximum(np.bincount(training.term, shares.sum(axis=0), len(training.penalised)), 0)


def _posterior_root(
    training: PenalisedProblem, setting: Setting, solution: Solution, information: Floats, seed: int
) -> Floats:
    """A square root of the coefficients' covariance (I + S)^-1, as (columns, draws, models)."""
    coordinates, models = solution.point.position.shape
    lower = training.problem.factor(information, training.penalty(setting), solution.point.usage, least=1e-10)
    noise = np.eye(len(lower)) if len(lower) <= _MOST_DRAWS else _unit_draws(len(lower), seed)
    root = solve_triangular(lower, noise, lower=True, trans="T").reshape(models, coordinates, -1)
    return (training.problem.transform @ root).transpose(1, 2, 0)


def _unit_draws(count: int, seed: int) -> Floats:
    return np.random.default_rng(seed).choice([-1.0, 1.0], (count, _MOST_DRAWS)) / np.sqrt(_MOST_DRAWS)
