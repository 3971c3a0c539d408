import subprocess
import sys

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import optimize
from scipy.special import logsumexp, softmax
from threadpoolctl import threadpool_limits

from densitystack import InputError, density_stack, fit_stack
from densitystack.stacking.summary import notes_on_models

MODELS = ["a", "b", "c"]
WEEKS = pd.DataFrame({"week": np.arange(1.0, 53)})


def stack(data, terms="s(week)", **options):
    return fit_stack(f"a + b + c ~ {terms}", data, **options)


@pytest.mark.slow
@pytest.mark.parametrize("terms", ["s(week)", "s(week, period=52)", "s(week, k=25)"])
def test_it_recovers_known_weights_within_its_bands(simulate, truth, terms):
    fit, expected = stack(simulate(3000), terms, groups="season"), truth(WEEKS["week"].to_numpy())
    lower, upper = fit.bands(WEEKS)
    assert fit.converged
    assert np.abs(fit.weights(WEEKS) - expected).to_numpy().mean() < 0.025
    assert ((lower <= expected) & (expected <= upper)).to_numpy().mean() > 0.85
    assert (upper - lower).to_numpy().mean() < 0.15


def test_it_maximises_the_stated_objective(small):
    x = ((small["week"] - small["week"].mean()) / small["week"].std(ddof=0)).to_numpy()[:, None]

    def loss(theta):
        weights = softmax(theta[:3] + x * theta[3:], axis=1)
        return 2.5 * theta @ theta / 2 - logsumexp(small[MODELS].to_numpy(), b=weights, axis=1).sum()

    theta = optimize.minimize(loss, np.zeros(6)).x
    assert_allclose(
        stack(small, "week", ridge=2.5).weights(small), softmax(theta[:3] + x * theta[3:], axis=1), atol=1e-5
    )


def test_an_unpenalised_factor_gives_each_level_its_own_fit(data):
    fit = stack(data, "region", ridge=0)
    for _, rows in data.groupby("region"):
        assert_allclose(fit.weights(rows), stack(rows, "1", ridge=0).weights(rows), atol=1e-6)
    assert_allclose(fit.terms["edf"], [2, 4], atol=1e-6)


def test_fold_sums_are_those_of_real_refits(data):
    data.loc[data["season"] == 2012, "region"] = "only in 2012"
    fit, held = stack(data, "s(week) + re(region) + C(region)", groups="season"), data["season"] == 2012
    again = stack(data[~held], "s(week) + re(region) + C(region)", ridge=fit.ridge, smoothness=fit.smoothness)
    assert again.cv_results is None
    assert fit.held_out.folds["stack"][2] == pytest.approx(again.log_density(data[held]).sum(), abs=0.01)
    assert fit.held_out.folds["stack"].mean() == pytest.approx(
        fit.cv_results["cv_log_score_mean"].max(), abs=1e-3
    )


@pytest.mark.slow
@pytest.mark.parametrize("seed", range(4))
def test_tuning_does_not_end_below_constant_weights(simulate, seed):
    data = simulate(300, seed, lambda frame: np.tile([0.7, 0.28, 0.02], (len(frame), 1)))
    assert stack(data, "s(noise) + re(region)", groups="season").held_out.gain_over("constant")[0] > -1e-4


@pytest.mark.slow
def test_a_smooth_by_level_and_the_pooled_weights_of_an_unseen_one(simulate, truth):
    data = simulate(
        3000, weights=lambda f: truth(np.where(f["region"] == "west", -1, 1) * f["week"].to_numpy())
    )
    fit = stack(data, "s(week, period=52, by=region)", groups="season")
    north, west, unseen = fit.weights({"week": 13, "region": ["north", "west", "mars"]})["a"]
    assert north == pytest.approx(0.74, abs=0.08)
    assert west == pytest.approx(0.12, abs=0.08)
    assert west + 0.2 < unseen < north - 0.1


