"""How far the built-in members may be trusted now. They earned their weight on fresh, ordinary data."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.errors import InputError
from densitystack.ensembles.engine.history import padded
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.members.history import History
from densitystack.ensembles.members.predictors import known_mean, ratio
from densitystack.ensembles.steps.task_index import TaskIndex
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.clock import instants

STALE, REVISED, UNUSUAL, OFF_SCALE = "stale data", "revised data", "unusual data", "data on another scale"
SHORT = "a short history"

# By how many steps a series' data are older than usual.
_TRUST_WHEN_STALE = np.array([1, 1, 0.5, 0.25, 0])
# Until a series has shown its usual delay, that is at most so many steps, or a week in microseconds.
_DELAY_IN_STEPS, _WEEK = 4, 7 * 86_400e6
# Beyond so many steps ahead, a member needs this many values for each step to have learned its spread.
_NEAR_STEPS, _VALUES_A_STEP = 4, 2
# A change is unusual at so many times this quantile of the series' latest changes, given enough of those.
_UNUSUAL, _LARGE_CHANGE = 2.0, 0.95
_STEPS_READ, _LEAST_CHANGES = 105, 6
_SURPRISE_MEMORY, _LARGEST_SURPRISE = 0.7, 3.0
# An outcome is off the scale at this factor from most models. The half-life is in outcomes.
_FACTOR, _HALF_LIFE = 1.4, 4
_SHARE_TO_DISTRUST, _SHARE_TO_REFUSE = 0.7, 0.9
_ROUNDS_TO_REFUSE, _OUTCOMES_TO_REFUSE = 4, 30


class DataCheck:
    """Finds the series whose data are stale, just revised, out of character, or too few for the horizon."""

    def __init__(self) -> None:
        self.grid = 0
        # For each series, as of the last round. The usual lag is 0 until the series has been forecast.
        self.last_step = np.zeros(0)
        self.latest = np.zeros(0)
        self.usual_lag = np.zeros(0)
        self.usual_surprise = np.zeros(0)

    def has_new_series(self, history: History) -> bool:
        return bool(
            (padded(self.usual_lag, history.latest.shape)[history.series[history.series >= 0]] == 0).any()
        )

    def trust(self, history: History, first_lags: Floats | float = np.inf) -> tuple[Floats, NDArray[Any]]:
        """For each task, a number from 0 to 1, and the reason if it is below 1. Call it once a round.

        `first_lags` is, for each task, the longest lag that may pass for usual if its series is new.
        """
        trust, reasons = np.ones(len(history.series)), np.full(len(history.series), None)
        if (history.series < 0).all():
            return trust, reasons
        for name in ("last_step", "latest", "usual_lag", "usual_surprise"):
            setattr(self, name, padded(getattr(self, name), history.latest.shape))
        last_step = history.start + history.last
        is_same_grid = history.grid == self.grid
        is_unusual, is_revised = self._surprises(history, is_same_grid & (self.usual_lag > 0))
        has_news = (last_step != self.last_step) | (not is_same_grid)
        staleness = self._staleness(history, has_news, first_lags)
        self.grid, self.last_step, self.latest = history.grid, last_step.astype(float), history.latest.copy()
        known, series = history.series >= 0, history.series
        trust[known] = (_TRUST_WHEN_STALE[staleness] * ~(is_unusual | is_revised))[series[known]]
        reasons[trust < 1] = STALE
        reasons[known & is_unusual[series]] = UNUSUAL
        reasons[known & is_revised[series]] = REVISED
        count = (~np.isnan(history.values)).sum(axis=1)[series]
        is_short = (trust > 0) & (history.ahead > _NEAR_STEPS) & (count < _VALUES_A_STEP * history.ahead)
        trust[is_short], reasons[is_short] = 0, SHORT
        return trust, reasons

    def _staleness(self, history: History, has_news: Booleans, first_lags: Floats | float) -> Integers:
        """The lag runs from the last value to the nearest task. Only new data make a longer one usual."""
        lag, first = np.full((2, len(has_news) + 1), np.inf)
        np.fmin.at(first, history.series, first_lags)
        np.minimum.at(lag, history.series, np.maximum(history.ahead, 1).astype(float))
        is_forecast = np.isfinite(lag[:-1])
        lag = np.where(is_forecast, lag[:-1], self.usual_lag)
        self.usual_lag = np.minimum(lag, np.where(self.usual_lag > 0, self.usual_lag + has_news, first[:-1]))
        return np.minimum(lag - self.usual_lag, len(_TRUST_WHEN_STALE) - 1).astype(int)

    def _surprises(self, history: History, was_seen: Booleans) -> tuple[Booleans, Booleans]:
        """Whether the last change is unusual, and whether the revision of the last round's last value is.

        A series whose first reports are always far off comes to count that as usual.
        """
        recent, rows = history.values[:, -_STEPS_READ:], np.arange(len(was_seen))
        column = np.where(was_seen, self.last_step - history.start, -1).astype(int)
        revised = np.where(column >= 0, history.values[rows, np.clip(column, 0, history.last)], np.nan)
        steady = _steadied(np.column_stack([recent, revised, self.latest]), recent, history.signed)
        revision = np.fmax(np.abs(steady[:, -2] - steady[:, -1]), 0)
        change, large = _last_and_large_change(steady[:, :-2])
        usual = np.maximum(large, self.usual_surprise)
        surprise = np.minimum(np.fmax(change, revision), _LARGEST_SURPRISE * usual)
        self.usual_surprise = _SURPRISE_MEMORY * self.usual_surprise + (1 - _SURPRISE_MEMORY) * np.fmax(
            surprise, 0
        )
        return change > _UNUSUAL * usual, revision > _UNUSUAL * usual


def longest_first_lags(now: Round, history: History) -> Floats:
    """For each task, the steps from the round to its date, and those that a report may ordinarily take."""
    dates = now.current_tasks[names.TARGET_DATE]
    ahead = (instants(dates, now.current_tasks[names.REFERENCE_DATE]) - now.instant) / (history.step or 1)
    delay = max(_DELAY_IN_STEPS, _WEEK / history.step if history.step else 0)
    return np.asarray(np.ceil(np.maximum(ahead, 0) + delay))


def _steadied(values: Floats, recent: Floats, is_signed: Booleans) -> Floats:
    """In units of each series' mean size, and as a fourth root unless the series takes negative values."""
    size = known_mean(np.abs(recent), 1)[:, None]
    scaled = values / np.where(size > 0, size, np.nan)
    return np.where(is_signed[:, None], scaled, np.sqrt(np.sqrt(np.maximum(scaled, 0) + 0.05)))


