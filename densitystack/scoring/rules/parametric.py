"""The CRPS of whole distributions: in closed form, as a sum over counts, or by quadrature.

The closed forms are collected by Jordan, Krüger and Lerch (2019).
"""

from collections.abc import Callable, Iterator
from itertools import pairwise
from typing import Any

import numpy as np
from scipy import special

from densitystack.core.arrays import Floats
from densitystack.core.errors import ConvergenceWarning, InputError, warn
from densitystack.core.limits import check_limit
from densitystack.distributions.families import FamilyDistribution
from densitystack.distributions.from_masses import Draws, PointMasses
from densitystack.distributions.from_scipy import ScipyDistribution
from densitystack.distributions.protocol import Joined
from densitystack.scoring.rules.sample import sample_crps
from densitystack.scoring.scales import Transform

# The tanh-sinh rule on (0, 1), which suits a quantile function because its ends may be infinite.
_STEPS = np.linspace(-3, 3, 61)
_NODES = special.expit(np.pi * np.sinh(_STEPS))
_WEIGHTS = (_STEPS[1] - _STEPS[0]) * np.pi * np.cosh(_STEPS) * _NODES * _NODES[::-1]
_TOLERANCE = 1e-10
_MOST_SPLITS = 16
LEAST_LEVEL = 1e-16
_NEGLIGIBLE = 1e-13
_LONGEST_RUN = 256
_MOST_COUNTS = 10_000_000


def distribution_crps(
    forecasts: Any, observed: Floats, threshold: Floats | None = None, scale: Transform | None = None
) -> Floats:
    """The CRPS of g(max(X, t)) against g(max(y, t)), for a threshold t and a rising scale g.

    Without a scale that is the integral over x > t of (F(x) - 1{y <= x})^2.

    >>> from scipy.stats import norm
    >>> distribution_crps(ScipyDistribution(norm(0, 1), 1), np.zeros(1)).round(9)
    array([0.23369498])
    """
    threshold = np.full(len(observed), -np.inf) if threshold is None else threshold
    if isinstance(forecasts, Joined):
        pairs = zip(forecasts.parts, forecasts.rows, strict=True)
        return forecasts.gather([distribution_crps(d, observed[at], threshold[at], scale) for d, at in pairs])
    if isinstance(forecasts, PointMasses) and scale is None:
        draws = Draws.of(np.maximum(forecasts.support, threshold[:, None]), forecasts.mass)
        return sample_crps(draws, np.maximum(observed, threshold))
    if not isinstance(forecasts, FamilyDistribution) or scale is not None:
        return _integrated_crps(forecasts, observed, threshold, scale)
    scores = np.where(np.isneginf(threshold), _closed_form(forecasts, observed), np.nan)
    if (rest := ~np.isfinite(scores)).any():
        scores[rest] = _integrated_crps(forecasts.take(rest), observed[rest], threshold[rest], None)
    return scores


def _integrated_crps(forecasts: Any, observed: Floats, threshold: Floats, scale: Transform | None) -> Floats:
    def scaled(x: Floats) -> Floats:
        floored = np.maximum(x, threshold[:, None])
        return floored if scale is None else scale(floored)

    outcome = scaled(observed[:, None])
    if forecasts.is_discrete:
        return _summed_crps(forecasts, outcome, scaled)

    def twice_pinball(level: Floats) -> Floats:
        excess = scaled(forecasts.ppf(level)) - outcome
        return 2 * ((excess > 0) - level) * excess

    kinks = [forecasts.cdf(observed), *([] if np.isneginf(threshold).all() else [forecasts.cdf(threshold)])]
    return _over_levels(twice_pinball, kinks)


def scaled_moments(forecasts: ScipyDistribution, lower: float, scale: Transform) -> Floats:
    """Columns of the mean and variance of g(max(X, lower))."""
    centre = scale(np.maximum(forecasts.ppf(np.full((1, 1), 0.5)), lower))

    def moment(power: int) -> Floats:
        def term(x: Floats) -> Floats:
            return (scale(np.maximum(x, lower)) - centre) ** power

        if forecasts.is_discrete:
            return np.asarray(sum((mass * term(k)).sum(axis=1) for k, mass in _counts(forecasts)))
        kink = forecasts.cdf(np.full(len(forecasts), lower))
        return _over_levels(lambda level: term(forecasts.ppf(level)), [kink])

    first = moment(1)
    return np.column_stack([centre[:, 0] + first, moment(2) - first**2])


