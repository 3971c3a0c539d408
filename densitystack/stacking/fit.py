"""What every kind of stacking fit can do."""

from __future__ import annotations

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from statistics import NormalDist
from typing import TYPE_CHECKING, Any, ClassVar, Self

import numpy as np
import pandas as pd
from scipy.special import expit

from densitystack.core.arguments import as_names, check_flag, check_number
from densitystack.core.arrays import Booleans, Floats
from densitystack.core.codec import UNSAVED
from densitystack.core.errors import InputError, check_choice, check_columns, listing
from densitystack.core.files import PathLike, write_text, writing_as
from densitystack.core.tables import as_pandas
from densitystack.stacking import objective
from densitystack.stacking.cross_validation import HeldOut
from densitystack.stacking.saved_format import fit_to_json
from densitystack.stacking.summary import (
    StackSummary,
    describe_models,
    gains_table,
    notes_on_gains,
    notes_on_models,
    notes_on_terms,
)
from densitystack.stacking.table import (
    POOLED,
    Covariate,
    as_table,
    matching_column,
    read_features,
    read_scores,
    refuse_rows,
)

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_ROWS_AT_ONCE = 500
_POINTS_OF_A_CURVE = 120


@dataclass(frozen=True, eq=False, repr=False, kw_only=True)
class StackFit(ABC):
    """Weights of `models` as a function of covariates, learnt from `n_rows` rows of log densities.

    `cv_results` has a row for each setting tried: the setting, each fold's summed log density, and the mean
    of those sums. It and `held_out` are None if nothing was held out. `terms` describes the fitted
    functions, `inputs` the covariates, and `mean_weights` is each model's mean over the training rows.
    """

    kind: ClassVar[str]

    formula: str
    models: tuple[str, ...]
    inputs: tuple[Covariate, ...]
    n_rows: int
    converged: bool
    terms: pd.DataFrame
    cv_results: pd.DataFrame | None = None
    held_out: HeldOut | None = None
    mean_weights: Floats | None = None
    notes: tuple[str, ...] = ()
    _computed: tuple[Covariate, ...] | None = None
    _log_likelihood: float | None = None
    _training: pd.DataFrame | None = field(default=None, metadata=UNSAVED)

    def __repr__(self) -> str:
        state = "" if self.converged else ", not converged"
        return f"<{type(self).__name__} of {listing(self.models, most=4)} on {self.n_rows:,} rows{state}>"

    @property
    def covariates(self) -> tuple[str, ...]:
        """The columns that `weights` needs."""
        return tuple(dict.fromkeys(covariate.name for covariate in self.inputs))

    @property
    def log_likelihood(self) -> float:
        """The mixture's log density, summed over the training rows with their case weights."""
        return float(self.log_density().sum()) if self._log_likelihood is None else self._log_likelihood

    @property
    def edf(self) -> float:
        """The effective degrees of freedom; NaN for trees."""
        return np.nan

    def weights(self, new: Any, *, present: Any = None, log: bool = False) -> pd.DataFrame:
        """The weights, or their logs, at each row of `new`: one column a model. None is the training data.

        They depend on the covariates alone. `present` is a table or array of booleans with one column a
        model, such as `new[list(fit.models)].notna()`; the weights are then renormalised over those models.
        A row with a missing covariate gets NaN.
        """
        table = self._table(new)
        mask = None if present is None else self._read_presence(present, table)
        logs = objective.log_weights(self._logits_or_nan(self._features(table)), mask)
        return self._by_model(logs if check_flag("log", log) else np.exp(logs), table)

    def predict(
        self, new: Any = None, *, present: Any = None, log: bool = False, type: str = "response"
    ) -> pd.DataFrame:
        """`weights`, by default at the training rows. `type` "link" gives their logs.

        `type` "terms" gives each term's part of each model's logit, in columns such as "a:s(week)". The
        weights are the softmax of each model's sum, and a term's parts sum to 0 over the models.
        """
        if check_choice("type", type, ("response", "link", "terms")) != "terms":
            return self.weights(new, present=present, log=log or type == "link")
        if present is not None or log:
            raise InputError("present and log are for weights, not for type='terms'.")
        return self._by_term(new, lambda term, features: centred(term._logits_or_nan(features)))

    def fitted(self, log: bool = False) -> pd.DataFrame:
        """The weights, or their logs, at the training rows."""
        return self.weights(None, log=log)

    def log_density(self, new: Any = None) -> pd.Series:
        """The mixture's log density at each row of `new` or of the training data. Higher is better.

        It is taken over the models present, and is NaN if there are none.
        """
        table = self._table(new, self.models)
        logits = self._logits_or_nan(self._features(table))
        scores = objective.mixture_log_score(logits, read_scores(table, self.models))
        return pd.Series(scores, index=table.index, name="log_density")

    def residuals(self, new: Any = None, *, type: str = "response") -> pd.DataFrame:
        """Each model's share r of the mixture's density at the outcome, less its weight pi, in each row.

        A run of positive residuals shows where a model deserves more weight. `type` "pearson" divides by
        sqrt(pi (1 - pi)). "deviance" has the same sign, and the size sqrt(2 d), where d is the best model's
        log density less the mixture's. Case weights are not applied, and an absent model's residual is NaN.
        """
        check_choice("type", type, ("response", "pearson", "deviance"))
        table = self._table(new, self.models)
        logits = self._logits_or_nan(self._features(table))
        return self._by_model(objective.residuals(logits, read_scores(table, self.models), type), table)

    def standard_errors(self, new: Any = None, log: bool = False, *, type: str = "response") -> pd.DataFrame:
        """Those of what `predict` gives, by the delta method."""
        if check_choice("type", type, ("response", "link", "terms")) == "terms":
            return self._by_term(new, StackFit._errors_of_logits)
        table = self._table(new)
        weights, errors = self._errors_of_logs(self._features(table))
        return self._by_model(errors if check_flag("log", log) or type == "link" else weights * errors, table)

    def bands(self, new: Any, *, level: float = 0.95) -> tuple[pd.DataFrame, pd.DataFrame]:
        """Pointwise lower and upper limits for the weights, by the delta method on their log odds."""
        reach = _normal_reach(level)
        table = self._table(new)
        weights, error = self._errors_of_logs(self._features(table))
        inside = np.clip(weights, 1e-300, 1 - 1e-15)
        odds, margin = np.log(inside / (1 - inside)), reach * error / (1 - inside)
        lower, upper = np.minimum(expit(odds - margin), weights), np.maximum(expit(odds + margin), weights)
        return self._by_model(lower, table), self._by_model(upper, table)

    def coefficients(self) -> pd.DataFrame:
        """The logits' coefficients: `model`, `term`, `estimate` and `std_error`.

        Those of `fit_stack` sum to 0 over the models, and a factor's effects average 0 over the rows.
        """
        names, estimates, roots = self._named_coefficients()
        errors = _largest_norm(roots) if roots else np.full(estimates.shape, np.nan)
        rows = {"model": np.repeat(self.models, len(names)), "term": names * len(self.models)}
        return pd.DataFrame({**rows, "estimate": estimates.T.ravel(), "std_error": errors.T.ravel()})

    def vcov(self) -> pd.DataFrame:
        """The covariance matrix of `coefficients`, whose rows and columns have names such as "a:week".

        It has the posterior's correlations, and the standard errors that `coefficients` gives.
        """
        names, _, roots = self._named_coefficients()
        self._check_has_bands()
        root = roots[0].transpose(2, 0, 1).reshape(len(self.models) * len(names), -1)
        lengths = np.linalg.norm(root, axis=1)
        root = root * (_largest_norm(roots).T.ravel() / np.where(lengths > 0, lengths, 1))[:, None]
        labels = [f"{model}:{name}" for model in self.models for name in names]
        return pd.DataFrame(root @ root.T, index=labels, columns=labels)

    def confint(self, level: float = 0.95) -> pd.DataFrame:
        """`coefficients`, with the `lower` and `upper` limits of their normal intervals."""
        table = self.coefficients()
        self._check_has_bands()
        margin = _normal_reach(level) * table["std_error"]
        return table.assign(lower=table["estimate"] - margin, upper=table["estimate"] + margin)

    def weight_curves(self, covariates: str | Sequence[str] | None = None) -> pd.DataFrame:
        """The table behind `plot()`: the weights along each covariate, the others at their medians or pooled.

        Its columns are `covariate`, a number's `value`, a factor's `level`, `model`, `weight`, and the 95%
        band's `lower` and `upper`. A date's value counts days from 1970.
        """
        curves = []
        for covariate in self._chosen_inputs(covariates) or [Covariate("", ("",))]:
            values = covariate.spread(_POINTS_OF_A_CURVE)
            rows = self._usual_rows({covariate.name: values})
            weights = self.weights(rows)
            bands = self.bands(rows) if self.has_bands else (weights * np.nan,) * 2
            labels = np.array(covariate.labels or values, object)[rows.index]
            is_factor = covariate.labels is not None
            place = {
                "covariate": covariate.name,
                "value": np.nan if is_factor else values[rows.index],
                "level": pd.array(labels if is_factor and self.inputs else [None] * len(rows), "string"),
            }
            for model in self.models:
                columns = zip(("weight", "lower", "upper"), (weights, *bands), strict=True)
                found = {name: each[model].to_numpy() for name, each in columns}
                curves.append(pd.DataFrame({**place, "model": model, **found}))
        return pd.concat(curves, ignore_index=True)

    def rug(self, covariates: str | Sequence[str] | None = None) -> pd.DataFrame:
        """Where the training data lay: each numeric `covariate`, and each `value` that is a percentile."""
        numbers = [each for each in self._chosen_inputs(covariates) if each.labels is None]
        rows = [(each.name, value) for each in numbers for value in each.seen]
        return pd.DataFrame(rows, columns=["covariate", "value"]).astype({"covariate": str, "value": float})

    @property
    def has_bands(self) -> bool:
        return False

    def summary(self, other: StackFit | None = None) -> StackSummary:
        """The terms, and the held-out gain over equal weights, constant weights and any `other` fit."""
        if other is not None and not isinstance(other, StackFit):
            raise InputError(f"other must be a stacking fit; got {type(other).__name__}.")
        if other is not None and (self.held_out is None or other.held_out is None):
            raise InputError("Only fits that held rows out can be compared. Fit both with the same groups.")
        models = describe_models(self.models, self.mean_weights, self.held_out)
        notes = [*self.notes, *notes_on_terms(self.terms), *notes_on_models(models)]
        tried, kept = 0 if self.cv_results is None else len(self.cv_results), len(getattr(self, "params", ()))
        notes += notes_on_gains(self.held_out, "constant" if self.inputs else "equal", tried, kept)
        if not self.converged:
            notes.insert(0, "The fit did not converge, so its weights depend on where the iteration stopped.")
        gains = gains_table(self.held_out, None if other is None else other.held_out)
        title = f"{self.formula}  ({self.kind}, {self.n_rows:,} rows)"
        return StackSummary(title, self.terms, models, gains, tuple(notes))

    def plot(
        self,
        kind: str = "weights",
        covariates: str | Sequence[str] | None = None,
        models: str | Sequence[str] | None = None,
    ) -> Figure:
        """Draw the fit, by default for every covariate and the heaviest models.

        `kind` is "weights" against each covariate, with 95% bands where the fit has them, and a tick for each
        percentile of the data; a "heat_map" of them over each pair of covariates; the "cross_validation"
        score against each setting; or the "held_out" score beside those of simpler weights and single models.
        """
        from densitystack.report.plots.stacking import plot_fit

        return plot_fit(self, kind, covariates, models)

    def to_json(self) -> str:
        """The fit as plain data, which `fit_from_json` reads."""
        return fit_to_json(self)

    def save(self, path: PathLike, *, force: bool = False) -> None:
        """Write the fit for `load_fit`. An earlier file is replaced only by a whole one.

        Parameters
        ----------
        path : str or path
            The file, such as "fit.json".
        force : bool
            In a hub, whether to replace a file that is not an earlier fit. The hub's own are never replaced.
        """
        with writing_as(force=force):
            write_text(path, self.to_json())

    @abstractmethod
    def _logits(self, features: Floats) -> Floats:
        """Numbers whose softmax is the weights, as (rows, models)."""

    def _deviations(self, features: Floats) -> list[Floats]:
        """Arrays of (rows, draws, models): square roots of estimates of the logits' covariance."""
        return []

    def _named_coefficients(self) -> tuple[list[str], Floats, list[Floats]]:
        """The names, the estimates as (names, models), and their `_deviations`, the posterior's first."""
        raise InputError("Trees have no coefficients. See the fit's weights, plot or summary.")

    def _single_terms(self) -> list[tuple[str, StackFit]]:
        """Each term's label, and a fit whose logits are that term's alone."""
        raise InputError("Trees are not a sum of terms. See the fit's weights, plot or summary.")

    @property
    def _variables(self) -> tuple[Covariate, ...]:
        """The columns of the features."""
        return self.inputs if self._computed is None else self._computed

    def _table(self, new: Any, scores: Sequence[str] = ()) -> pd.DataFrame:
        if new is None:
            return self._training_table()
        table = as_table(new, "new")
        used = {*self.covariates, *self.models}
        # A column that is one of the fit's own can't stand in for another that is spelled much like it.
        alike = [name for name in (*self.covariates, *scores) if matching_column(name, table.columns) in used]
        check_columns(alike, table.columns)
        for covariate in self.inputs:
            covariate.check_kind(table)
        return table

    def _features(self, table: pd.DataFrame) -> Floats:
        return read_features(table, self._variables, allow_missing=True)

    def _logits_or_nan(self, features: Floats) -> Floats:
        return nan_where_missing(self._logits(np.nan_to_num(features)), features)

    def _training_table(self) -> pd.DataFrame:
        if self._training is None:
            raise InputError("A fit that was loaded does not have its training rows. Give it new data.")
        return self._training

    def _by_model(self, values: Floats, table: pd.DataFrame) -> pd.DataFrame:
        return pd.DataFrame(values, index=table.index, columns=list(self.models))

    def _by_term(self, new: Any, of_term: Callable[[StackFit, Floats], Floats]) -> pd.DataFrame:
        table = self._table(new)
        features = self._features(table)
        labels, terms = zip(*self._single_terms(), strict=True)
        values = np.stack([of_term(term, features) for term in terms], axis=2)
        columns = [f"{model}:{label}" for model in self.models for label in labels]
        return pd.DataFrame(values.reshape(len(table), len(columns)), index=table.index, columns=columns)

    def _check_has_bands(self) -> None:
        if not self.has_bands:
            raise InputError("This fit has no measure of uncertainty. Fits from fit_stack have one.")

    def _errors_of_logs(self, features: Floats) -> tuple[Floats, Floats]:
        """The weights, and their logs' standard errors."""
        weights = np.exp(objective.log_weights(self._logits_or_nan(features)))
        return weights, self._errors_of_logits(features, weights)

    def _errors_of_logits(self, features: Floats, shares: Floats | None = None) -> Floats:
        """The largest of the estimates of the standard errors, of each logit less the mean by `shares`."""
        self._check_has_bands()
        error = np.empty((len(features), len(self.models)))
        if shares is None:
            shares = np.full(error.shape, 1 / len(self.models))
        for start in range(0, len(features), _ROWS_AT_ONCE):
            part = slice(start, start + _ROWS_AT_ONCE)
            roots = self._deviations(np.nan_to_num(features[part]))
            error[part] = _largest_norm(
                [root - np.einsum("irm,im->ir", root, shares[part])[..., None] for root in roots]
            )
        return nan_where_missing(error, features)

    def _scored(self, features: Floats, scores: Floats, case_weights: Floats | None = None) -> Self:
        """With the figures that come from the training rows."""
        logits = self._logits(features)
        means = np.average(np.exp(objective.log_weights(logits)), axis=0, weights=case_weights)
        each = objective.mixture_log_score(logits, scores) * (1 if case_weights is None else case_weights)
        return replace(self, mean_weights=means, _log_likelihood=float(each.sum()))

    def _chosen_inputs(self, covariates: str | Sequence[str] | None) -> list[Covariate]:
        """One for each column: as a number, where a column is both a number and a factor."""
        by_name = {each.name: each for each in self.inputs}
        by_name |= {each.name: each for each in self.inputs if each.levels is None}
        names = by_name if covariates is None else as_names("covariates", covariates)
        return [by_name[check_choice("covariates", name, by_name)] for name in names]

    def _usual_rows(self, varied: Mapping[str, Any]) -> pd.DataFrame:
        """Other numbers are at their medians and other factors pooled. Undefined rows are left out."""
        usual = {each.name: POOLED if each.levels else each.typical for each in self._chosen_inputs(None)}
        rows = pd.DataFrame(usual | dict(varied))
        return rows[
            np.all([np.ones(len(rows)), *(each.is_defined(rows) for each in self._variables)], axis=0)
        ]

    def _read_presence(self, present: Any, table: pd.DataFrame) -> Booleans:
        if isinstance(present := as_pandas(present), pd.DataFrame):
            check_columns(self.models, present.columns, "present")
            present = present[list(self.models)].to_numpy().tolist() or np.ones(len(self.models), bool)
        mask, shape = np.asarray(present), (len(table), len(self.models))
        if mask.shape not in (shape, shape[1:]) or mask.dtype != bool:
            raise InputError(f"present must hold True or False for {shape[0]} rows and {shape[1]} models.")
        mask = np.broadcast_to(mask, shape)
        refuse_rows(~mask.any(axis=1), table, "No model is present", "Leave the row out.")
        return mask


def centred(logits: Floats) -> Floats:
    """Less their mean over the models, since only differences between the models mean anything."""
    return logits - logits.mean(axis=-1, keepdims=True)


def nan_where_missing(values: Floats, features: Floats) -> Floats:
    return np.where(np.isnan(features).any(axis=1, keepdims=True), np.nan, values)


def _largest_norm(roots: list[Floats]) -> Floats:
    return np.max([np.linalg.norm(root, axis=1) for root in roots], axis=0)


def _normal_reach(level: float) -> float:
    return NormalDist().inv_cdf((1 + check_number("level", level, above=0, below=1)) / 2)


def jackknife_deviations(estimates: Floats, axis: int) -> Floats:
    """Deviations whose summed squares are the variance, from estimates that each leave one fold out."""
    folds = estimates.shape[axis]
    return (estimates - estimates.mean(axis=axis, keepdims=True)) * np.sqrt((folds - 1) / folds)


def mixture_logits(members: list[Floats]) -> Floats:
    """Logits whose weights are the mean of the members' weights."""
    if not members:
        raise InputError("cv_refit='none' keeps no fit, so there are no weights. Use 'best' or 'ttest'.")
    return objective.log_sum_exp(objective.log_weights(np.stack(members)), axis=0)
