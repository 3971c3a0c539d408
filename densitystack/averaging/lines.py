"""The paper's approximations: average along a fixed number of lines, and join the points (section 5)."""

import numpy as np

from densitystack.averaging.curves import Curves
from densitystack.averaging.geometry import Geometry
from densitystack.averaging.placement import pool_quantiles
from densitystack.core.arrays import Floats


def line_anchors(curves: Curves, lines: int, implementation: int) -> tuple[Floats, Floats]:
    """A point for each line: on the diagonal from (a, 0) to (b, 1) in Method 1, on the pool in Method 2."""
    heights = np.arange(lines) / (lines - 1)
    low, high = curves.bounds
    x = low + heights * (high - low) if implementation == 1 else pool_quantiles(curves, heights)
    return x, np.tile(heights, (len(curves), 1))


def approximate_quantiles(
    curves: Curves, geometry: Geometry, levels: Floats, lines: int, implementation: int
) -> Floats:
    x, y = line_anchors(curves, lines, implementation)
    shear, _ = geometry.lines_through(x, y)
    along, up = (curves.mean(each) for each in curves.crossings(x, y, shear))
    # A vertical line meets a jump in many points. The one nearest its anchor keeps the jump in the result.
    up = np.where(shear == 0, np.clip(y, curves.mean(curves.heights(x, before=True)), up), up)
    up = np.maximum.accumulate(np.round(up, 14), axis=1)
    after = np.clip((up[..., None] < levels).sum(axis=1), 1, lines - 1)
    x0, x1, y0, y1 = (np.take_along_axis(each, k, 1) for each in (along, up) for k in (after - 1, after))
    share = np.divide(levels - y0, y1 - y0, out=np.zeros(x0.shape), where=y1 > y0)
    return x0 + np.clip(share, 0, 1) * (x1 - x0)
