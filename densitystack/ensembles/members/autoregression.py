"""One ridge regression for each number of steps ahead, shared by all series and updated as values arrive."""

from dataclasses import dataclass, replace
from functools import lru_cache

import numpy as np
from scipy.special import stdtrit

from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.members.history import MOST_STEPS, History
from densitystack.ensembles.members.predictors import Predictors, Transform, ratio
from densitystack.ensembles.members.revisions import Revisions

_LEAST_VALUES = 8
_CONSTANT_FOR = 26
# A series may lag so many steps behind the others.
_MOST_STALE = 4
# The newest values are the most often revised, so they train nothing yet.
_UNSETTLED = 1
# A fit from the start reads at most so many pairs of origin and target, this many at a time.
_MOST_PAIRS, _PAIRS_AT_ONCE = 2_000_000, 200_000
# A value is absurd so many times its series' range outside that range.
_ABSURD = 10
# The errors' degrees of freedom. With four, the mean absolute value of Student's t is 1.
_DEGREES = 4


@dataclass(frozen=True)
class MemberConstants:
    """The penalties are in rows of data. What all series share is seen once a step, however many they are."""

    power: float = 0.25
    offset: float = 0.05
    half_life: float = 52
    ridge: float = 30
    shared_ridge: float = 10
    huber: float = 0.75
    width: float = 0.92
    seasonal: bool = True
    seasonal_prior: float = 0.1
    nowcast: bool = True


@dataclass(frozen=True, eq=False)
class Prediction:
    """On the transformed scale: a centre and a width for each step ahead and series, and each series' last
    value less its recent mean. `origin` is the column of that value."""

    centre: Floats
    width: Floats
    level: Floats
    scale: Transform | None
    origin: Integers

    def quantiles(self, history: History, levels: Floats) -> Floats:
        """A row for each task, with NaN if its series is short, stale or constant."""
        result = np.full((len(history.series), len(levels)), np.nan)
        if self.scale is None:
            return result
        ahead = history.column - self.origin[history.series]
        tasks = np.flatnonzero((history.ahead > 0) & (ahead <= len(self.centre)))
        series = history.series[tasks]
        centre, width = (each[ahead[tasks] - 1, series, None] for each in (self.centre, self.width))
        with np.errstate(over="ignore", invalid="ignore"):
            values = self.scale.undo(centre + width * _student_t(tuple(levels.tolist())), series)
        values = np.maximum.accumulate(np.maximum(values, history.floor[series, None]), axis=1)
        usable = ((np.abs(values) < 1e280) & (width > 0)).all(axis=1)
        result[tasks[usable]] = values[usable]
        return result


