"""loo's and ArviZ's results, pseudo-BMA+, stacked draws, and forecasts as stacking's input."""

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy import integrate, stats
from scipy.special import expit

from densitystack import (
    InputError,
    InputWarning,
    combine_forecasts,
    constant_weights,
    fit_stack,
    forecasts_from_distributions,
)
from densitystack.stacking.constant import pseudo_bma_weights
from densitystack.stacking.draws import stacked_draws
from densitystack.stacking.log_densities import log_densities
from tests.support import require

MODELS = ["a", "b", "c"]


def test_named_models_give_a_series_and_others_an_array(small):
    weights, plain = constant_weights(small[MODELS]), constant_weights(small[MODELS].to_numpy())
    assert type(plain) is np.ndarray and type(weights) is pd.Series
    assert weights.to_dict() == dict(zip(MODELS, plain, strict=True))


def test_named_weights_combine_forecasts(small):
    weights = constant_weights(small[["c", "a", "b"]])
    table = pd.DataFrame({"model_id": MODELS, "location": "x", "output_type": "mean", "value": [1, 10, 100]})
    combined = combine_forecasts(table.assign(output_type_id=None), "mean", weights=weights)
    assert combined.to_frame()["value"].item() == pytest.approx(weights @ [100, 1, 10])


def test_pseudo_bma_plus_is_the_mean_over_the_bayesian_bootstrap():
    scores = np.array([[0.0, -2.0, -1.0], [-1.5, 0.0, -np.inf]])
    exact = integrate.quad(lambda share: expit(2 * (2 * share - 1.5 * (1 - share))), 0, 1)[0]
    assert_allclose(pseudo_bma_weights(scores - 900, resamples=100_000), [exact, 1 - exact, 0], atol=0.003)
    assert_allclose(pseudo_bma_weights(scores, resamples=0), [expit(0.5), expit(-0.5), 0])
    with pytest.raises(InputError, match="every model's score"):
        pseudo_bma_weights([[0, np.nan], [0, -1]])


def test_loo_objects_as_r_sends_them(small):
    loos = {name: {"elpd": small[name].to_numpy(), "pareto_k": np.full(100, 0.3)} for name in MODELS}
    assert constant_weights(loos).to_dict() == constant_weights(small[MODELS]).to_dict()
    assert_array_equal(constant_weights(list(loos.values())), constant_weights(loos))
    expected = fit_stack("a + b + c ~ week", small, ridge=1).fitted()
    assert fit_stack("~ .", small[["week"]], log_scores=loos, ridge=1).fitted().equals(expected)
    assert fit_stack("a + b + c ~ week", loos | {"week": small["week"]}, ridge=1).fitted().equals(expected)
    with pytest.raises(InputError, match="one model's result"):
        constant_weights(loos["a"])
    with pytest.raises(InputError, match="log_scores has 100 rows and data 5"):
        fit_stack("~ week", small[["week"]].head(), log_scores=loos)
    with pytest.raises(InputError, match="'c' has 100, 'd' has 2"):
        constant_weights(loos | {"d": {"elpd": [0, 0]}})
    loos["b"]["pareto_k"][:3] = 0.9
    with pytest.warns(InputWarning, match="'b' has a Pareto k above 0.7 for 3"):
        constant_weights(loos)


def test_over_a_twentieth_of_unreliable_observations_is_refused(small):
    def loos(count):
        return {name: {"elpd": small[name], "pareto_k": 0.9 * (np.arange(100) < count)} for name in MODELS}

    with pytest.warns(InputWarning, match="for 5 of"):
        constant_weights(loos(5))
    with pytest.raises(InputError, match="for 6 of"):
        constant_weights(loos(6))


@pytest.fixture(scope="module")
def posteriors():
    try:
        import arviz_stats  # noqa: F401
        import xarray as xr
    except ImportError:
        require(False, "arviz-stats is not installed")
    random = np.random.default_rng(0)
    y, coords = random.normal(size=40), {"row": np.arange(40) * 10}

    def posterior(sd):
        mean = random.normal(y.mean(), sd / 40**0.5, (2, 400, 1))
        groups = {
            "posterior": (("chain", "draw"), mean[..., 0]),
            "log_likelihood": (("chain", "draw", "row"), stats.norm.logpdf(y, mean, sd)),
            "posterior_predictive": (("chain", "draw", "row"), np.full((2, 400, 40), sd) + coords["row"]),
        }
        return xr.DataTree.from_dict(
            {
                name: xr.Dataset({"y": each}, coords if "row" in each[0] else {})
                for name, each in groups.items()
            }
        )

    def exact(sd):
        return stats.norm.logpdf(y, (y.sum() - y) / 39, sd * (40 / 39) ** 0.5)

    return {"narrow": posterior(0.7), "wide": posterior(1.2)}, np.column_stack([exact(0.7), exact(1.2)])


