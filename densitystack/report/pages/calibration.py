"""The page that `densitystack tails` writes."""

import re
import warnings
from typing import Any

import numpy as np
import pandas as pd

from densitystack.calibration.tails import TailCalibration, tail_calibration
from densitystack.calibration.thresholds import THRESHOLD
from densitystack.core.errors import InputWarning
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import sorted_group_numbers
from densitystack.forecasts.observations import Observations
from densitystack.hub.subsets import keep_tasks
from densitystack.report.cells import format_cell
from densitystack.report.site.files import Site
from densitystack.report.site.tails import MOST_GROUPS, tail_curves, tail_points

_MOST_POINTS = 200
_MOST_SENTENCES = 300
_MODELS_AT_FIRST = 2


def middle_threshold(result: TailCalibration) -> Any:
    """The threshold that sentences and breakdowns speak of."""
    thresholds = result.summary[THRESHOLD].unique()
    return thresholds[(len(thresholds) - 1) // 2]


def verdicts(result: TailCalibration) -> pd.DataFrame:
    """One sentence for each model and group."""
    described = result.describe()
    return described[described[THRESHOLD] == middle_threshold(result)].drop(columns=THRESHOLD)


def break_down(forecasts: Forecasts, observations: Observations, **settings: Any) -> dict[str, pd.DataFrame]:
    """A summary by each series column and by horizon, where they vary."""
    tasks = forecasts.tasks
    columns = [
        name for name in (*forecasts.series[:1], names.HORIZON) if name in tasks and tasks[name].nunique() > 1
    ]
    # The pooled result has given these warnings, and the page says that small groups are noisy.
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        return {
            name: tail_calibration(_thinned(forecasts, name), observations, by=name, **settings).summary
            for name in columns
        }


def _thinned(forecasts: Forecasts, column: str) -> Forecasts:
    group = sorted_group_numbers(forecasts.tasks, [column])
    if group.max() < _MOST_POINTS:
        return forecasts
    return keep_tasks(forecasts, np.isin(group, np.linspace(0, group.max(), _MOST_POINTS).round()))


def tails_page(result: TailCalibration, breakdowns: dict[str, pd.DataFrame]) -> Site:
    """A site with one view. Without JavaScript it has the sentences."""
    site, threshold = Site(views=("tails",)), middle_threshold(result)
    by = [key for key in result.keys if key not in (names.MODEL, THRESHOLD)]
    curves = tail_curves(result, THRESHOLD, by)
    tails = site.add(
        **curves,
        label="Threshold",
        usual=curves["levels"].index(str(threshold)),
        scope="A surge is an outcome above the threshold, and q0.75 is that quantile of each location's own.",
        confidence=result.confidence,
    )
    models = result.summary[names.MODEL].unique().tolist()
    points = [{"column": name, "rows": tail_points(table, [name])} for name, table in breakdowns.items()]
    target = site.add(
        title="",
        models=models,
        featured=models[:_MODELS_AT_FIRST],
        tails=tails,
        breakdowns=points,
        mostPoints=_MOST_POINTS,
    )
    notes = [
        re.sub(r": see (\w+)", r", as the column \1 of summary.csv shows", note) for note in result.notes
    ]
    if by and len(result.summary[by].drop_duplicates()) > MOST_GROUPS:
        notes.append(f"An even spread of {len(curves['groups'])} groups is shown. summary.csv has them all.")
    site.contents = {
        "title": "Tail calibration",
        "targets": [{"id": "", "title": "", "file": target}],
        "models": [{"name": model} for model in models],
        "notes": notes,
    }
    sentences = [[labelled(row)] for row in verdicts(result).head(_MOST_SENTENCES).to_dict("records")]
    lead = {"headline": f"At threshold {threshold}", "text": "summary.csv has the figures."}
    site.results.append((lead, {"columns": ["reading"], "rows": sentences, "numeric": [False]}))
    return site


def labelled(row: dict[str, Any]) -> str:
    """A row's sentence, after the values that say whom it is about."""
    keys = [key for key in row if key != "sentence"]
    label = ", ".join(
        str(row[key]) if key == names.MODEL else f"{key} {format_cell(row[key])}" for key in keys
    )
    return f"{label}: {row['sentence']}" if label else row["sentence"]
