"""Filters on models and tasks."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, field
from fnmatch import fnmatchcase
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import as_list
from densitystack.core.arrays import Booleans
from densitystack.core.errors import InputError, check_choice, listing, suggestion, warn
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.forecasts.parsing.labels import convert_like
from densitystack.forecasts.parsing.times import parse_times, time_kind


@dataclass(frozen=True)
class Selection:
    """Which forecasts to keep. `values` holds the wanted values of task columns and of `output_type`."""

    models: tuple[str, ...] | None = None
    exclude: tuple[str, ...] = ()
    start: Any = None
    end: Any = None
    values: dict[str, list[Any]] = field(default_factory=dict)

    @classmethod
    def of(
        cls, model: Any = None, exclude: Any = None, start: Any = None, end: Any = None, **values: Any
    ) -> "Selection":
        wanted = {name: as_list(value) for name, value in values.items() if value is not None}
        for output_type in wanted.get(names.OUTPUT_TYPE, ()):
            check_choice(names.OUTPUT_TYPE, output_type, OUTPUT_TYPES)
        for name, time in (("start", start), ("end", end)):
            if time is not None and parse_times([time], name).isna().any():
                raise InputError(f"{name} must be a time; got {time!r}.")
        models = None if model is None else tuple(map(str, as_list(model)))
        return cls(models, () if exclude is None else tuple(map(str, as_list(exclude))), start, end, wanted)

    def keeps_model(self, name: str) -> bool:
        return (self.models is None or _matches(name, self.models)) and not _matches(name, self.exclude)

    def keeps(self, frame: pd.DataFrame) -> Booleans:
        """Which rows pass the filters on the columns that the table has."""
        keep = np.ones(len(frame), bool)
        if names.MODEL in frame and (self.models is not None or self.exclude):
            models = frame[names.MODEL]
            keep &= models.isin([name for name in models.unique() if self.keeps_model(name)]).to_numpy()
        for name, wanted in self.values.items():
            if name in frame:
                keep &= frame[name].isin(_like(wanted, frame[name])).to_numpy(bool, na_value=False)
        if names.REFERENCE_DATE in frame and (made := frame[names.REFERENCE_DATE]).notna().any():
            if self.start is not None:
                keep &= (made >= _like([self.start], made).iloc[0]).to_numpy(bool, na_value=False)
            if self.end is not None:
                keep &= (made <= _like([self.end], made).iloc[0]).to_numpy(bool, na_value=False)
        return keep

    def keeps_days(self, days: pd.Series) -> Booleans:
        """Which calendar days may hold a wanted `reference_date`. All may, if the filters are not days."""
        bounds = (self.start, self.end, *self.values.get(names.REFERENCE_DATE, ()))
        for time in (parse_times([bound], names.REFERENCE_DATE) for bound in bounds if bound is not None):
            if time_kind(time) != "dates" or (time != time.dt.normalize()).any():
                return np.ones(len(days), bool)
        return self.keeps(days.to_frame(names.REFERENCE_DATE))

    def explain(self, seen: Mapping[str, Collection[str]], *, is_empty: bool) -> None:
        """Refuse an empty result, and warn of a wanted name that nothing has."""
        wanted = {name: list(map(label, values)) for name, values in self.values.items()}
        for name, patterns in {**wanted, names.MODEL: list(self.models or ())}.items():
            for pattern in patterns if seen.get(name) else ():
                if not any(_matches(text, [pattern]) for text in seen[name]):
                    message = f"No forecast has {name} {pattern!r}. {suggestion(pattern, seen[name])}"
                    if is_empty:
                        raise InputError(message)
                    warn(message)
        if is_empty:
            given = {"model": self.models, "exclude": self.exclude, "start": self.start, "end": self.end}
            filters = [
                f"{name}={value}" for name, value in (given | wanted).items() if value not in (None, ())
            ]
            if filters:
                raise InputError(f"No forecast passes the filters {listing(filters)}. Loosen them.")
            raise InputError("There are no forecasts: the table has no rows with a value.")


def _matches(name: str, patterns: Collection[str]) -> bool:
    return any(name == pattern or fnmatchcase(name, label(pattern)) for pattern in patterns)


def _like(values: list[Any], column: pd.Series) -> pd.Series:
    wanted = pd.Series(values, name=column.name)
    if isinstance(column.dtype, pd.DatetimeTZDtype):
        wanted = parse_times(values, column.name)
        if time_kind(wanted) == "dates":
            wanted = wanted.dt.tz_localize(column.dt.tz, ambiguous="NaT", nonexistent="shift_forward")
    return convert_like(wanted, column)