@pytest.mark.slow
def test_arviz_results_give_the_weights_of_exact_leave_one_out(posteriors):
    from arviz_stats import loo

    models, exact = posteriors
    weights = constant_weights(models, ridge=0)
    assert 0.1 < weights.iloc[0] < 0.9
    assert_allclose(weights, constant_weights(exact, ridge=0), atol=0.01)
    results = {name: loo(each, pointwise=True) for name, each in models.items()}
    results["wide"].elpd_i, results["wide"].scale = -2 * results["wide"].elpd_i[::-1], "deviance"
    assert_allclose(constant_weights(results, ridge=0), weights)
    results["wide"].elpd_i = results["wide"].elpd_i.assign_coords(row=np.arange(40))
    with pytest.raises(InputError, match="differ in the labels of 'row'"):
        constant_weights(results)
    with pytest.raises(InputError, match="pointwise=True"):
        constant_weights({name: loo(each, pointwise=False) for name, each in models.items()})


def test_labelled_draws_are_matched_by_their_labels(posteriors):
    models = dict(posteriors[0])
    models["wide"] = models["wide"]["posterior_predictive"]["y"][..., ::-1].transpose("row", "draw", "chain")
    draws = stacked_draws(models, {"wide": 1, "narrow": 3}, size=20)
    assert draws.dims == ("draw", "row")
    assert_allclose(draws.mean("draw") - draws["row"], 0.75 * 0.7 + 0.25 * 1.2)


def test_each_model_gives_its_share_of_whole_distinct_draws():
    given = {name: 1000 * place + np.arange(50)[:, None] + [0, 0.5] for place, name in enumerate(MODELS)}
    counts = []
    for seed in range(200):
        draws = stacked_draws(given, {"c": 0.66, "a": 0.34, "b": 0}, size=70, seed=seed)
        assert len(set(draws[:, 0])) == 70 and (draws[:, 1] - draws[:, 0] == 0.5).all()
        counts.append(np.bincount(draws[:, 0].astype(int) // 1000))
    assert np.abs(np.subtract(counts, [23.8, 0, 46.2])).max() < 1
    assert_allclose(np.mean(counts, axis=0), [23.8, 0, 46.2], atol=0.1)


def test_a_fit_gives_each_case_its_own_weights(data):
    fit, new = fit_stack("a + b + c ~ s(week)", data, ridge=1, smoothness=1), {"week": [13, 39]}
    given = {name: np.full((10, 2), place) for place, name in enumerate(["c", "a", "b"])}
    draws = stacked_draws(given, fit, new=new, size=1000)
    shares = [[np.mean(case == place) for place in (1, 2, 0)] for case in draws.T]
    assert_allclose(shares, fit.weights(new), atol=1e-3)
    with pytest.raises(InputError, match="Give them as new="):
        stacked_draws(given, fit)


@pytest.mark.parametrize(
    ("other", "weights", "message"),
    [
        (np.ones((3, 5)), [1, 1], "'b' has \\(3, 5\\)"),
        (np.full((5, 3), np.nan), [1, 1], "'b' are missing"),
        (np.ones((5, 3)), {"a": 1, "z": 1}, "weights are for 'a', 'z'"),
        (np.ones((5, 3)), np.ones((5, 2)), "each of 3 cases"),
        (np.ones((5, 3)), [2, -1], "not negative"),
    ],
)
def test_refusals_of_draws(other, weights, message):
    with pytest.raises(InputError, match=message):
        stacked_draws({"a": np.ones((5, 3)), "b": other}, weights)


def test_parametric_forecasts_are_stacked_with_no_table_of_scores():
    random = np.random.default_rng(0)
    tasks = pd.DataFrame({"heat": random.uniform(size=300)})
    y = np.where(random.random(300) < tasks["heat"], random.gamma(9, 1, 300), random.normal(2, 1, 300))
    members = {"calm": stats.norm(np.full(300, 2), 1), "storm": stats.gamma(9)}
    forecasts = forecasts_from_distributions(members, tasks, observations=y)
    by_hand = tasks.assign(**{name: each.logpdf(y) for name, each in members.items()}).sort_values("heat")
    assert_allclose(log_densities(forecasts), by_hand)
    assert_allclose(log_densities(forecasts, floor=-5), by_hand.clip(lower=-5))
    assert_allclose(constant_weights(forecasts), constant_weights(by_hand[list(members)]))
    assert constant_weights(log_densities(forecasts)).to_dict() == constant_weights(forecasts).to_dict()
    with pytest.raises(InputError, match="'horizon' looks like something else"):
        constant_weights(by_hand[list(members)].assign(horizon=1))
    fit = fit_stack("~ heat", forecasts, ridge=1)
    assert_allclose(fit.fitted(), fit_stack("calm + storm ~ heat", by_hand, ridge=1).fitted())
    combined = combine_forecasts(forecasts, weights=fit).to_frame()
    medians = combined[combined["output_type_id"] == 0.5]
    cdfs = np.column_stack([each.cdf(medians["value"]) for each in members.values()])
    assert_allclose(np.sum(fit.weights(medians) * cdfs, axis=1), 0.5, atol=1e-8)
