import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import stats
from scipy.special import softmax

import densitystack
from densitystack import ConvergenceWarning, DifferenceNotice, InputError, InputWarning, compute_model_weights
from densitystack.stacking.densitystackr import grid_search
from densitystack.stacking.densitystackr.backfit import Backfitter, Controls
from densitystack.stacking.densitystackr.grid_search import points_to_refit
from densitystack.stacking.objective import derivatives

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.DifferenceNotice")


def stack(data, terms="week", **options):
    return densitystack.density_stack(f"a + b + c ~ {terms}", data, **{"tol": 0.01, **options})


@pytest.mark.slow
def test_compiled_sweeps_equal_the_plain_ones(small):
    small.loc[:9, "week"] += 1e-7
    scores, features = small[["a", "b", "c"]].to_numpy(), small[["week", "noise"]].to_numpy()
    fitter, controls = Backfitter(scores, features, ["smooth.spline", "lm"], "xz"), Controls(0.5, 0, 12)
    fast, plain = (way("spar", [0.7, 0], controls) for way in (fitter.fit_unweighted, fitter.fit_reweighted))
    assert_allclose(fast.logits(features), plain.logits(features), atol=1e-10)


def test_a_low_floor_on_curvature_does_not_depend_on_row_order(small):
    fits = [stack(rows, lambda_=0.1, min_obs_weight=0.15) for rows in (small, small[::-1])]
    assert_allclose(fits[0].weights(small), fits[1].weights(small), atol=1e-8)


def test_each_covariate_gets_its_own_smoothness(small):
    by_position = stack(small, "week + noise", df=[6, 3])
    by_name = stack(small, "week + noise", df={"noise": 3, "week": 6})
    assert_allclose([each.df for each in by_position.smoother_fits], [6, 6, 6, 3, 3, 3], rtol=1e-3)
    assert by_name.weights(small).equals(by_position.weights(small))
    assert (by_name.df, by_name.spar) == ([6, 3], None)
    logits = np.array([each.predict(small[each.covariate]) for each in by_name.spline_fits])
    assert_allclose(softmax((logits[:3] + logits[3:]).T, axis=1), by_name.weights(small))


def test_a_crossed_grid_scores_each_combination(small):
    fit = stack(
        small, "week + noise", df={"noise": [2, 5], "week": [3, 4, 6]}, cv_folds="season", cv_refit="none"
    )
    assert fit.cv_results[["week", "noise"]].to_numpy().tolist() == [
        [w, n] for n in (2, 5) for w in (3, 4, 6)
    ]
    held = small["season"] == 2011
    direct = stack(small[~held], "week + noise", df=[4, 5]).log_density(small[held]).sum()
    assert fit.cv_results.loc[4, "cv_log_score_fold_2"] == pytest.approx(direct)
    with pytest.raises(InputError, match="keeps no fit"):
        fit.weights(small)


def test_the_t_test_is_scipys():
    sums = np.random.default_rng(0).normal(size=(30, 6)) + np.linspace(0, 3, 30)[:, None]
    best = sums[sums.mean(axis=1).argmax()]
    expected = [
        k for k, row in enumerate(sums) if (row == best).all() or stats.ttest_rel(row, best).pvalue >= 0.05
    ]
    assert 1 < len(expected) < 30
    assert points_to_refit(sums, "ttest") == expected


@pytest.mark.slow
def test_ttest_averages_the_kept_fits_and_says_once_that_densitystackr_differs(data, monkeypatch):
    monkeypatch.setattr(grid_search, "_already_given", set())
    with pytest.warns(DifferenceNotice, match="first rows") as caught:
        fit, _ = (stack(data, df={"week": [2, 7, 8]}, cv_folds="season", tol=0.1) for _ in range(2))
    assert len(caught) == 1
    assert list(fit.params["week"]) == [7, 8]
    singles = [stack(data, df=df, tol=0.1).weights(data) for df in (7, 8)]
    assert_allclose(compute_model_weights(fit, data), sum(singles) / 2)
    assert_allclose(fit.best_fits[1].weights(data), singles[1])
    blocks = compute_model_weights(fit, data[:1], each_fit=True, append_newdata=True, log=True)
    assert list(blocks) == ["week", "a", "b", "c", "param_set"]
    assert list(blocks["param_set"]) == ["1", "2", "combined"]
    assert_allclose(np.exp(blocks["a"][0]), singles[0]["a"][0])


