"""How reliable probabilities of an event are."""

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy.optimize import isotonic_regression

from densitystack.core.arguments import Columns, Names, as_list, check_integer, check_number, check_seed
from densitystack.core.arrays import Floats, Integers
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, listing, warn
from densitystack.core.labels import describe_row, label
from densitystack.core.limits import check_limit
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import Observations
from densitystack.scoring.score import Outcomes

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_MOST_BAND_POINTS = 1000


@dataclass(frozen=True, eq=False, repr=False)
class ReliabilityDiagram:
    """What `reliability_diagram` returns.

    Attributes
    ----------
    summary : DataFrame
        For each model, `n` and `brier_score` = `miscalibration` - `discrimination` + `uncertainty`.
    curves : DataFrame
        For each model and distinct `probability`, its count `n`, the fitted `frequency` of the event, and the
        band from `lower` to `upper` in which 90% of a reliable model's curves lie there.
    """

    summary: pd.DataFrame
    curves: pd.DataFrame

    def __repr__(self) -> str:
        return self.summary.to_string(index=False, float_format="{:.4g}".format)

    def plot(self) -> "Figure":
        """A diagram for each model: its curve, the band, and how often it gave each probability."""
        from densitystack.report.plots.reliability import plot_reliability_diagram

        return plot_reliability_diagram(self)


@documented()
def reliability_diagram(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None = None,
    *,
    threshold: float | None = None,
    category: Names | None = None,
    resamples: int = 200,
    seed: int = 0,
    columns: Columns | None = None,
    series: Names | None = None,
) -> ReliabilityDiagram:
    """How often an event happens when a model gives it each probability, without choosing bins.

    The curve is the isotonic regression of the outcomes on the probabilities: the CORP diagram of
    Dimitriadis, Gneiting and Jordan (2021). With S the mean Brier score,

        miscalibration = S(probabilities) - S(curve), discrimination = S(base rate) - S(curve).

    Without `threshold` or `category`, the forecasts are binary: probabilities whose outcomes are 0 or 1, or a
    pmf of two categories, of which the higher is the event.

    Parameters
    ----------
    {forecasts}
    {observations}
    threshold : float, optional
        The event is an outcome above this, for forecasts of a number's distribution.
    category : str or list of str, optional
        The event is an outcome in one of these categories of a pmf.
    resamples : int
        The number of simulations behind the band, which takes the cases to be independent. 0 gives none.
    {seed}
    {columns}
    {series}

    Returns
    -------
    ReliabilityDiagram

    See Also
    --------
    pit_calibration : For forecasts of a number.

    Examples
    --------
    >>> table = pd.DataFrame({"model_id": "a", "case": range(4), "value": [0.2, 0.4, 0.6, 0.8],
    ...                       "observation": [0, 1, 0, 1]})
    >>> reliability_diagram(table)
    model_id  n  brier_score  miscalibration  discrimination  uncertainty
           a  4          0.2           0.075           0.125         0.25
    """
    if threshold is not None and category is not None:
        raise InputError("Give threshold or category, not both.")
    threshold = None if threshold is None else check_number("threshold", threshold)
    categories = None if category is None else [label(each) for each in as_list(category)]
    resamples = check_integer("resamples", resamples, at_least=0)
    check_limit("bootstrap resamples", resamples)
    forecasts, observations = as_pair(forecasts, observations, columns=columns, series=series, final=True)
    cases = _cases(forecasts, Outcomes(forecasts.tasks, observations), threshold, categories)
    summary, curves = [], []
    for model, rows in cases.groupby("model"):
        probability, happened = rows["probability"].to_numpy(), rows["happened"].to_numpy()
        distinct, group, counts = np.unique(probability, return_inverse=True, return_counts=True)
        curve = _isotonic(np.bincount(group, happened), counts)
        score, least, base = (
            np.mean((given - happened) ** 2) for given in (probability, curve[group], happened.mean())
        )
        parts = {"miscalibration": score - least, "discrimination": base - least, "uncertainty": base}
        name = {names.MODEL: forecasts.models[model]}
        summary.append(name | {"n": len(rows), "brier_score": score} | parts)
        lower, upper = _band(distinct, counts, resamples, np.random.default_rng(check_seed(seed)))
        fitted = {"probability": distinct, "n": counts, "frequency": curve, "lower": lower, "upper": upper}
        curves.append(pd.DataFrame(name | fitted))
    return ReliabilityDiagram(pd.DataFrame(summary), pd.concat(curves, ignore_index=True))


