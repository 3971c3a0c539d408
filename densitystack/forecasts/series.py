"""Which task columns tell time series apart, where the user has not said."""

import re
from collections.abc import Sequence

import pandas as pd

from densitystack.core.labels import plain_name
from densitystack.forecasts import names
from densitystack.forecasts.distinct import group_numbers

_IDS = (names.LOCATION, "unique_id", "item_id")
_CLOCK = re.compile(
    r"(.*_)?(iso|epi|mmwr)?(year|season|quarter|month|week|day|hour|minute|date|time|period|round|origin)s?"
    r"(_(of_.*|ahead|id|no|num|number|index|idx))?|t|h|(.*_)?(step|lead|lag|horizon|ahead)s?(_.*)?"
)


def default_series(tasks: pd.DataFrame, outcomes: pd.DataFrame | None = None) -> list[str]:
    """`location`, the other columns of text, and those of numbers without which tasks would merge.

    `outcomes` has the task columns and `observation`. A series has outcomes of its own.

    >>> default_series(pd.DataFrame({"reference_date": 1, "store": [1, 2], "population": [800, 90]}))
    ['store']
    """
    spare = [name for name in tasks if name not in names.USUAL_TASKS]
    labels = [name for name in spare if pd.api.types.is_string_dtype(tasks[name].dtype)]
    numbers = [name for name in spare if tasks[name].dtype.kind in "iufb" and name not in _IDS]
    numbers = [name for name in numbers if not _CLOCK.fullmatch(plain_name(name))]
    # Without a time, a number may as well count the cases of one series.
    has_time = any(tasks[name].dtype.kind == "M" or _CLOCK.fullmatch(plain_name(name)) for name in tasks)
    numbered = telling_columns(tasks, numbers) if has_time else []
    if outcomes is not None:
        known = outcomes.filter([*tasks.columns.difference(numbers), *numbered, names.OBSERVATION])
        numbered = [name for name in numbered if name in known and _has_own_outcomes(known, name)]
    return [name for name in tasks if name in (*_IDS, *labels, *numbered)]


def telling_columns(table: pd.DataFrame, candidates: Sequence[str]) -> list[str]:
    """The candidates that are needed to tell rows apart. Of two that would do, the plainer is kept."""
    if not candidates:
        return []
    kept, count = list(table.columns), _count(table)

    def intricacy(name: str) -> tuple[int, int]:
        values = table[name].dropna().unique()
        return len(values), max((len(str(value)) for value in values[:100]), default=0)

    for name in sorted(candidates, key=intricacy, reverse=True):
        others = [column for column in kept if column != name]
        if _count(table[others]) == count:
            kept = others
    return [name for name in candidates if name in kept]


def _has_own_outcomes(outcomes: pd.DataFrame, name: str) -> bool:
    rest = outcomes.dropna(subset=names.OBSERVATION).drop(columns=name)
    return _count(rest) > _count(rest.drop(columns=names.OBSERVATION))


def _count(table: pd.DataFrame) -> int:
    return int(group_numbers(table).max(initial=-1)) + 1
