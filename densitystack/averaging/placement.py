"""Angles and focal points as users give them, placed among each task's members and checked."""

from itertools import pairwise

import numpy as np

from densitystack.averaging.curves import Curves
from densitystack.averaging.geometry import Focus, Geometry, Parallels, Staircase
from densitystack.averaging.kernels import SLACK
from densitystack.averaging.settings import Averaging, Point
from densitystack.core.arrays import Booleans, Floats
from densitystack.core.errors import InputError


class InadmissibleError(InputError):
    """A focal point lies among the members' graphs in the task at position `task`."""

    def __init__(self, message: str, task: int = 0) -> None:
        super().__init__(message)
        self.task = task


def place(curves: Curves, how: Averaging) -> Geometry:
    """The lines that the settings describe, for each task."""
    if how.relative_angle is not None:
        return Parallels(relative_shears(curves, np.array([how.relative_angle]))[:, 0])
    if how.focal_point is not None:
        return _relative_staircase(curves, *how.focal_point, lower=how.inadmissible == "lower")
    if how.focal_points is not None:
        return _absolute_staircase(curves, how.focal_points)
    degrees = {"horizontal": 0.0, "vertical": 90.0}.get(how.method, how.angle)
    assert degrees is not None
    with np.errstate(over="ignore", divide="ignore"):
        shear = 0.0 if degrees == 90 else 1 / np.tan(np.radians(degrees))
    return Parallels(np.full(len(curves), shear if shear < 1e300 else np.inf))


def pool_quantiles(curves: Curves, levels: Floats) -> Floats:
    """The vertical average's quantiles, with a and b at levels 0 and 1."""
    low, high = curves.bounds
    return np.where(levels == 0, low, np.where(levels == 1, high, curves.vertical(levels)))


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
    return curves.least(curves.heights(x))


def three_points(curves: Curves, x: Floats, y: Floats, used: Booleans | bool = True) -> Staircase:
    """The paper's o = (a, y), o' = (x, y) and o'' = (x, 1)."""
    left = curves.left_edge(y.reshape(len(y), -1)).reshape(y.shape)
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
    floor, ceiling = highest_admissible(curves, x), curves.greatest(curves.heights(x, before=True))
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
