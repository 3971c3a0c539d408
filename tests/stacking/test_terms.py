"""What each term of a formula spans and learns."""

import warnings

import numpy as np
import pandas as pd
import patsy
import pytest
from numpy.testing import assert_allclose
from scipy.special import softmax

from densitystack import InputError, InputWarning, fit_from_json, fit_stack

pytestmark = pytest.mark.filterwarnings("error::densitystack.InputWarning")


def stack(terms, data, **options):
    return fit_stack(f"a + b + c ~ {terms}", data, **{"ridge": 1, "smoothness": 1} | options)


def natural(x, df):
    """R's ns(), by truncated powers (Hastie, Tibshirani and Friedman, equation 5.4)."""
    x = x.to_numpy()[:, None] / 50
    knots = np.quantile(x, np.linspace(0, 1, df + 1))
    d = (np.maximum(x - knots[:-1], 0) ** 3 - np.maximum(x - knots[-1], 0) ** 3) / (knots[-1] - knots[:-1])
    return np.hstack([x, d[:, :-1] - d[:, -1:]])


@pytest.mark.parametrize(
    ("ours", "patsys"),
    [
        ("log(week) + sqrt(week + 1)", "np.log(week) + np.sqrt(week + 1)"),
        (
            "I(-noise^2 / (1 + week) - 2 * week) + I(week > 20)",
            "I(-noise**2 / (1 + week) - 2 * week) + I(week > 20)",
        ),
        ("sin(2 * pi * week / 52) + np.abs(noise)", "np.sin(2 * np.pi * week / 52) + np.abs(noise)"),
        ("bs(week, df = 6)", "bs(week, df=6)"),
        ("splines::bs(log(week), 4, degree = 2L)", "bs(np.log(week), df=4, degree=2)"),
        ("bs(week, knots = c(10, 30), degree=1)", "bs(week, knots=[10, 30], degree=1)"),
        ("cr(noise, df=5)", "cr(noise, df=5)"),
        ("cr(week, df=3, constraints='center')", "cr(week, df=3, constraints='center')"),
        ('s(noise, k=4, bs="cr", fx=TRUE)', "cr(noise, df=4)"),
        ("ns(week, df=3)", "natural(week, 3)"),
        ("poly(noise, 2)", "noise + I(noise**2)"),
        ("week:region", "week:region"),
        ("region + region:week", "region + region:week"),
        ("log(week) * as.factor(season)", "np.log(week) * C(season)"),
        ("week:noise", "week:noise"),
        ("I(week > 20):noise", "I(week > 20):noise"),
        ("I(week > 20):region", "I(week > 20):region"),
        ("I(week > 20):I(noise < 0)", "I(week > 20):I(noise < 0)"),
        ("week + week:noise", "week + week:noise"),
        ("(week + region) * noise", "(week + region) * noise"),
        ("region:C(season)", "region:C(season)"),
        ("s(week, by=noise, k=4, bs='cr', fx=TRUE)", "cr(week, df=4):noise"),
        ("s(week, by=I(season - 2012), k=4, bs='cr', fx=TRUE)", "cr(week, df=4):I(season - 2012)"),
    ],
)
def test_a_term_spans_what_patsys_does(data, ours, patsys):
    fit = stack(ours, data)
    theirs = np.asarray(patsy.dmatrix(patsys, data))
    logs = fit.fitted(log=True)
    odds = (logs["a"] - logs["b"]).to_numpy()
    assert_allclose(theirs @ np.linalg.lstsq(theirs, odds)[0], odds, atol=1e-8)
    # The logits lie within patsy's span, and the fit has as many free directions.
    spread = fit._deviations(np.column_stack([each.read(data) for each in fit._variables]))[0]
    assert np.linalg.matrix_rank(spread[:, :, 0], tol=1e-6) == np.linalg.matrix_rank(theirs)
    assert fit_from_json(fit.to_json()).weights(data).equals(fit.fitted())


def saddle(frame):
    rise = 2.5 * np.sin(frame["week"] / 52 * 2 * np.pi) * np.tanh(frame["noise"])
    return softmax(np.column_stack([rise, -rise / 2, 0 * rise]), axis=1)


@pytest.mark.slow
def test_te_recovers_a_surface_that_curves_cannot(simulate):
    data = simulate(2500, weights=saddle)
    grid = pd.DataFrame(
        {"week": np.repeat(np.arange(3, 51), 9), "noise": np.tile(np.linspace(-1.5, 1.5, 9), 48)}
    )
    surface, curves = (
        fit_stack(f"a + b + c ~ {terms}", data, groups=data.index % 3)
        for terms in ("te(week, noise, k=c(7, 5))", "s(week) + s(noise)")
    )
    misses = [np.abs(fit.weights(grid) - saddle(grid)).mean(axis=None) for fit in (surface, curves)]
    assert misses[0] < 0.035 and misses[1] > 0.15
    assert list(surface.smoothness) == ["te(week, noise)", "s(week)", "s(noise)"]


