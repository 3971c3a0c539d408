"""Compiled loops over distribution functions that are polylines.

Member m passes through the knots (xs[m, k], ys[k]). The first and last knots are far out, at heights 0
and 1, so that every line meets some segment. Rows `starts[t]:starts[t + 1]` are the members of task t, and
their weights are positive and sum to 1.

A line is given by a point on it and its shear, the run for each unit of fall: 0 is vertical. The average of
the crossings lies on the line too, so the quantile at a level is the least x for which the line through
(x, level) meets the members at a mean height of `level`. Each search starts from the answer for the
candidate before, and from the segments that were met there, so most take only a few passes over the members.
"""

from functools import partial

import numpy as np

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.compiled import kernel

FAR = 1e307
# Heights this close are equal, so that rounding can't decide which end of a flat stretch is the quantile.
SLACK = 1e-13

_NEWTON_STEPS = 20
_MOST_STEPS = 200
# Unsigned indices spare the hot loops a test for negative ones.
_ZERO, _ONE = np.uint64(0), np.uint64(1)

# The rows of `met`, which has a column for each member: the ends of the segment that the line meets, their
# heights above the level, the x at which a parallel through each end reaches the level, and the weight.
_X0, _X1, _RISE0, _RISE1, _START, _END, _WEIGHT = range(7)
# The rows of `cursors`: the number of that segment, and a list of the members that have yet to move.
_SEGMENT, _MOVING = range(2)

_kernel = partial(kernel, error_model="numpy")
# These allocate nothing, and counting references to their arrays would take longer than their work.
_step = _kernel(forceinline=True, _nrt=False)
_vector_sum = _kernel(fastmath={"reassoc", "nnan", "nsz"}, _nrt=False)


