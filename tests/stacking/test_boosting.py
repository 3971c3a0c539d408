import sys
import tomllib
from itertools import chain
from types import SimpleNamespace

import numpy as np
import pytest
from numpy.testing import assert_allclose

from densitystack import ConvergenceWarning, InputError, fit_stack, load_fit, xgbstack
from densitystack.stacking.boost import boosting
from densitystack.stacking.boost.boosting import Booster
from tests.support import REFERENCE, ROOT

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.DifferenceNotice")

FORMULA = "a + b + c ~ week + noise"


@pytest.mark.parametrize(
    "settings",
    [
        {"tree_method": "exact", "gamma": 0.5},
        {"tree_method": "hist"},
        {"booster": "dart"},
        {"booster": "gblinear"},
    ],
    ids=str,
)
def test_the_copied_trees_give_xgboosts_margins(data, settings):
    matrix, scores = data[["week", "noise"]].to_numpy(), data[["a", "b", "c"]].to_numpy()
    training, offset = np.arange(600) < 400, np.array([0.5, 0, -1])
    booster = Booster(matrix, scores, np.ones(600), training, offset, {"nthread": 1, "lambda": 1, **settings})
    for _ in range(4):
        booster.grow()
    margins = booster.forest().margins(matrix[400:])
    assert np.ptp(margins, axis=0).min() > 0
    assert_allclose(margins, booster._margins("held out"), atol=1e-5)


def test_xgbstacks_defaults_keep_the_margins_moderate(data):
    logs = xgbstack(FORMULA, data).weights(data, log=True)
    assert logs.min().min() > -15
    assert logs["a"].std() > 0.1


def test_a_search_scores_and_refits_the_chosen_rounds(data):
    grid = {"nrounds": [2, 6], "max_depth": [1, 2]}
    fit, held = (
        xgbstack(FORMULA, data, cv_params=grid, cv_folds="season", cv_refit="best"),
        data["season"] == 2010,
    )
    assert fit.cv_results[["max_depth", "nrounds"]].to_numpy().tolist() == [[1, 2], [2, 2], [1, 6], [2, 6]]
    direct = xgbstack(FORMULA, data[~held], max_depth=2, nrounds=2).log_density(data[held]).sum()
    assert fit.cv_results["cv_log_score_fold_1"][1] == pytest.approx(direct)
    best = fit.cv_results.loc[fit.cv_results["cv_log_score_mean"].idxmax()]
    assert fit.weights(data).equals(
        xgbstack(FORMULA, data, max_depth=best["max_depth"], nrounds=best["nrounds"]).weights(data)
    )


def test_update_reuses_folds_and_scores(small):
    first = xgbstack(FORMULA, small, cv_params={"eta": [0.1, 0.2]}, cv_nfolds=3, cv_refit="none", nrounds=3)
    totals = []
    second = xgbstack(
        FORMULA,
        small,
        cv_params={"eta": [0.2, 0.4]},
        update=first,
        nrounds=3,
        progress=lambda _, total: totals.append(total),
    )
    whole = xgbstack(FORMULA, small, cv_params={"eta": [0.2, 0.4, 0.1]}, cv_nfolds=3, nrounds=3)
    assert set(totals) == {3}
    assert second.cv_results.equals(whole.cv_results)
    assert second.weights(small).equals(whole.weights(small))
    for changes in ({"data": small[1:]}, {"data": small, "cv_folds": "season"}):
        with pytest.raises(InputError, match="update was fitted with"):
            xgbstack(FORMULA, cv_params={"eta": [0.3]}, update=first, **changes)


@pytest.mark.parametrize(
    "options", [{"booster": "x"}, {"subsample": 0}, {"nrounds": 1.5}, {"cv_params": {"x": [1]}}]
)
def test_refusals(small, options):
    with pytest.raises(InputError, match=next(iter(options))):
        xgbstack(FORMULA, small, **options)