class Autoregression:
    """z[t + h] - z[t] = b_h . x + (c_h . u) e, where z is the transformed series and e is Student's t.

    x and u are `Predictors`. b minimises a discounted, penalised Huber loss, and c fits the absolute errors
    that b made before it saw them. The newest values are first moved by their series' usual revision.
    """

    unsaved = ("prediction",)

    def __init__(self, settings: MemberConstants | None = None) -> None:
        self.settings = settings or MemberConstants()
        self._grid, self._reach, self._trained = 0, 0, 0
        self._centre, self._width = _Ridge(), _Ridge()
        self._revisions = Revisions(skips_mistakes=True)
        self.prediction = Prediction(np.empty((0, 0)), np.empty((0, 0)), np.empty(0), None, np.empty(0, int))

    def update(self, history: History) -> "Prediction":
        """Learn from what is new, and forecast the history's tasks. To be called once in every round."""
        self.prediction = self._learn(history)
        return self.prediction

    def quantiles(self, history: History, levels: Floats) -> Floats:
        """A series that has been constant, so that it has no errors to scale, is forecast to stay so."""
        values = self.prediction.quantiles(history, levels)
        missing = np.flatnonzero(np.isnan(values[:, 0]) & (history.ahead > 0))
        if not len(missing):
            return values
        series = history.series[missing]
        recent, latest = history.values[series, -_CONSTANT_FOR:], history.latest[series]
        is_known = ~np.isnan(recent)
        is_constant = (recent == latest[:, None]).all(axis=1, where=is_known)
        is_constant &= is_known.sum(axis=1) >= _LEAST_VALUES
        is_constant &= is_known[:, -1 - _MOST_STALE :].any(axis=1)
        values[missing[is_constant]] = latest[is_constant, None]
        return values

    def _learn(self, history: History) -> Prediction:
        end = history.values.shape[1] - 1
        if not history.grid or end + 1 < _LEAST_VALUES:
            nothing = np.empty((0, len(history.values)))
            return Prediction(nothing, nothing, np.full(len(history.values), np.nan), None, history.last)
        history = replace(history, values=_without_absurd(history.values))
        stale = end - history.last
        is_fit = (stale <= _MOST_STALE) & ((~np.isnan(history.values)).sum(axis=1) >= _LEAST_VALUES)
        wanted = np.append(is_fit, False)[history.series]
        n_series = len(stale)
        targets = self._untrained(history, n_series, int(history.ahead[wanted].max(initial=1)))
        first_origin = min(targets.min(initial=end) - self._reach, end - _MOST_STALE)
        predictors = self._predictors(history, first_origin)
        steps = np.arange(1, self._reach + 1)[:, None]
        # In small steps, since each step's errors are those of the fit before it.
        small = max(len(targets) // 24, predictors.cycle, 2)
        at_once = int(np.clip(_PAIRS_AT_ONCE // (n_series * self._reach), 1, small))
        for start in range(0, len(targets), at_once):
            self._train(predictors, targets[start : start + at_once] - steps, n_series)
        x, u = predictors.at(np.tile(end - np.arange(stale[is_fit].max(initial=0) + 1), (self._reach, 1)))
        series, stale = np.arange(n_series), stale * is_fit
        change, width = (each[:, series, stale] for each in self._predict(x, u))
        latest, level = (
            np.where(is_fit, each[series, -1 - stale], np.nan) for each in (predictors.z, predictors.level)
        )
        return Prediction(latest + change, self.settings.width * width, level, predictors.scale, history.last)

    def _untrained(self, history: History, n_series: int, reach: int) -> Integers:
        """The columns to learn from now. A new grid or a farther horizon starts the fit afresh."""
        stop = history.values.shape[1] - _UNSETTLED
        if history.grid != self._grid or reach > self._reach:
            self._grid, self._reach = history.grid, max(reach, self._reach * (history.grid == self._grid))
            self._centre, self._width, self._trained = _Ridge(), _Ridge(), history.start
        most = int(np.clip(_MOST_PAIRS // (n_series * self._reach), 26, MOST_STEPS // 2))
        first, self._trained = max(self._trained - history.start, stop - most, 0), history.start + stop
        return np.arange(first, stop)

    def _predictors(self, history: History, first_origin: int) -> Predictors:
        settings = self.settings
        scale = Transform.of(history, settings.power, settings.offset)
        revision = self._revisions.expected(history, scale) * settings.nowcast
        periods = history.periods if settings.seasonal else ()
        return Predictors(history, scale, revision, periods, first_origin)

    def _train(self, predictors: Predictors, origins: Integers, n_series: int) -> None:
        settings = self.settings
        x, u = predictors.at(origins)
        change, noise = predictors.outcomes(origins)
        half_life = settings.half_life * predictors.cycle
        age = np.arange(origins.shape[1])[::-1] / half_life
        weight = np.where(np.isnan(change), 0, ratio(np.exp2(-age), noise**2))
        change = np.nan_to_num(change)
        error = np.abs(change - self._predict(x, u)[0])
        usual = np.nan_to_num(noise) * np.sqrt(np.arange(1, len(x) + 1))[:, None, None]
        huber = np.minimum(ratio(settings.huber * usual, error, 1), 1)
        keep = np.exp2(-origins.shape[1] / half_life)
        penalty = settings.ridge + settings.shared_ridge * n_series * predictors.is_shared
        self._centre.add(
            x, change, weight * huber, keep, penalty, settings.seasonal_prior * predictors.is_seasonal
        )
        prior = _prior_widths(*u.shape[:2])
        self._width.add(u, np.minimum(error, 6 * usual), weight, keep, np.full(u.shape[1], 20), prior)

    def _predict(self, x: Floats, u: Floats) -> tuple[Floats, Floats]:
        b, c = self._centre.coefficients, self._width.coefficients
        if not b.size:
            b, c = np.zeros(x.shape[:2]), _prior_widths(*u.shape[:2])
        return np.einsum("hf,hfsn->hsn", b, x), np.einsum("hf,hfsn->hsn", np.maximum(c, 0), u)


@lru_cache(16)
def _student_t(levels: tuple[float, ...]) -> Floats:
    return np.asarray(stdtrit(_DEGREES, np.clip(levels, 1e-3, 0.999)))


def _without_absurd(values: Floats) -> Floats:
    """NaN for a value far outside its series' range. The third such value is believed, and so all of them."""
    ordered, count = np.sort(values, axis=1), (~np.isnan(values)).sum(axis=1, keepdims=True)
    low, high = ordered[:, 2:3], np.take_along_axis(ordered, np.maximum(count - 3, 0), 1)
    reach = _ABSURD * (high - low)
    return np.where(
        (count >= _LEAST_VALUES) & ((values > high + reach) | (values < low - reach)), np.nan, values
    )


def _prior_widths(reach: int, n_predictors: int) -> Floats:
    return 0.2 * np.arange(1, reach + 1)[:, None] ** 0.7 * (np.arange(n_predictors) < 3)


class _Ridge:
    """A discounted ridge regression for each horizon. `x` is (horizon, predictor, series, origin)."""

    def __init__(self) -> None:
        self.coefficients: Floats = np.empty(0)
        self._moments: Floats = np.zeros(())

    def add(
        self,
        x: Floats,
        y: Floats,
        weight: Floats,
        keep: float,
        penalty: Floats,
        prior: Floats | float,
    ) -> None:
        reach, n = x.shape[:2]
        x = x.reshape(reach, n, -1)
        weighted = x * weight.reshape(reach, 1, -1)
        new = np.concatenate([weighted @ x.transpose(0, 2, 1), weighted @ y.reshape(reach, -1, 1)], axis=2)
        self._moments = keep * self._moments + new
        gram, cross = self._moments[..., :n] + np.diag(penalty), self._moments[..., n] + penalty * prior
        self.coefficients = np.asarray(np.linalg.solve(gram, cross[..., None])[..., 0], float)
