"""Many bracketed roots at once.

scipy's vectorised root finder returns any root, where a quantile is the least, and it flattens the
unfinished elements, where the functions here need each to stay in its row.
"""

from collections.abc import Callable

import numpy as np

from densitystack.core.arrays import Floats

_MOST_STEPS = 120


@np.errstate(all="ignore")
def least_root(
    rising: Callable[..., Floats],
    low: Floats,
    high: Floats,
    *given: Floats,
    relative: float = 1e-15,
    absolute: Floats | float = 0.0,
) -> Floats:
    """The least x from `low` to `high` at which `rising(x, *given)` is at least 0, else `high`.

    The arrays are two-dimensional, and `rising` gets only some of the columns of each row. The method is
    Chandrupatla's (1997): inverse quadratic interpolation where that is safe, and otherwise bisection.
    """
    at_low, at_high = rising(low, *given), rising(high, *given)
    high = np.where(at_low >= 0, low, high)
    low = np.where(at_high >= 0, low, high)
    result, columns = np.empty(low.shape), np.broadcast_to(np.arange(low.shape[1]), low.shape)
    state = np.array(np.broadcast_arrays(low, at_low, high, at_high, 0.5, absolute, *given))
    for _ in range(_MOST_STEPS):
        new, _, other, _, _, floor = state[:6]
        np.put_along_axis(result, columns, np.maximum(new, other), axis=1)
        least = (relative * np.abs(new) + floor) / np.abs(other - new)
        if not (width := (least < 0.5).sum(axis=1).max()):
            break
        if width < least.shape[1]:
            kept = np.argsort(~(least < 0.5), axis=1)[:, :width]
            columns, least = np.take_along_axis(columns, kept, 1), np.take_along_axis(least, kept, 1)
            state = np.take_along_axis(state, kept[None], 2)
        state[:5] = _narrowed(rising, least, *state[:5], *state[6:])
    return result


def _narrowed(rising: Callable[..., Floats], least: Floats, *state: Floats) -> Floats:
    """The newest and the other end of the bracket, the function at each, and how far along to try next."""
    new, at_new, other, at_other, share, *given = state
    x = np.where(least < 0.5, new + np.clip(share, least, 1 - least) * (other - new), new)
    at_x = np.where(least < 0.5, rising(x, *given), at_new)
    same_side = (at_x >= 0) == (at_new >= 0)
    old, at_old = np.where(same_side, new, other), np.where(same_side, at_new, at_other)
    other, at_other = np.where(same_side, other, new), np.where(same_side, at_other, at_new)
    run, rise = (x - other) / (old - other), (at_x - at_other) / (at_old - at_other)
    quadratic = at_x / (at_other - at_x) * at_old / (at_other - at_old)
    quadratic += (old - x) / (other - x) * at_x / (at_old - at_x) * at_other / (at_old - at_other)
    share = np.where((rise**2 < run) & ((1 - rise) ** 2 < 1 - run), quadratic, 0.5)
    return np.array([x, at_x, other, at_other, share])
