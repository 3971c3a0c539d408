"""What R's generics ask of a fit."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from densitystack import (
    InputError,
    combine_forecasts,
    compute_model_weights,
    density_stack,
    fit_from_json,
    fit_stack,
)

MODELS = ["a", "b", "c"]


@pytest.fixture(scope="module")
def certain():
    """Each outcome could come from one model only, which makes stacking a logistic regression."""
    random = np.random.default_rng(0)
    data = pd.DataFrame({"x": random.uniform(10, 14, 400), "count": random.integers(1, 3, 400)})
    data["won"] = random.random(400) < 1 / (1 + np.exp(12 - data["x"]))
    return data.assign(a=np.where(data["won"], 0, -np.inf), b=np.where(data["won"], -np.inf, 0))


def test_coefficients_errors_and_likelihood_are_a_logistic_regressions(certain):
    from statsmodels.genmod.families import Binomial
    from statsmodels.genmod.generalized_linear_model import GLM

    design = np.column_stack([np.ones(400), certain["x"]])
    glm = GLM(certain["won"].to_numpy(float), design, Binomial(), freq_weights=certain["count"]).fit(
        tol=1e-12
    )
    fit = fit_stack("a + b ~ x", certain, ridge=0, case_weights="count")
    table = fit.coefficients()
    assert table[["model", "term"]].to_numpy().tolist() == [[m, t] for m in "ab" for t in ("intercept", "x")]
    assert_allclose(table["estimate"], np.r_[glm.params, -glm.params] / 2, rtol=1e-6)
    assert_allclose(table["std_error"], np.r_[glm.bse, glm.bse] / 2, rtol=1e-5)
    assert_allclose([fit.log_likelihood, fit.edf], [glm.llf, 2], rtol=1e-7)
    errors = glm.get_prediction(design).se_mean
    assert_allclose(fit.standard_errors()["a"], errors, rtol=1e-5)
    assert_allclose(fit.standard_errors(certain, log=True)["a"], errors / glm.mu, rtol=1e-5)
    covariance = np.kron([[1, -1], [-1, 1]], glm.cov_params()) / 4
    assert_allclose(fit.vcov(), covariance, rtol=1e-5)
    assert list(fit.vcov()) == list(fit.vcov().index) == ["a:intercept", "a:x", "b:intercept", "b:x"]
    assert_allclose(fit.confint(0.8)[["lower", "upper"]][:2], glm.conf_int(0.2) / 2, rtol=1e-5)
    for kind in ("response", "pearson", "deviance"):
        assert_allclose(fit.residuals(type=kind)["a"], getattr(glm, f"resid_{kind}"), rtol=1e-5)
    from_mean = certain["x"] - np.average(certain["x"], weights=certain["count"])
    assert_allclose(fit.predict(type="terms")["a:x"], glm.params[1] * from_mean / 2, rtol=1e-5)
    assert_allclose(fit.standard_errors(type="terms")["a:x"], glm.bse[1] * abs(from_mean) / 2, rtol=1e-5)


def test_residuals_by_hand():
    fit = fit_stack("a + b + c ~ 1", {"a": [-1.0], "b": [-1.0], "c": [-1.0]}, ridge=1)
    new = np.log(pd.DataFrame([[0.3, 0.1, np.nan], [np.nan] * 3], columns=MODELS))
    for kind, size in (("response", 0.25), ("pearson", 0.5), ("deviance", np.sqrt(2 * np.log(1.5)))):
        assert_allclose(fit.residuals(new, type=kind), [[size, -size, np.nan], [np.nan] * 3])


def test_a_tuned_fits_covariance_has_its_standard_errors(data):
    fit = fit_stack("a + b + c ~ s(week, k=5) + region", data, groups="season")
    assert_allclose(np.sqrt(np.diag(fit.vcov())), fit.coefficients()["std_error"])
    assert np.linalg.eigvalsh(fit.vcov()).min() > -1e-12


def test_terms_add_up_to_the_logits(data):
    for fit in (
        fit_stack("a + b + c ~ te(week, noise, k=4) + week:region", data, ridge=1, smoothness=1),
        density_stack("a + b + c ~ week + noise", data, smoothers=["smooth.spline", "lm"], df=4, tol=0.1),
    ):
        terms = fit.predict(data, type="terms").to_numpy().reshape(len(data), 3, -1)
        assert terms.shape[2] == len(fit.terms) and (np.abs(terms).max(axis=(0, 1)) > 1e-4).all()
        assert_allclose(softmax(terms.sum(axis=2), axis=1), fit.predict(data))
        assert_allclose(terms.sum(axis=1), 0, atol=1e-12)


@pytest.mark.slow
@pytest.mark.parametrize("missing", [np.nan, None, pd.NA])
@pytest.mark.parametrize("column", ["week", "region", "day", "flag"])
def test_a_missing_covariate_in_new_data_gives_nan_in_its_row_alone(small, column, missing):
    small["day"], small["flag"] = pd.date_range("2024-01-01", periods=100), small["noise"] > 0
    fit = fit_stack("a + b + c ~ s(log(week)) + region:C(season) + day + flag", small, ridge=1, smoothness=1)
    new = small[:3].astype({column: object})
    new.loc[1, column] = missing
    for method in (
        fit.weights,
        fit.log_density,
        fit.residuals,
        fit.standard_errors,
        lambda rows: fit.bands(rows)[0],
        lambda rows: fit.predict(rows, type="terms"),
        lambda rows: fit.standard_errors(rows, type="terms"),
    ):
        assert_allclose(method(new).loc[[0, 2]], method(small[:3]).loc[[0, 2]])
        assert method(new).loc[[1]].isna().all(axis=None) and method(new[1:2]).isna().all(axis=None)


def test_a_missing_covariate_gives_nan_with_any_learner_and_no_ensemble(small):
    boosted = fit_stack("a + b ~ week", small, learner="boost", groups="region", boost_params={"eta": 1})
    ported = density_stack("a + b ~ week", small, df=3, tol=0.1)
    for fit in (boosted, ported):
        weights = compute_model_weights(fit, {"week": [3, np.nan]}, each_fit=True)
        assert weights["a"].isna().tolist() == [False, True] * (len(weights) // 2)
    table = pd.DataFrame({"model_id": ["a", "b"], "location": "x", "output_type": "mean", "value": [1, 2]})
    covariates = pd.DataFrame({"location": ["x"], "week": [np.nan]})
    with pytest.raises(InputError, match="missing for the task"):
        combine_forecasts(table.assign(output_type_id=None), "mean", weights=ported, covariates=covariates)


def test_a_logical_is_drawn_as_two_values_and_a_number_has_a_rug(data):
    data["flag"] = data["noise"] > 0
    fit = fit_from_json(fit_stack("a + b + c ~ flag + week", data, ridge=1).to_json())
    curves = fit.weight_curves("flag").query("model == 'a'")
    assert curves["level"].tolist() == ["False", "True"]
    assert_allclose(
        curves["weight"], fit.weights({"flag": [False, True], "week": data["week"].median()})["a"]
    )
    flag, week = fit.plot().axes
    assert [tick.get_text() for tick in flag.get_xticklabels()] == ["False", "True"]
    (rug,) = (line for line in week.lines if line.get_marker() == "|")
    assert rug.get_xdata().tolist() == fit.rug()["value"].tolist()
    assert {1, 52} < set(rug.get_xdata()) <= set(data["week"])
    assert fit.plot("heat_map", models="a").axes[0].collections[0].get_array().shape == (40, 2)


def test_named_coefficients_rebuild_the_weights(data):
    fit = fit_stack("a + b + c ~ log(week) * region + week * noise", data, ridge=1)
    table = fit.coefficients().pivot(index="term", columns="model", values="estimate")
    columns = {
        "intercept": 1.0,
        "log(week)": np.log(data["week"]),
        "week": data["week"],
        "noise": data["noise"],
    }
    slope, product = "(log(week) - 3.3):region", "(week - 28):noise"
    columns[product] = (data["week"] - 28) * data["noise"]
    for level in data["region"].unique():
        columns[f"region[{level}]"] = data["region"] == level
        columns[f"{slope}[{level}]"] = (data["region"] == level) * (np.log(data["week"]) - 3.3)
    assert set(table.index) == set(columns)
    assert_allclose(softmax(pd.DataFrame(columns).astype(float) @ table, axis=1), fit.fitted())


def test_a_fit_keeps_its_training_rows_and_a_saved_one_does_not(small):
    small.index = [f"row {place}" for place in range(100)]
    fit, before = fit_stack("a + b + c ~ s(week)", small, ridge=1, smoothness=1), small.copy()
    small.loc[:, "week"] = 0.0
    assert fit.fitted().equals(fit.weights(before)) and fit.predict(log=True).equals(fit.fitted(log=True))
    assert_allclose(fit.log_density(), logsumexp(before[MODELS], b=fit.fitted(), axis=1))
    assert fit.log_density(pa.Table.from_pandas(before)).tolist() == fit.log_density(before).tolist()
    loaded = fit_from_json(fit.to_json())
    assert loaded.log_likelihood == pytest.approx(fit.log_density().sum())
    with pytest.raises(InputError, match="Give it new data"):
        loaded.fitted()


def test_densitystackrs_fits_answer_too(small):
    fit = density_stack("a + b + c ~ week + noise", small, smoothers=["smooth.spline", "lm"], df=4, tol=0.1)
    assert fit.fitted().equals(fit.weights(small))
    assert fit.log_likelihood == pytest.approx(fit.log_density(small).sum())
    assert fit.edf == pytest.approx(2 * (4 + 1), abs=0.01)
    slopes = fit.coefficients().query("term == 'noise'")["estimate"]
    assert_allclose(slopes, [each.predict(1)[0] for each in fit.smoother_fits[3:]])
    with pytest.raises(InputError, match="no measure of uncertainty"):
        fit.standard_errors()


def test_the_curves_and_plots(data):
    data["later"] = data["week"] + 1 + data["noise"] ** 2
    fit = fit_stack("a + b + c ~ log(later - week) + re(region)", data, groups="season", ridge=1)
    curves = fit.weight_curves()
    assert list(curves) == ["covariate", "value", "level", "model", "weight", "lower", "upper"]
    assert curves.query("covariate == 'week'")["value"].max() < data["later"].median()
    north = curves.query("level == 'north'")["weight"]
    usual = data[["later", "week"]].median().to_frame().T.assign(region="north")
    assert_allclose(north, fit.weights(usual).iloc[0])
    (panel, _) = fit.plot("heat_map", ["week", "later"], "b").axes
    drawn = panel.collections[0].get_array()
    assert (panel.get_title(), panel.get_xlabel()) == ("b", "week")
    assert drawn.mask[0, -1] and not drawn.mask[-1, 0]
    assert len(fit.plot(covariates="region").axes) == 1
    assert fit.plot("cross_validation").axes[1].get_xlabel() == "re(region)"
    assert fit.plot("held_out").axes[0].collections[0].get_offsets()[0, 0] == fit.held_out.mean("stack")


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["heat_map"], "two covariates"),
        (["cross_validation"], "held no rows out"),
        (["weights", "wek"], "Choose from 'week'"),
        (["weights", None, "z"], "Choose from 'a'"),
        (["held_out", "week"], "are for the kinds"),
    ],
)
def test_a_plot_that_cannot_be_drawn_says_why(small, arguments, message):
    with pytest.raises(InputError, match=message):
        fit_stack("a + b ~ week", small, ridge=1).plot(*arguments)
