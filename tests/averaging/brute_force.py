"""A slow, obvious version of the averages, which shares nothing with the package.

It turns a line through a sequence of positions, intersects it with every segment of every member, and
bisects on the position for the first at which the mean height reaches the level.
"""

from itertools import pairwise

import numpy as np


class Pool:
    def __init__(self, members, weights=None):
        """`members` are (levels, quantiles)."""
        self.graphs = [graph(*member) for member in members]
        weights = np.ones(len(members)) if weights is None else np.asarray(weights, float)
        self.weights = weights / weights.sum()
        self.a, self.b = min(g[0][0] for g in self.graphs), max(g[-1][0] for g in self.graphs)

    def horizontal(self, level):
        return self.weights @ [np.interp(level, *np.transpose(g)[::-1]) for g in self.graphs]

    def parallel(self, level, shear):
        """Lines x + shear * y = t."""
        t = self._first(level, lambda t: (1, shear, t), self.a - 1, self.b + shear + 1)
        return t - shear * level

    def vertical(self, level):
        return {0: self.a, 1: self.b}.get(level) if level in (0, 1) else self.parallel(level, 0)

    def relative_angle(self, level, j):
        if j == 0:
            return self.horizontal(level)
        return self.parallel(
            level, 0 if j == 100 else max(self.vertical(1 - j / 100) - self.a, 0) / (j / 100)
        )

    def heights(self, x):
        return np.array([height(g, 1, 0, x) for g in self.graphs])

    def staircase(self, level, points, first_is_below):
        """Rays turn from horizontal to vertical about a point below, and back about a point above."""
        below, unit = first_is_below, max(self.b - self.a, 1e-3)
        for x, y in points:
            if below and level <= y:
                return self.horizontal(level)
            if not below and self.vertical(level) < x - 1e-12 * unit:
                return self.vertical(level)
            if (level <= self.weights @ self.heights(x) + 1e-13) if below else (level < y):

                def ray(turned, x=x, y=y, below=below):
                    across, up = (turned, (1 - turned) * unit) if below else (1 - turned, turned * unit)
                    return across, up, across * x + up * y

                across, up, _ = ray(self._first(level, ray, 1e-13, 1 - 1e-13))
                return x - up / across * (level - y)
            below = not below
        return self.horizontal(level) if below else self.vertical(level)

    def three_points(self, level, x, y):
        return self.staircase(level, [(self.a, y), (x, y), (x, 1)], first_is_below=False)

    def _first(self, level, line, low, high):
        for _ in range(56):
            middle = (low + high) / 2
            reached = self.weights @ [height(g, *line(middle)) for g in self.graphs] >= level - 1e-14
            low, high = (low, middle) if reached else (middle, high)
        return high


def graph(levels, quantiles):
    q = [float(value) for value in quantiles]
    low, high = (q[0] - (q[1] - q[0]), q[-1] + (q[-1] - q[-2])) if len(q) > 1 else (q[0], q[0])
    return [(low, 0.0), *zip(q, map(float, levels), strict=True), (high, 1.0)]


def height(points, across, up, constant):
    """The highest point of a graph that is on or below the line across * x + up * y = constant."""
    found = 0.0
    for (x0, y0), (x1, y1) in pairwise(points):
        start, end = across * x0 + up * y0, across * x1 + up * y1
        if end <= constant:
            found = y1
        elif start <= constant:
            found = y0 + (y1 - y0) * (constant - start) / (end - start)
    return found
