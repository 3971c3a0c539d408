"""The file names that a standard layout gives a meaning. No other name says what a table observes."""

import re
from collections.abc import Collection
from pathlib import Path

from densitystack.forecasts.parsing.times import without_date
from densitystack.hub.paths import table_stem

TIME_SERIES = "time-series"
ORACLE = "oracle-output"
ANOMALIES = "anomalies"

_COVID_NAME = re.compile(r"truth(?P<source>_[^-]+)?-(?P<measure>(incident|cumulative) \w+)")
_TARGETS = {
    # The COVID-19 hubs that came before the hubverse, and FluSight in those years.
    "incident cases": ("wk inc case",),
    "incident deaths": ("wk inc death",),
    "incident hospitalizations": ("day inc hosp", "wk inc hosp", "wk inc flu hosp"),
    "cumulative cases": ("wk cum case",),
    "cumulative deaths": ("wk cum death",),
    # FluSight since 2023.
    "target-hospital-admissions": ("wk inc flu hosp",),
    "target-ed-visits-prop": ("wk inc flu prop ed visits",),
}


def undated_name(file: Path) -> str:
    """The name that a table shares with its snapshots.

    >>> undated_name(Path("latest-ILI.csv")), undated_name(Path("2025-01-10-ILI.csv"))
    ('ili', 'ili')
    """
    name = without_date(table_stem(file)).lower().strip(" _-.")
    return re.sub(r"^latest([ _-]|$)|[ _-]latest$", "", name)


def hubverse_name(file: Path) -> str | None:
    """Which of the hubverse's two data sets the file is, or is part of."""
    above = [folder.name for folder in file.parents if "=" not in folder.name]
    folders = above[: above.index("target-data")] if "target-data" in above else above[:1]
    return next((name for name in (TIME_SERIES, ORACLE) if name in (table_stem(file), *folders)), None)


def is_covid_name(file: Path) -> bool:
    """Whether it is named as `truth-Incident Deaths.csv` or `truth_JHU-Incident Deaths.csv` is."""
    return bool(_COVID_NAME.fullmatch(undated_name(file)))


def is_covid_truth(file: Path) -> bool:
    """Whether it is such a hub's own truth, whose name has no source."""
    match = _COVID_NAME.fullmatch(undated_name(file))
    return bool(match and not match["source"])


def named_target(file: Path, targets: Collection[str]) -> str | None:
    """The one among `targets` that a file of this name observes."""
    name = undated_name(file)
    if match := _COVID_NAME.fullmatch(name):
        name = match["measure"]
    found = [target for target in _TARGETS.get(name, ()) if target in targets]
    return found[0] if len(found) == 1 else None