@pytest.mark.slow
def test_a_surfaces_bands_cover_the_truth(simulate):
    covered = []
    for seed in range(4):
        data = simulate(1500, seed, weights=saddle)
        lower, upper = fit_stack("a + b + c ~ te(week, noise)", data, groups=data.index % 3).bands(data[:300])
        truth = saddle(data[:300])
        covered.append(((lower <= truth) & (truth <= upper)).mean(axis=None))
    assert 0.9 <= np.mean(covered) < 0.99


def test_only_a_tuned_smoothness_widens_the_bands(data):
    tuned = fit_stack("a + b + c ~ s(week)", data, groups="season", ridge=1)
    (smoothness,) = tuned.smoothness.values()
    given, eased = (stack("s(week)", data, smoothness=smoothness / each) for each in (1, 4))
    found, narrow, wide = (np.linalg.norm(fit._spreads[0][1:]) for fit in (tuned, given, eased))
    assert found == pytest.approx(wide, rel=0.05) and found > 1.15 * narrow


def test_te_is_its_margins_and_ti_in_either_order(data):
    spellings = ("te(week, noise, k=c(6, 4))", "s(noise, k=4) + s(week, k=6) + ti(noise, week, k=[4, 6])")
    assert_allclose(*(stack(terms, data).fitted() for terms in spellings), atol=1e-7)


def test_a_surfaces_penalty_is_the_integral_of_its_squared_bends(data):
    basis = stack("ti(week, noise, k=c(6, 5))", data)._bases[1]
    grid = (np.arange(200) + 0.5) / 200
    x, y = (
        each.low + (each.high - each.low) * spread(grid, 200)
        for each, spread in ((basis, np.repeat), (basis.second, np.tile))
    )
    columns, values = basis.rows(np.column_stack([x, y]))
    design = np.zeros((len(x), basis.width))
    np.put_along_axis(design, columns, values, axis=1)
    coefficients = np.random.default_rng(0).normal(size=basis.width)
    f = (design @ coefficients).reshape(200, 200)
    bends = sum(np.mean((np.diff(f, 2, axis=axis) * 200**2) ** 2) for axis in (0, 1))
    penalty = coefficients @ basis._penalty(design.T @ design / len(x)) @ coefficients
    assert penalty == pytest.approx(bends / 500 + 0.1 * np.mean(f**2), rel=0.08)


def test_mgcvs_spellings(data):
    for theirs, ours in {
        's(region, bs="re")': "re(region)",
        's(week, region, bs = "fs", k = 5)': "s(week, by=region, k=5)",
        's(week, bs="tp", k=-1)': "s(week)",
        "s(I(week - 1), bs='cc')": "s(I(week - 1), period=51)",
    }.items():
        assert_allclose(stack(theirs, data).fitted(), stack(ours, data).fitted(), atol=1e-9)
    assert (
        0
        < stack("s(week, k=3)", data, ridge=0, smoothness=1e-6).terms["edf"][1]
        == pytest.approx(4, abs=0.01)
    )


def test_a_cyclic_margin_joins_its_ends(data):
    fit = stack("te(week, noise, bs=c('cc', 'cr'), period=52)", data)
    weights = fit.weights({"week": [3, 55, 29], "noise": [0.7] * 3}).to_numpy()
    assert_allclose(weights[0], weights[1])
    assert np.abs(weights[0] - weights[2]).max() > 0.01


@pytest.mark.slow
def test_a_computed_variable_is_the_column_made_by_hand(data):
    by_hand = data.assign(ratio=data["noise"] / np.log1p(data["week"]))
    for options in (
        {},
        {"learner": "boost", "smoothness": None, "groups": "region", "boost_params": {"eta": 1}},
    ):
        fits = [stack(f"s({x})", by_hand, **options) for x in ("noise / log1p(week)", "ratio")]
        assert fits[0].covariates == ("noise", "week")
        assert fits[0].weights(data).equals(fits[1].weights(by_hand))


def test_an_undefined_value_names_its_row(data):
    with pytest.raises(InputError, match=r"log\(noise\) > 0 is undefined.* in row \d"):
        stack("I(log(noise) > 0)", data)
    with pytest.raises(InputError, match=r"log\(week\) is undefined.* in row 2"):
        stack("s(log(week))", data).weights({"week": [1, 0]})
    with pytest.raises(InputError, match="knot 60, outside"):
        stack("bs(week, knots=60)", data)