@pytest.mark.slow
def test_boosting_finds_an_interaction_and_pools_an_unseen_level(simulate):
    def weights(frame):
        return np.where(
            ((frame["week"] > 26) == (frame["region"] == "west")).to_numpy()[:, None],
            [0.8, 0.1, 0.1],
            [0.1, 0.8, 0.1],
        )

    data, test = simulate(1500, 0, weights), simulate(1500, 1, weights)
    data.loc[::9, "c"] = np.where(data["c"][::9] < -3, np.nan, data["c"][::9])
    fit = fit_stack("a + b + c ~ week + region", data, groups="season", learner="boost", n_jobs=2)
    additive = fit_stack("a + b + c ~ s(week) + region", data, groups="season")
    assert fit.converged
    assert fit.log_density(test).mean() > additive.log_density(test).mean() + 0.1
    assert fit.summary(additive).gains["gain"].iloc[-1] > 0.1
    north, west, unseen = fit.weights({"week": 45, "region": ["north", "west", "mars"]})["a"]
    assert north + 0.05 < unseen < west - 0.05


def test_boosting_stops_early_on_noise_and_warns_if_cut_short(data):
    assert fit_stack("a + b + c ~ noise", data, groups="season", learner="boost").rounds < 30
    with pytest.warns(ConvergenceWarning, match="nrounds"):
        assert not fit_stack(
            FORMULA, data, groups="season", learner="boost", boost_params={"nrounds": 3}
        ).converged


def test_workers_do_not_change_boostings_random_draws(small):
    options = {"groups": "season", "learner": "boost", "boost_params": {"eta": 0.5, "colsample_bytree": 0.5}}
    one, two = (fit_stack(FORMULA, small, n_jobs=jobs, **options) for jobs in (1, 2))
    assert one.cv_results.equals(two.cv_results)


def test_verbose_gives_a_line_for_each_grid_point(small, capsys):
    xgbstack(FORMULA, small, cv_params={"nrounds": [1, 2], "eta": [0.1, 0.2]}, cv_nfolds=3, verbose=1)
    lines = sorted(capsys.readouterr().err.splitlines())
    assert [line[:17] for line in lines] == [f"Grid point {place} of 4" for place in range(1, 5)]
    assert "(eta=0.2, nrounds=1)" in lines[1]


@pytest.mark.parametrize(("platform", "package"), [("linux", "xgboost-cpu"), ("darwin", "xgboost")])
def test_a_missing_xgboost_says_what_to_install(small, monkeypatch, platform, package):
    monkeypatch.setitem(sys.modules, "xgboost", None)
    monkeypatch.setattr(boosting, "sys", SimpleNamespace(platform=platform))
    with pytest.raises(InputError, match=f"`pip install {package}`"):
        fit_stack(FORMULA, small, learner="boost")
    assert load_fit(REFERENCE / "saved_fits" / "boost.json").weights(small).notna().all(axis=None)


def test_an_old_xgboost_is_refused(small, monkeypatch):
    monkeypatch.setitem(sys.modules, "xgboost", SimpleNamespace(__version__="2.1.4"))
    with pytest.raises(InputError, match=r"3\.0 or later, and 2\.1\.4"):
        xgbstack(FORMULA, small)


def test_installing_the_package_leaves_a_users_xgboost_alone():
    project = tomllib.loads((ROOT / "pyproject.toml").read_text())["project"]
    needs = [*project["dependencies"], *chain(*project["optional-dependencies"].values())]
    assert not [need for need in needs if "xgboost" in need]


def test_a_mac_without_libomp_is_told_so(small, monkeypatch, tmp_path):
    (tmp_path / "xgboost.py").write_text(
        "raise ValueError('\\nlibxgboost.dylib could not be loaded.\\nMore')"
    )
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.delitem(sys.modules, "xgboost", raising=False)
    monkeypatch.setattr(boosting, "sys", SimpleNamespace(platform="darwin"))
    with pytest.raises(InputError, match=r"dylib could not be loaded\.\).*brew install libomp"):
        xgbstack(FORMULA, small)
