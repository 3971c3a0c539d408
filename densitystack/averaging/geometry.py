"""The families of lines along which distribution functions are averaged (Yu, Taylor and Meng, section 3).

`place` finds those that the settings describe. Each array of a geometry has the shape (task, ...), where the
further axes, if any, are candidates. They broadcast against each other, and what candidates have in common is
computed once.
"""

from dataclasses import dataclass
from itertools import pairwise
from math import prod
from typing import Any

import numpy as np

from densitystack.averaging.curves import Curves
from densitystack.averaging.kernels import SLACK
from densitystack.averaging.settings import Averaging, Point
from densitystack.core.arrays import Booleans, Floats
from densitystack.core.compiled import kernel
from densitystack.core.errors import InputError

# A ray to a level this near its focal point's, such as 0.3 and 0.1 + 0.2, is horizontal.
_SAME_LEVEL = 1e-12


@dataclass(frozen=True, eq=False)
class Parallels:
    """Lines with the given run for each unit of fall: 0 is vertical, and infinity horizontal."""

    shear: Floats

    def quantiles(self, curves: Curves, levels: Floats) -> Floats:
        shears = self.shear.reshape(len(curves), -1)
        flat = np.isinf(shears)
        result = (
            np.empty((*flat.shape, len(levels))) if flat.all() else curves.along_parallels(shears, levels)
        )
        if flat.any():
            result[flat] = curves.horizontal(levels)[np.nonzero(flat)[0]]
        return result.reshape(*self.shear.shape, len(levels))

    def lines_through(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The shear of the line through each point, and the height of its focal point, NaN for none."""
        return np.broadcast_to(self.shear[:, None], x.shape), np.full(x.shape, np.nan)


@dataclass(frozen=True, eq=False)
class Focus:
    """A focal point on or `below` every member's graph, or else on or above them all.

    Going up the distribution, the rays from a point below turn from horizontal to vertical, and those from
    a point above turn from vertical to horizontal. Only the candidates that are `used` are computed.
    """

    x: Floats
    y: Floats
    below: bool
    used: Booleans | bool = True

    def describe(self, curves: Curves, before: Floats, at: Floats) -> Floats:
        """The rows that `sort_levels` reads (row, task, candidate), from each member's F(x-) and F(x)."""
        mean_before, mean_at = curves.mean(before), curves.mean(at)
        rows = np.array(
            np.broadcast_arrays(self.x, self.y, self.below, self.used, mean_before, mean_at, mean_before)
        )
        # A member that jumps through the point meets every ray there, so even the steepest may stop short.
        jumps, *column = np.nonzero(before < at)
        y, task = rows[1], curves.by_task.run_of_row[jumps]
        if len(jumps):
            where: Any = (
                task,
                *(k if size > 1 else slice(None) for k, size in zip(column, at.shape[1:], strict=True)),
            )
            low, high = (each[jumps, *column] for each in (before, at))
            np.add.at(rows[-1], where, (curves.weights[jumps] * (np.clip(y[where].T, low, high) - low)).T)
        return rows.reshape(len(rows), len(curves), -1)

    @np.errstate(all="ignore")
    def lines_through(self, x: Floats, y: Floats) -> tuple[Floats, Booleans]:
        """The shear of this point's line through each (x, y), and which of those lie beyond its rays."""
        run, fall = self.x[:, None] - x, y - self.y[:, None]
        if self.below:
            flat = fall <= _SAME_LEVEL
            return np.where(flat, np.inf, np.maximum(run / fall, 0)), ~flat & (run < 0)
        flat = (fall >= -_SAME_LEVEL) & (run <= 0)
        return np.where(flat, np.inf, np.where(run >= 0, 0, run / fall)), flat


@dataclass(frozen=True, eq=False)
class Staircase:
    """Focal points from the lowest to the highest, each taking over where the rays of the last one end."""

    points: tuple[Focus, ...]

    def quantiles(self, curves: Curves, levels: Floats) -> Floats:
        rows = np.concatenate(
            [point.describe(curves, *curves.limits(point.x)) for point in self.points], axis=2
        )
        plain = np.array([curves.horizontal(levels), curves.vertical(levels)])
        found, on_ray, is_past = sort_levels(rows, np.array(levels), plain)
        if on_ray.any():
            curves.along_rays(rows[0], rows[1], levels, on_ray, found)
        shapes = [np.broadcast_shapes(point.x.shape, point.y.shape) for point in self.points]
        stops = np.cumsum([prod(shape[1:]) for shape in shapes])
        result = None
        for shape, stop in zip(shapes[::-1], stops[::-1], strict=True):
            through, beyond = (
                each[:, stop - prod(shape[1:]) : stop].reshape(*shape, -1) for each in (found, is_past)
            )
            result = through if result is None else np.where(beyond, result, through)
        assert result is not None
        return result

    def lines_through(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The shear of the line through each point, and the height of its focal point, NaN for none."""
        shear, height = np.zeros(x.shape), np.full(x.shape, np.nan)
        unserved = np.ones(x.shape, bool)
        for point in self.points:
            through, beyond = point.lines_through(x, y)
            shear, height = np.where(unserved, through, shear), np.where(unserved, point.y[:, None], height)
            unserved &= beyond
        return shear, np.where((shear > 0) & np.isfinite(shear), height, np.nan)


@kernel()
def sort_levels(points: Floats, levels: Floats, plain: Floats) -> tuple[Floats, Booleans, Booleans]:
    """For each task, focal point and level: the quantile unless a ray must find it, whether one must, and
    whether the level lies beyond this point's rays. `plain` has the horizontal and vertical averages."""
    shape = (points.shape[1], points.shape[2], len(levels))
    found, on_ray, is_past = np.empty(shape), np.empty(shape, np.bool_), np.empty(shape, np.bool_)
    for task in range(shape[0]):
        for i in range(shape[1]):
            x, y, below = points[0, task, i], points[1, task, i], points[2, task, i] > 0
            before, at, steepest = points[4, task, i], points[5, task, i], points[6, task, i]
            is_finite = abs(x) < np.inf
            has_rays = is_finite & (points[3, task, i] > 0)
            for j in range(shape[2]):
                level, horizontal, vertical = levels[j], plain[0, task, j], plain[1, task, j]
                if below:
                    early, late = level <= y + _SAME_LEVEL, level > at + SLACK
                    reached, first, last = level <= steepest + SLACK, horizontal, vertical
                else:
                    early, late = (vertical < x) & (level <= before + SLACK), level >= y - _SAME_LEVEL
                    reached, first, last = level > steepest + SLACK, vertical, horizontal
                # A level that no ray reaches is on the vertical through the point, if that is finite.
                found[task, i, j] = first if early else last if late else x if is_finite else horizontal
                on_ray[task, i, j] = has_rays & reached & (not early) & (not late)
                is_past[task, i, j] = late & (not early)
    return found, on_ray, is_past


Geometry = Parallels | Staircase


class InadmissibleError(InputError):
    """A focal point lies among the members' graphs in the task at position `task`."""

    def __init__(self, message: str, task: int = 0) -> None:
        super().__init__(message)
        self.task = task


def place(curves: Curves, settings: Averaging) -> Geometry:
    """The lines that the settings describe, for each task."""
    if settings.relative_angle is not None:
        return Parallels(relative_shears(curves, np.array([settings.relative_angle]))[:, 0])
    if settings.focal_point is not None:
        return _relative_staircase(curves, *settings.focal_point, lower=settings.inadmissible == "lower")
    if settings.focal_points is not None:
        return _absolute_staircase(curves, settings.focal_points)
    degrees = {"horizontal": 0.0, "vertical": 90.0}.get(settings.method, settings.angle)
    assert degrees is not None
    with np.errstate(over="ignore", divide="ignore"):
        shear = 0.0 if degrees == 90 else 1 / np.tan(np.radians(degrees))
    return Parallels(np.full(len(curves), shear if shear < 1e300 else np.inf))


def pool_quantiles(curves: Curves, levels: Floats) -> Floats:
    """The vertical average's quantiles, with a and b at levels 0 and 1."""
    low, high = curves.bounds
    inner = curves.vertical(np.where((levels > 0) & (levels < 1), levels, 0.5))
    return np.where(levels == 0, low, np.where(levels == 1, high, inner))


def relative_shears(curves: Curves, angles: Floats) -> Floats:
    """(task, angle): relative angle j runs from (a, 1) to the vertical average at level 1 - j / 100."""
    fall, start = angles / 100, curves.bounds[0]
    sloping = (fall > 1e-12) & (fall < 1)
    shears = np.tile(np.where(fall < 1, np.inf, 0.0), (len(curves), 1))
    if sloping.any():
        if np.isinf(start).any():
            raise InputError("A relative angle needs distributions with a lower bound. Give angle instead.")
        shears[:, sloping] = np.maximum(curves.vertical(1 - fall[sloping]) - start, 0) / fall[sloping]
    return shears


def highest_admissible(curves: Curves, x: Floats) -> Floats:
    """The greatest height at x that is on or below every member's graph."""
    return curves.by_task.min(curves.limits(x)[1])


def three_points(curves: Curves, x: Floats, y: Floats, used: Booleans | bool = True) -> Staircase:
    """The paper's o = (a, y), o' = (x, y) and o'' = (x, 1)."""
    left = curves.left_edge(y.reshape(len(y), -1)).reshape(len(y), -1, *[1] * (y.ndim - 2))
    left = left.reshape(len(y)) if y.ndim == 1 else left
    return Staircase((Focus(left, y, False), Focus(x, y, True, used), Focus(x, np.ones_like(x), False)))


def _relative_staircase(curves: Curves, level: float, height: float, *, lower: bool) -> Staircase:
    x = pool_quantiles(curves, np.array([level]))[:, 0]
    highest = highest_admissible(curves, x) if level < 1 else np.ones(len(curves))
    if not lower and (outside := height > highest + SLACK).any():
        task = int(outside.argmax())
        raise InadmissibleError(
            f"focal_point=({level:g}, {height:g}) is not admissible: it must lie on or below every member's "
            f"CDF, so at p = {level:g} y may be at most {highest[task]:.6g}. Any (p, 0) or (1, y) is "
            "always admissible, and inadmissible='lower' moves the point down where it must.",
            task,
        )
    return three_points(curves, x, np.where(height > highest + SLACK, highest, height))


def _absolute_staircase(curves: Curves, points: tuple[Point, ...]) -> Staircase:
    x, y = (np.tile(each, (len(curves), 1)) for each in np.transpose(points))
    floor, ceiling = highest_admissible(curves, x), curves.by_task.max(curves.heights(x, before=True))
    is_below, is_above = y <= floor + SLACK, y >= ceiling - SLACK
    sides = _sides(points) or [bool(is_below.all() or (is_below[0, 0] and not is_above.all()))]
    if (outside := ~np.where(sides, is_below, is_above)).any():
        task, k = np.argwhere(outside)[0]
        under = f"on or below every member's CDF (at a height of at most {floor[task, k]:.6g})"
        over = f"on or above every member's CDF (at a height of at least {ceiling[task, k]:.6g})"
        place = (
            f"{under} or {over}, on the same side in all tasks"
            if len(sides) == 1
            else (over, under)[sides[k]]
        )
        message = f"The focal point ({x[0, k]:g}, {y[0, k]:g}) is not admissible: it must lie {place}."
        raise InadmissibleError(message, int(task))
    return Staircase(tuple(Focus(x[:, k], y[:, k], below) for k, below in enumerate(sides)))


def _sides(points: tuple[Point, ...]) -> list[bool]:
    """Whether each corner of a staircase is below the graphs, which every riser and tread must cross."""
    risers = [first[0] == second[0] for first, second in pairwise(points)]
    return [*risers, not risers[-1]] if risers else []
