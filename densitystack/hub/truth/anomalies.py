"""A hub's list of the outcomes that it leaves unscored."""

from collections.abc import Iterable
from dataclasses import replace
from fnmatch import fnmatchcase
from pathlib import Path

import pandas as pd

from densitystack.core.errors import InputError, suggestion
from densitystack.core.labels import label, plain_name
from densitystack.core.located import located
from densitystack.forecasts import names
from densitystack.forecasts.parsing.columns import OBSERVATION_ALIASES
from densitystack.forecasts.parsing.outcomes import observation_table
from densitystack.hub.layouts import Hub
from densitystack.hub.paths import table_stem, tables_in
from densitystack.hub.settings import OpenQuestion, TargetSettings
from densitystack.hub.truth.standard_names import ANOMALIES
from densitystack.hub.truth.tables import TruthReader, file_bytes

_OF_FIGURES = (names.OBSERVATION, names.VALUE, names.AS_OF)
_REASONS = ("anomaly", "reason", "description", "note", "notes", "comment")


def anomalies_file(hub: Hub, rules: TargetSettings, *, search: bool) -> Path | None:
    """The stated one, or with `search` the hub's `anomalies.csv`, if the observations are the hub's too."""
    if rules.anomalies is not None:
        return rules.anomalies if isinstance(rules.anomalies, Path) else None
    paths = rules.observed if isinstance(rules.observed, list) else []
    is_the_hubs = rules.observed is None or any(map(hub.keeps_truth_in, paths))
    if not (search and is_the_hubs and hub.truth_folder.is_dir()):
        return None
    places = (hub.truth_folder, hub.truth_folder / ANOMALIES)
    files = [file for file in tables_in(hub.truth_folder) if file.parent in places]
    found = [file for file in files if "anomal" in file.name.lower()]
    if len(found) > 1 or (found and table_stem(found[0]).lower() != ANOMALIES):
        question = "Which table lists the outcomes to leave unscored? If none does, set `anomalies = false`."
        raise OpenQuestion(question, "anomalies", map(hub.name_of, found))
    return found[0] if found else None


def read_anomalies(file: Path, reader: TruthReader, ignored: Iterable[str] = ()) -> pd.DataFrame:
    """The keys of the listed outcomes, but for those whose reason matches one of the `ignored` patterns."""
    table, untyped = reader.cells(file, file_bytes(file))
    with located(str(file)):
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
        given = {role: name for role, name in reader.naming.given.items() if role not in _OF_FIGURES}
        naming = replace(reader.naming, given=given)
        frame = observation_table(keys.assign(observation=0.0), naming, untyped=untyped)
        if names.TARGET_DATE not in frame:
            raise InputError("The anomalies have no dates. Add target_end_date, or set `anomalies = false`.")
    return reader.with_hubs_labels(frame.drop(columns=[names.OBSERVATION, names.AS_OF], errors="ignore"))