@pytest.mark.parametrize("terms", ["region", "re(region)", "week:region", "s(week, by=region)"])
def test_an_unseen_level_warns_and_gets_pooled_weights(data, terms):
    fit, new = stack(terms, data), data.assign(region="mars")
    with pytest.warns(InputWarning, match="never saw 'mars' in 'region'"):
        pooled = fit.weights(new, log=True)
    with warnings.catch_warnings(action="error"):
        fit.plot()
        known = fit.fitted(log=True)
    assert np.mean(pooled["a"] - pooled["b"]) == pytest.approx(np.mean(known["a"] - known["b"]), abs=0.05)


def test_a_numeric_by_is_free_of_its_unit(data):
    fits = [
        stack("s(week, by=noise) + te(week, season, by=noise, k=4)", data.assign(noise=unit * data["noise"]))
        for unit in (1, 1000)
    ]
    assert_allclose(fits[0].fitted(), fits[1].fitted(), atol=1e-7)
    assert "s(week)" not in fits[0].smoothness and "s(season, by=noise)" in fits[0].smoothness


def test_a_numeric_bys_coefficients_are_its_slope(data):
    fit = stack("s(week, by=noise)", data)
    last = fit.coefficients().query("term == 's(week, by=noise).10'")["estimate"]
    terms = fit.predict({"week": [52], "noise": [2]}, type="terms").filter(like="by=")
    assert_allclose(terms.iloc[0], 2 * last)


def test_by_is_a_factor_for_a_few_whole_numbers_or_if_it_is_called_one(small):
    small["half"] = small["season"] % 2 + 0.5
    for term in ("s(week, by=season)", "s(week, by=C(half))", "s(week, half, bs='fs')"):
        assert stack(term, small).inputs[1].levels is not None


def test_two_knots_are_the_ends_of_a_cycle_or_of_the_range(data):
    cycle = stack("s(week, bs='cc')", data, knots={"Week": [0, 60]})
    assert_allclose(cycle.fitted(), stack("s(week, period=60)", data).fitted(), atol=1e-9)
    surface = stack("te(noise, week, k=5)", data, knots={"week": [0, 60]})
    margins = [surface._bases[1].second, surface._bases[3]]
    assert [(each.low, each.high, each.per_level) for each in margins] == [(0, 60, 5)] * 2


def test_knots_may_be_dates(data):
    data["day"] = pd.Timestamp("2024-01-01") + pd.to_timedelta(data["week"], unit="D")
    by_date = stack("s(day)", data, knots={"day": pd.to_datetime(["2024-01-01", "2024-01-11", "2024-03-01"])})
    assert_allclose(by_date.fitted(), stack("s(week)", data, knots={"week": [0, 10, 60]}).fitted(), atol=1e-8)


@pytest.mark.parametrize(
    ("terms", "knots", "message"),
    [
        ("s(week)", [0, 60], "must name each variable"),
        ("s(noise) + bs(week)", {"week": [0, 60]}, "names 'week'.*are 'noise'"),
        ("s(week)", {"week": [2, 30, 52]}, "must span its data, from 1 to 52"),
        ("s(week)", {"week": [1, 51]}, "must span"),
        ("s(week)", {"week": [7, 7]}, "two ends, or 3"),
        ("s(week)", {"week": [0, np.nan]}, "missing"),
        ("s(week, bs='cc')", {"week": [0, 9, 20, 60]}, "two ends, or 5"),
        ("s(week, k=5)", {"week": [0, 9, 60]}, "are 3, and k is 5"),
        ("s(week, period=52)", {"week": [0, 52]}, "both give its cycle"),
    ],
)
def test_knots_that_cannot_be_used_say_why(data, terms, knots, message):
    with pytest.raises(InputError, match=message):
        stack(terms, data, knots=knots)


def test_headers_may_differ_from_the_formula_in_case_and_spacing(data):
    data = data.rename(columns={"week": "week_no"})
    shouted = data.rename(columns=lambda name: name.upper().replace("_", " "))
    fits = [
        stack("s(week_no) + I(noise-week_no) + C(region)", each, groups="season") for each in (data, shouted)
    ]
    assert fits[0].to_json() == fits[1].to_json()
    assert fits[0].log_density(shouted).equals(fits[1].log_density())
    assert stack(".", shouted, groups="season").covariates == ("WEEK NO", "NOISE", "REGION")
    with pytest.raises(InputError, match="'noise', which is not a column"):
        stack("noise", shouted.assign(Noise=1))
    with pytest.raises(InputError, match="no column 'Noise'"):
        stack("noise + Noise", data.assign(Noise=data["week_no"])).weights(data)