def test_random_folds_follow_the_seed_and_workers_change_nothing(small):
    options = {"df": {"any name": [3, 5]}, "cv_nfolds": 3}
    one, same, other = (
        stack(small, seed=seed, n_jobs=jobs, **options) for seed, jobs in ((1, 1), (1, 2), (2, 1))
    )
    assert one.cv_results.equals(same.cv_results)
    assert not one.cv_results.equals(other.cv_results)
    assert sorted(np.concatenate(one.cv_folds)) == list(range(100))


def test_it_warns_exactly_when_it_does_not_converge(small, capsys):
    sweeps = stack(small, df=3).iterations
    with warnings.catch_warnings(action="error"):
        assert stack(small, df=3, maxit=sweeps, verbose=1).converged
    assert capsys.readouterr().err.count("Sweep") == sweeps
    with pytest.warns(ConvergenceWarning, match="maxit"):
        assert not stack(small, df=3, maxit=sweeps - 1).converged


def test_precedence_and_default_are_densitystackrs(small):
    with pytest.warns(InputWarning, match="spar is used"):
        assert stack(small, df=3, spar=0.8).spar == [0.8]
    with pytest.warns(InputWarning, match="df is used"):
        densitystack.density_stack_splines_fixed_regularization("a + b ~ week", small, df=3, spar=0.8, tol=1)
    with pytest.warns(InputWarning, match="spar is 0.5"):
        stack(small)


@pytest.mark.parametrize(
    ("column", "value", "message"),
    [
        ("a", "n/a", "'a' holds 'n/a'.* row 8 "),
        ("b", np.inf, "'b' is \\+Inf in row 8 "),
        ("c", np.nan, "'c' is missing in row 8 "),
        ("week", pd.NA, "'week' is missing.* row 8 "),
        (["a", "b", "c"], -np.inf, "No model has a finite score in row 8 "),
    ],
)
def test_a_bad_cell_is_located(small, column, value, message):
    table = small.astype(object)
    table.loc[7, column] = value
    with pytest.raises(InputError, match=message):
        stack(table, df=3)


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"cv_folds": [[0, 1], [1, 2]]}, "overlap.* row 2 "),
        ({"cv_folds": [[0, 1], []]}, "Fold 2 .*empty"),
        ({"cv_folds": [[0], [100]]}, "holds 100"),
        ({"cv_folds": [[0], [1.5]]}, "holds 1.5"),
        ({"cv_folds": [[0]]}, "two or more"),
        ({"cv_folds": "saeson"}, "Did you mean 'season'"),
        ({"cv_refit": "all"}, "cv_refit"),
        ({"df": [2, 3]}, "2 values for 1"),
        ({"df": 1}, "above 1"),
        ({"df": 60}, "distinct values of 'week'"),
        ({"df": {"week": [2], "x": [3]}}, "one for each"),
        ({"min_obs_weight": 0}, "min_obs_weight"),
        ({"maxit": 0}, "maxit"),
        ({"smoothers": "loess"}, "smoothers"),
        ({"terms": "s(week)"}, "bare column"),
        ({"terms": "1"}, "no covariate"),
        ({"terms": "few"}, "'few' has only 3 distinct"),
    ],
)
def test_refusals(small, options, message):
    with pytest.raises(InputError, match=message):
        stack(small.assign(few=small["week"] % 3), **{"df": {"week": [3, 4]}, **options})


def test_verbose_gives_a_line_for_each_grid_point(small, capsys):
    options = {"df": {"week": [2, 3, 5]}, "cv_folds": "season", "cv_refit": "best", "tol": 0.01}
    fit = stack(small, verbose=1, **options)
    means = fit.cv_results["cv_log_score_mean"]
    assert capsys.readouterr().err.splitlines() == [
        f"Grid point {place + 1} of 3 (week={df}): mean fold score {means[place]:.6g}"
        for place, df in enumerate([2, 3, 5])
    ]
    stack(small, verbose=2, **options)
    assert capsys.readouterr().err.count("Sweep") == fit.iterations


def test_the_compiled_sweeps_survive_underflow():
    x = np.repeat([-1.0, 1.0], 20)[:, None]
    scores = np.where(x > 0, [0, -2000], [-2000, 0.0])
    scores[0] = scores[-1]
    fitter, controls = Backfitter(scores, x, ["lm"], ["x"]), Controls(1e-3, 0, 3)
    slope = np.zeros(2)
    for _ in range(3):
        slope += (x * derivatives(x * slope, scores)[0]).mean(axis=0) / 1e-3
    assert np.ptp(slope) > 700
    assert_allclose(fitter.fit_unweighted("df", [2], controls).logits(x), x * slope)
