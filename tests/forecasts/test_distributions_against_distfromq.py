import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import QuantileDistribution
from tests.support import REFERENCE

INPUT, OUTPUT, REFUSED = (
    pd.read_csv(REFERENCE / "distfromq" / f"{name}.csv") for name in ("input", "output", "refused")
)
TAILS = {"norm": "normal", "lnorm": "lognormal", "cauchy": "cauchy"}
# The docstring of QuantileDistribution lists each.
OTHER_METHOD = {(case, tail) for case in ("near_tie", "two_values") for tail in TAILS}
OTHER_END_SLOPE = {(case, "lnorm") for case in ("counts", "three_values", "top_tie", "zero_mass")}
CASES = sorted(set(zip(OUTPUT["case"], OUTPUT["tail_dist"], strict=True)) - OTHER_METHOD)


def fit(case, tail):
    quantiles = INPUT[INPUT["case"] == case]
    fitted = QuantileDistribution(
        quantiles["level"], quantiles["value"], interior="spline", tails=TAILS[tail]
    )
    return fitted, np.unique(quantiles["value"])


def expected(case, tail, function):
    rows = OUTPUT[(OUTPUT["case"] == case) & (OUTPUT["tail_dist"] == tail) & (OUTPUT["fn"] == function)]
    return rows["at"].to_numpy(), rows["result"].to_numpy()


def chords(fitted, knots):
    """distfromq replaces its spline by straight lines through 20 more points between two quantiles."""
    grid = np.unique([*knots, *np.linspace(knots[:-1], knots[1:], 22).ravel()])
    return np.repeat(grid, 2), np.column_stack([fitted.cdf_before(grid), fitted.cdf(grid)]).ravel()


@pytest.mark.parametrize(("case", "tail"), CASES)
def test_at_the_quantiles_and_in_the_tails(case, tail):
    fitted, knots = fit(case, tail)
    x, cdf = expected(case, tail, "cdf")
    outer = np.isin(x, knots) | (x < knots[0]) | (x > knots[-1])
    assert_allclose(fitted.cdf(x[outer]), cdf[outer], rtol=1e-9, atol=1e-12)
    p, quantile = expected(case, tail, "quantile")
    outer = (quantile <= knots[0]) | (quantile >= knots[-1])
    assert_allclose(fitted.ppf(p[outer]), quantile[outer], rtol=1e-9, atol=1e-9)
    x, density = expected(case, tail, "density")
    outer = (x < knots[0]) | (x > knots[-1])
    assert_allclose(np.exp(fitted.logpdf(x[outer])), density[outer], rtol=1e-9)


@pytest.mark.parametrize(("case", "tail"), sorted(set(CASES) - OTHER_END_SLOPE))
def test_between_the_quantiles_on_its_grid(case, tail):
    fitted, knots = fit(case, tail)
    grid, heights = chords(fitted, knots)
    x, cdf = expected(case, tail, "cdf")
    inner = (x >= knots[0]) & (x <= knots[-1])
    assert_allclose(np.interp(x[inner], grid, heights), cdf[inner], atol=1e-9)
    assert_allclose(fitted.cdf(x), cdf, atol=2e-4)
    p, quantile = expected(case, tail, "quantile")
    inner = (p > heights[0]) & (p < heights[-1])
    assert_allclose(np.interp(p[inner], heights, grid), quantile[inner], atol=1e-9)
    x, density = expected(case, tail, "density")
    inner = (x > knots[0]) & (x < knots[-1]) & ~np.isin(x, knots)
    piece = np.searchsorted(grid, x[inner])
    slopes = (heights[piece] - heights[piece - 1]) / (grid[piece] - grid[piece - 1])
    assert_allclose(slopes, density[inner], atol=1e-9)


@pytest.mark.parametrize(("case", "tail"), REFUSED[["case", "tail_dist"]].to_numpy().tolist())
def test_what_it_refuses_has_a_log_score(case, tail):
    fitted, knots = fit(case, tail)
    assert np.isfinite(fitted.logpdf(knots)).all()
    assert np.isfinite(fitted.log_count_mass(np.arange(30))).all()
