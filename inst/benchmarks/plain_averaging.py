"""The baseline for tuning: the paper's algorithm as a plain compiled loop.

For each task and each candidate (101 relative angles, and the admissible points of the 11 by 11 grid), it
intersects each of 101 lines with each member's CDF by binary search, joins the mean points and scores the
result. It uses none of the package's averaging code, and does none of a backtest's bookkeeping.
"""

import numba
import numpy as np

LINES = 101
ANGLES = 101
SIDE = 11

compiled = numba.njit(nogil=True, error_model="numpy")


def candidate_losses(block, observed=None):
    """The mean quantile score (task, candidate) of a quantile `Block`, NaN where a point is inadmissible.

    The candidates are the relative angles 0 to 100, then the focal points in rows of equal height.
    `observed` has a value for each of `block.tasks`; for timing alone it may be left out.
    """
    if np.isnan(block.values).any() or len(block.ids) < 2:
        raise ValueError("The baseline needs every forecast at the same levels, at least two of them.")
    q = block.values
    xs = np.column_stack([2 * q[:, 0] - q[:, 1], q, 2 * q[:, -1] - q[:, -2]])
    ys = np.concatenate([[0.0], block.ids, [1.0]])
    observed = np.zeros(len(block.tasks)) if observed is None else np.asarray(observed, float)
    return _all_tasks(xs, ys, block.starts, observed)


# Inlined, and without reference counting, which would make the baseline three times slower.
@numba.njit(error_model="numpy", forceinline=True, _nrt=False)
def _crossing(xs, ys, m, a, b, c):
    """Where the line a x + b y = c, with a and b not negative, meets member m."""
    low, high = np.uint64(0), np.uint64(len(ys) - 1)
    if a * xs[m, low] > c:
        return c / a, 0.0
    if a * xs[m, high] + b <= c:
        return ((c - b) / a if a else xs[m, high]), 1.0
    while high - low > np.uint64(1):
        middle = (low + high) >> np.uint64(1)
        if a * xs[m, middle] + b * ys[middle] <= c:
            low = middle
        else:
            high = middle
    start = a * xs[m, low] + b * ys[low]
    share = (c - start) / (a * xs[m, high] + b * ys[high] - start)
    return xs[m, low] + share * (xs[m, high] - xs[m, low]), ys[low] + share * (ys[high] - ys[low])


@compiled
def _mean_points(xs, ys, anchors, a, b, mean_x, mean_y):
    for line in range(LINES):
        c = a[line] * anchors[line] + b[line] * line / (LINES - 1)
        sum_x, sum_y = 0.0, 0.0
        for m in range(len(xs)):
            x, y = _crossing(xs, ys, m, a[line], b[line], c)
            sum_x += x
            sum_y += y
        mean_x[line], mean_y[line] = sum_x / len(xs), sum_y / len(xs)


@compiled
def _score(mean_x, mean_y, levels, observed):
    total, line = 0.0, 1
    for level in levels:
        while line < LINES - 1 and mean_y[line] < level:
            line += 1
        rise = mean_y[line] - mean_y[line - 1]
        share = min(max((level - mean_y[line - 1]) / rise, 0.0), 1.0) if rise > 0 else 0.0
        excess = mean_x[line - 1] + share * (mean_x[line] - mean_x[line - 1]) - observed
        total += 2 * ((excess > 0) - level) * excess
    return total / len(levels)


@compiled
def _pool_quantiles(xs, ys):
    """The vertical average's quantiles at 0, 0.01, ..., 1, from its height at every knot."""
    knots = np.unique(xs)
    heights = np.zeros(len(knots))
    for k in range(len(knots)):
        for m in range(len(xs)):
            heights[k] += _crossing(xs, ys, m, 1.0, 0.0, knots[k])[1] / len(xs)
    return np.interp(np.arange(LINES) / (LINES - 1), heights, knots)


@compiled
def _aim_rays(anchors, focal_x, focal_y, a, b):
    for line in range(LINES):
        x, y = anchors[line], line / (LINES - 1)
        if y < focal_y:
            a[line], b[line] = focal_y - y, x - anchors[0]
        elif y == focal_y:
            a[line], b[line] = 0.0, 1.0
        elif x <= focal_x:
            a[line], b[line] = y - focal_y, focal_x - x
        else:
            a[line], b[line] = 1 - y, x - focal_x


@compiled
def _all_tasks(xs, ys, starts, observed):
    losses = np.full((len(observed), ANGLES + SIDE * SIDE), np.nan)
    a, b, mean_x, mean_y = np.empty(LINES), np.empty(LINES), np.empty(LINES), np.empty(LINES)
    for task in range(len(observed)):
        own = xs[starts[task] : starts[task + 1]]
        anchors = _pool_quantiles(own, ys)
        for candidate in range(losses.shape[1]):
            if candidate < ANGLES:
                a[:], b[:] = candidate / 100, anchors[100 - candidate] - anchors[0]
                if candidate == 0:
                    b[:] = 1.0
            else:
                row, column = divmod(candidate - ANGLES, SIDE)
                focal_x, focal_y, lowest = anchors[10 * column], row / 10, 1.0
                for m in range(len(own)):
                    lowest = min(lowest, _crossing(own, ys, m, 1.0, 0.0, focal_x)[1])
                if focal_y > lowest:
                    continue
                _aim_rays(anchors, focal_x, focal_y, a, b)
            _mean_points(own, ys, anchors, a, b, mean_x, mean_y)
            losses[task, candidate] = _score(mean_x, mean_y, ys[1:-1], observed[task])
    return losses
