"""Keeps an absurd submission out of the ensemble, whatever its model's record, and caps the weights."""

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.ensembles.engine.history import padded
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.ledger import ChangedLosses, Ledger, is_one_sided, loss_sums
from densitystack.ensembles.steps.task_index import Ageing, TaskIndex
from densitystack.forecasts.block import Block
from densitystack.scoring.losses import forecast_losses

# Beyond these multiples of the usual loss, for one forecast and for a whole submission, weight falls away.
_FORECAST_LIMIT, _FORECAST_POWER = 3.7, 4
_SUBMISSION_LIMIT, _SUBMISSION_POWER = 2.0, 8
# So that a few absurd forecasts do not condemn the rest of a submission.
_MOST_FROM_ONE_FORECAST = 20.0
_HALF_LIFE = 2
# Once the pool's real losses count for less than this many outcomes, they excuse less and less.
_LEAST_COUNT = 0.25
# A point can't say that its task is a hard one, as a wide interval does, so it may stray farther.
_ROOM_FOR_POINTS = 4
# A forecast that keeps less of its weight than this is absurd.
_ABSURD = 1e-3


class Guard:
    """A forecast's weight is multiplied by the confidence in it: min(1, 3.7 / r)^4 min(1, 2 / R)^8.

    r is its expected loss under the consensus over the usual loss, and R is the geometric mean of r over
    the model's submission. The usual loss is the larger of the task's median expected loss and the pool's
    recent real loss there, so that a model may disagree with a pool that has been wrong.
    """

    def __init__(self) -> None:
        # The sum and count of the typical losses, by series and lead.
        self.real_losses = np.zeros((2, 0, 0))
        # Each series' outcome that was released last, and its place in the order of release, or 0.
        self.latest_outcome = np.zeros(0)
        self.latest_place = np.zeros(0)

    def log_confidence(
        self, now: Round, index: TaskIndex, ledger: Ledger, changed: ChangedLosses, ageing: Ageing
    ) -> Floats:
        """Each task's largest is 0. To be called once in every round."""
        current, by_task = now.current, now.current.by_task
        expected = self._expected_losses(now, index, ledger, ageing)
        real = self._real_losses(now, index, changed, ageing)
        usual = by_task.spread(np.maximum(by_task.lower_median(expected), real))
        with np.errstate(over="ignore"):
            ratio = np.divide(expected, usual, where=usual > 0, out=np.where(expected > 0, np.inf, 1))
        excess = np.log(np.clip(ratio, 1, 1e100))
        evidence = np.minimum(excess, np.log(_MOST_FROM_ONE_FORECAST)) * (usual > 0)
        submission = np.bincount(current.model, evidence) / np.maximum(
            np.bincount(current.model, usual > 0), 1
        )
        penalty = _FORECAST_POWER * np.maximum(excess - np.log(_FORECAST_LIMIT), 0)
        penalty += _SUBMISSION_POWER * np.maximum(submission[current.model] - np.log(_SUBMISSION_LIMIT), 0)
        if current.kind.is_mean:
            # It must outweigh a record of squared errors.
            penalty *= 2
        return np.asarray(by_task.spread(by_task.min(penalty)) - penalty)

    def _expected_losses(self, now: Round, index: TaskIndex, ledger: Ledger, ageing: Ageing) -> Floats:
        """Two models have no majority, so the series' latest outcome decides between them."""
        current, by_task = now.current, now.current.by_task
        self._note_latest_outcomes(now, index, ageing)
        series = index.series.values[current.task]
        latest = self.latest_outcome[series]
        pairs = by_task.spread(by_task.sizes == 2) & (self.latest_place[series] > 0) & ~np.isnan(latest)
        if not pairs.any():
            return ledger.expected
        expected = ledger.expected.copy()
        expected[pairs] = _distances(current.take(pairs), latest[pairs])
        return expected

    def _note_latest_outcomes(self, now: Round, index: TaskIndex, ageing: Ageing) -> None:
        """An outcome from before a gap says nothing of the present."""
        self.latest_outcome = padded(self.latest_outcome, (index.n_series,))
        self.latest_place = padded(self.latest_place, (index.n_series,)) * (ageing.skipped == 0)
        tasks = now.changes.tasks
        series, lead = index.series.values[tasks], index.lead.values[tasks]
        place = 1 + now.known_since_at(tasks) + (now.task_round[tasks] + lead / (lead + 1)) / 2**20
        place = np.where(ageing.skipped_since > 0, -1, place)
        np.maximum.at(self.latest_place, series, place)
        is_latest = place == self.latest_place[series]
        self.latest_outcome[series[is_latest]] = now.changes.observed[is_latest]

    def _real_losses(self, now: Round, index: TaskIndex, changed: ChangedLosses, ageing: Ageing) -> Floats:
        """The pool's recent loss in each current task's series and at its lead."""
        series, lead = index.series.values, index.lead.values
        shape = (2, index.n_series, index.n_leads)
        cells = series[now.changes.tasks] * index.n_leads + lead[now.changes.tasks]
        news = loss_sums(changed, cells, ageing.discounts(_HALF_LIFE), index.n_series * index.n_leads)
        self.real_losses = ageing.kept(_HALF_LIFE) * padded(self.real_losses, shape) + news.reshape(shape)
        tasks, kind = now.current.tasks, now.current.kind
        total, count = np.maximum(self.real_losses[:, series[tasks], lead[tasks]], 0)
        loss = total / np.maximum(count, _LEAST_COUNT)
        if kind.is_mean:
            loss = np.sqrt(loss)
        return np.asarray(_ROOM_FOR_POINTS * loss if kind.is_point else loss)


def _distances(forecasts: Block, outcomes: Floats) -> Floats:
    """In the terms of `consensus_losses`."""
    if forecasts.kind.is_point:
        return np.asarray(np.abs(forecasts.values[:, 0] - outcomes))
    if is_one_sided(forecasts):
        slopes = 2 * np.minimum(forecasts.ids, 1 - forecasts.ids)
        return np.asarray(np.nanmean(slopes * np.abs(forecasts.values - outcomes[:, None]), axis=1))
    return forecast_losses(forecasts, outcomes)


def capped(members: Block, weights: Floats, caps: Floats, confidence: Floats) -> Floats:
    """What lies above a forecast's cap goes to the others of its task, in proportion to their weights.

    None of it goes to an absurd forecast. If the rest can't hold it all, they share it by their caps.
    """
    by_task, is_absurd = members.by_task, confidence < _ABSURD
    for_absurd = np.where(is_absurd, np.minimum(weights, caps), 0)
    caps = np.where(is_absurd, 0, np.maximum(caps, 1e-200))
    caps *= by_task.spread(np.maximum((1 - by_task.sum(for_absurd)) / by_task.sum(caps), 1))
    caps += for_absurd
    weights, is_full = np.maximum(weights, 1e-200), is_absurd
    while True:
        rest = np.maximum(1 - by_task.sum(caps * is_full), 0)
        free = np.maximum(by_task.sum(weights * ~is_full), 1e-200)
        result = np.where(is_full, caps, weights * by_task.spread(rest / free))
        if not (result > caps).any():
            return result
        is_full = is_full | (result > caps)