@pytest.mark.parametrize("term", ["C(region)", "re(region)"])
def test_an_unseen_level_gets_the_levels_mean_logit(data, term):
    fit = stack(data, term, ridge=1, smoothness=0.01)
    assert_allclose(fit.weights({"region": ["mars"]}).iloc[0], softmax(fit.weights(data, log=True).mean()))


def test_levels_match_whatever_their_type(data):
    fit = stack(data, "C(season)", ridge=1)
    rows = [fit.weights({"season": [value]}).iloc[0] for value in (2011, 2011.0, "2011", 1999)]
    assert [row.equals(rows[0]) for row in rows] == [True, True, True, False]


def test_weights_hold_beyond_the_range_and_a_row_alone_gets_the_same(data):
    data["day"] = pd.Timestamp("2020-01-01") + pd.to_timedelta(data["noise"].rank(), unit="D")
    fit = stack(data, "s(week) + noise + s(day)", ridge=1, smoothness=10)
    edge = data[:1].assign(week=52, noise=data["noise"].min())
    assert fit.weights(edge.assign(week=1e6, noise=-1e6)).equals(fit.weights(edge))
    assert fit.weights(data[5:6]).equals(fit.weights(data)[5:6])
    assert fit.weights(data[:0]).shape == (0, 3)


def test_case_weights_count_like_repeated_rows(small):
    counts, fixed = np.arange(100) % 3 + 1, {"ridge": 1, "smoothness": 5}
    weighted = stack(small.assign(n=counts), "s(week) + re(region)", case_weights="n", **fixed)
    repeated = stack(small.loc[small.index.repeat(counts)], "s(week) + re(region)", **fixed)
    assert_allclose(weighted.weights(small), repeated.weights(small), atol=1e-8)
    tuned = [stack(small, groups="season", case_weights=scale * counts).weights(small) for scale in (1, 1e-6)]
    assert_allclose(*tuned, atol=1e-7)


def test_absent_models_and_shifted_rows(data):
    data.loc[::3, "a"] = np.nan
    fit = stack(data, ridge=1, smoothness=10)
    weights = fit.weights(data, present=data[MODELS].notna())
    assert (weights["a"][::3] == 0).all()
    assert_allclose(weights.sum(axis=1), 1)
    assert_allclose(fit.log_density(data), np.log((weights * np.exp(data[MODELS])).sum(axis=1)))
    assert np.isnan(fit.log_density(data[:1].assign(b=np.nan, c=np.nan))[0])
    data[MODELS] = data[MODELS].sub(1000 * data["week"], axis=0)
    assert_allclose(stack(data, ridge=1, smoothness=10).weights(data), fit.weights(data), atol=1e-8)


@pytest.mark.slow
@pytest.mark.parametrize("learner", ["spline", "boost"])
def test_degenerate_input_still_fits(small, learner):
    table = small.assign(one=1, two=small["week"] > 20, twin=small["week"], hopeless=-np.inf)
    table.loc[0, "once"] = -1
    terms = "s(one) + s(two) + one + re(one) + C(one) + week + twin + s(week, by=one)"
    fit = fit_stack(f"a + b + once + hopeless ~ {terms}", table, groups="season", learner=learner)
    assert fit.converged
    assert fit.weights(table)["hopeless"].max() < 0.1
    assert (fit_stack("a ~ s(week)", table, learner=learner).weights(table) == 1).all().all()


@pytest.mark.slow
def test_the_summary_pairs_fits_fold_by_fold(data):
    fit, other = stack(data, groups="season"), stack(data, "s(noise)", groups="season")
    gains = fit.summary(other).gains.set_index("weights")
    differences = (fit.held_out.folds["stack"] - other.held_out.folds["stack"]) / 120
    assert gains.loc["other fit", "gain"] == pytest.approx(differences.mean())
    assert gains.loc["other fit", "standard_error"] == pytest.approx(differences.sem())
    assert gains.loc["equal", "held_out_log_density"] == pytest.approx(
        logsumexp(data[MODELS], axis=1).mean() - np.log(3)
    )
    assert "constant weights" in str(other.summary())
    assert "constant weights" not in str(fit.summary())
    assert "random rows" in str(stack(data).summary())
    with pytest.raises(InputError, match="same rows"):
        fit.summary(stack(data, groups="region"))


