"""What the autoregression knows of a series at an origin, on a scale that all series share."""

from dataclasses import dataclass

import numpy as np

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.ensembles.members.grid import DAY
from densitystack.ensembles.members.history import History, bridged

# A season of up to so many steps is a cycle, like the hours of a day, and more of them are averaged.
_LONGEST_CYCLE, _CYCLES, _SEASONS = 100, 7, 4
_LARGEST_CHANGE = 4


@dataclass(frozen=True, eq=False)
class Transform:
    """(y / unit + offset)^power / power, which steadies the variance of counts and rates.

    Series that take negative values, and those with steps of under a day, are only divided by their unit.
    """

    unit: Floats
    is_linear: Booleans
    power: float
    offset: float

    @classmethod
    def of(cls, history: History, power: float, offset: float) -> "Transform":
        is_linear = (history.signed | (history.step is not None and history.step < DAY))[:, None]
        recent = history.values[:, -max(104, _CYCLES * _cycle(history.periods)) :]
        unit = known_mean(np.abs(recent - is_linear * known_mean(recent, 1)[:, None]), 1)[:, None] * (
            1 + is_linear
        )
        return cls(np.where(unit > 0, unit, np.nan), is_linear, power, offset)

    def apply(self, values: Floats) -> Floats:
        scaled = values / self.unit
        if self.is_linear.all():
            return scaled
        return np.where(
            self.is_linear, scaled, (np.maximum(scaled, 0) + self.offset) ** self.power / self.power
        )

    def undo(self, z: Floats, series: Integers) -> Floats:
        if self.is_linear.all():
            return np.asarray(z * self.unit[series])
        raised = np.maximum(self.power * z, 0) ** (1 / self.power) - self.offset
        return np.asarray(np.where(self.is_linear[series], z, raised) * self.unit[series])


