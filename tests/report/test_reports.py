"""The pages in one file that `backtest` and `tails` write."""

import pandas as pd
import pytest
from numpy.testing import assert_allclose

from tests.hubs import save
from tests.report import panel
from tests.report.panel import HOSTILE

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def pair(tmp_path_factory):
    folder = tmp_path_factory.mktemp("pair")
    forecasts = save(panel.forecasts().replace({"a-sharp": HOSTILE}), folder / "forecasts.csv")
    return forecasts, "--observed", save(panel.observations(), folder / "observed.csv")


def test_the_backtests_report_is_one_file_with_the_summarys_numbers(command, visitor, pair, tmp_path):
    flags = (
        "--methods",
        "skill+angular,mean",
        "--exclude",
        "TownHub-*",
        "--benchmark",
        "c-late",
        "--out",
        tmp_path,
    )
    assert command("backtest", *pair, *flags).status == 0
    summary = pd.read_csv(tmp_path / "summary.csv").set_index("model_id")["ratio"]
    report = tmp_path / "report.html"
    shown = (
        visitor.open(report, view="leaderboard", tasks="shared")
        .download("leaderboard")
        .set_index("model_id")["ratio"]
    )
    assert_allclose(shown, summary[shown.index], rtol=1e-6)
    ranking = visitor.open(report).download("ranking").set_index("model_id")["ratio"]
    assert_allclose(ranking[summary.index], summary)
    assert HOSTILE in visitor.open(report, view="weights", method="skill+angular").text
    assert visitor.download("choices")["median"].notna().any()
    visitor.check_downloads()
    assert {url for url in visitor.requests if url.startswith("file:")} == {report.as_uri()}


def test_the_page_of_tails_draws_the_curves_of_the_chosen_threshold_and_group(
    command, visitor, pair, tmp_path
):
    assert command("tails", *pair, "--resamples", 9, "--by", "horizon", "--out", tmp_path).status == 0
    curves = pd.read_csv(tmp_path / "curves.csv")
    report = tmp_path / "report.html"
    for address, threshold, horizon in [
        ({}, "q0.75", 0),
        ({"surge": "q0.5", "group": "horizon 1"}, "q0.5", 1),
    ]:
        visitor.open(report, model=HOSTILE, **address)
        is_chosen = (curves["threshold"] == threshold) & (curves["horizon"] == horizon)
        expected = curves[is_chosen & (curves["model_id"] == HOSTILE)]
        drawn = visitor.page.evaluate("document.querySelector('.chart').data.map((trace) => trace.y)")
        assert_allclose(drawn, expected[["combined_lower", "combined_upper", "combined"]].T, rtol=1e-6)
    visitor.check_downloads()
    summary = pd.read_csv(tmp_path / "summary.csv").query("model_id == @HOSTILE and horizon == 1")
    ends = ["occurrence_lower", "occurrence_upper"]
    assert_allclose(visitor.download("thresholds")[ends], summary[ends], rtol=1e-6)
    assert f"{summary.set_index('threshold').loc['q0.5', 'occurrence_p']:.3f}" in visitor.text
    assert HOSTILE in visitor.text
    assert "By location" in visitor.text
    assert visitor.page.locator("main b, img[src=x]").count() == 0