def test_many_groups_share_folds(data):
    fit = stack(data, "1", groups=np.arange(600) // 10)
    assert list(fit.held_out.folds["fold"][:2]) == ["0 to 1", "2 to 3"]
    assert fit.held_out.folds["rows"].sum() == 600


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"learner": "forest"}, "learner"),
        ({"ridge": -1}, "ridge"),
        ({"smoothness": 0}, "smoothness"),
        ({"smoothness": {"s(wek)": 1}}, "'s\\(week\\)'"),
        ({"groups": [1] * 100}, "one group"),
        ({"groups": [1, 2]}, "each of 100 rows"),
        ({"groups": [None] + [1] * 99}, "missing in row 1 "),
        ({"case_weights": "noise"}, "negative"),
        ({"case_weights": [0] * 100}, "is 0"),
        ({"case_weights": [1] * 5 + [0] * 95, "groups": "season"}, "one group"),
        ({"terms": "s(region)"}, "not a number"),
        ({"terms": "typo"}, "'1O'.* row 100 "),
        ({"terms": "s(week, k=400, by=C(noise))"}, "too many coefficients"),
        ({"boost_params": {"eta": 1}}, "learner='boost'"),
        ({"learner": "boost", "boost_params": {"depth": 1}}, "max_depth"),
        ({"learner": "boost", "terms": "1"}, "needs a covariate"),
    ],
)
def test_refusals(small, options, message):
    with pytest.raises(InputError, match=message):
        stack(small.assign(typo=[*map(str, range(99)), "1O"]), **options)


def test_separation_without_a_ridge_is_explained(small):
    apart = small.assign(
        a=np.where(small["week"] > 26, 0, -np.inf), b=np.where(small["week"] > 26, -np.inf, 0)
    )
    assert "With no ridge" in str(fit_stack("a + b ~ week", apart, ridge=0).summary())
    assert fit_stack("a + b ~ week", apart, ridge=1).weights(apart).min().min() > 1e-6


@pytest.mark.parametrize("backend", ["pyarrow", "numpy_nullable"])
def test_pandas_other_column_types(small, backend):
    fits = [
        stack(table, "week + region", ridge=1)
        for table in (small, small.convert_dtypes(dtype_backend=backend))
    ]
    assert fits[0].weights(small).equals(fits[1].weights(small))


def test_the_number_of_blas_threads_changes_no_bit(simulate):
    data, saved = simulate(300), []
    for threads in (1, 2):
        with threadpool_limits(threads):
            fits = (
                stack(data, "s(noise, k=60)", ridge=1, smoothness=1),
                density_stack("a + b ~ noise", data, df=5, tol=0.01),
            )
            saved.append([fit.to_json() for fit in fits])
    assert saved[0] == saved[1]


@pytest.mark.slow
def test_a_small_fit_compiles_nothing():
    script = (
        "import sys, densitystack\n"
        "densitystack.fit_stack('a + b ~ s(x)', {'a': [0, -1] * 9, 'b': [-1, 0] * 9, 'x': range(18)})\n"
        "print('densitystack.stacking.kernels' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", script], text=True).strip() == "False"


@pytest.mark.parametrize(("weight", "is_noted"), [(0.52, False), (0.53, True)])
def test_the_summary_explains_only_a_clearly_heavier_model_that_scores_worse(weight, is_noted):
    models = pd.DataFrame({"model": ["a", "b"], "mean_weight": [weight, 1 - weight], "log_density": [-3, -2]})
    assert any("scores best alone" in note for note in notes_on_models(models)) == is_noted