def _last_and_large_change(values: Floats) -> tuple[Floats, Floats]:
    """Between known values. Changes of 0 are left out, or any count in a sparse series would be large."""
    rows, columns = np.arange(len(values)), np.arange(values.shape[1])
    last_known = np.maximum.accumulate(np.where(np.isnan(values), 0, columns), axis=1)
    changes = np.full(values.shape, np.nan)
    changes[:, 1:] = np.abs(values[:, 1:] - values[rows[:, None], last_known[:, :-1]])
    last = changes[rows, last_known[:, -1]]
    changes[rows, last_known[:, -1]] = np.nan
    earlier = np.sort(np.where(changes > 0, changes, np.nan), axis=1)
    count = (earlier > 0).sum(axis=1)
    large = earlier[rows, (_LARGE_CHANGE * count).astype(int)]
    return last, np.where(count >= _LEAST_CHANGES, large, np.nan)


class ScaleCheck:
    """Compares the observations with the submitted forecasts of the nearest horizon, over all series.

    Its pairs are for observations far above most models, and far below. Models that have only missed a surge
    start their next forecasts from the latest observation, which tells that from another scale.
    """

    def __init__(self) -> None:
        # Of the latest outcomes, those far above, those far below, and all.
        self.counts = np.zeros(3)
        self.is_off = np.zeros(2, bool)
        # The rounds and outcomes since any model was last on the outcomes' scale.
        self.rounds_off = np.zeros(2)
        self.outcomes_off = np.zeros(2)

    def update(self, now: Round, index: TaskIndex, latest: Floats) -> InputError | None:
        """The refusal, if there is one. Call it once in every round, before the built-in members join."""
        self._count_outcomes(now, index)
        was_off = self.is_off
        self.is_off = self.counts[:2] / max(self.counts[2], 2) > _SHARE_TO_DISTRUST
        if not was_off.any():
            return None
        current, lead = now.current, index.lead.values
        forecasts, latest = _with_scale(
            current.take(lead[current.task] == 0), latest[lead[current.tasks] == 0]
        )
        if not len(forecasts):
            return None
        is_off = _is_off(forecasts, latest)
        share_off = _is_off_for_most(forecasts, is_off).mean(axis=0)
        self.is_off |= was_off & (share_off > 0.5)
        is_lasting = (self.rounds_off >= _ROUNDS_TO_REFUSE) & (self.outcomes_off >= _OUTCOMES_TO_REFUSE)
        if not (is_lasting & (share_off > _SHARE_TO_DISTRUST)).any():
            return None
        factor = np.median(ratio(latest, forecasts.kind.point(forecasts))[is_off.any(axis=1)])
        return InputError(
            f"The observations are about {factor:.2g} times what the models forecast, in nearly all series, "
            f"and have been on another scale than every model for {self.rounds_off.max():.0f} rounds. Check "
            "that both have the same units and period, such as counts or rates, and weeks or days."
        )

    def _count_outcomes(self, now: Round, index: TaskIndex) -> None:
        changes = now.changes
        judged = (index.lead.values[changes.tasks] == 0) & ~np.isnan(changes.observed)
        if not judged.any():
            return
        forecasts, outcomes = _with_scale(now.forecasts_of(changes.tasks[judged]), changes.observed[judged])
        if not (n_outcomes := len(forecasts.by_task)):
            return
        is_off = _is_off(forecasts, outcomes)
        n_off = _is_off_for_most(forecasts, is_off).sum(axis=0)
        self.counts = 2 ** (-n_outcomes / _HALF_LIFE) * self.counts + [*n_off, n_outcomes]
        least_by_model = np.array([np.bincount(forecasts.model, side - 0.5).min() for side in is_off.T])
        is_all_off = (n_off >= _SHARE_TO_REFUSE * n_outcomes) & (least_by_model >= 0)
        self.rounds_off = (self.rounds_off + 1) * is_all_off
        self.outcomes_off = (self.outcomes_off + n_outcomes) * is_all_off