def _cases(
    forecasts: Forecasts, outcomes: Outcomes, threshold: float | None, categories: list[str] | None
) -> pd.DataFrame:
    """The probability and outcome of the event, once for each model and task."""
    parts = []
    for block in forecasts.blocks:
        if (event := _event(block, outcomes, threshold, categories)) is None:
            continue
        if (outside := (event[0] < 0) | (event[0] > 1)).any():
            where = describe_row(forecasts.labels(block), int(outside.argmax()))
            raise InputError(f"The probability of {where} is not between 0 and 1. Write 30% as 0.3.")
        parts.append(
            pd.DataFrame(
                {"model": block.model, "task": block.task, "probability": event[0], "happened": event[1]}
            )
        )
    if not parts:
        raise InputError(
            f"None of these {listing(forecasts.output_types)} forecasts gives the event a probability. "
            "Unless they are binary, say what it is: a threshold for numbers, or a category of a pmf."
        )
    cases = pd.concat(parts).dropna().drop_duplicates(["model", "task"])
    if cases.empty:
        raise InputError("None of the forecasts has an observation.")
    if (
        names.TARGET in forecasts.tasks
        and len(targets := forecasts.tasks[names.TARGET].take(cases["task"]).unique()) > 1
    ):
        raise InputError(
            f"The targets {listing(targets)} would share each curve, where their errors may cancel. "
            "Choose one, with forecasts.select(target=NAME)."
        )
    if left_out := len(forecasts) - len(cases):
        warn(f"{left_out:,} forecasts were left out: unobserved, of something else, or a second type.")
    return cases


def _event(
    block: Block, outcomes: Outcomes, threshold: float | None, categories: list[str] | None
) -> tuple[Floats, Floats] | None:
    kind, numbers = block.kind, outcomes.numbers[block.task]
    if (
        threshold is None
        and categories is None
        and kind.is_distribution
        and outcomes.is_event[block.task].all()
    ):
        threshold = 0.5
    if threshold is not None:
        if not kind.is_of_numbers(block):
            return None
        above = 1 - kind.of_numbers(block).cdf(np.full(len(block), threshold))
        return above.round(12), np.heaviside(numbers - threshold, 0)
    if kind.is_mean and categories is None and (is_event := outcomes.is_event[block.task]).any():
        return np.where(is_event, block.values[:, 0], np.nan), numbers
    if not kind.sums_to_one or (categories is None and not (len(block.ids) == 2 and block.ordered)):
        return None
    chosen = np.array([False, True]) if categories is None else np.isin(block.ids, categories)
    if not chosen.any():
        return None
    if absent := set(categories or ()) - set(block.ids):
        raise InputError(f"The category {listing(absent)} is none of {listing(block.ids)}.")
    column = outcomes.of(block)
    happened = np.where(np.isnan(column), np.nan, np.isin(column, np.flatnonzero(chosen)))
    return np.minimum(block.values[:, chosen].sum(axis=1), 1).round(12), happened


def _isotonic(events: Floats | Integers, counts: Integers) -> Floats:
    return np.asarray(isotonic_regression(events / counts, weights=counts).x)


def _band(probabilities: Floats, counts: Integers, resamples: int, random: np.random.Generator) -> Floats:
    """The 5% and 95% quantiles of the curve, where outcomes are drawn with the forecasts' probabilities."""
    if not resamples:
        return np.full((2, len(counts)), np.nan)
    kept = np.unique(np.linspace(0, len(counts) - 1, _MOST_BAND_POINTS).round().astype(int))
    curves = [_isotonic(random.binomial(counts, probabilities), counts)[kept] for _ in range(resamples)]
    ends = np.quantile(curves, [0.05, 0.95], axis=0)
    return np.array([np.interp(probabilities, probabilities[kept], end) for end in ends])
