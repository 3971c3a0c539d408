"""Compiled loops over distribution functions that are polylines.

Member m passes through the knots (xs[m, k], ys[k]). The first and last knots are far out, at heights 0
and 1, so that every line meets some segment. Rows `starts[t]:starts[t + 1]` are the members of task t, and
their weights are positive and sum to 1.

A line is given by a point on it and its shear c, the run for each unit of fall: 0 is vertical. The average
of the crossings lies on the line too, so the quantile at a level is the least x for which the line through
(x, level) meets the members at a mean height of `level`. Each member keeps a cursor on the segment last
met, and each search starts from the answer before, so that most take one or two passes over the members.
"""

import numba
import numpy as np

from densitystack.core.arrays import Booleans, Floats, Integers

FAR = 1e307
# Heights this close are equal, so that rounding can't decide which end of a flat stretch is the quantile.
SLACK = 1e-13

_NEWTON_STEPS = 20
_MOST_STEPS = 200

_kernel = numba.njit(nogil=True, cache=True, error_model="numpy")
_inlined = numba.njit(inline="always")
# Unsigned indices spare the hot loops a test for negative ones.
_ONE = np.uint64(1)


@_inlined
def _segment_met(xs: Floats, rises: Floats, m: int, k: np.uint64, x: float, shear: float) -> np.uint64:
    """Move from segment k to the one that the line meets. `rises` are heights above the line's point."""
    while xs[m, k + _ONE] + shear * rises[k + _ONE] <= x:
        k += _ONE
    while xs[m, k] + shear * rises[k] > x:
        k -= _ONE
    return k


@_inlined
def _bracket(xs: Floats, ys: Floats, weights: Floats, level: float) -> tuple[float, float, float]:
    """Bounds that hold for any average's quantile, and a first guess between them."""
    above = max(np.searchsorted(ys, level), 1)
    below = above if ys[above] == level else above - 1
    low, high, guess = FAR, -FAR, 0.0
    for m in range(len(xs)):
        low, high = min(low, xs[m, below]), max(high, xs[m, above])
        guess += weights[m] * xs[m, above]
    return low, high, guess


@_inlined
def _parallel_root(
    xs: Floats, rises: Floats, weights: Floats, cursors: Integers, shear: float, bracket: tuple[float, ...]
) -> float:
    """The mean height is linear between knots, so each pass finds the root or rules out one such piece."""
    low, high, x = bracket
    while low < high:
        if not low <= x < high:
            x = (low + high) / 2
            x = x if x < high else low
        excess, slope, left, right = SLACK, 0.0, -FAR, FAR
        for m in range(len(xs)):
            cursors[m] = k = _segment_met(xs, rises, m, cursors[m], x, shear)
            start, end = xs[m, k] + shear * rises[k], xs[m, k + _ONE] + shear * rises[k + _ONE]
            rate = weights[m] * (rises[k + _ONE] - rises[k]) / max(end - start, 1 / FAR)
            excess += weights[m] * rises[k] + rate * (x - start)
            slope += rate
            left, right = max(left, start), min(right, end)
        root = x - (excess - SLACK) / slope
        if excess + slope * (left - x) >= 0:
            high = max(left, low)
        elif excess + slope * (right - x) < 0:
            low = min(right, high)
        else:
            return min(max(root, left, low), right, high)
        x = root
    return low


@_kernel
def parallel_quantiles(
    xs: Floats, ys: Floats, weights: Floats, starts: Integers, shears: Floats, levels: Floats
) -> Floats:
    """Quantiles (task, shear, level) of averages along parallel lines; NaN for an infinite shear."""
    result = np.full((len(shears), shears.shape[1], len(levels)), np.nan)
    for task in range(len(shears)):
        own, shares = xs[starts[task] : starts[task + 1]], weights[starts[task] : starts[task + 1]]
        cursors, rises = np.ones(len(own), np.uint64), np.empty(len(ys))
        offset = 0.0
        for j, level in enumerate(levels):
            low, high, centre = _bracket(own, ys, shares, level)
            for k in range(len(ys)):
                rises[k] = ys[k] - level
            x, drift, last_shear, first = centre + offset, 0.0, 0.0, True
            for i in range(shears.shape[1]):
                shear = shears[task, i]
                if shear == np.inf:
                    continue
                if first or shear != last_shear:
                    guess = x + drift * (shear - last_shear)
                    root = _parallel_root(own, rises, shares, cursors, shear, (low, high, guess))
                    if first:
                        offset = root - centre
                    else:
                        drift = (root - x) / (shear - last_shear)
                    x, last_shear, first = root, shear, False
                result[task, i, j] = x
    return result


