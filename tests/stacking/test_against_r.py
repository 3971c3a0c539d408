"""The recorded results of densitystackr, smooth.spline and loo."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import linalg
from scipy.special import softmax

import densitystack
from densitystack.stacking.bsplines import line_coefficients
from densitystack.stacking.densitystackr.backfit import Backfitter
from densitystack.stacking.densitystackr.smoothers import LineSmoother, SplineSmoother, knot_places, smooth
from densitystack.stacking.spline.newton import Objective, ScoredDesign, maximise_from_equal
from tests.support import REFERENCE

CASES = sorted((REFERENCE / "densitystackr" / "cases").iterdir())
SPLINES = sorted((REFERENCE / "densitystackr" / "smooth_spline").iterdir())


def name_of(folder):
    return folder.name


def run_case(folder):
    case = json.loads((folder / "case.json").read_text())
    arguments = {name.replace("lambda", "lambda_"): value for name, value in case["arguments"].items()}
    if case["folds"]:
        arguments["cv_folds"] = [np.array(fold) - 1 for fold in case["folds"]]
    data = pd.read_csv(folder / "data.csv")
    return case, getattr(densitystack, case["function"])(case["formula"], data, **arguments)


def check_case(folder, tolerance):
    case, fit = run_case(folder)
    for rows, weights in (("newdata", "weights"), ("data", "train_weights")):
        ours = densitystack.compute_model_weights(fit, pd.read_csv(folder / f"{rows}.csv"))
        pd.testing.assert_frame_equal(ours, pd.read_csv(folder / f"{weights}.csv"), rtol=0, atol=tolerance)
    if case["folds"]:
        theirs = pd.read_csv(folder / "cv_results.csv")
        pd.testing.assert_frame_equal(fit.cv_results, theirs, rtol=0, atol=1e-4, check_dtype=False)
        assert fit.params.iloc[0].to_dict() == case["selected"]
    if "iterations" in case:
        assert fit.iterations == case["iterations"]


@pytest.mark.slow
@pytest.mark.parametrize("folder", CASES, ids=name_of)
def test_densitystackr_case(folder):
    check_case(folder, 1e-6)


def test_national_onset_search(real_data):
    check_case(real_data / "flu_ili" / "legacy_national_onset", 1e-6)


@pytest.mark.parametrize("folder", SPLINES, ids=name_of)
def test_smooth_spline_case(folder):
    case = json.loads((folder / "case.json").read_text())
    data, new = pd.read_csv(folder / "data.csv"), pd.read_csv(folder / "newdata.csv")
    ((setting, value),) = case["setting"].items()
    x, y, w = (data[name].to_numpy(dtype=float) for name in "xyw")
    curve = smooth(SplineSmoother(x, "x"), y, w, setting.replace("lambda", "lambda_"), value)
    assert_allclose(curve.knots, case["knots_scaled"], atol=1e-12)
    assert_allclose(curve(x)[:, 0], data["fitted"], rtol=0, atol=1e-6)
    assert_allclose(curve(new["x"].to_numpy())[:, 0], new["predicted"], rtol=0, atol=1e-6)
    assert curve.smoothness.df == pytest.approx(case["df"], abs=1e-6)


def test_knot_counts_keep_rs_rounding():
    counts = {49: 49, 50: 49, 100: 62, 200: 99, 260: 103, 800: 140, 3200: 200, 3233: 202}
    assert {distinct: len(knot_places(distinct)) for distinct in counts} == counts


@pytest.mark.slow
@pytest.mark.parametrize("folder", [f for f in CASES if (f / "weights_converged.csv").exists()], ids=name_of)
def test_newton_reaches_the_backfitters_limit(folder):
    case, fit = run_case(folder)
    kinds = list(fit.terms["smoother"])
    fitter = Backfitter(fit.model_scores.to_numpy(), fit.dtrain.to_numpy(), kinds, fit.covariates)
    columns, transforms, penalties, offset = [], [], [], 0
    for smoother, strength in zip(fitter.smoothers, fit.terms["lambda_"], strict=True):
        if isinstance(smoother, LineSmoother):
            roughness, vectors = np.zeros(1), np.eye(4, 1)
        else:
            bends, inner = np.linalg.eigh(smoother.roughness[1:-1, 1:-1] * strength)
            lines = np.vander(line_coefficients(smoother.knots), 2, increasing=True)[:, bool(offset) :]
            roughness = np.append(np.zeros(lines.shape[1]), bends)
            vectors = np.hstack([lines, np.pad(inner, ((1, 1), (0, 0)))])
        columns.append(offset + smoother.first[:, None] + np.arange(4))
        transforms.append(vectors)
        penalties.append(roughness * case["arguments"].get("min_obs_weight", 1))
        offset += smoother.size
    values = np.hstack([smoother.row_basis for smoother in fitter.smoothers])
    rows, penalty = (
        ScoredDesign(fitter.relative, np.hstack(columns).astype(np.uint32), values, offset),
        np.hstack(penalties),
    )
    problem = Objective(rows, np.ones(len(values)), linalg.block_diag(*transforms), np.ones(len(penalty)))
    solution = maximise_from_equal(problem, 0, penalty)
    parts = np.split(problem.transform @ solution.point.position, np.cumsum([len(t) for t in transforms]))
    new = pd.read_csv(folder / "newdata.csv")
    logits = sum(
        smoother.curves(part, None)(new[name].to_numpy(dtype=float))
        for smoother, part, name in zip(fitter.smoothers, parts, fit.covariates, strict=False)
    )
    assert solution.converged
    assert_allclose(softmax(logits, axis=1), pd.read_csv(folder / "weights_converged.csv"), rtol=0, atol=1e-5)


@pytest.mark.parametrize(
    "case", ["base", "two_models", "duplicate_model", "shifted_minus_800", "some_minus_inf"]
)
def test_constant_weights_reach_the_optimum_that_loo_aims_at(case):
    long = pd.read_csv(REFERENCE / "loo" / "input.csv").query("case == @case")
    expected = pd.read_csv(REFERENCE / "loo" / "weights.csv").query("case == @case")
    scores = long.pivot(index="obs", columns="model", values="log_density")
    fit = densitystack.fit_stack(f"{' + '.join(scores)} ~ 1", scores, ridge=0)
    assert fit.converged
    assert fit.log_density(scores).sum() == pytest.approx(expected["optimum_objective"].iloc[0], abs=1e-6)
    if case != "duplicate_model":
        assert_allclose(fit.weights(scores).iloc[0], expected["optimum_weight"], atol=1e-6)
