"""A backtest, taken one target and output type at a time."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, warn
from densitystack.ensembles.backtest_result import METHOD, WEIGHT, BacktestResult
from densitystack.ensembles.leaderboard import leaderboard
from densitystack.forecasts import names
from densitystack.forecasts.clock import is_count, is_period
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.parsing.labels import label
from densitystack.hub.job.pools import of_target
from densitystack.hub.layouts import forecasts_hub
from densitystack.io.files import read_table
from densitystack.scoring.comparison.panel import main_score

SEASON = "season"
_USUAL_FIRST_MONTH = 8
_NAME = "location_name"


@dataclass(frozen=True, eq=False)
class Standing:
    """How the methods and benchmarks did on one target and output type. `places` names location codes."""

    result: BacktestResult
    target: str
    output_type: str
    scores: pd.DataFrame
    metric: str
    baseline: str
    places: Mapping[str, str]

    @property
    def title(self) -> str:
        return (
            f"{self.target}, {self.output_type} forecasts" if self.target else f"{self.output_type} forecasts"
        )

    @cached_property
    def board(self) -> pd.DataFrame:
        return self.board_by()

    @property
    def methods(self) -> list[str]:
        """Best first."""
        return [name for name in self.board[names.MODEL] if name in self.result.forecasts.models]

    def board_by(self, *columns: str) -> pd.DataFrame:
        return leaderboard(self.scores, self.baseline, list(columns), list(self.result.forecasts.series))

    def own(self, forecasts: Forecasts) -> Forecasts:
        return of_target(forecasts, self.target, [self.output_type])

    def weights_by_round(self, method: str) -> pd.DataFrame:
        """Each model's mean weight over all the tasks of each round."""
        weights = self.result.weights
        own = (weights[METHOD] == method) & (weights[names.OUTPUT_TYPE] == self.output_type)
        own &= weights.get(names.TARGET, self.target) == self.target
        totals = weights[own].groupby([names.REFERENCE_DATE, names.MODEL])[WEIGHT].sum()
        return (totals / totals.groupby(level=0).transform("sum")).reset_index()


def standings(result: BacktestResult, places: Mapping[str, str] | None = None) -> list[Standing]:
    """Where the baseline has no forecasts, the next benchmark stands in, or else the last method."""
    methods, benchmarks = result.forecasts.models, result.benchmarks.models
    scores = result.scores
    if SEASON not in scores and not is_count(scores[names.REFERENCE_DATE]):
        scores = scores.assign(**{SEASON: seasons(scores[names.REFERENCE_DATE])})
    found = []
    targets = scores.get(names.TARGET, pd.Series("", scores.index))
    for (target, output_type), own in scores.groupby([targets, names.OUTPUT_TYPE], observed=True):
        present = set(own[names.MODEL].unique())
        if (metric := main_score(own)) and present & set(methods):
            candidates = (result.baseline, *benchmarks, *reversed(methods))
            reference = next(name for name in candidates if name in present)
            found.append(Standing(result, target, output_type, own, metric, reference, places or {}))
    return sorted(found, key=lambda standing: standing.output_type != "quantile")


def hindsight_lines(standing: Standing, boards: pd.DataFrame) -> list[str]:
    """How the best method did against what could have been chosen with hindsight, from `summary`'s rows."""
    own = _rows_of(standing, boards)
    own = own[own[names.MODEL] == standing.methods[0]].dropna(subset="ratio_to_best_weights")
    return [
        f"With hindsight, {row.model_id} scores {row.ratio_to_best_member:.3f} times the best member "
        f"({row.best_member}), and {row.ratio_to_best_weights:.3f} times the best fixed weights."
        for row in own.itertuples()
    ]


def latest_choices(standing: Standing) -> list[str]:
    """What each method chose in the last round, such as its version or a tuned angle."""
    details = standing.result.details
    if details.empty:
        return []
    lines, keys = [], [METHOD, names.OUTPUT_TYPE, *standing.result.forecasts.tasks]
    for method, own in _rows_of(standing, details).groupby(METHOD, sort=False):
        last = own[own[names.REFERENCE_DATE] == own[names.REFERENCE_DATE].max()]
        chosen = last.drop(columns=keys, errors="ignore").dropna(axis=1, how="all")
        if texts := [f"{name} {_span(column.dropna())}" for name, column in chosen.items()]:
            lines.append(f"In the last round, {method} had {', '.join(texts)}.")
    return lines


def _rows_of(standing: Standing, table: pd.DataFrame) -> pd.DataFrame:
    is_own = table.get(names.TARGET, standing.target) == standing.target
    return table[is_own & (table[names.OUTPUT_TYPE] == standing.output_type)]


def _span(values: pd.Series) -> str:
    if values.dtype.kind not in "iuf":
        return " or ".join(map(label, values.unique()[:3]))
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max())))


def place_names(forecasts: Forecasts) -> dict[str, str]:
    """Each location's name, where the hub has a table of them."""
    hub = forecasts_hub(forecasts)
    for file in hub.location_tables() if hub and names.LOCATION in forecasts.tasks else ():
        try:
            table = read_table(file)
        except InputError as error:
            warn(f"Locations are shown by their codes. {error}")
            continue
        if _NAME in table and len(others := table.columns.drop(_NAME)):
            codes = set(forecasts.tasks[names.LOCATION].dropna().map(label))
            column = max(others, key=lambda name: len(codes & set(table[name].dropna().map(label))))
            unambiguous = table[[column, _NAME]].dropna().drop_duplicates(_NAME, keep=False)
            return {label(code): label(name) for code, name in unambiguous.to_numpy()}
    return {}


def seasons(dates: pd.Series) -> pd.Series:
    """Years that begin in August, or in the nearest month to it that has no round.

    >>> seasons(pd.Series(pd.to_datetime(["2024-11-23", "2025-05-03", "2025-11-22"]))).tolist()
    ['2024-25', '2024-25', '2025']
    """
    times = dates.dt.start_time if is_period(dates) else dates
    month, year = times.dt.month, times.dt.year
    idle = np.setdiff1d(np.arange(1, 13), month.unique())
    first = min(idle, key=lambda own: abs(own - _USUAL_FIRST_MONTH), default=_USUAL_FIRST_MONTH)
    start = year - (month < first)
    spans = year.groupby(start).agg(["min", "max"])
    return start.map({key: f"{a}" if a == b else f"{a}-{b % 100:02}" for key, a, b in spans.itertuples()})