def _over_levels(integrand: Transform, kinks: list[Floats]) -> Floats:
    """Each row's integral over (0, 1). The least certain piece is halved until all are certain enough."""
    rows = np.arange(len(kinks[0]))

    def piece(start: Floats, stop: Floats) -> Floats:
        width = (stop - start)[:, None]
        terms = width * _WEIGHTS * integrand(np.clip(start[:, None] + width * _NODES, LEAST_LEVEL, 1 - 1e-16))
        total = terms.sum(axis=1)
        return np.stack([start, stop, total, np.abs(total - 2 * terms[:, ::2].sum(axis=1))])

    cuts = np.sort([*kinks, *(np.full(len(rows), level) for level in (0.0, 0.5, 1.0))], axis=0)
    pieces = np.stack([piece(start, stop) for start, stop in pairwise(cuts)], axis=2)
    for _ in range(_MOST_SPLITS):
        starts, stops, totals, errors = pieces
        worst = errors.argmax(axis=1)
        unsure = errors[rows, worst] > _TOLERANCE * np.abs(totals).sum(axis=1) + 1e-300
        if not unsure.any():
            break
        start, stop = starts[rows, worst], stops[rows, worst]
        # A row that is done gains an empty piece, so its result does not depend on the other rows.
        middle = np.where(unsure, (start + stop) / 2, stop)
        pieces[:, rows, worst] = piece(start, middle)
        pieces = np.dstack([pieces, piece(middle, stop)])
    if (pieces[3].sum(axis=1) > 1e-6 * np.abs(pieces[2]).sum(axis=1) + 1e-12).any():
        warn(
            "Some forecasts' tails are so heavy that a score is imprecise, or truly infinite.",
            ConvergenceWarning,
        )
    return np.asarray(pieces[2].cumsum(axis=1)[:, -1])


def _counts(forecasts: ScipyDistribution) -> Iterator[tuple[Floats, Floats]]:
    """Runs of consecutive counts, a row for each forecast, that hold all but a negligible probability.

    Each comes with its masses. The runs' lengths are fixed, so that no row's sum depends on the other rows.
    """
    # scipy would find such a quantile by summing the masses, in one array.
    far = forecasts.ppf(np.full(len(forecasts), 0.5)) + _MOST_COUNTS
    if (forecasts.mass_at(far) * _MOST_COUNTS > _NEGLIGIBLE).any():
        raise InputError(
            f"A discrete distribution reaches over more than {_MOST_COUNTS:,} counts, too many to sum. "
            "Use metrics='log_score', or convert it to quantiles."
        )
    low, high = forecasts.ppf(np.array([[_NEGLIGIBLE, 1 - _NEGLIGIBLE]])).T
    width, first = (high - low).max() + 1, 0
    check_limit("cells in one array", len(low) * width, "A sum over the counts of discrete distributions")
    while first < width:
        counts = low[:, None] + np.arange(first, first := first + min(first + 16, _LONGEST_RUN))
        yield counts, np.where(counts <= high[:, None], forecasts.mass_at(counts), 0)


def _summed_crps(forecasts: ScipyDistribution, outcome: Floats, scaled: Transform) -> Floats:
    """Twice the pinball loss of each count, at the level in the middle of its step."""
    total, reached = np.zeros((2, len(outcome)))
    for counts, mass in _counts(forecasts):
        excess = scaled(counts) - outcome
        middle = reached[:, None] + mass.cumsum(axis=1) - mass / 2
        total += 2 * np.where(mass > 0, mass * ((excess > 0) - middle) * excess, 0).sum(axis=1)
        reached += mass.sum(axis=1)
    if not np.allclose(reached, 1):
        raise InputError("A discrete distribution must be one of counts. Give others as a table of type pmf.")
    return total


