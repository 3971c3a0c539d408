import shutil
from pathlib import Path

import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densitystack as ds
from densitystack.hub.job.site import hub_site
from tests.hubs import save
from tests.report import panel
from tests.report.panel import DAYS, FORMULA, HOSTILE, ROUNDS

pytestmark = pytest.mark.slow

VIEWS = [
    *(
        {"view": view}
        for view in ("outlook", "overview", "forecasts", "leaderboard", "calibration", "weights")
    ),
    *({"view": "models"}, {"view": "models", "name": "a-sharp"}, {"view": "about"}),
]
OFFICIAL = "TownHub-ensemble"


@pytest.fixture(scope="module")
def hub(tmp_path_factory):
    root = panel.make_hub(tmp_path_factory.mktemp("town") / "hub")
    (root / "model-output" / "b-high" / f"{DAYS[5]}-b-high.csv").write_text("value\nmany\n")
    return root


@pytest.fixture(scope="module")
def index(hub):
    with pytest.warns(ds.InputWarning):
        return Path(hub_site(hub, hub.parent / "site", methods="skill,median", skip_broken=True))


@pytest.fixture(scope="module")
def submitted():
    table = panel.forecasts()
    return table[(table["model_id"] != "b-high") | (table["reference_date"] != ROUNDS[5])]


@pytest.fixture(scope="module")
def result(submitted):
    return ds.backtest(submitted, panel.observations(), ["skill", "median"], benchmarks="TownHub-*")


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_every_view_fits_a_phone_is_accessible_and_downloads_what_it_draws(visitor, index):
    visitor.page.set_viewport_size({"width": 360, "height": 700})
    for address in [*VIEWS, {"view": "forecasts", "place": HOSTILE}, {"view": "leaderboard", "by": "place"}]:
        page = visitor.open(index, **address).page
        assert page.evaluate("document.documentElement.scrollWidth") <= 360, address
        assert page.locator("[role=alert], img, main b").count() == 0, address
        assert page.locator(".chart").count() == page.locator(".chart .svg-container").count()
        assert page.locator(".download").count() > 0 or address["view"] == "about"
        assert HOSTILE in visitor.text or len(address) == 1
        visitor.check_downloads()
        visitor.check_accessibility()


@pytest.mark.parametrize(
    "mode", [{}, {"show": "earlier", "interval": 50}, {"show": "all", "interval": "none", "scale": "log"}]
)
def test_a_download_of_forecasts_holds_just_what_is_drawn(visitor, index, mode):
    [drawn] = visitor.open(index, view="forecasts", round=DAYS[8], **mode).drawn()
    forecasts, observed = visitor.download("forecasts"), visitor.download("observations").iloc[:, -2:]
    given = pd.concat([forecasts["value"], observed.melt()["value"].dropna()])
    assert_allclose(sorted(drawn), sorted(given), rtol=1e-6)
    assert forecasts["reference_date"].nunique() == (5 if mode else 1)
    assert dict(forecasts[["model_id", "origin"]].to_numpy()) == {"skill": "replayed", OFFICIAL: "submitted"}


def test_the_operator_gets_the_result(visitor, index, result):
    ratio = result.summary(OFFICIAL).set_index("model_id").loc["skill", "ratio"]
    headline = visitor.open(index, view="overview").page.locator("h2").first.inner_text()
    assert (
        f"“skill” scored {abs(1 - ratio):.0%} {'better' if ratio < 1 else 'worse'} than {OFFICIAL}"
        in headline
    )
    assert headline in index.read_text(encoding="utf-8"), "a reader without JavaScript sees it too"