def _with_scale(forecasts: Block, outcomes: Floats) -> tuple[Block, Floats]:
    """Without the tasks in which most models forecast 0, and with an outcome for each forecast."""
    by_task = forecasts.by_task
    kept = by_task.spread(by_task.lower_median(np.abs(forecasts.kind.point(forecasts))) > 0)
    return forecasts.take(kept), by_task.spread(outcomes)[kept]


def _is_off(forecasts: Block, outcomes: Floats) -> Booleans:
    """Two columns: whether the outcome is far above each forecast's middle, and whether far below.

    An outcome of 0 is neither, and an outcome may well be far below a high quantile.
    """
    levels = forecasts.ids if forecasts.kind.has_levels else np.array([0.5])
    high = np.fmin.reduce(forecasts.values[:, levels >= 0.5], axis=1, initial=np.inf)
    low = np.fmax.reduce(forecasts.values[:, levels <= 0.5], axis=1, initial=-np.inf)
    is_above = (high > 0) & (outcomes / _FACTOR > high)
    is_below = (outcomes > 0) & (outcomes < low / _FACTOR)
    return np.column_stack([is_above, is_below])


def _is_off_for_most(forecasts: Block, is_off: Booleans) -> Booleans:
    return np.asarray(2 * forecasts.by_task.sum(is_off.astype(int)) > forecasts.by_task.sizes[:, None])