@_inlined
def _ray_root(
    xs: Floats,
    rises: Floats,
    weights: Floats,
    cursors: Integers,
    focus: tuple[float, float, float],
    bracket: tuple[float, ...],
) -> float:
    """Newton's method inside a bracket. `focus` is the focal point and the level."""
    focal_x, focal_y, level = focus
    low, high, x = bracket
    turn, width = 1 / (focal_y - level), high - low
    low, high = (max(low, focal_x), high) if turn > 0 else (low, min(high, focal_x))
    for attempt in range(_MOST_STEPS):
        if not low < x < high:
            x = (low + high) / 2
            if not low < x < high:
                break
        shear = turn * (x - focal_x)
        excess, slope, lift = 0.0, 0.0, 0.0
        for m in range(len(xs)):
            cursors[m] = k = _segment_met(xs, rises, m, cursors[m], x, shear)
            start, end = xs[m, k] + shear * rises[k], xs[m, k + _ONE] + shear * rises[k + _ONE]
            rate = (rises[k + _ONE] - rises[k]) / max(end - start, 1 / FAR)
            rise = rises[k] + rate * (x - start)
            rate *= weights[m] * (1 - turn * rise)
            excess += weights[m] * rise
            slope += rate
            lift += rate * (rise + level)
        low, high = (low, x) if excess >= -SLACK else (x, high)
        step = -excess / slope
        # If all that moves is just leaving height 0, a flat stretch ends here. Bisection finds its start.
        if lift <= 1e-7 * slope or slope <= 0:
            x = low
        elif abs(step) <= 1e-10 * min(width, abs(x - focal_x)) or x + step == x:
            return x + step
        else:
            x = x + step if attempt < _NEWTON_STEPS or attempt % 2 else low
    return high


@_kernel
def ray_quantiles(
    xs: Floats,
    ys: Floats,
    weights: Floats,
    starts: Integers,
    focal_x: Floats,
    focal_y: Floats,
    levels: Floats,
    wanted: Booleans,
) -> Floats:
    """Quantiles (task, focal point, level) of averages along rays, where `wanted`; NaN elsewhere."""
    result = np.full(wanted.shape, np.nan)
    for task in range(len(wanted)):
        own, shares = xs[starts[task] : starts[task + 1]], weights[starts[task] : starts[task + 1]]
        cursors, rises = np.ones(len(own), np.uint64), np.empty(len(ys))
        for j, level in enumerate(levels):
            low, high, x = _bracket(own, ys, shares, level)
            for k in range(len(ys)):
                rises[k] = ys[k] - level
            for i in range(wanted.shape[1]):
                if wanted[task, i, j]:
                    focus = (focal_x[task, i], focal_y[task, i], level)
                    result[task, i, j] = x = _ray_root(own, rises, shares, cursors, focus, (low, high, x))
    return result


@_kernel
def crossing_heights(xs: Floats, ys: Floats, starts: Integers, x: Floats, y: Floats, shear: Floats) -> Floats:
    """The heights (member, line) at which each task's lines through (x, y) meet its members."""
    result = np.empty((len(xs), x.shape[1]))
    for task in range(len(x)):
        for m in range(starts[task], starts[task + 1]):
            k = _ONE
            for i in range(x.shape[1]):
                foot = min(max(x[task, i] + shear[task, i] * y[task, i], -FAR / 2), FAR / 2)
                k = _segment_met(xs, ys, m, k, foot, shear[task, i])
                start = xs[m, k] + shear[task, i] * ys[k]
                end = xs[m, k + _ONE] + shear[task, i] * ys[k + _ONE]
                result[m, i] = ys[k] + (ys[k + _ONE] - ys[k]) * ((foot - start) / (end - start))
    return result


@_kernel
def weighted_medians(values: Floats, weights: Floats, starts: Integers) -> Floats:
    """For each task and column, the value with half the weight on each side, or the mean of two such."""
    result = np.empty((len(starts) - 1, values.shape[1]))
    for task in range(len(result)):
        order = np.arange(starts[task], starts[task + 1])
        for j in range(values.shape[1]):
            # Neighbouring levels rank the members nearly alike, which suits an insertion sort.
            for i in range(1, len(order)):
                member, place = order[i], i
                while place and values[order[place - 1], j] > values[member, j]:
                    order[place] = order[place - 1]
                    place -= 1
                order[place] = member
            i, reached = 0, weights[order[0]]
            while reached < 0.5 - SLACK:
                i += 1
                reached += weights[order[i]]
            partner = i + 1 if reached <= 0.5 + SLACK else i
            result[task, j] = (values[order[i], j] + values[order[partner], j]) / 2
    return result
