"""Choose an angle or a focal point by its mean quantile score on all the outcomes known so far."""

from typing import Any

import numpy as np

from densitystack.averaging.candidates import Candidates, first_least, mean_quantile_scores
from densitystack.averaging.members import Members
from densitystack.averaging.polylines import TuningPolylines
from densitystack.averaging.quantiles import finish, polylines_of
from densitystack.averaging.settings import Averaging
from densitystack.core.arrays import Floats, Integers
from densitystack.core.parallel import count_workers, for_each_slice
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Changes, Round

_QUANTILES_A_SLICE = 500_000
_QUANTILES_KEPT = 16_000_000
_TASKS_AT_ONCE = 5_000


class Tuner:
    """Holds each group's total loss under each candidate, and nothing that grows with the history.

    A task is averaged under every candidate when its outcome comes, and again if that is revised. Once
    revisions have been seen, the latest tasks' averages are kept for them.
    """

    unsaved = ("_candidates", "_kept")

    def __init__(self, candidates: Candidates, settings: Averaging) -> None:
        self._candidates, self._settings = candidates, settings
        self._totals, self._counts = Growing((len(candidates.settings),)), Growing(dtype=int)
        self._largest = Growing()
        self._kept: dict[int, Floats] = {}
        self._has_revisions = False
        self._news: list[Changes] = []

    def __getstate__(self) -> dict[str, Any]:
        return vars(self) | {"_kept": {}}

    def note(self, now: Round) -> None:
        """Call it in every round. The work waits for `learn`, which then needs only the latest outcomes."""
        self._news.append(now.changes)

    def learn(self, now: Round, weights: Floats, groups: Integers) -> None:
        """`weights` has an entry for each row of `now.forecasts`."""
        tasks, first = np.unique(np.concatenate([news.tasks for news in self._news]), return_index=True)
        previous = np.concatenate([news.previous for news in self._news])[first]
        observed, self._news = now.observed_at(tasks), []
        count = max(len(self._counts), groups[np.append(tasks, now.current.tasks)].max() + 1)
        for array in (self._totals, self._counts, self._largest):
            array.fill_to(count, 0)
        for start in range(0, len(tasks), _TASKS_AT_ONCE):
            some = slice(start, start + _TASKS_AT_ONCE)
            self._add(now, Changes(tasks[some], observed[some], previous[some]), weights, groups)

    def _add(self, now: Round, changes: Changes, weights: Floats, groups: Integers) -> None:
        self._has_revisions |= not np.isnan(changes.previous).all()
        block = now.current.kind.as_quantiles(now.forecasts_of(changes.tasks))
        members = Members.weighted(block, weights[now.rows_of(changes.tasks)]).trimmed(self._settings.trim)
        gains, group = np.zeros((len(changes.tasks), len(self._candidates.settings))), groups[changes.tasks]

        def score(part: slice) -> None:
            some = members.of_tasks(part)
            quantiles, wanted = self._under_every_candidate(some), some.levels_given()
            for sign, observed in ((1, changes.observed[part]), (-1, changes.previous[part])):
                if not np.isnan(observed).all():
                    losses = self._candidates.impute(
                        mean_quantile_scores(quantiles, block.ids, wanted, observed)
                    )
                    gains[part] += sign * np.nan_to_num(losses)

        for_each_slice(score, len(gains), size=self._slice_size(len(gains), len(block.ids)))
        np.add.at(self._totals.values, group, gains)
        np.add.at(self._counts.values, group, np.isnan(changes.previous) * 1 - np.isnan(changes.observed))
        np.maximum.at(self._largest.values, group, np.abs(gains).max(axis=1))
        for task in sorted(self._kept)[: -max(_QUANTILES_KEPT // (gains.shape[1] * len(block.ids)), 1)]:
            del self._kept[task]

    def choose(self, members: Members, groups: Integers) -> tuple[Integers, Floats]:
        """Each task's best admissible candidate, -1 if its group has no known outcome, and its quantiles."""
        levels, group = members.block.ids, groups[members.block.tasks]
        choice, values = np.empty(len(group), int), np.empty((len(group), len(levels)))

        def fill(part: slice) -> None:
            some, totals = members.of_tasks(part), self._totals.values[group[part]]
            curves = polylines_of(some, self._settings, TuningPolylines)
            # A loss that a revision took back leaves a rounding error, which must not break ties.
            totals = np.maximum(totals, 1e-12 * self._largest.values[group[part], None])
            choice[part] = first_least(np.where(self._candidates.admissible(curves), totals, np.inf))
            quantiles = self._candidates.geometry(curves, choice[part]).quantiles(curves, levels)
            values[part] = finish(quantiles, some, self._settings)

        for_each_slice(fill, len(group), size=self._slice_size(len(group), len(levels)))
        return np.where(self._counts.values[group] > 0, choice, -1), values

    def _slice_size(self, tasks: int, levels: int) -> int:
        most = _QUANTILES_A_SLICE // (len(self._candidates.settings) * levels)
        return max(min(most, -(-tasks // count_workers(None))), 1)

    def _under_every_candidate(self, members: Members) -> Floats:
        tasks, levels = members.block.tasks.tolist(), members.block.ids
        # A kept task lacks the levels that have come into use since.
        is_new = np.array(
            [task not in self._kept or self._kept[task].shape[1] != len(levels) for task in tasks]
        )
        if not is_new.any():
            return np.array([self._kept[task] for task in tasks])
        rows = members.block.by_task.spread(is_new)
        new = members if is_new.all() else Members(members.block.take(rows), members.weights[rows])
        curves = polylines_of(new, self._settings, TuningPolylines)
        # Eight digits are enough to compare losses.
        curves.tolerance = 1e-4
        quantiles = self._candidates.quantiles(curves, levels)
        if self._settings.lower is not None:
            quantiles = np.maximum(quantiles, self._settings.lower)
        if not self._has_revisions:
            return quantiles
        made = dict(zip(new.block.tasks.tolist(), map(np.copy, quantiles), strict=True))
        if len(self._kept) * quantiles[0].size < 2 * _QUANTILES_KEPT:
            self._kept.update(made)
        return np.array([made[task] if task in made else self._kept[task] for task in tasks])
