import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from densitystack import density_stack, fit_stack, load_fit
from densitystack.datasets.sea_temperature import forecast_temperatures, load_temperatures
from densitystack.report.plots.stacking import plot_weights

pytestmark = pytest.mark.filterwarnings("ignore::densitystack.DifferenceNotice")


@pytest.fixture
def stack(command, small, tmp_path):
    def run(terms, *flags):
        small.to_csv(tmp_path / "scores.csv", index=False)
        return command(
            "stack",
            tmp_path / "scores.csv",
            "--formula",
            f"a + b + c ~ {terms}",
            "--out",
            tmp_path / "out",
            *flags,
        )

    return run


@pytest.mark.slow
def test_stack_then_predict(stack, command, small, tmp_path):
    assert stack("s(week)", "--groups", "season", "--smoothness", "s(week)=10").status == 0
    expected = fit_stack("a + b + c ~ s(week)", small, groups="season", smoothness=10)
    assert_allclose(pd.read_csv(tmp_path / "out/weights.csv")[["a", "b", "c"]], expected.weights(small))
    assert_allclose(pd.read_csv(tmp_path / "out/cv_results.csv"), expected.cv_results)
    assert (tmp_path / "out/report.html").read_text().count("<img") == 3
    small.loc[0, "a"] = np.nan
    small.to_parquet(tmp_path / "new.parquet")
    finished = command(
        "predict",
        tmp_path / "out/fit.json",
        tmp_path / "new.parquet",
        "--out",
        tmp_path / "w.csv",
        "--renormalise",
    )
    predicted = pd.read_csv(tmp_path / "w.csv")
    assert (finished.status, predicted["a"][0]) == (0, 0)
    assert_allclose(predicted["log_density"], expected.log_density(small))


@pytest.mark.slow
def test_flags_reach_densitystackrs_search(stack, small, tmp_path):
    assert stack("week", "--groups", "season", "--df", "2,5", "--tol", "0.01").status == 0
    expected = density_stack("a + b + c ~ week", small, df={"week": [2, 5]}, cv_folds="season", tol=0.01)
    pd.testing.assert_frame_equal(
        pd.read_csv(tmp_path / "out/cv_results.csv"), expected.cv_results, check_dtype=False
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("terms", "flags", "kind"),
    [
        ("1", ["--ridge", "0"], "spline"),
        ("week", ["--learner", "boost", "--param", "max_depth=1", "--groups", "season"], "boost"),
        (
            "week",
            ["--learner", "xgbstack", "--param", "booster=gbtree,dart", "--folds", "2", "--refit", "none"],
            "xgbstack",
        ),
        ("week + noise", ["--lambda", "1", "--smoother", "noise=lm"], "density_stack"),
    ],
)
def test_every_learner_writes_every_file(stack, tmp_path, terms, flags, kind):
    assert stack(terms, *flags).status == 0
    assert load_fit(tmp_path / "out/fit.json").kind == kind
    assert {path.name for path in (tmp_path / "out").iterdir()} == {
        ".densitystack-written.json",
        "weights.csv",
        "cv_results.csv",
        "fit.json",
        "report.html",
    }


@pytest.mark.parametrize(
    ("terms", "flags", "message"),
    [
        ("s(wek)", [], "scores.csv: .*'week'"),
        ("week", ["--df", "3", "--ridge", "1"], "--ridge is for"),
        ("week", ["--df", "2,x"], "got 'x'"),
        ("week + noise", ["--df", "week=3,4"], "each covariate"),
        ("week", ["--learner", "boost", "--param", "eta=1,2"], "one value"),
    ],
)
def test_bad_input_writes_nothing(stack, tmp_path, terms, flags, message):
    finished = stack(terms, *flags)
    assert finished.status == 2
    assert pd.Series([finished.err]).str.contains(message).all()
    assert not (tmp_path / "out").exists()


def test_predict_warns_of_unseen_levels_and_names_a_missing_column(command, small, tmp_path):
    fit_stack("a + b ~ C(region)", small, ridge=1).save(tmp_path / "fit.json")
    for content, status, message in (
        ("region\nmars\n", 0, "never saw 'mars'"),
        ("place\nx\n", 2, "no column 'region'"),
    ):
        (tmp_path / "new.csv").write_text(content)
        finished = command(
            "predict", tmp_path / "fit.json", tmp_path / "new.csv", "--out", tmp_path / "w.csv"
        )
        assert (finished.status, message in finished.err) == (status, True)


def test_the_plot_draws_the_weights_under_the_models_own_names(small):
    names = {"a": "_hidden", "b": r"$\bad{$"}
    fit = fit_stack(
        f"{' + '.join(names.values())} ~ s(week)", small.rename(columns=names), ridge=1, smoothness=1
    )
    figure = plot_weights(fit)
    figure.draw_without_rendering()
    assert [text.get_text() for text in figure.legends[0].texts] == list(names.values())
    x, y = figure.axes[0].lines[0].get_data()
    assert_allclose(y, fit.weights({"week": x})["_hidden"])


def test_the_demos_forecasts_use_only_the_past():
    temperatures, cut = load_temperatures()[:"1974"], pd.Timestamp("1972-06-30")
    before, after = map(
        forecast_temperatures, (temperatures, temperatures.mask(temperatures.index > cut, 0.0))
    )
    same = (before[["mean", "sd"]] == after[["mean", "sd"]]).all(axis=1)
    assert same[before["reference_date"] <= cut].all()
    assert not same[before["reference_date"] > cut + pd.Timedelta(days=365)].any()


@pytest.mark.slow
def test_demo(command, tmp_path):
    assert command("demo", "--out", tmp_path).status == 0
    assert load_fit(tmp_path / "fit.json").held_out.gain_over("equal")[0] > 0
    assert "climatology" in (tmp_path / "report.html").read_text()
