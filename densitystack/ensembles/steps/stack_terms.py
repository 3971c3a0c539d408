"""The covariates of the `stack` weighter, as a sparse design with a row for each forecast."""

import numpy as np
import pandas as pd
from scipy import sparse

from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, suggestion
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Round
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.clock import instants

_MOST = 2.0


class Design:
    """A constant for each model, and each model's own effect of each covariate."""

    def __init__(self, covariates: tuple[str, ...]) -> None:
        self.covariates = covariates
        self._widths, self._trends = Growing(per="forecast"), _Trends()

    def terms(self, now: Round, members: Block) -> sparse.csr_array:
        """`members` are whole tasks."""
        model, ones = pd.factorize(members.model)[0], np.ones(len(members))
        effects = [(model, ones)]
        for name in self.covariates:
            if name in now.current_tasks:
                effects.append(
                    (pd.factorize(now.groups([name])[members.task] * len(now.models) + model)[0], ones)
                )
            elif name not in ("trend", "width"):
                advice = suggestion(name, [*now.current_tasks, "trend", "width"])
                raise InputError(f"There is no covariate {name!r}. {advice}")
            elif not members.kind.holds_probabilities:
                values = self._trends.at(now)[members.task] if name == "trend" else self._width(now, members)
                # Every model shares one effect, and departs from it by its own.
                effects += [(model, values), (0 * model, values)]
        columns, values = (np.column_stack(each) for each in zip(*effects, strict=True))
        sizes = columns.max(axis=0) + 1
        starts = np.arange(len(members) + 1) * len(effects)
        return sparse.csr_array((values.ravel(), (columns + sizes.cumsum() - sizes).ravel(), starts))

    def _width(self, now: Round, members: Block) -> Floats:
        """About log(own / typical interquartile range), but within 2 of zero, even for a width of nothing."""
        self._widths.fill_to(now.first_row + len(now.current), np.nan)
        widths, rows = self._widths.values, now.rows_of(members.tasks)
        if (is_new := np.isnan(widths[rows])).any():
            new = members.take(is_new)
            own = np.diff(new.kind.quantiles(new, np.array([0.25, 0.75])))[:, 0]
            typical = new.by_task.spread(new.by_task.lower_median(own))
            total = own + typical
            widths[rows[is_new]] = np.divide(_MOST * (own - typical), total, where=total > 0, out=0 * total)
        return widths[rows]


class _Trends:
    """For each task, the change between the last two outcomes that were out when it was forecast, over the
    mean size of the series' changes up to then. All are in today's vintage, so a revision starts them afresh.
    """

    def __init__(self) -> None:
        self._round, self._by_task = -2, Growing()
        # The latest outcome, the number of changes, their summed size, and the trend.
        self._by_series = Growing((4,))

    def at(self, now: Round) -> Floats:
        if names.TARGET_DATE not in now.current_tasks:
            raise InputError(f"The covariate 'trend' needs the column {names.TARGET_DATE}.")
        if now.round == self._round + 1 and _has_only_new_outcomes(now):
            self._extend(now, np.append(now.changes.tasks, now.current.tasks), now.current.tasks)
        elif now.round != self._round:
            self._by_task, self._by_series = Growing(), Growing((4,))
            self._extend(now, *[np.arange(len(now.task_round))] * 2)
        self._round = now.round
        return self._by_task.values

    def _extend(self, now: Round, told: Integers, new: Integers) -> None:
        """Take in the outcomes of the tasks `told`, and give the `new` tasks their trends."""
        groups = now.groups(now.series_columns)
        self._by_series.fill_to(max(len(self._by_series), groups[new].max() + 1), [np.nan, 0, 0, 0])
        series, released, outcome = _outcomes(now, told)
        latest, count, size, trend = self._by_series.values.T
        is_first, is_last = np.diff(series, prepend=-1) != 0, np.diff(series, append=-1) != 0
        change = outcome - np.where(is_first, latest[series], np.roll(outcome, 1))
        steps = pd.DataFrame({"count": 1.0 - np.isnan(change), "size": np.nan_to_num(np.abs(change))})
        counts, sizes = steps.groupby(series).cumsum().to_numpy().T + np.array([count, size])[:, series]
        trends = np.clip(np.divide(change * counts, sizes, where=sizes > 0, out=0 * sizes), -_MOST, _MOST)
        span = now.round + 1
        found = (
            np.searchsorted(series * span + released, groups[new] * span + now.task_round[new], "right") - 1
        )
        is_own = np.append(series, -1)[found] == groups[new]
        self._by_task.append(np.where(is_own, np.append(trends, 0)[found], trend[groups[new]]))
        self._by_series.values[series[is_last]] = np.column_stack([outcome, counts, sizes, trends])[is_last]


def _has_only_new_outcomes(now: Round) -> bool:
    released = now.known_since_at(np.append(now.changes.tasks, now.current.tasks))
    return bool(np.isin(released, (-1, now.round)).all())


def _outcomes(now: Round, tasks: Integers) -> tuple[Integers, Integers, Floats]:
    """The series, round of release and value of the tasks' distinct outcomes, in that order and by date."""
    dates = now.tasks[names.TARGET_DATE].iloc[tasks]
    date, outcome = instants(dates, dates), now.observed_at(tasks)
    series, released = now.groups(now.series_columns)[tasks], now.known_since_at(tasks)
    rows = np.flatnonzero(np.isfinite(date) & ~np.isnan(outcome))
    rows = rows[np.lexsort((date[rows], series[rows]))]
    rows = rows[(np.diff(series[rows], prepend=-1) != 0) | (np.diff(date[rows], prepend=np.nan) != 0)]
    rows = rows[np.lexsort((released[rows], series[rows]))]
    return series[rows], released[rows], outcome[rows]