def test_fans_are_the_submitted_numbers_against_the_data_as_known_then(visitor, index, submitted):
    visitor.open(index, view="forecasts", place="North", round=DAYS[4], model=["a-sharp", "c-late"])
    shown = visitor.download("forecasts")
    own = submitted[(submitted["reference_date"] == ROUNDS[4]) & (submitted["location"] == "North")]
    both = shown.merge(own, on=["model_id", "horizon", "output_type_id"])
    assert len(both) == len(shown) == 2 * 2 * 5
    assert_allclose(both["value_x"], both["value_y"], rtol=1e-6)
    final = panel.final()["North"]
    known = final[: ROUNDS[3]].to_numpy(float)
    known[-2:] = (panel.FIRST_REPORT * known[-2:]).round()
    data = visitor.download("observations")
    assert data["final"].tolist() == final[: ROUNDS[8]].tolist()
    assert data[f"known_at_{DAYS[4]}"].dropna().tolist() == known.tolist()
    assert visitor.page.evaluate("document.querySelector('.chart').data.at(-1).y") == known.tolist()


@pytest.mark.parametrize("filters", [{}, {"horizon": 1, "place": "North", "from": DAYS[2], "to": DAYS[9]}])
def test_the_leaderboard_is_pythons(visitor, index, submitted, filters):
    shown = visitor.open(index, view="leaderboard", **filters).download("leaderboard").set_index("model_id")
    if filters:
        submitted = submitted.query("horizon == 1 and location == 'North'")
        submitted = submitted[submitted["reference_date"].between(ROUNDS[2], ROUNDS[9])]
    scores = ds.score_forecasts(submitted, panel.observations())
    wis = scores.pivot(index=["reference_date", "location", "horizon"], columns="model_id", values="wis")
    coverage = scores.groupby("model_id")["interval_coverage_95"].mean()
    for model, own in wis.items():
        assert_allclose(shown.loc[model, "ratio"], own.sum() / wis[OFFICIAL][own.notna()].sum(), rtol=1e-6)
        assert_allclose(shown.loc[model, "mean"], own.mean(), rtol=1e-6)
        assert_allclose(shown.loc[model, "interval_coverage_95"], coverage[model], rtol=1e-6)
    assert shown["ratio"].is_monotonic_increasing


@pytest.mark.filterwarnings("ignore:.*exceedances")
def test_intervals_weights_and_tails_are_pythons(visitor, index, result, submitted):
    shown = (
        visitor.open(index, view="leaderboard", tasks="shared").download("leaderboard").set_index("model_id")
    )
    ends, summary = ["ratio", "ratio_lower", "ratio_upper"], result.summary(OFFICIAL).set_index("model_id")
    assert_allclose(shown.loc[["skill", "median"], ends], summary.loc[["skill", "median"], ends], rtol=1e-4)
    weights = visitor.open(index, view="weights").download("weights")
    given = result.weights.query("method == 'skill'").groupby(["model_id", "reference_date"])["weight"].mean()
    assert_allclose(weights.sort_values(["model_id", "reference_date"])["weight"], given, rtol=1e-6)
    tails = visitor.open(index, view="calibration").download("tails").query("threshold_quantile == 0.75")
    summary = ds.tail_calibration(submitted, panel.observations(), threshold_quantile=0.75).summary
    ratios = tails.groupby("model_id")["occurrence_ratio"].first()
    assert_allclose(ratios[summary["model_id"]], summary["occurrence_ratio"], rtol=1e-6)


def test_pairwise_skill_is_pythons(visitor, index, result, submitted):
    shown = visitor.open(index, view="leaderboard").download("leaderboard").set_index("model_id")
    everyone = pd.concat([submitted, result.forecasts.to_frame()])
    compared = ds.compare_forecasts(ds.score_forecasts(everyone, panel.observations()), baseline=OFFICIAL)
    skill = compared.set_index("model_id")["wis_scaled_relative_skill"]
    assert_allclose(shown["pairwise_skill"], skill[shown.index], rtol=1e-6)


def test_importance_is_the_loss_without_the_model_less_that_with_it(visitor, index, submitted):
    def loss(*without):
        result = ds.backtest(submitted, panel.observations(), "skill", exclude=["TownHub-*", *without])
        return result.scores.groupby("reference_date")["wis"].mean()

    shown = visitor.open(index, view="weights").download("importance").query("model_id == 'a-sharp'")
    assert_allclose(shown["importance"], loss("a-sharp") - loss(), rtol=1e-5)
    assert set(shown["method"]) == {"skill"}


