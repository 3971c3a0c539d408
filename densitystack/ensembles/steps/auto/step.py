"""The step `auto`. Its methods follow the numbered steps of docs/methods/auto.md."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from densitystack.averaging.blocks import average_block
from densitystack.averaging.members import Members
from densitystack.averaging.settings import Averaging
from densitystack.core.arguments import as_names, check_flag, check_number
from densitystack.core.arrays import Booleans, Floats
from densitystack.core.errors import InputError
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import BUILTIN_PREFIX, Round
from densitystack.ensembles.members.forecaster import PRETRAINED
from densitystack.ensembles.members.history import History
from densitystack.ensembles.steps.auto import correction
from densitystack.ensembles.steps.auto.bounds import find_bounds
from densitystack.ensembles.steps.auto.builtin import as_trusted, make_roster
from densitystack.ensembles.steps.auto.guard import Guard, capped
from densitystack.ensembles.steps.auto.regression import Regression, normal_scores
from densitystack.ensembles.steps.auto.settings import Constants, SeriesWeights, WeightCaps
from densitystack.ensembles.steps.auto.trust import OFF_SCALE, DataCheck, ScaleCheck, longest_first_lags
from densitystack.ensembles.steps.ledger import ChangedLosses, Ledger, filled_quantiles, has_both_tails
from densitystack.ensembles.steps.skill import NEWCOMER, Skill, from_log_weights, loss_ratios
from densitystack.ensembles.steps.task_index import Ageing, TaskIndex
from densitystack.forecasts.block import Block
from densitystack.forecasts.output_types import OUTPUT_TYPES

AVERAGES = ("recent", "lasting", "median")
_PRETRAINED = BUILTIN_PREFIX + PRETRAINED
# Probabilities have no quantiles to learn the shares from.
_SHARES_FOR_PROBABILITIES = np.array([0.75, 0.25, 0])


@dataclass(frozen=True, eq=False)
class Evidence:
    """What the data say of each current task. Where they can't be trusted, `latest` and `level` are NaN."""

    bounds: Floats
    latest: Floats
    level: Floats
    members: dict[str, Floats]
    refusal: InputError | None


