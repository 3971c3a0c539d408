"""What R's generics ask of a fit."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose
from scipy.special import logsumexp, softmax

from densitystack import InputError, density_stack, fit_from_json, fit_stack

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