def test_a_download_holds_no_formula(visitor, index):
    places = visitor.open(index, view="models", name="a-sharp").download("places")["place"]
    assert set(places) == {"North", HOSTILE, f"'{FORMULA}"}


def test_the_keyboard_does_it_all_and_each_step_has_an_address(visitor, index):
    visitor.page.goto("about:blank")
    visitor.open(index).tab_to("[data-view=forecasts]").press("Enter")
    visitor.tab_to("#earlier").press("Enter").press("Enter")
    visitor.tab_to(".choices input").press("Space")
    assert visitor.address == {"view": "forecasts", "round": DAYS[-3], "model": OFFICIAL}
    before = visitor.text
    visitor.page.reload()
    assert visitor.settled().text == before
    visitor.tab_to("[data-view=leaderboard]").press("Enter").tab_to("#horizon").press("ArrowDown")
    visitor.tab_to("#sort-0").press("Enter")
    names = visitor.page.locator("#table-Leaderboard tbody th a").all_inner_texts()
    assert names == sorted(names, key=str.casefold)
    assert visitor.address.items() > {"view": "leaderboard", "horizon": "0", "sort": "Model"}.items()
    visitor.page.go_back()
    assert "sort" not in visitor.settled().address


def test_an_address_that_the_site_lacks_is_said(visitor, index):
    assert "no place “Atlantis”" in visitor.open(index, view="forecasts", place="Atlantis").text


def test_nothing_private_is_published(index, hub):
    for content in files_in(index.parent).values():
        assert b"someone@example.org" not in content
        assert str(hub.parent).encode() not in content


def test_a_models_page_says_why_it_was_left_out(visitor, index):
    rounds = visitor.open(index, view="models", name="b-high").download("rounds").set_index("reference_date")
    assert "can't be read" in rounds.loc[DAYS[5], "status"]
    assert set(rounds.drop(DAYS[5])["status"]) == {"pooled"}
    assert "hub's ensemble" in visitor.open(index, view="models", name=OFFICIAL).text
    assert set(visitor.download("rounds")["status"]) == {"left out: the hub's own model"}


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--skip-broken", "--methods", "atuo"), "Did you mean 'auto'"),
        (("--skip-broken", "--baseline", "nobody"), "nobody"),
    ],
)
def test_bad_input_leaves_the_earlier_site(command, hub, index, flags, message):
    before = files_in(index.parent)
    done = command("site", hub, "--out", index.parent, *flags)
    assert (done.status, message in done.err) == (2, True)
    assert files_in(index.parent) == before


def test_a_new_build_replaces_its_own_files_alone_and_repeats_its_bytes(command, hub, index, tmp_path):
    out = shutil.copytree(index.parent, tmp_path / "site")
    own = {Path("CNAME"): b"mine", Path("data/mine.js"): b"mine"}
    for name, content in own.items():
        (out / name).write_bytes(content)
    for folder in (out, tmp_path / "fresh"):
        assert command("site", hub, "--out", folder, "--methods", "mean", "--until", DAYS[1]).status == 0
    assert files_in(out) == files_in(tmp_path / "fresh") | own


@pytest.mark.parametrize("has_truth", [True, False])
def test_a_hubs_first_round_has_a_site(command, visitor, hub, tmp_path, has_truth):
    young = shutil.copytree(hub, tmp_path / "hub", ignore=shutil.ignore_patterns("target-data"))
    if has_truth:
        known = panel.observations()
        save(known[known["as_of"] < ROUNDS[0]], young / "target-data" / "time-series.csv")
    done = command("site", young, "--out", tmp_path / "site", "--until", DAYS[0], "--methods", "mean")
    assert done.status == 0, done.err
    assert "no scores yet" in visitor.open(tmp_path / "site" / "index.html", view="overview").text
    for address in VIEWS:
        assert (
            visitor.open(tmp_path / "site" / "index.html", **address).page.locator("[role=alert]").count()
            == 0
        )
    weights = visitor.open(tmp_path / "site" / "index.html", view="weights").download("weights")
    assert weights["weight"].tolist() == [0.5, 0.5]
