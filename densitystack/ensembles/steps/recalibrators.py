"""Last steps that correct a method's quantiles or samples by its own past misses."""

from collections.abc import Sequence

import numpy as np

from densitystack.calibration.level_maps import LevelMap, effective_number, scale_of, shifted
from densitystack.core.arguments import as_names, check_number
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import check_columns
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Round
from densitystack.forecasts import names
from densitystack.forecasts.block import Block

# The correction reaches half its strength at this many rounds, and likewise at this many cases. Both
# count, because the cases of one round tend to err together.
_ROUNDS_FOR_HALF = 3
_CASES_FOR_HALF = 20
# A map is made again once this share of its cases is new, so that a round's cost stays bounded.
_STALE_SHARE = 1 / 500
_HALF_LIVES_KEPT = 40


class Conformal:
    """Move each quantile or draw towards the level that would have been right in the past.

    With G the weighted distribution of past PITs, the new tau-quantile is the old one at the level
    Phi((1 - s) Phi^-1(tau) + s Phi^-1(G^-1(tau))). s grows from 0 to `strength` with the length of the
    history. `strength=1` is distributional conformal prediction, undamped from the start. Past rounds lose
    half their weight every `half_life` rounds. Each group of the task columns `by` has its own G; by default
    each horizon has. Draws keep their ranks, as in ensemble copula coupling.
    """

    above = 0.0
    skips_rounds = True
    looks_back = False
    # The average of parametric forecasts is given as quantiles.
    acts_on = ("quantile", "sample", "parametric")

    def __init__(
        self, strength: float = 0.5, half_life: float | None = None, by: str | Sequence[str] | None = None
    ) -> None:
        self.strength = check_number("strength", strength, at_least=0, at_most=1)
        self.half_life = np.inf if half_life is None else check_number("half_life", half_life, above=0)
        self.by = None if by is None else as_names("by", by)
        self._ranges = Growing((2,), per="task")
        self._histories = _PitHistories()
        self._negative_outcomes, self._has_negative_forecasts = 0, False

    def learn_round(self, now: Round) -> None:
        if not _is_movable(now.current):
            return
        if not now.round:
            check_columns(self.by or (), now.tasks.columns, "the forecasts' tasks")
        changes, group = now.changes, self._groups(now)
        self._ranges.fill_to(len(group), np.nan)
        old = self._ranges.values[changes.tasks]
        new = scale_of(now.forecasts_of(changes.tasks)).pit_ranges(changes.observed) if len(old) else old
        self._ranges.values[changes.tasks] = new
        labels = np.tile([group[changes.tasks], now.task_round[changes.tasks]], 2)
        news = np.column_stack([*labels, np.vstack([old, new]), np.repeat([-1, 1], len(old))])
        news = news[~np.isnan(news[:, 2])]
        for number, rows in _rows_by_group(news[:, 0].astype(int)):
            self._histories.by_group.setdefault(number, _PitHistory()).tell(news[rows, 1:], self.half_life)
        self._negative_outcomes += int((changes.observed < 0).sum() - (changes.previous < 0).sum())
        self._has_negative_forecasts |= bool((now.current.values < 0).any())

    def recalibrate(self, now: Round) -> Floats:
        current = now.current
        if not _is_movable(current):
            return current.values
        scale, shifts = scale_of(current), np.zeros(current.values.shape)
        for number, rows in _rows_by_group(self._groups(now)[current.task]):
            history = self._histories.by_group.get(number)
            if history and (learned := history.learned(self.half_life)):
                level_map, trust = learned
                damping = trust ** min(1, 4 * (1 - self.strength))
                shifts[rows] = self.strength * damping * level_map.shifts(scale.levels[rows])
        values = shifted(scale, shifts, self.above)
        if self._negative_outcomes and self._has_negative_forecasts:
            return values
        # A forecast that is not negative stays so, unless both forecasts and outcomes have been negative.
        return np.where((current.values < 0).any(axis=1, keepdims=True), values, np.maximum(values, 0.0))

    def _groups(self, now: Round) -> Integers:
        return now.groups([names.HORIZON] if self.by is None else self.by)


class TailMap(Conformal):
    """Recalibrate only above the level `above`, and leave the rest as it is.

    Above that level G is the past combined ratio, with each forecast's own quantile as its threshold, so
    the map corrects how often the tail is reached and how far into it outcomes go.
    """

    def __init__(
        self,
        above: float = 0.5,
        strength: float = 0.75,
        half_life: float | None = None,
        by: str | Sequence[str] | None = None,
    ) -> None:
        super().__init__(strength, half_life, by)
        self.above = check_number("above", above, at_least=0, below=1)


class _PitHistories:
    def __init__(self) -> None:
        self.by_group: dict[int, _PitHistory] = {}

    def get_state(self) -> dict[int, tuple[Floats, Floats]]:
        return {group: (each._cases, each._news.values) for group, each in self.by_group.items()}

    def set_state(self, state: dict[int, tuple[Floats, Floats]]) -> None:
        for group, (cases, news) in state.items():
            history = self.by_group[group] = _PitHistory()
            history._cases = cases
            history._news.append(news)


class _PitHistory:
    """One group's cases: the round, and the two ends of the PIT's range."""

    def __init__(self) -> None:
        self._cases, self._news = np.empty((0, 3)), Growing((4,))
        self._learned: tuple[LevelMap, float] | None = None

    def tell(self, news: Floats, half_life: float) -> None:
        """A fourth column is 1 for a case to add, and -1 for one to remove."""
        self._news.append(news)
        if len(self._news) < _STALE_SHARE * len(self._cases):
            return
        cases, signs = np.vstack([self._cases, self._news.values[:, :3]]), self._news.values[:, 3]
        if (signs < 0).any():
            order = np.lexsort(cases.T)
            cases, signs = cases[order], np.append(np.ones(len(self._cases)), signs)[order]
            first = np.flatnonzero(np.append(True, (cases[1:] != cases[:-1]).any(axis=1)))
            cases = cases[first].repeat(np.maximum(np.add.reduceat(signs, first), 0).astype(int), axis=0)
        if half_life < np.inf:
            cases = cases[cases[:, 0].max(initial=0) - cases[:, 0] <= _HALF_LIVES_KEPT * half_life]
        self._cases, self._news, self._learned = cases, Growing((4,)), None

    def learned(self, half_life: float) -> tuple[LevelMap, float] | None:
        """The map, and how far the history is long enough to trust it."""
        if self._learned is None and len(self._cases):
            age = (self._cases[:, 0].max() - self._cases[:, 0]).astype(int)
            weights = 0.5 ** (age / half_life)
            cases, rounds = (
                effective_number(weights),
                effective_number(np.bincount(age, weights).astype(float)),
            )
            trust = cases / (cases + _CASES_FOR_HALF) * rounds / (rounds + _ROUNDS_FOR_HALF)
            self._learned = LevelMap.of(self._cases[:, 1:], weights), trust
        return self._learned


def _is_movable(block: Block) -> bool:
    return block.kind.has_levels or block.kind.has_draws


def _rows_by_group(group: Integers) -> list[tuple[int, Integers]]:
    order = np.argsort(group, kind="stable")
    numbers, first = np.unique(group[order], return_index=True)
    return list(zip(numbers.tolist(), np.split(order, first[1:]), strict=False))
