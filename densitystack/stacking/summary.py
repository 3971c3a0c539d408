"""A fit's summary: how complex it is, whether it pays, and why it may surprise."""

import textwrap
from collections.abc import Iterator, Sequence
from dataclasses import dataclass

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats
from densitystack.core.errors import listing
from densitystack.stacking.cross_validation import HeldOut

_NEGLIGIBLE_WEIGHT = 0.005
_NEGLIGIBLE_EDF = 0.05
_CLEARLY_HEAVIER = 1.1
_NEGLIGIBLE_GAIN = 2e-4


@dataclass(frozen=True, eq=False, repr=False)
class StackSummary:
    """`gains` has the held-out mean log density of the fit and its rivals, and the fit's gain over each."""

    title: str
    terms: pd.DataFrame
    models: pd.DataFrame
    gains: pd.DataFrame
    notes: tuple[str, ...]

    def __repr__(self) -> str:
        tables = [table for table in (self.terms, self.models, self.gains) if len(table)]
        shown = [table.to_string(index=False, float_format="{:.5g}".format, na_rep="") for table in tables]
        return "\n\n".join([self.title, *shown, *(textwrap.fill(note, 100) for note in self.notes)])


def describe_models(names: Sequence[str], weights: Floats | None, held_out: HeldOut | None) -> pd.DataFrame:
    models = pd.DataFrame({"model": names})
    if weights is not None:
        models["mean_weight"] = weights
    return models if held_out is None else models.merge(held_out.models, on="model")


def gains_table(held_out: HeldOut | None, other: HeldOut | None) -> pd.DataFrame:
    rows = []
    if held_out is not None:
        rows.append(("this fit", held_out.mean("stack"), np.nan, np.nan))
        rows += [(name, held_out.mean(name), *held_out.gain_over(name)) for name in ("constant", "equal")]
        if other is not None:
            rows.append(("other fit", other.mean("stack"), *held_out.gain_over(other)))
    return pd.DataFrame(rows, columns=["weights", "held_out_log_density", "gain", "standard_error"])


def notes_on_terms(terms: pd.DataFrame) -> Iterator[str]:
    if "edf" in terms and len(flat := terms["term"][1:][terms["edf"][1:] < _NEGLIGIBLE_EDF]):
        yield f"The penalty leaves almost nothing of {listing(flat)}, which the formula could do without."


def notes_on_models(models: pd.DataFrame) -> Iterator[str]:
    if "mean_weight" not in models:
        return
    if len(unused := models["model"][models["mean_weight"] < min(_NEGLIGIBLE_WEIGHT, 0.1 / len(models))]):
        yield f"Almost no weight goes to {listing(unused)}: the other models already cover what that adds."
    if "log_density" not in models:
        return
    best, heaviest = (models["model"][models[column].idxmax()] for column in ("log_density", "mean_weight"))
    weights = models.set_index("model")["mean_weight"]
    if weights[heaviest] > _CLEARLY_HEAVIER * weights[best] and np.isfinite(models["log_density"].max()):
        yield (
            f"{best!r} scores best alone, yet {heaviest!r} has the most weight. Stacking rewards what a "
            "model adds to the mixture: one that is often sharp but sometimes far out scores badly alone, "
            "and similar models split their weight."
        )


def notes_on_gains(held_out: HeldOut | None, rival: str, tried: int, kept: int) -> Iterator[str]:
    """`tried` counts the settings that were scored, and `kept` those whose weights are averaged."""
    if held_out is None:
        yield "No rows were held out, so nothing here shows whether the fit beats equal weights."
        return
    gain, error = held_out.gain_over(rival)
    if abs(gain) < _NEGLIGIBLE_GAIN:
        yield f"The fit scores as {rival} weights do: the held-out rows support nothing more elaborate."
    elif gain < 0:
        yield f"On held-out rows the fit is worse than {rival} weights: what it learns does not carry over."
    elif gain < 2 * error:
        yield f"The gain over {rival} weights is under two standard errors, so it may be chance."
    if tried > 1:
        yield "The held-out rows also chose the settings, so the gains are a little flattering."
    if kept > 1:
        yield "The held-out score is the best grid point's, while the weights are the mean of those kept."
    if held_out.random:
        yield (
            "The folds are random rows. If rows share a season or an outcome, that rewards overfitting: "
            "name the column that groups them."
        )
