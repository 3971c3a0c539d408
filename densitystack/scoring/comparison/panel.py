"""A table of scores as dense arrays: a row for each task and a column for each model."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np
import pandas as pd

from densitystack.core.arguments import Names, as_names
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, check_columns, listing, suggestion
from densitystack.core.limits import check_limit
from densitystack.core.tables import as_pandas
from densitystack.forecasts import names
from densitystack.forecasts.distinct import encode, group_numbers, sorted_group_numbers
from densitystack.forecasts.parsing.columns import is_row_number
from densitystack.forecasts.parsing.labels import holds_dates
from densitystack.forecasts.series import default_series
from densitystack.scoring.comparison.differences import default_lags
from densitystack.scoring.metrics import MAIN_SCORES, NOT_LOSSES, is_metric, split_metric

TASK_WEIGHT = "task weight"
_MODEL_COLUMNS = (names.MODEL, "model")
_TIME_COLUMNS = (names.REFERENCE_DATE, "forecast_date", names.TARGET_DATE, "date", "week", "time", "period")
_OUTCOME_COLUMNS = (names.OBSERVATION, names.CATEGORY, "observed")


@dataclass(frozen=True, eq=False)
class Panel:
    """One group's scores, NaN where a model did not forecast a task.

    `series` and `period` number each task's time series and round; `period` is None without a time column.
    `overlap` is the most rounds, less one, that forecast the same date. `tasks` has a row for each task.
    Where tasks have `weights`, these have a mean of 1, and `scores` have been multiplied by them.
    """

    group: dict[str, object]
    models: list[object]
    scores: Floats
    series: Integers
    period: Integers | None
    overlap: int
    tasks: pd.DataFrame
    series_columns: list[str]
    outcome_columns: list[str]
    weights: Floats | None = None

    @cached_property
    def outcome(self) -> Integers:
        """A number for each task, which those that forecast one outcome share."""
        return group_numbers(self.tasks[self.outcome_columns])

    @property
    def description(self) -> str:
        return ", ".join(f"{name} {value}" for name, value in self.group.items())

    def scores_of(self, model: object) -> Floats:
        if model not in self.models:
            return np.full(len(self.scores), np.nan)
        return self.scores[:, self.models.index(model)]

    def lags(self, period: Integers) -> int:
        """For a test over these rounds: at least enough to span those that forecast one date."""
        return max(default_lags(len(np.unique(period))), self.overlap)

    def lonely_models(self) -> list[object]:
        """Those that share no task with another."""
        present = ~np.isnan(self.scores)
        meets = present[present.sum(axis=1) > 1].any(axis=0)
        return [model for model, met in zip(self.models, meets, strict=True) if not met]


@dataclass(frozen=True, eq=False)
class ScoreTable:
    """A table of scores, and the part that each of its columns plays."""

    frame: pd.DataFrame
    metric: str
    model: str
    tasks: list[str]
    by: list[str]
    series: list[str]
    time: str | None
    unscored: tuple[object, ...] = ()
    """The models that have rows, but none with the metric."""

    def panels(self) -> Iterator[Panel]:
        group = sorted_group_numbers(self.frame, self.by)
        for _, rows in self.frame.groupby(group):
            yield self._panel(rows)

    def _panel(self, rows: pd.DataFrame) -> Panel:
        model, models = pd.factorize(rows[self.model], sort=True)
        check_limit("models", len(models), "The table of scores")
        task = self._task_numbers(rows, model)
        tasks = rows.iloc[np.unique(task, return_index=True)[1]]
        check_limit("cells in one array", len(tasks) * len(models), "The table of scores")
        scores = np.full((len(tasks), len(models)), np.nan)
        scores[task, model] = rows[self.metric].to_numpy(float)
        period = None if self.time is None else sorted_group_numbers(tasks, [self.time])
        overlap = 0
        if period is not None and names.TARGET_DATE in tasks:
            rounds = pd.Series(period).groupby(tasks[names.TARGET_DATE].to_numpy()).nunique()
            overlap = int(rounds.to_numpy().max(initial=1)) - 1
        group = {name: rows[name].iloc[0] for name in self.by}
        series = sorted_group_numbers(tasks, self.series)
        leads = (names.REFERENCE_DATE, names.HORIZON) if names.TARGET_DATE in self.tasks else ()
        outcomes = [name for name in self.tasks if name not in leads]
        panel = Panel(group, list(models), scores, series, period, overlap, tasks, self.series, outcomes)
        if TASK_WEIGHT not in tasks:
            return panel
        weights = (tasks[TASK_WEIGHT] / tasks[TASK_WEIGHT].mean()).to_numpy()
        return replace(panel, scores=scores * weights[:, None], weights=weights)

    def _task_numbers(self, rows: pd.DataFrame, model: Integers) -> Integers:
        """Output types compete on a task, unless a model has two of them for it."""
        for columns in ([name for name in self.tasks if name != names.OUTPUT_TYPE], self.tasks):
            task = sorted_group_numbers(rows, columns)
            repeated = pd.Series(task * (model.max() + 1) + model).duplicated().to_numpy()
            if not repeated.any():
                return task
        first = rows[[self.model, *self.tasks]][repeated].astype(str).iloc[0]
        raise InputError(
            f"There is more than one score for {', '.join(f'{k} {v}' for k, v in first.items())}. Remove the "
            "repeats, or name all the columns that identify a task in tasks=."
        )


def read_scores(
    scores: pd.DataFrame,
    *,
    metric: str | None,
    by: Names | None,
    series: Names | None,
    time: str | None,
    tasks: Names | None,
) -> ScoreTable:
    """Check a table of scores, work out its columns' parts, and keep the rows that have the metric."""
    scores = as_pandas(scores)
    if not isinstance(scores, pd.DataFrame) or not scores.columns.is_unique:
        raise InputError("scores must be a table with distinct column names, as score_forecasts returns.")
    model = next((name for name in _MODEL_COLUMNS if name in scores), names.MODEL)
    metric = main_score(scores) if metric is None else metric
    if metric is None:
        raise InputError(
            f"The scores have none of {listing(MAIN_SCORES)}. Name the one to compare in metric=."
        )
    by = [] if by is None else _named(scores, "by", by)
    _check_metric(scores, metric)
    tasks = _task_columns(scores, model, metric) if tasks is None else _named(scores, "tasks", tasks)
    time = _time_column(scores, tasks) if time is None else _named(scores, "time", str(time))[0]
    series = _series_columns(scores, tasks, time) if series is None else _named(scores, "series", series)
    check_columns([model, *by, *tasks, *series, *filter(None, [time])], scores.columns, "the scores")
    if {model, metric} & {*by, *tasks}:
        raise InputError(f"by and tasks take task columns, such as 'horizon', not {model!r} or {metric!r}.")
    frame = scores[scores[metric].notna()]
    if frame.empty:
        raise InputError(f"The column {metric!r} holds no scores. Choose another metric.")
    if frame[model].isna().any():
        raise InputError(f"Some scores have no {model!r}. Name their model, or remove those rows.")
    scored = set(frame[model].unique())
    unscored = tuple(name for name in scores[model].dropna().unique() if name not in scored)
    return ScoreTable(frame, metric, model, tasks, by, series, time, unscored)


