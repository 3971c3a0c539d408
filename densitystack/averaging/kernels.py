"""Compiled loops over distribution functions that are polylines.

Member m passes through the knots (xs[m, k], ys[k]). The first and last knots are far out, at heights 0
and 1, so that every line meets some segment. Rows `starts[t]:starts[t + 1]` are the members of task t, and
their weights are positive and sum to 1.

A line is given by a point on it and its shear, the run for each unit of fall: 0 is vertical. The average of
the crossings lies on the line too, so the quantile at a level is the least x for which the line through
(x, level) meets the members at a mean height of `level`. Each search starts from the answer for the
candidate before, and from the segments that were met there, so most take only a few passes over the members.
For that the lines are taken in order of shear, up at one level and down at the next.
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
# The top six bits of this times a power of two say which power it is.
_DE_BRUIJN = np.uint64(0x03F79D71B4CB0A89)
_BITS = _ONE << np.arange(64, dtype=np.uint64)
_BIT_NUMBER = np.argsort(_DE_BRUIJN * _BITS >> np.uint64(58)).astype(np.uint64)

# The rows of `met`, which has a column for each member: the ends of the segment that the last line met,
# their heights above the level, and the weight. `segments` has the numbers of those segments.
_X0, _X1, _RISE0, _RISE1, _WEIGHT = range(5)

_kernel = partial(kernel, error_model="numpy")
# These allocate nothing, and counting references to their arrays would take longer than their work.
_step = _kernel(forceinline=True, _nrt=False)
_vector_step = _kernel(forceinline=True, _nrt=False, fastmath={"reassoc", "nnan", "nsz", "contract"})


@_kernel()
def _workspace(weights: Floats) -> tuple[Floats, Integers]:
    """Idle columns fill `met` up to whole vectors."""
    met = np.empty((5, -(-len(weights) // 4) * 4))
    segments = np.empty(len(weights), np.uint64)
    for m in range(met.shape[1]):
        met[_X0, m], met[_X1, m], met[_RISE0, m], met[_RISE1, m], met[_WEIGHT, m] = -FAR, FAR, 0.0, 0.0, 0.0
    for m in range(len(weights)):
        met[_WEIGHT, m], segments[m] = weights[m], _ONE
    return met, segments


@_step
def _start_level(xs: Floats, ys: Floats, level: float, met: Floats, segments: Integers) -> tuple[float, ...]:
    """Bounds that hold for any average's quantile at this level, and a first guess between them."""
    above = 1
    while ys[above] < level:
        above += 1
    below = above if ys[above] == level else above - 1
    low, high, guess = FAR, -FAR, 0.0
    for m in range(len(xs)):
        low, high, k = min(low, xs[m, below]), max(high, xs[m, above]), segments[m]
        guess += met[_WEIGHT, m] * xs[m, above]
        met[_X0, m], met[_X1, m] = xs[m, k], xs[m, k + _ONE]
        met[_RISE0, m], met[_RISE1, m] = ys[k] - level, ys[k + _ONE] - level
    return low, high, guess


@_kernel(forceinline=True, _nrt=False, fastmath=False)
def _reach(x: float, shear: float, rise: float) -> float:
    """Where the line through a knot reaches the level. It must round alike wherever it is used."""
    return x + shear * rise


