"""How much each task counts in a comparison."""

from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, check_columns
from densitystack.core.labels import describe_row
from densitystack.core.tables import as_pandas
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.parsing.labels import convert_like
from densitystack.scoring.comparison.panel import TASK_WEIGHT, ScoreTable

WEIGHTS_ENTRY = """
weights : DataFrame, optional
    How much each series or horizon counts: a column `weight`, and the task columns that it depends on. Every
    task needs a weight, and 0 leaves it out. Means are then weighted, and a series counts in a skill score by
    its mean weight.
"""


def weighted(table: ScoreTable, weights: pd.DataFrame | None) -> ScoreTable:
    """The scores whose weight is above 0, each with its weight."""
    if weights is None:
        return table
    weights, frame = as_pandas(weights), table.frame
    if not isinstance(weights, pd.DataFrame) or "weight" not in weights or weights.shape[1] < 2:
        raise InputError("weights must be a table with task columns, such as 'horizon', and 'weight'.")
    given = pd.to_numeric(weights["weight"], errors="coerce").to_numpy(float, na_value=np.nan)
    if (is_bad := ~(np.isfinite(given) & (given >= 0))).any():
        row = describe_row(weights, int(is_bad.argmax()))
        raise InputError(f"A weight must be a number of 0 or more; weights has the row {row}.")
    roles = {name: role for name, role in frame.attrs.get("roles", {}).items() if name not in frame}
    keys = weights.drop(columns="weight").rename(columns=roles)
    check_columns(keys.columns, table.tasks, "the scores' tasks, as weights needs")
    keys = pd.DataFrame({name: convert_like(keys[name], frame[name]) for name in keys})
    listed, scored = np.split(group_numbers(pd.concat([keys, frame[list(keys)]])), [len(keys)])
    if (is_repeat := pd.Index(listed).duplicated()).any():
        raise InputError(f"weights has two rows for {describe_row(keys, int(is_repeat.argmax()))}. Keep one.")
    position = pd.Index(listed).get_indexer(scored)
    if (position < 0).any():
        task = describe_row(frame[list(keys)], int(position.argmin()))
        raise InputError(f"weights has no row for {task}. Add one, with 0 to leave it out.")
    weight = given[position]
    if not weight.any():
        raise InputError("weights leaves nothing to compare, since every task's is 0.")
    return replace(table, frame=frame.assign(**{TASK_WEIGHT: weight})[weight > 0])
