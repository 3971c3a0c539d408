"""Many bracketed roots at once.

scipy's vectorised root finder returns any root, where a quantile is the least, and it drops finished
elements, where the functions here need whole rows.
"""

from collections.abc import Callable

import numpy as np

from densitystack.core.arrays import Floats

_MOST_STEPS = 120
_PRECISION = 2e-15


@np.errstate(all="ignore")
def least_root(rising: Callable[[Floats], Floats], low: Floats, high: Floats) -> Floats:
    """The least x from `low` to `high` at which a non-decreasing function is at least 0, else `high`.

    This is Chandrupatla's (1997) method: inverse quadratic interpolation where that is safe, else bisection.
    """
    at_low, at_high = rising(low), rising(high)
    high = np.where(at_low >= 0, low, high)
    low = np.where(at_high >= 0, low, high)
    floor = _PRECISION * 1e-6 * (high - low)
    new, at_new, other, at_other = low, at_low, high, at_high
    share = np.full(low.shape, 0.5)
    for _ in range(_MOST_STEPS):
        least = (_PRECISION * np.abs(new) + floor) / np.abs(other - new)
        unfinished = least < 0.5
        if not unfinished.any():
            break
        x = np.where(unfinished, new + np.clip(share, least, 1 - least) * (other - new), new)
        at_x = rising(x)
        same_side = (at_x >= 0) == (at_new >= 0)
        old, at_old = np.where(same_side, new, other), np.where(same_side, at_new, at_other)
        other, at_other = np.where(same_side, other, new), np.where(same_side, at_other, at_new)
        new, at_new = x, at_x
        run, rise = (new - other) / (old - other), (at_new - at_other) / (at_old - at_other)
        quadratic = at_new / (at_other - at_new) * at_old / (at_other - at_old)
        quadratic += (old - new) / (other - new) * at_new / (at_old - at_new) * at_other / (at_old - at_other)
        share = np.where((rise**2 < run) & ((1 - rise) ** 2 < 1 - run), quadratic, 0.5)
    return np.maximum(new, other)