@_vector_step
def _meet(
    xs: Floats, ys: Floats, level: float, met: Floats, segments: Integers, x: float, shear: float
) -> tuple[float, ...]:
    """Follow the line through (x, level) to the members.

    It gives the mean rise above the level, the mean of its derivatives in x, the mean of those times the
    rise, and how far a parallel may be from it and meet the same segments. Members that keep
    their segment are summed as vectors, and the few others are noted in the bits of a number.
    """
    # Floats that are not negative have the order of their bits, whose minimum can be taken as a vector.
    excess, slope, moment, room = 0.0, 0.0, 0.0, np.float64(FAR).view(np.uint64)
    for first in range(_ZERO, np.uint64(met.shape[1]), np.uint64(64)):
        moving = _ZERO
        for bit in range(min(np.uint64(met.shape[1]) - first, np.uint64(64))):
            m = first + bit
            start = _reach(met[_X0, m], shear, met[_RISE0, m])
            end = _reach(met[_X1, m], shear, met[_RISE1, m])
            margin = min(x - start, end - x)
            moving |= _ZERO if margin > 0 else _BITS[bit]
            rate = (met[_RISE1, m] - met[_RISE0, m]) / max(end - start, 1 / FAR)
            weight, rate = met[_WEIGHT, m], rate if margin > 0 else 0.0
            rise = met[_RISE0, m] + rate * (x - start)
            rise, rate = rise if margin > 0 else 0.0, weight * rate
            excess, slope, moment = excess + weight * rise, slope + rate, moment + rate * rise
            room = min(room, np.float64(margin).view(np.uint64))
        while moving:
            lowest = moving & (_ZERO - moving)
            m, moving = first + _BIT_NUMBER[lowest * _DE_BRUIJN >> np.uint64(58)], moving ^ lowest
            k = segments[m] + np.uint64(2 * (x >= _reach(met[_X1, m], shear, met[_RISE1, m]))) - _ONE
            while True:
                x0, x1, rise0, rise1 = xs[m, k], xs[m, k + _ONE], ys[k] - level, ys[k + _ONE] - level
                start, end = _reach(x0, shear, rise0), _reach(x1, shear, rise1)
                if (start <= x) & (x < end):
                    break
                k = k + np.uint64(2 * (x >= end)) - _ONE
            segments[m], met[_X0, m], met[_X1, m], met[_RISE0, m], met[_RISE1, m] = k, x0, x1, rise0, rise1
            weight, rate = met[_WEIGHT, m], (rise1 - rise0) / max(end - start, 1 / FAR)
            rise, rate = rise0 + rate * (x - start), weight * rate
            excess, slope, moment = excess + weight * rise, slope + rate, moment + rate * rise
            room = min(room, np.float64(min(x - start, end - x)).view(np.uint64))
    return excess, slope, moment, np.uint64(room).view(np.float64)


@_step
def _parallel_root(
    xs: Floats,
    ys: Floats,
    level: float,
    met: Floats,
    segments: Integers,
    shear: float,
    bracket: tuple[float, ...],
    goal: float,
) -> float:
    """Where the mean rise is `goal`. It is linear between knots: a pass finds it or rules out a piece."""
    low, high, x = bracket
    while low < high:
        if not low <= x < high:
            x = (low + high) / 2
            x = x if x < high else low
        excess, slope, _, room = _meet(xs, ys, level, met, segments, x, shear)
        excess -= goal
        left, right, root = -FAR, FAR, x - excess / slope
        if abs(excess) + 2 * SLACK < slope * room:
            return min(max(root, low), high)
        for m in range(len(xs)):
            left = max(left, _reach(met[_X0, m], shear, met[_RISE0, m]))
            right = min(right, _reach(met[_X1, m], shear, met[_RISE1, m]))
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
        task_xs = xs[starts[task] : starts[task + 1]]
        met, segments = _workspace(weights[starts[task] : starts[task + 1]])
        offset = 0.0
        for j in range(len(levels)):
            low, high, centre = _start_level(task_xs, ys, levels[j], met, segments)
            x, drift, last_shear, first = centre + offset, 0.0, 0.0, True
            for place in range(shears.shape[1]):
                i = shears.shape[1] - 1 - place if j % 2 else place
                shear = shears[task, i]
                if shear == np.inf:
                    continue
                if first or shear != last_shear:
                    guess = x + drift * (shear - last_shear)
                    root = _parallel_root(
                        task_xs, ys, levels[j], met, segments, shear, (low, high, guess), 0.0
                    )
                    if not first:
                        drift = (root - x) * (1 / (shear - last_shear))
                    x, last_shear, first = root, shear, False
                result[task, i, j] = x
            offset = x - centre
    return result