@np.errstate(all="ignore")
def _closed_form(forecasts: FamilyDistribution, observed: Floats) -> Floats:
    if forecasts.family not in _STANDARD_FORMS:
        return np.full(len(observed), np.nan)
    shapes = dict(forecasts.parameters)
    location, scale = shapes.pop("loc"), shapes.pop("scale", 1.0)
    form = _STANDARD_FORMS[forecasts.family]
    return np.asarray(scale * form((observed - location) / scale, forecasts.cdf(observed), **shapes))


def _student(z: Floats, below: Floats, df: Floats) -> Floats:
    peak = 1 / special.beta(0.5, df / 2)
    ratio = np.exp((1 - df) / 2 * np.log1p(z**2 / df)) - peak * special.beta(0.5, df - 0.5)
    return np.where(df > 1.001, z * (2 * below - 1) + 2 * np.sqrt(df) * peak * ratio / (df - 1), np.nan)


def _lognormal(z: Floats, below: Floats, s: Floats) -> Floats:
    partial = special.ndtr(np.log(np.maximum(z, 0)) / s - s) - special.ndtr(-s / np.sqrt(2))
    return np.asarray(z * (2 * below - 1) - 2 * np.exp(s**2 / 2) * partial)


def _gamma(z: Floats, below: Floats, a: Floats | float = 1.0) -> Floats:
    partial = special.gammainc(a + 1, np.maximum(z, 0))
    return np.asarray(z * (2 * below - 1) - a * (2 * partial - 1) - special.poch(a, 0.5) / np.sqrt(np.pi))


def _beta(z: Floats, below: Floats, a: Floats | float = 1.0, b: Floats | float = 1.0) -> Floats:
    spread = 2 / a * np.exp(special.betaln(2 * a, 2 * b) - 2 * special.betaln(a, b))
    partial = special.betainc(a + 1, b, np.clip(z, 0, 1))
    return np.asarray(z * (2 * below - 1) + a / (a + b) * (1 - 2 * partial - spread))


def _poisson(z: Floats, below: Floats, mu: Floats) -> Floats:
    partial = np.where(z >= 1, special.pdtr(np.maximum(np.floor(z) - 1, 0), mu), 0)
    spread = special.i0e(2 * mu) + special.i1e(2 * mu)
    return np.asarray(z * (2 * below - 1) - mu * (2 * partial - 1 + spread))


def _negative_binomial(z: Floats, below: Floats, n: Floats, p: Floats) -> Floats:
    """The spread is 2F1(n + 1, 1/2; 2; -4 (1 - p) / p^2) / p, which scipy loses for large n.

    So it is Euler's integral, summed evenly over the logarithm of the odds.
    """
    partial = np.where(z >= 1, special.betainc(n + 1, np.maximum(np.floor(z), 1), p), 0)
    steep, series, step = 4 * (1 - p) / p**2, np.zeros(len(z)), 0.3
    centre = -np.log1p(steep * (n + 1))
    for offset in np.arange(-60, 90, step):
        t, rest = special.expit(centre + offset), special.expit(-centre - offset)
        series += np.sqrt(t * rest) * rest * np.exp(-(n + 1) * np.log1p(steep * t))
    spread = 2 / np.pi * step * series / p
    return np.asarray(z * (2 * below - 1) - n * (1 - p) / p * (2 * partial - 1 + spread))


# Each takes the standardised outcome, the probability up to it, and the family's shapes.
_STANDARD_FORMS: dict[str, Callable[..., Floats]] = {
    "norm": lambda z, below: z * (2 * below - 1) + (np.sqrt(2) * np.exp(-(z**2) / 2) - 1) / np.sqrt(np.pi),
    "logistic": lambda z, _: np.abs(z) + 2 * np.log1p(np.exp(-np.abs(z))) - 1,
    "laplace": lambda z, _: np.abs(z) + np.exp(-np.abs(z)) - 0.75,
    "t": _student,
    "lognorm": _lognormal,
    "gamma": _gamma,
    "expon": _gamma,
    "beta": _beta,
    "uniform": _beta,
    "poisson": _poisson,
    "nbinom": _negative_binomial,
}
