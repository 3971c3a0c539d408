"""The paper's candidates for tuning, and each task's average under all of them (sections 5.3 to 5.5).

A set of candidates has the `settings` of `Averaging` that give each, and their `coordinates` as the columns
of a table. Its arrays are (task, candidate, ...), with NaN where a candidate is inadmissible. `geometry`
gives the lines of one candidate for each task.
"""

from typing import Any

import numpy as np

from densitystack.averaging.curves import Curves
from densitystack.averaging.geometry import (
    Geometry,
    Parallels,
    highest_admissible,
    pool_quantiles,
    relative_shears,
    three_points,
)
from densitystack.averaging.kernels import SLACK
from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.compiled import kernel

TENTHS = np.arange(11) / 10
# Losses this close are tied: candidates that are the same average differ by rounding alone.
_TIED = 1e-6


class RelativeAngles:
    """The 101 whole relative angles, from vertical to horizontal."""

    def __init__(self) -> None:
        self._angles: Floats = np.arange(100, -1, -1, dtype=np.float64)
        self.coordinates = {"relative_angle": self._angles}
        self.settings: list[dict[str, Any]] = [{"relative_angle": angle} for angle in self._angles]

    def quantiles(self, curves: Curves, levels: Floats) -> Floats:
        return Parallels(relative_shears(curves, self._angles)).quantiles(curves, levels)

    def admissible(self, curves: Curves) -> Booleans:
        return np.ones((len(curves), len(self._angles)), bool)

    def geometry(self, curves: Curves, choice: Integers) -> Geometry:
        chosen, column = np.unique(choice, return_inverse=True)
        return Parallels(relative_shears(curves, self._angles[chosen])[np.arange(len(choice)), column])

    def impute(self, losses: Floats) -> Floats:
        return losses


class FocalGrid:
    """The 11 by 11 focal points (p, y), in rows of equal y from the bottom."""

    def __init__(self) -> None:
        self.coordinates = {"p": np.tile(TENTHS, len(TENTHS)), "y": np.repeat(TENTHS, len(TENTHS))}
        self.settings: list[dict[str, Any]] = [
            {"focal_point": (p, y), "inadmissible": "lower"} for y in TENTHS for p in TENTHS
        ]

    def quantiles(self, curves: Curves, levels: Floats) -> Floats:
        # Rising levels are found fastest, and the grid's are most often among these.
        curves.vertical(levels)
        x, y, admissible = _grid(curves)
        result = three_points(curves, x, y, admissible).quantiles(curves, levels)
        result[~admissible] = np.nan
        return result.reshape(len(curves), -1, len(levels))

    def admissible(self, curves: Curves) -> Booleans:
        return _grid(curves)[2].reshape(len(curves), -1)

    def geometry(self, curves: Curves, choice: Integers) -> Geometry:
        row, column = np.divmod(choice, len(TENTHS))
        return three_points(
            curves, pool_quantiles(curves, TENTHS)[np.arange(len(choice)), column], TENTHS[row]
        )

    def impute(self, losses: Floats) -> Floats:
        """An inadmissible point gets the mean loss of its projections on the bottom and the right edge."""
        grid = losses.reshape(-1, len(TENTHS), len(TENTHS))
        return np.where(np.isnan(grid), (grid[:, :1, :] + grid[:, :, -1:]) / 2, grid).reshape(losses.shape)


Candidates = RelativeAngles | FocalGrid


def _grid(curves: Curves) -> tuple[Floats, Floats, Booleans]:
    x = pool_quantiles(curves, TENTHS)[:, None, :]
    y = np.tile(TENTHS[:, None], (len(curves), 1, 1))
    return x, y, y <= highest_admissible(curves, x) + SLACK


def mean_quantile_scores(quantiles: Floats, levels: Floats, wanted: Booleans, observed: Floats) -> Floats:
    """(task, candidate), over the levels that are `wanted` (task, level). NaN for an inadmissible one."""
    return _mean_scores(
        quantiles, *(np.require(each, requirements=["C", "W"]) for each in (levels, wanted, observed))
    )


@kernel(error_model="numpy", fastmath={"reassoc"})
def _mean_scores(quantiles: Floats, levels: Floats, wanted: Booleans, observed: Floats) -> Floats:
    scores = np.empty(quantiles.shape[:2])
    for task in range(len(scores)):
        count = 0
        for j in range(len(levels)):
            count += wanted[task, j]
        for i in range(quantiles.shape[1]):
            total = 0.0
            for j in range(len(levels)):
                excess = quantiles[task, i, j] - observed[task]
                total += wanted[task, j] * ((excess > 0) - levels[j]) * excess
            scores[task, i] = 2 * total / count
    return scores


def first_least(losses: Floats) -> Integers:
    """In each row, the first candidate with the least loss."""
    return (losses <= losses.min(axis=1, keepdims=True) * (1 + _TIED)).argmax(axis=1)
