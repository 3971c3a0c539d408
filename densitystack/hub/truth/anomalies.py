"""A hub's list of the outcomes that it leaves unscored."""

from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import pandas as pd

from densitystack.core.errors import InputError, suggestion
from densitystack.forecasts import names
from densitystack.forecasts.parsing.columns import OBSERVATION_ALIASES, plain_name
from densitystack.forecasts.parsing.findings import located
from densitystack.forecasts.parsing.labels import label
from densitystack.forecasts.parsing.outcomes import observation_table
from densitystack.hub.truth.tables import TruthReader
from densitystack.io.files import parse_table
from densitystack.io.raw import read_bytes

_OF_FIGURES = (names.OBSERVATION, names.VALUE, names.AS_OF)
_REASONS = ("anomaly", "reason", "description", "note", "notes", "comment")


def read_anomalies(file: Path, reader: TruthReader, ignored: Iterable[str] = ()) -> pd.DataFrame:
    """The keys of the listed outcomes, but for those whose reason matches one of the `ignored` patterns."""
    with located(str(file)):
        table, untyped = parse_table(read_bytes(file))
        if not len(table):
            return pd.DataFrame()
        reason = next((name for name in table if plain_name(name) in _REASONS), None)
        reasons = table[reason].astype(object).map(label) if reason else pd.Series("", table.index)
        known, kept = list(reasons.unique()), pd.Series(True, table.index)
        for pattern in ignored:
            if not (matches := [text for text in known if text == pattern or fnmatchcase(text, pattern)]):
                raise InputError(f"No anomaly has the reason {pattern!r}. {suggestion(pattern, known)}")
            kept &= ~reasons.isin(matches)
        outcomes = (names.OBSERVATION, *OBSERVATION_ALIASES[names.OBSERVATION], *_REASONS)
        keys = table.loc[kept, [name for name in table if plain_name(name) not in outcomes]]
        if not len(keys):
            return pd.DataFrame()
        given = {role: own for role, own in reader.naming.given.items() if role not in _OF_FIGURES}
        naming = replace(reader.naming, given=given)
        frame = observation_table(keys.assign(observation=0.0), naming, untyped=untyped)
        if names.TARGET_DATE not in frame:
            raise InputError("The anomalies have no dates. Add target_end_date, or set `anomalies = false`.")
    return reader.hubs_labels(frame.drop(columns=[names.OBSERVATION, names.AS_OF], errors="ignore"))