def main_score(scores: pd.DataFrame) -> str | None:
    """The first of the usual losses that the table has. A mean aims at the squared error."""
    only_means = names.OUTPUT_TYPE in scores and (scores[names.OUTPUT_TYPE] == "mean").all()
    candidates = ("se_point", *MAIN_SCORES) if only_means else MAIN_SCORES
    return next((name for name in candidates if name in scores and scores[name].notna().any()), None)


def _check_metric(scores: pd.DataFrame, metric: object) -> None:
    if not isinstance(metric, str) or metric not in scores:
        raise InputError(f"There is no metric {metric!r} in the scores. {suggestion(metric, scores.columns)}")
    if split_metric(metric)[0] in NOT_LOSSES:
        raise InputError(f"A lower {metric} is not a better one. Compare a loss, such as wis or log_score.")
    if not pd.api.types.is_numeric_dtype(scores[metric]):
        raise InputError(f"The column {metric!r} must hold numbers; it holds {scores[metric].dtype}.")


def _named(scores: pd.DataFrame, argument: str, given: Names) -> list[str]:
    """Columns by their names here, or by those that they had in the table of forecasts."""
    roles = scores.attrs.get("roles", {})
    return [name if name in scores else roles.get(name, name) for name in as_names(argument, given)]


def _task_columns(scores: pd.DataFrame, model: str, metric: str) -> list[str]:
    """All but the scores. Fractions that aren't needed to tell a model's rows apart are a user's own."""
    others = (model, metric, *_OUTCOME_COLUMNS)
    columns = [name for name in scores if name not in others and not is_metric(name)]
    unusual = [name for name in columns if name not in (*names.USUAL_TASKS, *_TIME_COLUMNS)]
    spare = [name for name in unusual if _has_fractions(scores[name]) or is_row_number(scores[name])]
    needed = [name for name in columns if name not in spare]
    if spare and group_numbers(scores[[model, *needed]]).max(initial=-1) + 1 == len(scores):
        return needed
    return columns


def _has_fractions(column: pd.Series) -> bool:
    return column.dtype.kind == "f" and bool((column != column.round()).any())


def _series_columns(scores: pd.DataFrame, tasks: list[str], time: str | None) -> list[str]:
    """As the forecasts had them. A file loses that, so then as a table of forecasts would have them."""
    series = scores.attrs.get("series")
    if series is None:
        table = scores.filter(tasks).drop(columns=[names.OUTPUT_TYPE, "n_steps"], errors="ignore")
        found = default_series(table.drop_duplicates())
        series = [name for name in found if name != time and not holds_dates(encode(table[name])[1])]
    return [name for name in dict.fromkeys([names.TARGET, *series]) if name in scores]


def _time_column(scores: pd.DataFrame, tasks: list[str]) -> str | None:
    dated = [name for name in tasks if name in scores and scores[name].dtype.kind == "M"]
    return next((name for name in (*_TIME_COLUMNS, *dated) if name in scores), None)
