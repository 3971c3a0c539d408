"""What later releases can be expected to add to the newest values."""

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.ensembles.engine.history import padded
from densitystack.ensembles.members.history import History
from densitystack.ensembles.members.predictors import Transform

# Revisions are followed for this many releases and steps. One counts up to this size.
_RELEASES, _REVISED_STEPS, _LARGEST_REVISION = 4, 14, 0.5
_REVISION_MEMORY = 0.93


class Revisions:
    """How far each series' newest values have tended to move from one release to the next, by their age.

    With `skips_mistakes`, one beyond the largest size counts only after another that went the same way.
    """

    def __init__(self, *, skips_mistakes: bool = False) -> None:
        self.skips_mistakes = skips_mistakes
        self._last_moves = np.empty((0, _REVISED_STEPS))
        self._grid, self._stop, self._stride = 0, 0, 1
        self._newest = np.empty((0, _REVISED_STEPS))
        self._sums = np.zeros((2, 0, _REVISED_STEPS))

    def expected(self, history: History, scale: Transform) -> Floats:
        """What is yet to be added to the last columns, on the transformed scale."""
        stop, new_series = history.start + history.values.shape[1], len(history.values) - len(self._newest)
        self._sums = np.pad(self._sums, ((0, 0), (0, new_series), (0, 0)))
        if history.grid == self._grid and stop > self._stop:
            self._stride = stop - self._stop
            before = np.pad(self._newest, ((0, new_series), (0, 0)), constant_values=np.nan)
            moved = scale.apply(_newest_first(history.values[:, : -self._stride])) - scale.apply(before)
            if self.skips_mistakes:
                moved = self._without_mistakes(moved)
            # Small counts say little about the revision of large ones.
            weight = np.where(scale.is_linear, 1, np.sqrt(np.maximum(before, 0) / scale.unit + 0.1))
            terms = [weight * np.clip(moved, -_LARGEST_REVISION, _LARGEST_REVISION), weight]
            self._sums = _REVISION_MEMORY * self._sums + np.where(np.isnan(moved), 0, terms)
        self._grid, self._stop, self._newest = history.grid, stop, _newest_first(history.values)
        moves, count = self._sums.sum(axis=1)
        mean = (self._sums[0] + 1.5 * moves / (count + 5)) / (self._sums[1] + 1.5)
        mean[:, _RELEASES * self._stride :] = 0
        for age in range(_REVISED_STEPS - self._stride - 1, -1, -1):
            mean[:, age] += mean[:, age + self._stride]
        return np.asarray(mean[:, ::-1])

    def _without_mistakes(self, moved: Floats) -> Floats:
        last, self._last_moves = padded(self._last_moves, moved.shape), moved
        is_repeated = last * np.sign(moved) > _LARGEST_REVISION / 5
        return np.where((np.abs(moved) > _LARGEST_REVISION) & ~is_repeated, np.nan, moved)


def _newest_first(values: Floats) -> Floats:
    newest = np.full((len(values), _REVISED_STEPS), np.nan)
    newest[:, : values.shape[1]] = values[:, : -_REVISED_STEPS - 1 : -1]
    return newest
