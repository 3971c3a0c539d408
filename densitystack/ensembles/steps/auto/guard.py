"""Keeps an absurd submission out of the ensemble, whatever its model's record."""

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.ledger import Ledger, recency
from densitystack.forecasts import names
from densitystack.scoring.losses import forecast_losses

# Beyond these multiples of the usual loss, for one forecast and for a whole submission, weight falls away.
_FORECAST_LIMIT, _FORECAST_POWER = 3.7, 4
_SUBMISSION_LIMIT, _SUBMISSION_POWER = 2.0, 8
# So that a few absurd forecasts do not condemn the rest of a submission.
_MOST_FROM_ONE_FORECAST = 20.0
_HALF_LIFE = 2
# A task's place in the order of release is round * _TASKS + task.
_TASKS = 2**40


class Guard:
    """-4 log max(1, r / 3.7) - 8 log max(1, R / 2), for the log weight of each current forecast.

    r is its expected loss under the consensus over the usual loss, and R is the geometric mean of r over
    the model's submission. The usual loss is the larger of the task's median expected loss and the pool's
    recent real loss there, so that a model may disagree with a pool that has been wrong.
    """

    def __init__(self) -> None:
        self._last_released = Growing(dtype=np.int64)

    def log_weights(self, now: Round, ledger: Ledger) -> Floats:
        """To be called once in every round, after the ledger's update."""
        current, by_task = now.current, now.current.by_task
        self._note_releases(now, np.append(now.changes.tasks, current.tasks))
        expected = ledger.expected.copy()
        # Two models have no majority, so the series' latest outcome decides between them.
        if (pairs := by_task.spread(by_task.sizes == 2)).any():
            latest = by_task.spread(self._latest_outcome(now))
            if (pairs := pairs & ~np.isnan(latest)).any():
                expected[pairs] = forecast_losses(current.take(pairs), latest[pairs])
        usual = by_task.spread(np.maximum(by_task.lower_median(expected), _recent_loss(now, ledger)))
        with np.errstate(over="ignore"):
            ratio = np.divide(expected, usual, where=usual > 0, out=np.where(expected > 0, np.inf, 1))
        excess = np.log(np.clip(ratio, 1, 1e100))
        evidence = np.minimum(excess, np.log(_MOST_FROM_ONE_FORECAST))
        submission = _means(_sums(evidence, current.model, usual > 0, len(now.models)))
        return -(
            _FORECAST_POWER * np.maximum(excess - np.log(_FORECAST_LIMIT), 0)
            + _SUBMISSION_POWER * np.maximum(submission[current.model] - np.log(_SUBMISSION_LIMIT), 0)
        )

    def _note_releases(self, now: Round, tasks: Integers) -> None:
        series, last = now.groups(now.series_columns), self._last_released
        last.fill_to(max(len(last), series[tasks].max(initial=-1) + 1), -1)
        known = tasks[~np.isnan(now.observed_at(tasks))]
        np.maximum.at(last.values, series[known], now.known_since_at(known) * _TASKS + known)

    def _latest_outcome(self, now: Round) -> Floats:
        """For each current task, the outcome in its series that was released last."""
        series = now.groups(now.series_columns)
        noted = self._last_released.values
        if np.isnan(now.observed_at(noted[noted >= 0] % _TASKS)).any():
            # One has been withdrawn.
            noted[:] = -1
            self._note_releases(now, np.arange(len(series)))
        last = noted[series[now.current.tasks]]
        return np.where(last >= 0, now.observed_at(np.maximum(last, 0) % _TASKS), np.nan)


def _recent_loss(now: Round, ledger: Ledger) -> Floats:
    groups = now.groups((*now.series_columns, names.HORIZON))
    tasks, counts = recency(now, _HALF_LIFE)
    current, losses = groups[now.current.tasks], np.nan_to_num(ledger.typical_loss.values[tasks])
    return _means(_sums(losses, groups[tasks], counts, current.max(initial=0) + 1))[current]


def _sums(values: Floats, groups: Integers, counts: np.ndarray, n_groups: int) -> Floats:
    return np.array([np.bincount(groups, each, n_groups) for each in (counts * values, counts)], float)


def _means(sums: Floats) -> Floats:
    """Each group's weighted mean, or 0 where it has no weight."""
    return np.divide(sums[0], sums[1], where=sums[1] > 0, out=np.zeros(sums.shape[1]))
