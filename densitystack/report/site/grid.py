"""The forecasts of one target and output type, with their rounds, horizons and places numbered."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.clock import instants
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import first_rows, sorted_group_numbers
from densitystack.forecasts.observations import Observations

_NOT_OF_A_PLACE = (names.TARGET, names.REFERENCE_DATE, names.HORIZON, names.TARGET_DATE)
_WHOLES = ("us", "usa", "all", "total", "national", "overall")


@dataclass(frozen=True, eq=False)
class Grid:
    """A place is one value of each task column that is not the target or a time: a location and age, say."""

    forecasts: Forecasts
    target: str
    observations: Observations

    @property
    def tasks(self) -> pd.DataFrame:
        return self.forecasts.tasks

    @cached_property
    def block(self) -> Block:
        return self.forecasts.aligned(self.forecasts.output_types[0])

    def rows_of(self, table: pd.DataFrame) -> pd.DataFrame:
        """Those of this target and output type."""
        is_own = table[names.OUTPUT_TYPE] == self.block.output_type
        return table[is_own & (table.get(names.TARGET, self.target) == self.target)]

    @cached_property
    def outcome(self) -> Floats:
        return self.observations.match(self.tasks)

    @cached_property
    def round(self) -> Integers:
        return sorted_group_numbers(self.tasks, [names.REFERENCE_DATE])

    @cached_property
    def dates(self) -> pd.Series:
        """Each round's reference date."""
        return self.tasks[names.REFERENCE_DATE].take(first_rows(self.round)).reset_index(drop=True)

    def rounds_at(self, dates: pd.Series) -> Integers:
        return np.searchsorted(instants(self.dates, self.dates), instants(dates, self.dates))

    @cached_property
    def horizon(self) -> Integers:
        return sorted_group_numbers(self.tasks, [name for name in [names.HORIZON] if name in self.tasks])

    @property
    def horizons(self) -> list[str]:
        return labels(
            self.tasks.reindex(columns=[names.HORIZON])[names.HORIZON].take(first_rows(self.horizon))
        )

    @cached_property
    def place_columns(self) -> list[str]:
        return [name for name in self.tasks if name not in _NOT_OF_A_PLACE and self.tasks[name].notna().any()]

    @cached_property
    def place(self) -> Integers:
        return sorted_group_numbers(self.tasks, self.place_columns)

    @cached_property
    def places(self) -> pd.DataFrame:
        return self.tasks[self.place_columns].take(first_rows(self.place)).reset_index(drop=True)

    def place_labels(self, kept: Booleans, known_as: Mapping[str, str]) -> list[str]:
        """A distinct text for each kept place. Columns that never vary are left out, if another does."""
        varying = [name for name in self.places if self.places[name].nunique(dropna=False) > 1]
        columns = [
            [known_as.get(text, text) if name == names.LOCATION else text for text in labels(column[kept])]
            for name, column in self.places[varying or self.place_columns].items()
        ]
        texts = pd.Series([", ".join(filter(None, row)) for row in zip(*columns, strict=True)] or [""])
        again = texts.groupby(texts).cumcount()
        return [f"{text} ({count + 1})" if count else text for text, count in zip(texts, again, strict=True)]

    @cached_property
    def places_by_size(self) -> Integers:
        """The whole first, which in rates is not the largest. Then by the mean outcome, or else forecast."""
        sizes = pd.Series(self.outcome).groupby(self.place).mean()
        if sizes.isna().all():
            sizes = pd.Series(self.block.values[:, 0]).groupby(self.place[self.block.task]).median()
        order = sizes.sort_values(ascending=False, kind="stable").index.to_numpy()
        wholes = self.places.astype(str).apply(lambda column: column.str.lower()).isin(_WHOLES).sum(axis=1)
        return order[np.argsort(-wholes.to_numpy()[order], kind="stable")]

    def spread_of_places(self, most: float, among: Booleans | None = None) -> Booleans:
        """At least one of the places, evenly from the largest to the smallest."""
        order = self.places_by_size if among is None else self.places_by_size[among[self.places_by_size]]
        kept = np.zeros(len(self.places), bool)
        kept[order[np.linspace(0, len(order) - 1, int(np.clip(most, 1, len(order)))).round().astype(int)]] = (
            True
        )
        return kept

    @property
    def is_dated(self) -> bool:
        """Whether each task is about a time of its own, as a season's peak is not."""
        return names.TARGET_DATE in self.tasks and bool(self.tasks[names.TARGET_DATE].notna().all())


def labels(values: pd.Series) -> list[str]:
    return ["" if pd.isna(value) else label(value) for value in values]
