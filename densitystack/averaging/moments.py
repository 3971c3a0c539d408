"""The mean and variance of a distribution, from its quantile function."""

from collections.abc import Callable

import numpy as np
from scipy.special import ndtr

from densitystack.core.arrays import Floats

# Beyond this normal score lies a probability of 1e-12, about the least that 1 - p can resolve.
_REACH = 7.0
_NODES, _WEIGHTS = np.polynomial.legendre.leggauss(8)
_MOST_HALVINGS = 30
_MOST_PANELS = 2_000
_TOLERANCE = 1e-10


def quantile_moments(ppf: Callable[[Floats], Floats]) -> tuple[float, float]:
    """Adaptive quadrature over the normal score of the level.

    Each call of `ppf` is a nested root search whose cost hardly depends on the number of points. So all
    unfinished panels are evaluated together, which scipy's `quad` can't do.
    """
    low, centre, high = ppf(np.array([0.05, 0.5, 0.95]))
    scale = high - low

    def integrals(starts: Floats, width: float) -> Floats:
        z = starts[:, None] + width * (_NODES + 1) / 2
        mass = width / 2 * _WEIGHTS * np.exp(-(z**2) / 2) / np.sqrt(2 * np.pi)
        standard = (ppf(ndtr(z)) - centre) / scale
        return np.column_stack([(mass * standard**power).sum(axis=1) for power in (1, 2)])

    width, total = 0.5, np.zeros(2)
    starts = np.arange(-_REACH, _REACH, width)
    rough = integrals(starts, width)
    for _ in range(_MOST_HALVINGS):
        width /= 2
        starts = np.column_stack([starts, starts + width])
        halves = integrals(starts.ravel(), width).reshape(-1, 2, 2)
        settled = np.abs(halves.sum(axis=1) - rough).max(axis=1) < _TOLERANCE
        total += halves[settled].sum(axis=(0, 1))
        starts, rough = starts[~settled].ravel(), halves[~settled].reshape(-1, 2)
        if not 0 < len(starts) < _MOST_PANELS:
            break
    first, second = total + rough.sum(axis=0)
    return float(centre + scale * first), float(scale**2 * (second - first**2))