class Predictors:
    """For the centre: the last changes, the level against its recent means, and the changes over the same
    steps in earlier seasons, each also averaged over all series. For the width: the series' roughness.

    `z` holds the history's columns from `first` on, and `revision` is added to the last ones. Origins are
    columns of the history, from `first_origin` on. Nothing after an origin enters its predictors.
    """

    def __init__(
        self,
        history: History,
        scale: Transform,
        revision: Floats,
        periods: tuple[float, ...],
        first_origin: int,
    ) -> None:
        self.scale, self.cycle = scale, _cycle(history.periods)
        self.memory = max(52, _CYCLES * self.cycle)
        # Whole cycles, so that a year ago is the same day of the week.
        self._lags = [
            np.rint(np.arange(1 + (_CYCLES if round(p) == self.cycle else _SEASONS)) * p / self.cycle).astype(
                int
            )
            * self.cycle
            for p in periods
        ]
        recent = max(first_origin - self.memory - 2, 0)
        self.first = max(recent - max((lags[-1] for lags in self._lags), default=0), 0)
        values = history.values[:, self.first :]
        self._is_known = ~np.isnan(values)
        self.z = bridged(scale.apply(values))
        self.z[~np.maximum.accumulate(self._is_known, axis=1)] = np.nan
        self.z[:, -revision.shape[1] :] += revision[:, -values.shape[1] :]
        self._from = recent - self.first
        self._at_origins()

    def _at_origins(self) -> None:
        """The predictors that are the same for every horizon."""
        z, is_known, short = self.z[:, self._from :], self._is_known[:, self._from :], max(6, self.cycle)
        change = z - _lagged(z)
        kinks = np.where(is_known, change, np.nan)
        kinks = np.abs(kinks - _lagged(kinks))
        lasting = _running_mean(kinks, self.memory // 2)
        usual = known_mean(lasting[:, -self.memory // 2 :], 1)
        # A smooth series among rough ones keeps its own scale.
        typical = np.minimum(
            ratio(np.nansum(usual), np.asarray(np.count_nonzero(usual > 0), float)), 3 * usual
        )
        typical = np.where(typical > 1e-9, typical, np.nan)[:, None]
        lasting = np.where(np.isnan(lasting), typical, lasting)
        lately = _running_mean(kinks, short)
        lately = np.where(np.isnan(lately), lasting, lately)
        rough = (lasting + lately) / 2
        self._noise = (rough + typical) / 2
        self._trust = np.where(is_known, ratio(1, self._noise), 0)
        # From -1 to 1. The changes of a rough series say less about its trend.
        roughness = (rough - typical) / (rough + typical)
        limit = _LARGEST_CHANGE * (lasting + typical) / 2
        change = np.clip(change, -limit, limit)
        level = z - _running_mean(z, self.memory)
        self.level = level
        shared = [change, 0.3 * level]
        terms = [change, _lagged(change), roughness * change, roughness * _lagged(change), 0.3 * level]
        terms.append(0.5 * (z - _running_mean(z, short + 2)))
        columns = self._from + np.arange(z.shape[1])
        for lags in self._lags:
            earlier = self._take(columns - lags[1:, None])
            anomaly = 0.3 * (z - known_mean(earlier, 1))
            terms += [anomaly, 0.3 * (z - earlier[:, 0])]
            shared.append(anomaly)
            if lags[1] == self.cycle:
                terms += [_running_mean(anomaly, 4), _running_mean(anomaly, self.cycle)]
        means = _over_series(np.array(shared), self._trust)
        self._by_series, self._shared = _zeroed(np.array(terms)), np.vstack([means, _lagged(means[:1])])
        self._widths = _zeroed(np.array(np.broadcast_arrays(typical, lasting, lately, np.abs(means[0]))))
        # Without a noise there is no forecast.
        self._widths *= ~np.isnan(typical)
        sizes = [len(self._by_series), 2 * len(self._lags), len(self._shared), 2 * len(self._lags)]
        self.is_shared = np.repeat([0, 0, 1, 1], sizes)
        self.is_seasonal = np.repeat([0, 1, 0, 1], sizes)

    def at(self, origins: Integers) -> tuple[Floats, Floats]:
        """The centre's and the width's, as (horizon, predictor, series, origin). `origins` is likewise."""
        origins = np.maximum(origins - self.first, 0)
        steps, recent = np.arange(1, len(origins) + 1)[:, None], origins - self._from
        by_series, widths = [self._by_series[:, :, recent]], [self._widths[:, :, recent]]
        shared = [_zeroed(self._shared[:, recent])]
        for lags in self._lags:
            # Seasons whose target lay after the origin are not yet known.
            back = lags[1:, None, None] + (steps - 1) // lags[1] * lags[1]
            changes = self._take(origins + steps - back) - self._take(origins - back)
            mean = known_mean(changes, 1)
            by_series.append(np.array([changes[:, 0], mean]))
            shared.append(_over_series(by_series[-1], self._trust[:, recent]))
            if lags[1] == self.cycle:
                widths.append(known_mean(np.abs(changes - mean[:, None]), 1)[None] * (widths[0][:1] > 0))
        means = np.concatenate(shared)[:, None]
        x = np.concatenate([*by_series, np.broadcast_to(means, (len(means), *by_series[0].shape[1:]))])
        return _by_horizon(x), _by_horizon(np.concatenate(widths))

    def outcomes(self, origins: Integers) -> tuple[Floats, Floats]:
        """The change that followed each origin, NaN unless both ends were observed, and its series' noise."""
        steps = np.arange(1, len(origins) + 1)[:, None]
        is_late_enough, origins = origins >= 3, np.maximum(origins - self.first, 0)
        targets = np.minimum(origins + steps, self.z.shape[1] - 1)
        is_known = is_late_enough & self._is_known[:, origins] & self._is_known[:, targets]
        change = np.where(is_known, self.z[:, targets] - self.z[:, origins], np.nan)
        return change.swapaxes(0, 1), self._noise[:, origins - self._from].swapaxes(0, 1)

    def _take(self, columns: Integers) -> Floats:
        return np.where(columns >= 0, self.z[:, np.maximum(columns, 0)], np.nan)


def ratio(above: Floats | float, below: Floats, otherwise: float = 0) -> Floats:
    """`otherwise` where `below` is not positive."""
    result = np.full(np.broadcast(above, below).shape, otherwise, float)
    return np.divide(above, below, out=result, where=below > 0)


def _cycle(periods: tuple[float, ...]) -> int:
    """The steps in the shortest season if that is short and whole, and otherwise 1."""
    is_cycle = periods and periods[0] <= _LONGEST_CYCLE and abs(periods[0] - round(periods[0])) < 0.01
    return round(periods[0]) if is_cycle else 1


def _zeroed(values: Floats) -> Floats:
    return np.where(np.isnan(values), 0, values)


def known_mean(values: Floats, axis: int) -> Floats:
    is_known = ~np.isnan(values)
    return ratio(values.sum(axis, where=is_known), is_known.sum(axis), np.nan)


def _lagged(values: Floats) -> Floats:
    return np.concatenate([np.full((len(values), 1), np.nan), values[:, :-1]], axis=1)


def _running_mean(values: Floats, length: int) -> Floats:
    sums, counts = _zeroed(values).cumsum(axis=1), (~np.isnan(values)).cumsum(axis=1)
    for each in (sums, counts):
        each[:, length:] -= each[:, :-length].copy()
    return ratio(sums, counts, np.nan)


def _over_series(terms: Floats, trust: Floats) -> Floats:
    """The weighted means of (term, series, ...), over the series."""
    weights = np.where(np.isnan(terms), 0, trust)
    return ratio((_zeroed(terms) * weights).sum(axis=1), weights.sum(axis=1))


def _by_horizon(terms: Floats) -> Floats:
    return np.ascontiguousarray(_zeroed(terms).transpose(2, 0, 1, 3))
