"""The families of lines along which distribution functions are averaged (Yu, Taylor and Meng, section 3).

Each array of a geometry has the shape (task, ...), where the further axes, if any, are candidates. They
broadcast against each other, and what candidates have in common is computed once.
"""

from dataclasses import dataclass

import numpy as np

from densitystack.averaging.curves import Curves
from densitystack.averaging.kernels import SLACK
from densitystack.core.arrays import Booleans, Floats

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

    def quantiles(
        self, curves: Curves, levels: Floats, horizontal: Floats, vertical: Floats
    ) -> tuple[Floats, Booleans]:
        """The average by this point alone, and the levels that lie beyond its rays."""
        x, y = self.x[..., None], self.y[..., None]
        before, at = curves.heights(x, before=True), curves.heights(x)
        # A member that jumps through the point meets every ray there, so even the steepest may stop short.
        height = curves.for_members(y)
        if self.below:
            early = levels <= y + _SAME_LEVEL
            late = ~early & (levels > curves.mean(at) + SLACK)
            reached = levels <= curves.mean(np.maximum(before, height)) + SLACK
            first, last = horizontal, vertical
        else:
            early = (vertical < x) & (levels <= curves.mean(before) + SLACK)
            late = ~early & (levels >= y - _SAME_LEVEL)
            reached = levels > curves.mean(np.minimum(at, height)) + SLACK
            first, last = vertical, horizontal
        on_ray = ~(early | late) & reached & (np.isfinite(x) & np.expand_dims(self.used, -1))
        # A level that no ray reaches is on the vertical through the point, unless that is infinitely far.
        result = np.ascontiguousarray(np.where(late, last, np.where(np.isinf(x), horizontal, x)))
        np.copyto(result, first, where=early)
        if on_ray.any():
            xs, ys = (each.reshape(len(curves), -1) for each in np.broadcast_arrays(self.x, self.y))
            shape = (len(curves), -1, len(levels))
            curves.along_rays(xs, ys, levels, on_ray.reshape(shape), result.reshape(shape))
        return result, late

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
        shape = (len(curves), *[1] * (self.points[0].x.ndim - 1), len(levels))
        plain = curves.horizontal(levels).reshape(shape), curves.vertical(levels).reshape(shape)
        result, _ = self.points[-1].quantiles(curves, levels, *plain)
        for point in reversed(self.points[:-1]):
            own, beyond = point.quantiles(curves, levels, *plain)
            result = np.where(beyond, result, own)
        return result

    def lines_through(self, x: Floats, y: Floats) -> tuple[Floats, Floats]:
        """The shear of the line through each point, and the height of its focal point, NaN for none."""
        shear, height = np.zeros(x.shape), np.full(x.shape, np.nan)
        unserved = np.ones(x.shape, bool)
        for point in self.points:
            own, beyond = point.lines_through(x, y)
            shear, height = np.where(unserved, own, shear), np.where(unserved, point.y[:, None], height)
            unserved &= beyond
        return shear, np.where((shear > 0) & np.isfinite(shear), height, np.nan)


Geometry = Parallels | Staircase
