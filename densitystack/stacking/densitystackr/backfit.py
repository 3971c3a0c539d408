"""densitystackr's iteration, which smooths every function towards the gradient at once, and its result."""

import sys
from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats
from densitystack.core.blas import one_blas_thread
from densitystack.core.errors import InputError
from densitystack.stacking.densitystackr.grid_fit import GridFit
from densitystack.stacking.densitystackr.smoothers import SMOOTHERS, SmootherCurves, Smoothness, smooth
from densitystack.stacking.fit import StackFit
from densitystack.stacking.objective import RelativeScores, derivatives

# No second derivative is larger, so a floor at this height gives every row the same weight.
LARGEST_CURVATURE = 0.25
_CELLS_BETWEEN_INTERRUPTS = 5_000_000


@dataclass(frozen=True)
class Controls:
    min_obs_weight: float
    tol: float
    maxit: int
    verbose: bool = False


@dataclass(frozen=True, eq=False)
class Backfit:
    """The functions of each covariate, after `iterations` sweeps."""

    curves: tuple[SmootherCurves, ...]
    iterations: int
    converged: bool

    def logits(self, features: Floats) -> Floats:
        return np.sum([curves(x) for curves, x in zip(self.curves, features.T, strict=True)], axis=0)


class Backfitter:
    """One set of training rows, with the work that all degrees of smoothness share."""

    def __init__(self, scores: Floats, features: Floats, kinds: Sequence[str], names: Sequence[str]) -> None:
        self.features, self.relative = features, RelativeScores.of(scores)
        self.smoothers = [
            SMOOTHERS[kind](x, name) for kind, x, name in zip(kinds, features.T, names, strict=True)
        ]

    @cached_property
    def _tied_rows(self) -> tuple[Any, ...]:
        """What `run_sweeps` takes first: the rows in runs of equal covariates, and each run's basis."""
        order = np.lexsort(self.features.T)
        starts = np.flatnonzero(np.r_[True, np.diff(self.features[order], axis=0).any(axis=1), True])
        bases = [
            np.stack([getattr(each, part)[order[starts[:-1]]] for each in self.smoothers])
            for part in ("first", "tied_basis", "row_basis")
        ]
        return self.relative.scores[order], self.relative.densities[order], starts, *bases

    @one_blas_thread()
    def fit(self, setting: str, values: Sequence[float], controls: Controls) -> Backfit:
        """Start from equal weights, with one value of "df", "spar" or "lambda_" for each covariate."""
        if controls.min_obs_weight >= LARGEST_CURVATURE:
            return self.fit_unweighted(setting, values, controls)
        return self.fit_reweighted(setting, values, controls)

    def fit_unweighted(self, setting: str, values: Sequence[float], controls: Controls) -> Backfit:
        """With equal row weights each smoother is one fixed matrix, and the sweeps run compiled."""
        from densitystack.stacking.kernels import run_sweeps

        solved = [each.solve(setting, value) for each, value in zip(self.smoothers, values, strict=True)]
        size, (rows, models) = max(each.size for each in self.smoothers), self.relative.scores.shape
        inverses = np.zeros((len(solved), size, size))
        for padded, (inverse, _) in zip(inverses, solved, strict=True):
            padded[: len(inverse), : len(inverse)] = inverse
        problem = (*self._tied_rows, inverses, 1 / controls.min_obs_weight, controls.tol)
        coefficients = np.zeros((len(solved), models, size))
        fitted = np.zeros((len(solved), len(self._tied_rows[2]) - 1, models))
        work, most = (np.zeros_like(coefficients), np.empty((4, models))), _CELLS_BETWEEN_INTERRUPTS // rows
        done, converged = 0, False
        while done < controls.maxit and not converged:
            changes = np.empty(min(controls.maxit - done, 1 + most // models // len(solved)))
            made = run_sweeps(*problem, coefficients, fitted, changes, *work)
            _report(controls, done, changes[:made])
            done, converged = done + made, bool(changes[made - 1] <= controls.tol)
        parts = zip(self.smoothers, coefficients, solved, strict=True)
        curves = tuple(each.curves(found.T.copy(), smoothness) for each, found, (_, smoothness) in parts)
        return Backfit(curves, done, converged)

    def fit_reweighted(self, setting: str, values: Sequence[float], controls: Controls) -> Backfit:
        """Weight each row by its curvature, floored at `min_obs_weight`, afresh in every sweep."""
        fitted = np.zeros((len(self.smoothers), *self.relative.scores.shape))
        done, converged = 0, False
        while done < controls.maxit and not converged:
            gradient, curvature = derivatives(fitted.sum(axis=0), self.relative.scores)
            weights = np.maximum(curvature, controls.min_obs_weight)
            curves = []
            for smoother, old, value in zip(self.smoothers, fitted, values, strict=True):
                pairs = zip((old + gradient / weights).T, weights.T, strict=True)
                each = [smooth(smoother, working, weight, setting, value) for working, weight in pairs]
                curves.append(replace(each[0], coefficients=np.hstack([one.coefficients for one in each])))
            before = fitted
            fitted = np.stack([each.at_rows(f) for each, f in zip(self.smoothers, curves, strict=True)])
            change = float(np.sum((fitted - before) ** 2))
            _report(controls, done, np.array([change]))
            done, converged = done + 1, change <= controls.tol
        return Backfit(tuple(curves), done, converged)


def _report(controls: Controls, done: int, changes: Floats) -> None:
    if controls.verbose:
        for sweep, change in enumerate(changes, start=done + 1):
            print(f"Sweep {sweep}: change {change:.6g}", file=sys.stderr)


@dataclass(frozen=True, eq=False)
class SmootherFit:
    """One model's function of one covariate. `df`, `spar` and `lambda_` are None for a line."""

    model: str
    covariate: str
    smoother: str
    df: float | None
    spar: float | None
    lambda_: float | None
    _curve: SmootherCurves

    def __repr__(self) -> str:
        return f"<SmootherFit: {self.smoother} of {self.covariate!r} for {self.model!r}>"

    def predict(self, x: Any) -> Floats:
        return self._curve(np.atleast_1d(np.asarray(x, dtype=float)))[:, 0]


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class DensityStackFit(GridFit):
    """A fit by `density_stack`. Where several grid points were kept, single values describe the best."""

    kind = "density_stack"

    _setting: str
    _members: tuple[Backfit, ...]
    _best: int

    @property
    def iterations(self) -> int:
        """The number of sweeps."""
        return self._members[self._best].iterations if self._members else 0

    @property
    def df(self) -> list[float] | None:
        """The value asked for, for each covariate, if smoothness was set this way; so too the next two."""
        return self._asked("df")

    @property
    def spar(self) -> list[float] | None:
        return self._asked("spar")

    @property
    def lambda_(self) -> list[float] | None:
        return self._asked("lambda_")

    @property
    def smoother_fits(self) -> list[SmootherFit]:
        """Each model's function of each covariate, the model varying fastest."""
        return [
            SmootherFit(
                model=model,
                covariate=covariate.name,
                **_describe(curves.smoothness),
                _curve=replace(curves, coefficients=curves.coefficients[:, [place]]),
            )
            for member in self._best_member
            for covariate, curves in zip(self.inputs, member.curves, strict=True)
            for place, model in enumerate(self.models)
        ]

    @property
    def spline_fits(self) -> list[SmootherFit]:
        """The vignette's name for `smoother_fits`."""
        return self.smoother_fits

    @property
    def best_fits(self) -> list["DensityStackFit"]:
        """A fit of its own for each row of `params`."""
        unvalidated = replace(self, cv_results=None, cv_folds=None, held_out=None, notes=(), _best=0)
        return [
            replace(
                unvalidated,
                converged=member.converged,
                terms=describe_terms(self.covariates, [member]),
                params=self.params.iloc[[place]].reset_index(drop=True),
                _members=(member,),
            )._scored(self.dtrain.to_numpy(), self.model_scores.to_numpy())
            for place, member in enumerate(self._members)
        ]

    @property
    def edf(self) -> float:
        """The smoothers' own degrees of freedom, for all models but one. The weights use fewer."""
        found = [curves.smoothness for member in self._best_member for curves in member.curves]
        constant = any(found)
        return float(len(self.models) - 1) * (constant + sum(each.df - 1 if each else 1 for each in found))

    @property
    def _best_member(self) -> tuple[Backfit, ...]:
        return self._members[self._best : self._best + 1]

    def _named_coefficients(self) -> tuple[list[str], Floats, list[Floats]]:
        if not self._members:
            raise InputError("cv_refit='none' keeps no fit, so there are no coefficients.")
        names, every = [], self._members[self._best].curves
        for name, curves in zip(self.covariates, every, strict=True):
            numbered = [f"s({name}).{k + 1}" for k in range(len(curves.coefficients))]
            names += [name] if curves.knots is None else numbered
        estimates = np.vstack([curves.coefficients for curves in every])
        return names, estimates, []

    def _single_terms(self) -> list[tuple[str, StackFit]]:
        if len(self._members) != 1:
            raise InputError("Only a single fit is a sum of terms. Take one of this fit's best_fits.")
        (member,) = self._members
        zeros = [replace(curves, coefficients=0 * curves.coefficients) for curves in member.curves]
        terms: list[tuple[str, StackFit]] = []
        for place, name in enumerate(self.covariates):
            curves = (*zeros[:place], member.curves[place], *zeros[place + 1 :])
            terms.append((name, replace(self, _members=(replace(member, curves=curves),))))
        return terms

    def _asked(self, setting: str) -> list[float] | None:
        if setting != self._setting or not self._members:
            return None
        return for_each_covariate(self.params.iloc[self._best], self.covariates)

    def _member_logits(self, features: Floats) -> list[Floats]:
        return [member.logits(features) for member in self._members]


def for_each_covariate(point: pd.Series, covariates: tuple[str, ...]) -> list[float]:
    """A grid point's value for each covariate. One column serves them all; a line may have none."""
    return [float(point.iloc[0] if len(point) == 1 else point.get(name, np.nan)) for name in covariates]


def describe_terms(covariates: tuple[str, ...], members: list[Backfit]) -> pd.DataFrame:
    rows = [
        {"fit": place + 1, "term": name, **_describe(curves.smoothness), "sweeps": member.iterations}
        for place, member in enumerate(members)
        for name, curves in zip(covariates, member.curves, strict=True)
    ]
    table = pd.DataFrame(rows, columns=["fit", "term", "smoother", "df", "spar", "lambda_", "sweeps"])
    return table.astype(dict.fromkeys(["df", "spar", "lambda_"], float))


def _describe(smoothness: Smoothness | None) -> dict[str, Any]:
    if smoothness is None:
        return {"smoother": "lm", "df": None, "spar": None, "lambda_": None}
    return {"smoother": "smooth.spline", **vars(smoothness)}
