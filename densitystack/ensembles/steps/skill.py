"""Weights from each model's recent loss, relative to the pool's."""

from dataclasses import dataclass
from typing import ClassVar

import numpy as np

from densitystack.core.arguments import check_number
from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.engine.history import padded
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.ledger import ChangedLosses, Ledger, depends_on_tails
from densitystack.ensembles.steps.task_index import Ageing
from densitystack.forecasts import names
from densitystack.forecasts.block import Block

# One task can say that a model is at most this many times better or worse than the pool.
_LARGEST_RATIO = 10.0
# For means and one-sided levels, one task counts as at most so many ordinary ones.
_LARGEST_COUNT = 300.0
# A model without a record is taken to be a little worse than the median one.
NEWCOMER = 1.1
_LONG_MEMORY = 8
# A gap of so many rounds halves each model's lead or lag, however long its record.
_GAP_HALF_LIFE = 26

# Each task's number by "horizon" and by "series".
Groups = dict[str, Integers]


class SkillWeights:
    """w_m is proportional to S_m^(-power), where S_m is a mean of (model's loss) / (pool's median loss).

    The mean is discounted by `half_life`, and shrunk by `prior` tasks towards the same mean with eight times
    the memory, so that a few noisy tasks move little. A model's record at a task's own horizon, and in its
    own series, adjusts it likewise. Only ratios within a task enter, so units and origin play no part.
    """

    skips_rounds = True
    looks_back = False

    def __init__(self, *, half_life: float = 2, power: float = 5, prior: float = 80) -> None:
        half_life = check_number("half_life", half_life, above=0)
        self.power = check_number("power", power, at_least=0, at_most=100)
        self.skill = Skill(half_life, check_number("prior", prior, above=0))
        self.ledger = Ledger()

    def learn_round(self, now: Round) -> None:
        ratios = loss_ratios(now, self.ledger, self.ledger.update(now))
        age = (now.round - now.known_since_at(now.changes.tasks)).astype(float)
        self.skill.update(now, ratios, _groups(now), Ageing(0, age, np.zeros(len(age))))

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
    """What a round's changes add to the records. `terms` has two rows: count * ratio, and count.

    The ratio is a forecast's loss over its task's median loss. `change` points into `now.changes`.
    """

    change: Integers
    model: Integers
    terms: Floats


def loss_ratios(now: Round, ledger: Ledger, changed: ChangedLosses) -> LossRatios:
    forecasts, change = changed.forecasts, changed.forecasts.by_task.run_of_row
    in_units = _in_usual_losses if depends_on_tails(now.current) else _in_typical_losses
    with np.errstate(all="ignore"):
        terms = in_units(changed.loss, changed.typical[:, change], ledger.usual_losses(now, forecasts.task))
    return LossRatios(change, forecasts.model, terms[:, 0] - terms[:, 1])


def _in_typical_losses(loss: Floats, typical: Floats, expected: Floats) -> Floats:
    """The worse the pool did than it expected to, the more a task counts: 1 if as expected, at most 3."""
    count = 3 * typical / (typical + 2 * expected)
    ratio = np.clip(loss / typical, 1 / _LARGEST_RATIO, _LARGEST_RATIO)
    return np.where(typical > 0, [count * ratio, count], 0)


def _in_usual_losses(loss: Floats, typical: Floats, usual: Floats) -> Floats:
    """A task counts by the pool's whole loss there.

    A mean or a high quantile is right because of a few large outcomes. Damping those would favour the median.
    """
    unit = np.maximum(usual, typical / _LARGEST_COUNT)
    count = typical / unit
    return np.where(unit > 0, [np.minimum(loss / unit, _LARGEST_RATIO * np.maximum(count, 1)), count], 0)


class Record:
    """The discounted sums of the terms of `LossRatios`, as (term, group, model)."""

    model_axes: ClassVar = {"sums": 2}

    def __init__(self, by: str, half_life: float) -> None:
        self.by, self.half_life = by, half_life
        self.sums = np.zeros((2, 0, 0))

    @property
    def n_groups(self) -> int:
        return self.sums.shape[1]

    def update(self, now: Round, ratios: LossRatios, groups: Groups, ageing: Ageing) -> None:
        group, n_models = groups[self.by], len(now.models)
        n_groups = max(self.n_groups, group[now.current.tasks].max() + 1)
        self.sums = ageing.kept(self.half_life) * padded(self.sums, (2, n_groups, n_models))
        terms = ageing.discounts(self.half_life)[ratios.change] * ratios.terms
        if ageing.skipped or ageing.skipped_since.any():
            self.sums = _faded(self.sums, ageing.skipped)
            terms = _faded(terms, ageing.skipped_since[ratios.change])
        cell = group[now.changes.tasks][ratios.change] * n_models + ratios.model
        for sums, term in zip(self.sums, terms, strict=True):
            sums += np.bincount(cell, term, sums.size).reshape(sums.shape)


def _faded(terms: Floats, skipped: Floats | float) -> Floats:
    """With the ratios drawn towards 1."""
    total, count = terms
    return np.array([count + np.exp2(-skipped / _GAP_HALF_LIFE) * (total - count), count])


class Skill:
    """Each model's mean loss ratio, overall, at each horizon and in each series."""

    def __init__(self, half_life: float, prior: float) -> None:
        self.prior = prior
        self.by_horizon = Record("horizon", half_life)
        self.by_series = Record("series", half_life)
        self.lasting = Record("horizon", _LONG_MEMORY * half_life)

    def update(self, now: Round, ratios: LossRatios, groups: Groups, ageing: Ageing) -> None:
        """To be called once in every round."""
        for record in (self.by_horizon, self.by_series, self.lasting):
            record.update(now, ratios, groups, ageing)

    def mean_ratios(
        self, forecasts: Block, groups: Groups, newcomer: Floats | float = NEWCOMER
    ) -> tuple[Floats, Floats, Floats]:
        """The three means, for each forecast. `newcomer` is each model's without a record."""
        task, model = forecasts.task, forecasts.model
        lasting = self._shrunk(self.lasting.sums.sum(axis=1), newcomer)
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