@_kernel()
def _workspace(weights: Floats) -> tuple[Floats, Integers]:
    """Idle columns fill `met` up to whole vectors."""
    met = np.zeros((7, -(-len(weights) // 8) * 8))
    for m in range(met.shape[1]):
        met[_X0, m], met[_X1, m], met[_WEIGHT, m] = -FAR, FAR, weights[m] if m < len(weights) else 0.0
    return met, np.ones((2, met.shape[1]), np.uint64)


@_step
def _hold(xs: Floats, ys: Floats, level: float, met: Floats, m: int, k: np.uint64) -> None:
    met[_X0, m], met[_X1, m] = xs[m, k], xs[m, k + _ONE]
    met[_RISE0, m], met[_RISE1, m] = ys[k] - level, ys[k + _ONE] - level


@_step
def _misses(met: Floats, m: int, x: float, shear: float) -> bool:
    met[_START, m] = start = met[_X0, m] + shear * met[_RISE0, m]
    met[_END, m] = end = met[_X1, m] + shear * met[_RISE1, m]
    return (x < start) | (x >= end)


@_step
def _start_level(xs: Floats, ys: Floats, level: float, met: Floats, cursors: Integers) -> tuple[float, ...]:
    """Bounds that hold for any average's quantile at this level, and a first guess between them."""
    above = max(int(np.searchsorted(ys, level)), 1)
    below = above if ys[above] == level else above - 1
    low, high, guess = FAR, -FAR, 0.0
    for m in range(len(xs)):
        low, high = min(low, xs[m, below]), max(high, xs[m, above])
        guess += met[_WEIGHT, m] * xs[m, above]
        _hold(xs, ys, level, met, m, cursors[_SEGMENT, m])
    return low, high, guess


@_step
def _meet(
    xs: Floats, ys: Floats, level: float, met: Floats, cursors: Integers, x: float, shear: float
) -> None:
    """Find the segments that the line through (x, level) meets.

    Which members move can't be predicted, so they are listed without branching, and stepped together.
    """
    stale = False
    for m in range(met.shape[1]):
        stale |= _misses(met, m, x, shear)
    count = _ZERO
    for m in range(len(xs) if stale else 0):
        cursors[_MOVING, count] = m
        count += np.uint64((x < met[_START, m]) | (x >= met[_END, m]))
    while count:
        moving, count = count, _ZERO
        for i in range(moving):
            cursors[_MOVING, count] = m = cursors[_MOVING, i]
            cursors[_SEGMENT, m] = k = cursors[_SEGMENT, m] + np.uint64(2 * (x >= met[_END, m])) - _ONE
            _hold(xs, ys, level, met, m, k)
            count += np.uint64(_misses(met, m, x, shear))


@_vector_sum
def _tangent(met: Floats, x: float, turn: float) -> tuple[float, float, float]:
    """The mean rise above the level, its derivative in x, and the rises weighted by their derivatives.

    `turn` is the derivative of the shear in x.
    """
    excess, slope, moment = 0.0, 0.0, 0.0
    for m in range(met.shape[1]):
        rate = (met[_RISE1, m] - met[_RISE0, m]) / max(met[_END, m] - met[_START, m], 1 / FAR)
        rise = met[_RISE0, m] + rate * (x - met[_START, m])
        rate *= met[_WEIGHT, m] * (1 - turn * rise)
        excess += met[_WEIGHT, m] * rise
        slope += rate
        moment += rate * rise
    return excess, slope, moment


@_step
def _parallel_root(
    xs: Floats,
    ys: Floats,
    level: float,
    met: Floats,
    cursors: Integers,
    shear: float,
    bracket: tuple[float, ...],
) -> float:
    """The mean height is linear between knots, so each pass finds the root or rules out one such piece."""
    low, high, x = bracket
    while low < high:
        if not low <= x < high:
            x = (low + high) / 2
            x = x if x < high else low
        _meet(xs, ys, level, met, cursors, x, shear)
        excess, slope, _ = _tangent(met, x, 0.0)
        left, right, root = -FAR, FAR, x - excess / slope
        for m in range(len(xs)):
            left, right = max(left, met[_START, m]), min(right, met[_END, m])
        if excess + slope * (left - x) >= -SLACK:
            high = max(left, low)
        elif excess + slope * (right - x) < -SLACK:
            low = min(right, high)
        else:
            return min(max(root, left, low), right, high)
        x = root
    return low


@_kernel()
def parallel_quantiles(
    xs: Floats, ys: Floats, weights: Floats, starts: Integers, shears: Floats, levels: Floats
) -> Floats:
    """Quantiles (task, shear, level) of averages along parallel lines; NaN for an infinite shear."""
    result = np.full((len(shears), shears.shape[1], len(levels)), np.nan)
    for task in range(len(shears)):
        own = xs[starts[task] : starts[task + 1]]
        met, cursors = _workspace(weights[starts[task] : starts[task + 1]])
        offset = 0.0
        for j in range(len(levels)):
            low, high, centre = _start_level(own, ys, levels[j], met, cursors)
            x, drift, last_shear, first = centre + offset, 0.0, 0.0, True
            for i in range(shears.shape[1]):
                shear = shears[task, i]
                if shear == np.inf:
                    continue
                if first or shear != last_shear:
                    guess = x + drift * (shear - last_shear)
                    root = _parallel_root(own, ys, levels[j], met, cursors, shear, (low, high, guess))
                    if first:
                        offset = root - centre
                    else:
                        drift = (root - x) * (1 / (shear - last_shear))
                    x, last_shear, first = root, shear, False
                result[task, i, j] = x
    return result


@_step
def _ray_root(
    xs: Floats,
    ys: Floats,
    level: float,
    met: Floats,
    cursors: Integers,
    focus: tuple[float, float],
    bracket: tuple[float, ...],
) -> float:
    """Newton's method inside a bracket."""
    (focal_x, focal_y), (low, high, x) = focus, bracket
    turn, width = 1 / (focal_y - level), high - low
    low, high = (max(low, focal_x), high) if turn > 0 else (low, min(high, focal_x))
    for attempt in range(_MOST_STEPS):
        if not low < x < high:
            x = (low + high) / 2
            if not low < x < high:
                break
        _meet(xs, ys, level, met, cursors, x, min(turn * (x - focal_x), FAR / 4))
        excess, slope, moment = _tangent(met, x, turn)
        low, high = (low, x) if excess >= -SLACK else (x, high)
        step = -excess / slope
        # If all that moves is just leaving height 0, a flat stretch ends here. Bisection finds its start.
        if slope <= 0 or moment + slope * level <= 1e-7 * slope * level:
            x = low
        elif abs(step) <= 1e-10 * min(width, abs(x - focal_x)) or x + step == x:
            return min(max(x + step, low), high)
        else:
            x = x + step if attempt < _NEWTON_STEPS or attempt % 2 else low
    return high


@_kernel()
def ray_quantiles(
    xs: Floats,
    ys: Floats,
    weights: Floats,
    starts: Integers,
    focal_x: Floats,
    focal_y: Floats,
    levels: Floats,
    wanted: Booleans,
    result: Floats,
) -> None:
    """Fill in the `wanted` quantiles (task, focal point, level) of averages along rays."""
    for task in range(len(wanted)):
        own = xs[starts[task] : starts[task + 1]]
        met, cursors = _workspace(weights[starts[task] : starts[task + 1]])
        for j in range(len(levels)):
            low, high, x = _start_level(own, ys, levels[j], met, cursors)
            for i in range(wanted.shape[1]):
                if wanted[task, i, j]:
                    focus = focal_x[task, i], focal_y[task, i]
                    result[task, i, j] = x = _ray_root(
                        own, ys, levels[j], met, cursors, focus, (low, high, x)
                    )


@_kernel()
def crossing_heights(
    xs: Floats, ys: Floats, starts: Integers, feet: Floats, shears: Floats, before: bool
) -> Floats:
    """The heights (member, line) at which each task's lines, given by their x at height 0, meet its members.

    A line that runs along a jump meets its top, or its bottom if `before`.
    """
    result = np.empty((len(xs), feet.shape[1]))
    for task in range(len(feet)):
        for m in range(starts[task], starts[task + 1]):
            k = _ONE
            for i in range(feet.shape[1]):
                foot, shear = min(max(feet[task, i], -FAR / 2), FAR / 2), shears[task, i]
                while True:
                    start, end = xs[m, k] + shear * ys[k], xs[m, k + _ONE] + shear * ys[k + _ONE]
                    if end < foot or (end == foot and not before):
                        k += _ONE
                    elif start > foot or (start == foot and before):
                        k -= _ONE
                    else:
                        break
                result[m, i] = ys[k] + (ys[k + _ONE] - ys[k]) * ((foot - start) / (end - start))
    return result