@_kernel()
def vertical_quantiles(xs: Floats, ys: Floats, weights: Floats, starts: Integers, levels: Floats) -> Floats:
    """The linear pool's quantiles (task, level). It is slower to compile than `linear_pool`, and faster."""
    result = np.empty((len(starts) - 1, len(levels)))
    for task in range(len(result)):
        task_xs = xs[starts[task] : starts[task + 1]]
        met, segments = _workspace(weights[starts[task] : starts[task + 1]])
        low, high, x = _start_level(task_xs, ys, 0.0, met, segments)
        low, last, pace = FAR, 0.0, 0.0
        for m in range(len(task_xs)):
            low, high = min(low, task_xs[m, 1]), max(high, task_xs[m, len(ys) - 2])
        for j in range(len(levels)):
            bracket = low, high, x + pace * (levels[j] - last)
            result[task, j] = root = _parallel_root(task_xs, ys, 0.0, met, segments, 0.0, bracket, levels[j])
            x, last, pace = root, levels[j], (root - x) / (levels[j] - last) if j else 0.0
    return result


@_step
def _ray_root(
    xs: Floats,
    ys: Floats,
    level: float,
    met: Floats,
    segments: Integers,
    focus: tuple[float, float],
    bracket: tuple[float, ...],
    tolerance: float,
) -> tuple[float, ...]:
    """Newton's method inside a bracket. It also gives the derivative of the quantile in the shear."""
    (focal_x, turn), (low, high, x) = focus, bracket
    width = high - low
    low, high = (max(low, focal_x), high) if turn > 0 else (low, min(high, focal_x))
    for attempt in range(_MOST_STEPS):
        if not low < x < high:
            x = (low + high) / 2
            if not low < x < high:
                break
        shear = min(turn * (x - focal_x), FAR / 4)
        excess, rate, moment, room = _meet(xs, ys, level, met, segments, x, shear)
        slope = rate - turn * (moment - excess * rate)
        low, high = (low, x) if excess >= -SLACK else (x, high)
        step, scale = -excess / slope, min(width, abs(x - focal_x))
        # If all that moves is just leaving height 0, a flat stretch ends here. Bisection finds its start.
        if slope <= 0 or moment + rate * level <= 1e-7 * rate * level:
            x = low
        elif (
            abs(step) <= 1e-10 * scale
            or x + step == x
            or (abs(step) <= tolerance * scale and abs(step) * (1 + abs(turn)) < room)
        ):
            return min(max(x + step, low), high), moment / rate, rate
        else:
            x = x + step if attempt < _NEWTON_STEPS or attempt % 2 else low
    return high, 0.0, 0.0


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
    tolerance: float,
) -> None:
    """Fill in the `wanted` quantiles (task, focal point, level) of averages along rays.

    Their error is about the square of `tolerance`, as a share of the members' spread.
    """
    guesses, order = np.empty(wanted.shape[1]), np.empty(wanted.shape[1], np.int64)
    for task in range(len(wanted)):
        task_xs = xs[starts[task] : starts[task + 1]]
        met, segments = _workspace(weights[starts[task] : starts[task + 1]])
        offset = 0.0
        for j in range(len(levels)):
            low, high, x = _start_level(task_xs, ys, levels[j], met, segments)
            count = 0
            for i in range(wanted.shape[1]):
                if wanted[task, i, j]:
                    guess, place = (x - focal_x[task, i]) / (focal_y[task, i] - levels[j]), count
                    while place and guesses[place - 1] < guess:
                        guesses[place], order[place], place = guesses[place - 1], order[place - 1], place - 1
                    guesses[place], order[place], count = guess, i, count + 1
            centre, x, shear, drift, rate = x, x + offset, 0.0, 0.0, 0.0
            for place in range(count):
                i = order[count - 1 - place if j % 2 else place]
                pivot, turn = focal_x[task, i], 1 / (focal_y[task, i] - levels[j])
                drift /= max(1 + rate * (turn * (x - pivot) - shear), 0.2)
                if drift * turn < 0.5:
                    x += drift * (turn * (x - pivot) - shear) / (1 - drift * turn)
                x, drift, rate = _ray_root(
                    task_xs, ys, levels[j], met, segments, (pivot, turn), (low, high, x), tolerance
                )
                result[task, i, j], shear = x, turn * (x - pivot)
            offset = x - centre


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
