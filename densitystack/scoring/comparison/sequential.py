"""A comparison of two forecasters that may be looked at after every round."""

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from densitystack.core.arguments import as_floats, check_integer, check_number
from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError

BETTER, WORSE, UNKNOWN = "better", "worse", "not yet known"


def confidence_sequence(
    scores: ArrayLike, baseline: ArrayLike, *, horizons: int = 1, confidence: float = 0.95
) -> pd.DataFrame:
    """After each round, an interval for the ratio of two forecasters' total losses, and a verdict.

    The intervals hold all at once, so one may look every week and stop at the first verdict (Choe and
    Ramdas, 2024). Like those of Waudby-Smith and others (2024) they rest on a normal approximation, and
    need no bound on the losses. After t rounds with losses a_i and b_i, the interval is

        ratio +- k * standard error,    k^2 = n (n + 1) (1 - q) / (q (n + 1) - 1),

    where q = ((1 - confidence)^2 / (n + 1))^(1 / n). That is the sequential t interval of Wang and Ramdas
    (2025) for n independent values. Here n = (sum b_i)^2 / (horizons * sum b_i^2), since rounds that overlap
    share outcomes and a quiet week adds little to a total. The standard error is Newey and West's, of
    a_i - ratio * b_i, with 2 (horizons - 1) lags.

    Parameters
    ----------
    scores, baseline : array
        Each round's total loss, in order of time, of the forecaster and of the one it is compared with. Both
        must be over the same tasks, and not negative.
    horizons : int
        How many rounds forecast one outcome.
    confidence : float
        The chance that every interval holds the true ratio.

    Returns
    -------
    DataFrame
        A row for each round, with `rounds`, `ratio`, `ratio_lower`, `ratio_upper` and `verdict`: "better",
        "worse" or "not yet known". While the rounds are too few, the interval runs from 0 to infinity.

    See Also
    --------
    mean_difference_test : A narrower interval, for a record that is looked at once.

    Examples
    --------
    >>> table = confidence_sequence([7, 9, 8, 7, 9] * 4, [10] * 20)
    >>> table["verdict"][[2, 19]].tolist()
    ['not yet known', 'better']
    """
    horizons = check_integer("horizons", horizons, at_least=1)
    confidence = check_number("confidence", confidence, above=0, below=1)
    losses = np.atleast_1d(as_floats("scores", scores))
    reference = np.atleast_1d(as_floats("baseline", baseline))
    if losses.ndim != 1 or losses.shape != reference.shape:
        raise InputError(
            f"scores and baseline must be vectors of one length; got shapes {losses.shape} and "
            f"{reference.shape}."
        )
    if not (np.isfinite([losses, reference]).all() and (losses >= 0).all() and (reference >= 0).all()):
        raise InputError("scores and baseline must be finite and not negative, as the WIS is.")
    ratio, margin = ratio_and_margin(losses, reference, horizons, confidence)
    is_bounded = np.isfinite(margin)
    lower = np.where(is_bounded, np.maximum(ratio - margin, 0), 0)
    upper = np.where(is_bounded, ratio + margin, np.inf)
    return pd.DataFrame(
        {
            "rounds": np.arange(1, len(losses) + 1),
            "ratio": ratio,
            "ratio_lower": lower,
            "ratio_upper": upper,
            "verdict": np.select([upper < 1, lower > 1], [BETTER, WORSE], UNKNOWN),
        }
    )


def ratio_and_margin(
    losses: Floats, reference: Floats, horizons: int, confidence: float
) -> tuple[Floats, Floats]:
    """After each round, which is the last axis."""
    # Scaled, so that the squares of very large or small scores stay in range.
    unit = reference.max(initial=0) or 1.0
    excess, reference = (losses - reference) / unit, reference / unit
    total, lags = reference.cumsum(axis=-1), 2 * (horizons - 1)
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        gap = np.where(total > 0, excess.cumsum(axis=-1) / total, np.nan)
        of_reference = _long_run_products(reference, reference, lags)
        variance = (
            _long_run_products(excess, excess, lags)
            - 2 * gap * _long_run_products(excess, reference, lags)
            + gap**2 * of_reference
        )
        # Residuals about an estimated ratio are too small by this share.
        error = np.sqrt(np.maximum(variance, 0) / (total**2 - of_reference))
        n = total**2 / (horizons * (reference**2).cumsum(axis=-1))
        q = ((1 - confidence) ** 2 / (n + 1)) ** (1 / n)
        margin = error * np.sqrt(n * (n + 1) * (1 - q) / (q * (n + 1) - 1))
        return 1 + gap, np.where(q * (n + 1) > 1, margin, np.inf)


def _long_run_products(one: Floats, other: Floats, lags: int) -> Floats:
    """After each round, the sum of one_i other_j (1 - |i - j| / (lags + 1)) over the rounds so far."""
    added = one * other
    for lag in range(1, min(lags + 1, one.shape[-1])):
        pairs = one[..., lag:] * other[..., :-lag] + one[..., :-lag] * other[..., lag:]
        added[..., lag:] += (1 - lag / (lags + 1)) * pairs
    return added.cumsum(axis=-1)
