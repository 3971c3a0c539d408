"""Whatever holds the models' out-of-sample log densities, as a table with a column for each model."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_number
from densitystack.core.arrays import Floats
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, listing, warn
from densitystack.forecasts import names
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import first_rows, sorted_group_numbers
from densitystack.forecasts.observations import Observations
from densitystack.stacking.pointwise import check_several
from densitystack.stacking.score_checks import check_all_are_models
from densitystack.stacking.table import DENSITIES, as_table, read_scores

# The key, in a table's `attrs`, of its columns that are not scores.
TASKS = "task_columns"


@documented()
def log_densities(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None = None,
    *,
    floor: float | None = None,
    tails: str = "normal",
    counts: bool | None = None,
    columns: Mapping[str, str] | None = None,
    series: list[str] | None = None,
) -> pd.DataFrame:
    """The table that stacking learns from: each model's log density at what happened.

    Parameters
    ----------
    {forecasts}
    {observations}
    floor : float, optional
        Lower log densities are raised to this, as FluSight's were to -10.
    tails : str
        How quantiles are continued, as in `score_forecasts`.
    counts : bool, optional
        Whether to take the observed count's probability, as in `score_forecasts`.
    {columns}
    {series}

    Returns
    -------
    DataFrame
        A row for each observed task: the task columns, and a column for each model, NaN where it was absent.

    See Also
    --------
    fit_stack : Learns weights from this table.
    score_forecasts : For other scores, with a row for each model and task.

    Examples
    --------
    >>> table = pd.DataFrame({"model_id": list("aabb"), "location": "x", "output_type": "pmf",
    ...     "output_type_id": ["0", "1"] * 2, "value": [0.5, 0.5, 0.9, 0.1], "observation": 1})
    >>> log_densities(table).round(2)
      location     a    b
    0        x -0.69 -2.3
    """
    from densitystack.scoring.score import score_forecasts

    forecasts, observations = as_pair(forecasts, observations, columns=columns, series=series, final=True)
    scores = score_forecasts(forecasts, observations, metrics="log_density", tails=tails, counts=counts)
    tasks = list(forecasts.tasks)
    if clashing := set(tasks).intersection(forecasts.models):
        raise InputError(f"{listing(clashing)} names both a model and a task column. Rename the model.")
    row = sorted_group_numbers(scores, tasks)
    column = pd.Index(forecasts.models).get_indexer(scores[names.MODEL])
    if len(set(zip(row, column, strict=True))) < len(scores):
        kinds = listing(scores[names.OUTPUT_TYPE].unique())
        raise InputError(f"A model forecasts one task in several output types, of {kinds}. Keep one type.")
    values = np.full((row.max(initial=-1) + 1, len(forecasts.models)), np.nan)
    values[row, column] = np.maximum(
        scores["log_density"], -np.inf if floor is None else check_number("floor", floor)
    )
    if unscored := [
        model for model, scores in zip(forecasts.models, values.T, strict=True) if np.isnan(scores).all()
    ]:
        warn(f"No forecast of {listing(unscored)} has both a density and an observation.")
    table = scores[tasks].iloc[first_rows(row)].reset_index(drop=True)
    table = table.join(pd.DataFrame(values, columns=list(forecasts.models)))
    table.attrs = {TASKS: tasks, DENSITIES: list(forecasts.models)}
    return table


def read_log_scores(data: Any, log_scores: Any = None) -> tuple[pd.DataFrame, tuple[str, ...]]:
    """The table of scores and covariates, and its models where the input itself says which they are."""
    if isinstance(data, Forecasts):
        if log_scores is not None:
            raise InputError("Forecasts are scored here, so log_scores has no use. Leave it out.")
        table = log_densities(data)
        # The user knows the task columns by their first names.
        renamed = {name: table[role] for role, name in data.original_names.items() if role in table}
        return table.assign(
            **{name: each for name, each in renamed.items() if name not in table}
        ), data.models
    table = as_table(data)
    if log_scores is None:
        return table, ()
    check_several(log_scores)
    scores = as_table(log_scores, "log_scores")
    if len(scores) != len(table):
        raise InputError(f"log_scores has {len(scores):,} rows and data {len(table):,}. Give one for each.")
    if shared := [name for name in scores if name in table]:
        raise InputError(f"{listing(shared)} is in both data and log_scores. Rename one of them.")
    if isinstance(log_scores, pd.DataFrame) and not (
        scores.index.equals(table.index) or scores.index.equals(pd.RangeIndex(len(scores)))
    ):
        raise InputError("log_scores and data have different row labels. Put their rows in the same order.")
    joined = pd.concat([table, scores.set_axis(table.index)], axis=1)
    joined.attrs = {DENSITIES: scores.attrs.get(DENSITIES, [])}
    return joined, tuple(scores)


def read_models(table: pd.DataFrame, columns: Sequence[str]) -> Floats:
    """The scores in columns that are to be models only because nothing says otherwise."""
    if metrics := [name for name in columns if name in ("log_score", "log_density")]:
        raise InputError(
            f"This is a table of the metric {metrics[0]}, and stacking takes a column of log densities for "
            "each model. Make that with log_densities(forecasts, observations)."
        )
    scores = read_scores(table, columns)
    check_all_are_models(scores, columns, known=table.attrs.get(DENSITIES, ()))
    return scores