class Auto:
    """The recommended method. docs/methods/auto.md has the formulas.

    Parameters
    ----------
    builtin : bool
        Whether it may forecast from the observations itself. With False the ensemble is a weighted average
        of the given models alone.
    pretrained : str, optional
        A pretrained model's name or folder, such as "amazon/chronos-2", which joins the pool.
    members : list of str
        More forecasters to join it, by the names given to `register_forecaster`.
    lower, upper : float, optional
        Bounds on the forecasts, in place of those that the data show.
    max_weight : float or dict
        The most weight that any member may have in a task, or that of some by name.
    weights : "size" or dict, optional
        How much each series counts in what is learned. By default they count alike.
    """

    constants = Constants()
    uses_past = False
    looks_back = False
    skips_rounds = True
    # Its members and its corrections work on quantiles.
    acts_on = tuple(name for name in OUTPUT_TYPES if name != "parametric")
    unsaved = ("_ageing", "_evidence", "_weights", "_values")

    def __init__(
        self,
        *,
        builtin: bool = True,
        pretrained: str | None = None,
        members: str | Sequence[str] = (),
        lower: float | None = None,
        upper: float | None = None,
        max_weight: float | Mapping[str, float] = 1,
        weights: str | Mapping[str, float] | None = None,
    ) -> None:
        self.builtin = check_flag("builtin", builtin)
        self.roster = make_roster(self.builtin, as_names("members", members), pretrained)
        self.lower = None if lower is None else check_number("lower", lower)
        above = -np.inf if self.lower is None else self.lower
        self.upper = None if upper is None else check_number("upper", upper, above=above)
        self.caps, self.series_weights = WeightCaps(max_weight), SeriesWeights(weights)

        constants = self.constants
        self.index, self.ledger, self.guard = TaskIndex(), Ledger(), Guard()
        self.data_check, self.scale_check = DataCheck(), ScaleCheck()
        self.importance = Growing(per="task")
        self.recent = Skill(constants.recent[0], constants.skill_prior)
        self.lasting = Skill(constants.lasting[0], constants.skill_prior)
        shares, penalty = np.array(constants.shares, float), np.array(constants.share_penalty, float)
        self.mix = Regression(shares, penalty, constants.half_life, on_simplex=True)
        pulls = [
            constants.pretrained_pull if name == _PRETRAINED else constants.pull
            for name in self.roster.forecasters
        ]
        prior, penalty = np.transpose([constants.level_shift, constants.gap_shift, *pulls]).astype(float)
        self.correction = Regression(prior, penalty, constants.half_life)
        self.tails = correction.Tails(constants.tail_gain)

        self._ageing = Ageing(0, np.empty(0), np.empty(0))
        self._evidence: Evidence | None = None
        self._weights, self._values = np.empty(0), np.empty((0, 0))

    def builtin_members(self, now: Round) -> dict[str, Floats]:
        """Step 1. Here the round holds only the submitted forecasts."""
        self._ageing = self.index.update(now)
        if self._ageing.skipped:
            now.record(rounds_skipped=self._ageing.skipped)
        self.importance.append(self.series_weights.of_tasks(now, self.index.series.values[now.current.tasks]))
        if not _is_averaged_by_level(now.current):
            return {}
        history, members = self.roster.forecast(now)
        latest = np.append(history.latest, np.nan)[history.series]
        refusal = self.scale_check.update(now, self.index, latest)
        bounds = find_bounds(history, now.current, self.lower, self.upper)
        level = np.full(len(latest), np.nan)
        if self.builtin:
            trust = self._trust(now, history)
            members = as_trusted(members, trust, now.current, bounds)
            level = self.roster.level(history)
            is_usable = (trust == 1) & ~np.isnan(level) & (history.ahead > 0)
            latest, level = np.where(is_usable, [latest, level], np.nan)
        self._evidence = Evidence(bounds, latest, level, members, refusal)
        return members

    def learn_round(self, now: Round) -> None:
        """Steps 2 to 6. It learns from what it would have issued, so every round is worked out in full."""
        changed = self.ledger.update(now)
        log_confidence = self.guard.log_confidence(now, self.index, self.ledger, changed, self._ageing)
        weightings = self._weightings(now, changed, log_confidence)
        if now.current.kind.holds_probabilities:
            self._weights = _SHARES_FOR_PROBABILITIES @ weightings
            return
        current = filled_quantiles(now.current)
        quantiles, spread = self._mixed(now, current, weightings)
        self._weights = self.mix.coefficients @ weightings
        if self._evidence is None:
            return
        if self.builtin:
            quantiles = self._corrected(now, self._evidence, current.ids, quantiles, spread, log_confidence)
        # No correction, and no rounding, leads beyond all the members.
        least, most = current.by_task.min(current.values[:, :1]), current.by_task.max(current.values[:, -1:])
        quantiles, bounds = np.clip(np.sort(quantiles, axis=1), least, most), self._evidence.bounds
        if self.builtin:
            self._values = self.tails.stretched(now, current.ids, quantiles, bounds)
        else:
            self._values = np.clip(quantiles, bounds[0, :, None], bounds[1, :, None])

    def weights(self, now: Round) -> Floats:
        # Only here, so that a fault in the data of long ago does not stop the rounds that are asked for.
        if self._evidence is not None and self._evidence.refusal is not None:
            raise self._evidence.refusal
        self.caps.check_names(now)
        self.series_weights.check_names(now)
        if not now.current.kind.holds_probabilities:
            shares = zip(AVERAGES, self.mix.coefficients, strict=True)
            now.record(**{f"share_{name}": share for name, share in shares})
        return self._weights

    def combine(self, now: Round, weights: Floats) -> Block:
        members = now.current
        if _is_averaged_by_level(members):
            values = np.where(members.by_task.max(~np.isnan(members.values)), self._values, np.nan)
            return replace(members, task=members.tasks, model=np.zeros(len(values), int), values=values)
        pooled = average_block(members, weights[now.first_row :], Averaging("vertical"), tasks=now.tasks)
        if members.kind.has_draws and (self.lower, self.upper) != (None, None):
            return replace(pooled, values=np.clip(pooled.values, self.lower, self.upper))
        return pooled

    def _trust(self, now: Round, history: History) -> Floats:
        first_lags = longest_first_lags(now, history) if self.data_check.has_new_series(history) else np.inf
        trust, reasons = self.data_check.trust(history, first_lags)
        if self.scale_check.is_off.any():
            trust[:], reasons[:] = 0, OFF_SCALE
        if (trust < 1).any():
            now.record(distrust=reasons)
        return trust

    def _weightings(self, now: Round, changed: ChangedLosses, log_confidence: Floats) -> Floats:
        """Step 3: the weights of the three averages, a row each."""
        members, constants = now.current, self.constants
        groups = {"horizon": self.index.lead.values, "series": self.index.series.values}
        ratios = loss_ratios(now, self.ledger, changed)
        ratios = replace(ratios, terms=ratios.terms * self.importance.values[changed.forecasts.task])
        newcomer = np.array([self._newcomer(model) for model in now.models])
        log_weights = []
        for skill, power in ((self.recent, constants.recent[1]), (self.lasting, constants.lasting[1])):
            skill.update(now, ratios, groups, self._ageing)
            overall, at_horizon, in_series = skill.mean_ratios(members, groups, newcomer)
            log_weights.append(log_confidence - power * np.log(at_horizon * in_series / overall))
        weights = from_log_weights(np.transpose([*log_weights, log_confidence]), members)
        weightings = (weights / members.by_task.spread(members.by_task.sum(weights))).T
        caps = self.caps.of_models(now)[members.model]
        if not (is_over := (weightings > caps).any(axis=0)).any():
            return np.asarray(weightings)
        now.record(capped=_names_by_task(now, is_over))
        return np.array([capped(members, each, caps, np.exp(log_confidence)) for each in weightings])

    def _newcomer(self, model: str) -> float:
        if model == _PRETRAINED:
            return self.constants.pretrained_newcomer
        return self.constants.newcomer if model in self.roster.forecasters else NEWCOMER

    def _mixed(self, now: Round, current: Block, weightings: Floats) -> tuple[Floats, Floats]:
        """Step 4: the mix of the three averages, and each task's standard deviation."""
        recent, lasting = _average(current, weightings[0]), _average(current, weightings[1])
        median = Members(current, weightings[2]).median(current.values)
        levels, tasks = current.ids, current.tasks
        if correction.has_spread(levels):
            spread = correction.spreads(levels, recent)
        elif now.current.kind.is_mean:
            spread = np.sqrt(self.ledger.series_loss.values[tasks])
        else:
            # The loss of a normal distribution's quantile is twice the density there.
            density = np.exp(-(normal_scores(levels[:1]) ** 2) / 2) / np.sqrt(2 * np.pi)
            spread = self.ledger.series_loss.values[tasks] / (2 * density)
        self.mix.learn(now, self._ageing)
        directions = np.array([recent, lasting, median]) - recent
        return self.mix.move(levels, recent, directions, spread, self.importance.values[tasks]), spread

    def _corrected(
        self,
        now: Round,
        evidence: Evidence,
        levels: Floats,
        quantiles: Floats,
        spread: Floats,
        log_confidence: Floats,
    ) -> Floats:
        """Step 5: two shifts, and a pull towards each built-in member, which `_weights` then includes."""
        members, tasks = now.current, now.current.tasks
        series, lead = self.index.series.values[tasks], self.index.lead.values[tasks]
        centre = correction.medians(levels, quantiles)
        level = correction.level_signal(evidence.level)
        gap = correction.gap_signal(evidence.latest, centre, spread, series, lead)
        shifts = correction.shift_directions(levels, quantiles, spread, np.array([level, gap]), lead)

        # A member that the guard holds back pulls less, and one with a cap not at all.
        n_submitted = len(now.models) - len(evidence.members)
        rows = np.flatnonzero((members.model >= n_submitted) & (self.caps.of_models(now)[members.model] == 1))
        cells = members.model[rows] - n_submitted, members.by_task.run_of_row[rows]
        strength = np.zeros((len(evidence.members), len(tasks)))
        strength[cells] = np.exp(log_confidence[rows])
        forecasts = np.array([evidence.members[name] for name in now.models[n_submitted:]])
        pulls = strength[:, :, None] * correction.pull_directions(quantiles, spread, forecasts)

        self.correction.learn(now, self._ageing)
        pulled = np.maximum(self.correction.coefficients[len(shifts) :, None], 0) * strength * (spread > 0)
        pulled /= np.maximum(pulled.sum(axis=0), 1)
        self._weights *= members.by_task.spread(np.maximum(1 - pulled.sum(axis=0), 0))
        self._weights[rows] += pulled[cells]
        directions = np.concatenate([shifts, pulls])
        return self.correction.move(levels, quantiles, directions, spread, self.importance.values[tasks])


def _average(quantiles: Block, weights: Floats) -> Floats:
    """Vertical, unless the levels say too little of the distributions for that."""
    if has_both_tails(quantiles):
        return average_block(quantiles, weights, Averaging("vertical")).values
    return quantiles.by_task.sum(weights[:, None] * quantiles.values)


def _is_averaged_by_level(block: Block) -> bool:
    return block.kind.has_levels or block.kind.is_point


def _names_by_task(now: Round, is_named: Booleans) -> NDArray[Any]:
    """For each current task, the models of those of its forecasts, or None."""
    members = now.current
    names = np.full(len(members.by_task), None)
    for task, model in zip(members.by_task.run_of_row[is_named], members.model[is_named], strict=True):
        names[task] = now.models[model] if names[task] is None else f"{names[task]}, {now.models[model]}"
    return names
