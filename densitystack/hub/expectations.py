"""What a submission can get wrong and still be a valid table, so that its team would vanish unnoticed."""

import re
from collections.abc import Callable, Collection, Iterator, Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing
from densitystack.core.labels import describe_row, label, plain_name
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.parsing.columns import FORECAST_ALIASES
from densitystack.hub.config import HubConfig

_ROUNDS = {names.REFERENCE_DATE, "origin_date", "forecast_date", "nowcast_date"}
_ISO_DATE = re.compile(r"\d{4}-\d\d-\d\d")
OTHER_ROUND = "The file's name has the round"
NO_ROWS = "There are no rows with values. Add the forecasts, or remove the file."
CLOUD_COLUMNS = ("round_id", names.MODEL)
"""What the hubverse adds to each submission when it copies a hub to the cloud."""
_LARGEST = 1e150
"""Beyond this, a square overflows."""


@dataclass(frozen=True)
class Expectations:
    """The columns that every row must fill, and the labels that the hub lists for those of text.

    With a `round_step`, a file is refused if it is empty, or if its rows' round is a multiple of so many
    days from its name's.
    """

    filled: frozenset[str] = frozenset({names.TARGET, names.LOCATION, *_ROUNDS})
    listed: Mapping[str, frozenset[str]] = field(default_factory=dict)
    round_step: int | None = None

    @classmethod
    def of(cls, config: HubConfig | None) -> "Expectations":
        tasks = list(config.model_tasks()) if config else []
        if not tasks:
            return cls()
        filled, listed = set(), {}
        for name in {name for task in tasks for name in task.columns}:
            own = [task.columns[name].values if name in task.columns else () for task in tasks]
            values = [value for each in own for value in each]
            if all(own):
                filled.add(plain_name(name))
            if values and all(isinstance(value, str) and not _ISO_DATE.fullmatch(value) for value in values):
                listed[plain_name(name)] = frozenset(_bare(str(value)) for value in (*values, "", "NA"))
        return cls(frozenset(filled), listed)

    def remarks(
        self, header: Collection[str], cells: Callable[[str], list[object]], implied: Mapping[str, str]
    ) -> Iterator[tuple[str, str]]:
        """Each oddity with its example, or an error. `cells` gives a column's distinct values, and `implied`
        what the file's name can be trusted for."""
        for column in header:
            name = plain_name(column)
            is_model = name in (names.MODEL, *FORECAST_ALIASES[names.MODEL])
            if not (is_model or name in self.filled or name in self.listed or name in _ROUNDS):
                continue
            texts = {"" if value is None else label(value).strip() for value in cells(column)}
            if name in self.filled and ("" in texts or (name == names.TARGET and "NA" in texts)):
                raise InputError(f"Some rows have no {column}. Fill it in, or remove them.")
            if name in self.listed and (
                stray := sorted(t for t in texts if _bare(t) not in self.listed[name])
            ):
                yield (
                    "Submissions have labels that the hub does not list",
                    f"{column} {listing(stray, most=3)}",
                )
            if is_model and (others := sorted(texts - {implied[names.MODEL]})):
                yield "Submissions name another model than their folder does", listing(others, most=3)
            if name in _ROUNDS and (day := implied.get(names.REFERENCE_DATE)):
                dates = {text for text in texts if _ISO_DATE.fullmatch(text)} - {day}
                if dates and len(_ROUNDS & set(map(plain_name, header))) == 1:
                    self._check_round(day, sorted(dates))
                    yield (
                        "Submissions hold another round than their name says",
                        listing(sorted(dates), most=3),
                    )

    def _check_round(self, named: str, stated: list[str]) -> None:
        offsets = (pd.to_datetime(stated, errors="coerce") - pd.Timestamp(named)).days
        if self.round_step and (offsets % self.round_step == 0).any():
            raise InputError(f"{OTHER_ROUND} {named}, but its rows have {listing(stated)}.")


def is_cloud_copy(header: Collection[str]) -> bool:
    return set(CLOUD_COLUMNS) <= set(header)


def check_size(forecasts: Forecasts) -> None:
    """Refuse a value that would overflow whatever it is combined with."""
    for block in forecasts.blocks:
        if block.values.size and max(block.values.max(), -block.values.min()) > _LARGEST:
            row, column = np.unravel_index(np.abs(block.values).argmax(), block.values.shape)
            where = describe_row(forecasts.labels(block.take(np.array([row]))), 0)
            raise InputError(
                f"The value {block.values[row, column]:.4g} for {where} is too large to use. Correct it."
            )


def all_named(paths: Collection[Path | str], most: int = 10) -> str:
    """
    >>> all_named(["a", "b", "c"], most=2)
    'a; b; and 1 more'
    """
    return "; ".join(
        [*map(str, list(paths)[:most]), *[f"and {len(paths) - most} more"] * (len(paths) > most)]
    )


def _bare(text: str) -> str:
    """A spreadsheet drops a code's leading zeros, and reading restores them."""
    return text.lstrip("0") if text.isdigit() else text
