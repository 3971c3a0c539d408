"""Weights from each model's recent loss, relative to the pool's."""

from dataclasses import dataclass

import numpy as np

from densitystack.core.arguments import check_number
from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.engine.history import padded
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.ledger import Ledger, oldest_age
from densitystack.forecasts import names
from densitystack.forecasts.block import Block

# One task can say that a model is at most this many times better or worse than the pool.
_LARGEST_RATIO = 10.0
# A model without a record is taken to be a little worse than the median one.
_NEWCOMER = 1.1
_LONG_MEMORY = 8

# Each task's number by "horizon" and by "series".
Groups = dict[str, Integers]


class SkillWeights:
    """w_m is proportional to S_m^(-power), where S_m is a mean of (model's loss) / (pool's median loss).

    The mean is discounted by `half_life`, and shrunk by `prior` tasks towards the same mean with eight times
    the memory, so that a few noisy tasks move little. A model's record at a task's own horizon, and in its
    own series, adjusts it likewise. Only ratios within a task enter, so units and origin play no part.
    """

    skips_rounds = True

    def __init__(self, *, half_life: float = 2, power: float = 5, prior: float = 80) -> None:
        half_life = check_number("half_life", half_life, above=0)
        self.power = check_number("power", power, at_least=0, at_most=100)
        self.skill = Skill(half_life, check_number("prior", prior, above=0))
        self.ledger = Ledger()

    def learn_round(self, now: Round) -> None:
        skill, groups = self.skill, _groups(now)
        skill.next_round(now, groups)
        # Outcomes that have just grown too old are taken out, as they were entered.
        for record in skill.records:
            age = oldest_age(record.half_life) + 1
            expired = now.released_at(now.round - age)
            if len(expired):
                record.add(loss_ratios(now, self.ledger, expired), -np.exp2(-age / record.half_life), groups)
        news = update_ledger(now, self.ledger)
        ages = now.round - now.known_since_at(news.task)
        for record in skill.records:
            is_recent = ages <= oldest_age(record.half_life)
            record.add(news, is_recent * np.exp2(-ages / record.half_life), groups)

    def weights(self, now: Round) -> Floats:
        skill = self.skill
        overall, at_horizon, in_series = skill.mean_ratios(now.current, _groups(now))
        log_ratio = np.log(overall)
        # The record of the only horizon or series is the overall one, and must not count twice.
        if skill.by_horizon.n_groups > 1:
            log_ratio += np.log(at_horizon / overall)
        if skill.by_series.n_groups > 1:
            log_ratio += np.log(in_series / overall)
        return from_log_weights(-self.power * log_ratio, now.current)


def _groups(now: Round) -> Groups:
    return {"horizon": now.groups([names.HORIZON]), "series": now.groups(now.series)}


@dataclass(frozen=True, eq=False)
class LossRatios:
    """Some forecasts' losses over their tasks' median loss. `terms` is count * ratio, and count."""

    task: Integers
    model: Integers
    terms: Floats


def loss_ratios(now: Round, ledger: Ledger, tasks: Integers) -> LossRatios:
    """Those of the tasks' forecasts, as the ledger has them. A task without an outcome counts for nothing."""
    forecasts = now.forecasts_of(tasks)
    return LossRatios(forecasts.task, forecasts.model, _terms(ledger, now.rows_of(tasks), forecasts.task))


def update_ledger(now: Round, ledger: Ledger) -> LossRatios:
    """Bring the ledger up to this round, and give the difference that this makes to the ratios."""
    before = loss_ratios(now, ledger, now.changes.tasks)
    ledger.update(now)
    after = _terms(ledger, now.rows_of(now.changes.tasks), before.task)
    return LossRatios(before.task, before.model, after - before.terms)


def _terms(ledger: Ledger, rows: Integers, task: Integers) -> Floats:
    typical, expected = ledger.typical_loss.values[task], ledger.typical_expected.values[task]
    with np.errstate(all="ignore"):
        # The worse the pool did than it expected to, the more a task counts: 1 if as expected, at most 3.
        count = 3 * typical / (typical + 2 * expected)
        ratio = np.clip(ledger.loss.values[rows] / typical, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
    return np.where(typical > 0, [count * ratio, count], 0)


class SkillRecord:
    """The discounted sums of the terms of `LossRatios`, as (term, group, model)."""

    def __init__(self, by: str, half_life: float) -> None:
        self.by, self.half_life = by, half_life
        self.sums = np.zeros((2, 0, 0))

    @property
    def n_groups(self) -> int:
        return self.sums.shape[1]

    def next_round(self, now: Round, groups: Groups) -> None:
        n_groups = max(self.n_groups, groups[self.by][now.current.tasks].max() + 1)
        self.sums = np.exp2(-1 / self.half_life) * padded(self.sums, (2, n_groups, len(now.models)))

    def add(self, ratios: LossRatios, discount: Floats, groups: Groups) -> None:
        cell = groups[self.by][ratios.task] * self.sums.shape[2] + ratios.model
        for sums, term in zip(self.sums, discount * ratios.terms, strict=True):
            sums += np.bincount(cell, term, sums.size).reshape(sums.shape)


class Skill:
    """Each model's mean loss ratio, overall, at each horizon and in each series."""

    def __init__(self, half_life: float, prior: float) -> None:
        self.prior = prior
        self.by_horizon, self.by_series = SkillRecord("horizon", half_life), SkillRecord("series", half_life)
        self.lasting = SkillRecord("horizon", _LONG_MEMORY * half_life)
        self.records = self.by_horizon, self.by_series, self.lasting

    def next_round(self, now: Round, groups: Groups) -> None:
        for record in self.records:
            record.next_round(now, groups)

    def mean_ratios(self, forecasts: Block, groups: Groups) -> tuple[Floats, Floats, Floats]:
        """The three means, for each forecast."""
        task, model = forecasts.task, forecasts.model
        lasting = self._shrunk(self.lasting.sums.sum(axis=1), _NEWCOMER)
        overall = self._shrunk(self.by_horizon.sums.sum(axis=1), lasting)
        at_horizon = self._shrunk(self.by_horizon.sums, overall)[groups["horizon"][task], model]
        in_series = self._shrunk(self.by_series.sums, overall)[groups["series"][task], model]
        return overall[model], at_horizon, in_series

    def _shrunk(self, sums: Floats, towards: Floats | float) -> Floats:
        ratios, count = np.maximum(sums, 0)
        return np.asarray((ratios + self.prior * towards) / (count + self.prior))


def from_log_weights(log_weights: Floats, members: Block) -> Floats:
    """Exponentiate so that each task's largest weight is 1."""
    return np.exp(log_weights - members.by_task.spread(members.by_task.max(log_weights)))
