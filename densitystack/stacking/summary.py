"""A fit's summary: how complex it is, whether it pays, and why it may surprise."""

from __future__ import annotations

import textwrap
from collections.abc import Iterator
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.stacking.held_out import HeldOut

if TYPE_CHECKING:
    from densitystack.stacking.fit import StackFit

_NEGLIGIBLE_WEIGHT = 0.005
_NEGLIGIBLE_EDF = 0.05
_NEGLIGIBLE_GAIN = 2e-4


@dataclass(frozen=True, eq=False, repr=False)
class StackSummary:
    """`gains` has the held-out mean log score of the fit and its rivals, and the fit's gain over each."""

    title: str
    terms: pd.DataFrame
    models: pd.DataFrame
    gains: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        tables = [table for table in (self.terms, self.models, self.gains) if len(table)]
        shown = [table.to_string(index=False, float_format="{:.5g}".format, na_rep="") for table in tables]
        return "\n\n".join([self.title, *shown, *(textwrap.fill(note, 100) for note in self.notes)])


def summarise(fit: StackFit, other: StackFit | None) -> StackSummary:
    models = pd.DataFrame({"model": fit.models})
    if fit.mean_weights is not None:
        models["mean_weight"] = fit.mean_weights
    if fit.held_out is not None:
        models = models.merge(fit.held_out.models, on="model")
    notes = [*fit.notes, *_on_terms(fit.terms), *_on_models(models), *_on_gains(fit)]
    if not fit.converged:
        notes.insert(0, "The fit did not converge, so its weights depend on where the iteration stopped.")
    title = f"{fit.formula}  ({fit.kind}, {fit.n_rows:,} rows)"
    return StackSummary(title, fit.terms, models, _gains(fit.held_out, other), tuple(notes))


def _gains(held_out: HeldOut | None, other: StackFit | None) -> pd.DataFrame:
    if other is not None and (held_out is None or other.held_out is None):
        raise InputError("Only fits that held rows out can be compared. Fit both with the same groups.")
    rows = []
    if held_out is not None:
        rows.append(("this fit", held_out.mean("stack"), np.nan, np.nan))
        rows += [(name, held_out.mean(name), *held_out.gain_over(name)) for name in ("constant", "equal")]
        if other is not None and other.held_out is not None:
            rows.append(("other fit", other.held_out.mean("stack"), *held_out.gain_over(other.held_out)))
    return pd.DataFrame(rows, columns=["weights", "held_out_log_score", "gain", "standard_error"])


def _on_terms(terms: pd.DataFrame) -> Iterator[str]:
    if "edf" in terms and len(flat := terms["term"][1:][terms["edf"][1:] < _NEGLIGIBLE_EDF]):
        yield f"The penalty leaves almost nothing of {listing(flat)}, so the weights hardly vary with that."


def _on_models(models: pd.DataFrame) -> Iterator[str]:
    if "mean_weight" not in models:
        return
    if len(unused := models["model"][models["mean_weight"] < min(_NEGLIGIBLE_WEIGHT, 0.1 / len(models))]):
        yield f"Almost no weight goes to {listing(unused)}: the other models already cover what that adds."
    if "log_score" not in models:
        return
    best, heaviest = (models["model"][models[column].idxmax()] for column in ("log_score", "mean_weight"))
    if best != heaviest and np.isfinite(models["log_score"].max()):
        yield (
            f"{best!r} scores best alone, yet {heaviest!r} has the most weight. Stacking rewards what a "
            "model adds to the mixture: one that is often sharp but sometimes far out scores badly alone, "
            "and similar models split their weight."
        )


def _on_gains(fit: StackFit) -> Iterator[str]:
    if fit.held_out is None:
        yield "No rows were held out, so nothing here shows whether the fit beats equal weights."
        return
    rival = "constant" if fit.inputs else "equal"
    gain, error = fit.held_out.gain_over(rival)
    if abs(gain) < _NEGLIGIBLE_GAIN:
        yield f"The fit scores as {rival} weights do: the held-out rows support nothing more elaborate."
    elif gain < 0:
        yield f"On held-out rows the fit is worse than {rival} weights: what it learns does not carry over."
    elif gain < 2 * error:
        yield f"The gain over {rival} weights is under two standard errors, so it may be chance."
    if fit.cv_results is not None and len(fit.cv_results) > 1:
        yield "The held-out rows also chose the settings, so the gains are a little flattering."
    if len(getattr(fit, "params", ())) > 1:
        yield "The held-out score is the best grid point's, while the weights are the mean of those kept."
    if fit.held_out.random:
        yield (
            "The folds are random rows. If rows share a season or an outcome, that rewards overfitting: "
            "name the column that groups them."
        )
