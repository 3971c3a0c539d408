"""Which columns without intervals, in statsforecast's layout, may be something other than a model."""

import re
from collections.abc import Mapping

import pandas as pd

from densitystack.forecasts import names
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.parsing.columns import IGNORE, SERIES_ID
from densitystack.forecasts.parsing.nixtla import Meaning
from densitystack.forecasts.parsing.numbers import parse_column

# The libraries name a column after its model's class, unless it has an alias.
_MODEL_NAME = re.compile(
    r"(Auto[A-Z]|Seasonal[A-Z]|Seas[A-Z]|Croston|Holt|G?ARCH\b|TimeGPT)"
    r"|.*(ARIMA|ETS|Theta|Naive|Model|Regressor|Regression|WindowAverage|HistoricAverage)\b"
    r"|(SES|SESOpt|CES|RWD|ADIDA|IMAPA|TSB|MSTL|MFLES|TBATS|NHITS|NBEATSx?|Ridge|Lasso)\b"
)
_TIMES_APART = 5


def unlike_forecasts(table: pd.DataFrame, meanings: Mapping[str, Meaning]) -> list[str]:
    """The columns that no library would name so, and whose values don't follow the outcomes or the models.

    In most series they are several times larger or smaller, or they alone never move from cutoff to cutoff.
    """
    with_parts = {meaning.model for name, meaning in meanings.items() if meaning.model != name}
    used = [name for name, meaning in meanings.items() if meaning.output_type != IGNORE]
    unknown = [name for name in used if meanings[name].model not in with_parts]
    unknown = [name for name in unknown if not _MODEL_NAME.match(name)]
    if not unknown:
        return []
    columns = [*used, *table.columns.intersection([names.OBSERVATION])]
    values = pd.DataFrame({name: parse_column(table[name]) for name in columns}).dropna(axis=1, how="all")
    series = group_numbers(table.filter([SERIES_ID, names.LOCATION, names.TARGET]))
    sizes = values.abs().groupby(series).mean()
    levels = values.groupby(series).mean().abs()
    moves = (values.groupby(series).max() > values.groupby(series).min()).any()
    cutoffs = pd.Series(group_numbers(table.filter([names.REFERENCE_DATE])))
    should_move = cutoffs.groupby(series).nunique().max() > 2 and moves.filter(used).any()

    def is_far(name: str, other: str) -> bool:
        # Forecasts near zero are right for outcomes on both sides of it.
        is_apart = (levels[name] > _TIMES_APART * sizes[other]) | (levels[other] > _TIMES_APART * sizes[name])
        return bool(is_apart[sizes[name].notna() & sizes[other].notna()].mean() > 0.5)

    def is_unlike(name: str) -> bool:
        others = values.columns.difference(unknown).tolist() or values.columns.drop(name).tolist()
        is_far_from_all = bool(others) and all(is_far(name, other) for other in others)
        return is_far_from_all or bool(should_move and not moves[name])

    return [name for name in unknown if name in values and is_unlike(name)]
