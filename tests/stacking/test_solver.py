"""The objective, the bases and Newton's method, against finite differences and closed forms."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from scipy.interpolate import BSpline
from scipy.optimize import approx_fprime

from densitystack import InputError
from densitystack.stacking import bsplines
from densitystack.stacking.constant import constant_weights
from densitystack.stacking.densitystackr.smoothers import SplineSmoother, smooth
from densitystack.stacking.objective import RelativeScores, derivatives, mixture_log_score
from densitystack.stacking.spline import newton
from densitystack.stacking.spline.bases import INTERCEPT, Basis, apply_design, design_rows
from densitystack.stacking.spline.newton import ScoredDesign
from densitystack.stacking.spline.tuning import PenalisedProblem

WAVES = Basis("s(x)", True, 0, 0.0, 52.0, np.linspace(0, 1, 6), periodic=True)


@pytest.fixture
def scores():
    values = np.random.default_rng(0).normal(size=(40, 3))
    values[::5, 0], values[1::7, 1] = np.nan, -np.inf
    return values


def test_row_derivatives(scores):
    logits, step = np.random.default_rng(1).normal(size=scores.shape), 1e-4
    gradient, curvature = derivatives(logits, scores)
    for model, nudge in enumerate(step * np.eye(3)):
        low, middle, high = (mixture_log_score(logits + side * nudge, scores) for side in (-1, 0, 1))
        assert_allclose(gradient[:, model], (high - low) / (2 * step), atol=1e-7)
        assert_allclose(curvature[:, model], (2 * middle - high - low) / step**2, atol=1e-6)


@pytest.fixture(params=[0, np.inf], ids=["compiled", "dense"])
def either_way(request, monkeypatch):
    monkeypatch.setattr(newton, "_MOST_DENSE_PRODUCTS", request.param)


def test_objective_gradient_and_information(scores, either_way):
    random = np.random.default_rng(2)
    bases, counts = [INTERCEPT, WAVES], random.integers(0, 3, 40).astype(float)
    rows = ScoredDesign(RelativeScores.of(scores), *design_rows(bases, random.uniform(0, 52, (40, 1))), 6)
    problem = PenalisedProblem.of(bases, rows, counts).problem
    flat = random.normal(size=3 * len(problem.size))

    def at(vector):
        return problem.at(vector.reshape(3, -1).T, 0 * problem.size)

    logits = apply_design(rows.columns, rows.values, problem.transform @ at(flat).position)
    assert at(flat).value == pytest.approx(counts @ (mixture_log_score(logits, scores) - rows.relative.best))
    assert_allclose(at(flat).gradient.T.ravel(), approx_fprime(flat, lambda v: at(v).value), atol=1e-5)
    hessian = approx_fprime(flat, lambda v: at(v).gradient.T.ravel())
    assert_allclose(problem.information(at(flat).position), -hessian, atol=1e-5)


def test_the_score_survives_underflow(either_way):
    scores = np.array([[-2000.0, 0.0, np.nan]])
    rows = ScoredDesign(RelativeScores.of(scores), *design_rows([INTERCEPT], np.empty((1, 0))), 1)
    total, gradient, _ = rows.score(np.array([[2000.0, 0.0, 5000.0]]), np.ones(1))
    assert total == pytest.approx(np.log(2) - 2000)
    assert_allclose(gradient, [[-0.5, 0.5, 0]])


@pytest.mark.parametrize("degree", [1, 2, 3, 10])
def test_the_basis_is_the_same_however_the_values_are_batched(degree, monkeypatch):
    monkeypatch.setattr(bsplines, "_VALUES_AT_ONCE", 7)
    random = np.random.default_rng(degree)
    knots = np.sort([0, 1, *random.uniform(size=30)])
    x = random.permutation([*knots, *knots, *random.uniform(size=100)])
    coefficients = random.normal(size=(len(knots) + degree - 1, 2))
    expected = BSpline(np.pad(knots, degree, mode="edge"), coefficients, degree)(x)
    assert_allclose(bsplines.apply_rows(*bsplines.basis_rows(x, knots, degree), coefficients), expected)


def test_a_spline_continues_along_its_tangents_and_a_natural_one_does_not_bend_there():
    knots = np.array([0, 0.1, 0.5, 0.6, 1])
    natural = bsplines.natural_coefficients(knots)
    spline = BSpline(np.pad(knots, 3, mode="edge"), natural, 3)
    assert natural.shape == (7, 5)
    assert_allclose(spline([0, 1], nu=2), 0, atol=1e-10)
    expected = spline([0, 1]) + [[-2], [3]] * spline([0, 1], nu=1)
    assert_allclose(bsplines.evaluate(np.array([-2.0, 4.0]), knots, natural), expected, atol=1e-12)


def test_roughness_is_the_integral():
    knots, x = np.array([0, 0.1, 0.5, 0.6, 1]), np.linspace(0, 1, 20001)
    coefficients = np.random.default_rng(3).normal(size=7)
    second = BSpline(np.pad(knots, 3, mode="edge"), coefficients, 3)(x, nu=2)
    expected = np.trapezoid(second**2, x)
    assert coefficients @ bsplines.roughness_matrix(knots) @ coefficients == pytest.approx(expected, rel=1e-5)
    curve = apply_design(*WAVES.rows(52 * x[:, None]), coefficients[:5])
    expected = np.sum(np.diff(curve, 2) ** 2) / (x[1] - x[0]) ** 3
    roughness = bsplines.periodic_roughness_matrix(WAVES.knots)
    assert coefficients[:5] @ roughness @ coefficients[:5] == pytest.approx(expected, rel=1e-3)


def test_weeks_1_and_53_have_the_same_periodic_basis():
    for part in WAVES.rows(np.array([[1.0], [53.0], [-51.0]])):
        assert (part == part[0]).all()


@pytest.mark.parametrize("penalty", [1e-3, 1e8, 1e14, 1e40])
def test_a_line_is_kept_at_any_penalty_and_extended(penalty):
    x = np.arange(11.0)
    curve = smooth(SplineSmoother(x, "x"), 2 * x + 1, np.ones(11), "lambda_", penalty)
    assert curve(np.array([12.0])).item() == pytest.approx(25, abs=1e-7)


def test_fit_stacks_basis_is_held_constant_beyond_its_range():
    basis = Basis("s(x)", True, 0, 0.0, 10.0, np.linspace(0, 1, 5))
    line = 20 * bsplines.line_coefficients(basis.knots) + 1
    assert_allclose(apply_design(*basis.rows(np.array([[4.0], [12.0]])), line), [9, 21])


def test_very_low_log_densities():
    assert_allclose(constant_weights([[-800, -801], [-801, -800]], ridge=0), [0.5, 0.5])


@pytest.mark.parametrize("rows", [30, 300])
def test_a_hundred_models_meet_the_optimality_condition(rows):
    random = np.random.default_rng(rows)
    spread = np.exp(random.normal(0, 0.7, 100))
    scores = -(((random.standard_t(4, (rows, 1)) - random.normal(size=100)) / spread) ** 2) / 2 - np.log(
        spread
    )
    densities = np.exp(scores - scores.max(axis=1, keepdims=True))
    mixture = densities @ constant_weights(scores, ridge=0)
    assert (densities / mixture[:, None]).mean(axis=0).max() < 1 + 1e-6


def test_absence_costs_a_model_nothing():
    wins = [[0, -np.inf]] * 3 + [[-np.inf, 0]]
    assert_allclose(constant_weights(wins + [[np.nan, 0]] * 50 + [[np.nan] * 2], ridge=0), [0.75, 0.25])
    assert_allclose(constant_weights(wins, case_weights=[1, 1, 0, 6], ridge=0), [0.25, 0.75])
    assert_allclose(constant_weights(np.empty((0, 4))), [0.25] * 4)


@pytest.mark.parametrize("options", [{"ridge": -1}, {"case_weights": [1]}, {"case_weights": [1, -1]}])
def test_constant_weights_refusals(options):
    with pytest.raises(InputError, match=next(iter(options))):
        constant_weights([[0, 1], [1, 0]], **options)


def test_starting_from_some_of_the_rows_ends_at_the_same_optimum(scores):
    counts = np.arange(1, 41) * 70
    many = constant_weights(np.repeat(scores, counts, axis=0))
    assert_allclose(many, constant_weights(scores, case_weights=counts), atol=1e-8)
