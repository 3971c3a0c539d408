import pandas as pd
import pytest
from numpy.testing import assert_allclose

import densitystack as ds
from densitystack.cli.app import main
from densitystack.ensembles.engine.run import Run
from densitystack.report.site.seasons import seasons
from tests.hub.made_up import DAYS, observations
from tests.hubs import save
from tests.support import require

SHARE = ("--target", "share")


@pytest.fixture
def replay(command, shared_hub, tmp_path):
    """Run the command, and give its tables."""

    def run(*flags, source=shared_hub):
        done = command("backtest", source, "--out", tmp_path / "out", *flags)
        assert done.status == 0, done.err
        return {path.stem: pd.read_csv(path) for path in (tmp_path / "out").glob("*.csv")}

    return run


@pytest.mark.slow
def test_a_hub_is_measured_against_its_own_ensemble(replay, shared_hub):
    tables = replay("--methods", "auto,median", "--start", DAYS[3])
    explanations = {"gain_parts", "worst_rounds", "worst_places"}
    assert set(tables) == {"forecasts", "scores", "weights", "summary", "left_out", "details", *explanations}
    assert set(tables["summary"]["baseline"]) == {"WardHub-ensemble"}
    assert set(tables["left_out"]["model_id"]) == {"WardHub-ensemble", "WardHub-baseline"}
    assert set(tables["weights"]["model_id"]) == {"a-sharp", "b-ensemble", "c-low", "builtin-ar"}
    assert set(tables["forecasts"]["output_type"]) == {"quantile"}
    assert tables["scores"]["reference_date"].min() == DAYS[3]
    totals = tables["scores"].groupby(["target", "model_id"])["wis"].sum().unstack()
    ratios = tables["summary"].pivot(index="target", columns="model_id", values="ratio")
    assert_allclose(ratios, totals.div(totals["WardHub-ensemble"], axis=0))


@pytest.mark.slow
def test_members_benchmarks_and_task_filters(replay, tmp_path):
    members = save(pd.DataFrame({"model_id": ["a-sharp", "WardHub-baseline"]}), tmp_path / "members.csv")
    tables = replay(
        *SHARE, "--methods", "mean", "--members", members, "--benchmark", "c-*", "--where", "horizon=2"
    )
    assert set(tables["weights"]["model_id"]) == {"a-sharp", "WardHub-baseline"}
    assert set(tables["summary"]["model_id"]) == {"mean", "c-low"}
    assert set(tables["scores"]["horizon"]) == {2}


@pytest.mark.slow
def test_designations_hold_target_by_target(replay, hub):
    (hub / "model-metadata").mkdir()
    (hub / "model-metadata" / "a-sharp.yml").write_text("designated_model: true")
    (hub / "model-metadata" / "b-ensemble.yml").write_text("designated_model: false")
    (hub / "model-metadata" / "c-low.yml").write_text("designated_model: true\ndesignated_targets: [share]")
    tables = replay("--methods", "mean", "--min-models", 1, "--baseline", "WardHub-baseline", source=hub)
    pools = tables["weights"].groupby("target")["model_id"].agg(set).to_dict()
    assert pools == {"cases": {"a-sharp"}, "share": {"a-sharp", "c-low"}}
    assert ["b-ensemble", "not designated"] in tables["left_out"].to_numpy().tolist()
    assert set(tables["summary"]["baseline"]) == {"WardHub-baseline"}


@pytest.mark.slow
def test_a_longer_lag_delays_learning(replay, tmp_path):
    plain = save(observations().drop(columns="as_of").query("target == 'share'"), tmp_path / "plain.csv")

    def first_unequal(lag):
        weights = replay("--methods", "skill", "--observed", plain, "--lag", lag)["weights"]
        assert set(weights["target"]) == {"share"}
        return weights["reference_date"][(weights["weight"] - 1 / 3).abs() > 1e-9].min()

    assert (first_unequal("0D"), first_unequal("14D")) == (DAYS[1], DAYS[3])


@pytest.mark.slow
def test_an_interrupted_run_resumes(replay, shared_hub, tmp_path, monkeypatch, quick_disk):
    flags = (*SHARE, "--methods", "auto")
    whole, do_round, done = replay(*flags), Run._do_round, []
    report = (tmp_path / "out" / "report.html").read_bytes()

    def counted(run, now, weights):
        done.extend([now.round] if run.method.text == "auto" else [])
        if done == [0, 1, 2, 3]:
            raise KeyboardInterrupt
        return do_round(run, now, weights)

    monkeypatch.setattr(Run, "_do_round", counted)
    with pytest.raises(SystemExit):
        main(["backtest", str(shared_hub), "--out", str(tmp_path / "out"), *flags])
    assert (tmp_path / "out" / "report.html").read_bytes() == report
    assert replay(*flags)["forecasts"].equals(whole["forecasts"])
    assert done == [0, 1, 2, 3, 3, 4, 5, 6, 7]
    assert not (tmp_path / "out" / ".checkpoint").exists()


@pytest.mark.slow
def test_the_scheduler_gets_the_work(replay):
    try:
        from distributed import LocalCluster
    except ImportError:
        require(False, "the extra 'dask' is not installed")
    here = replay("--methods", "auto,median")
    local = {"host": "127.0.0.1", "protocol": "tcp://", "dashboard_address": None, "processes": False}
    with LocalCluster(n_workers=2, threads_per_worker=1, **local) as cluster:
        there = replay("--methods", "auto,median", "--scheduler", cluster.scheduler_address)
        assert sum(worker.state.executed_count for worker in cluster.workers.values()) > 0
    assert there["forecasts"].equals(here["forecasts"])


@pytest.mark.slow
@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (("--methods", "atuo"), "Did you mean 'auto'"),
        (("--benchmark", "nobody"), "no model matches"),
        (("--baseline", "nobody"), "baseline='nobody' is not known"),
        (("--start", "2030-01-01"), "No member of the pool"),
        (("--format", "xlsx"), "Choose from 'csv', 'parquet'"),
        (("--where", "horizon"), "COLUMN=VALUES"),
    ],
)
def test_bad_flags_leave_no_results(command, shared_hub, tmp_path, flags, message):
    done = command("backtest", shared_hub, *SHARE, "--methods", "median", "--out", tmp_path, *flags)
    assert done.status == 2
    assert message in done.err
    assert not list(tmp_path.iterdir())


def test_a_southern_winter_is_one_season():
    dates = pd.Series(pd.date_range("2024-04-06", "2025-10-25", freq="7D"))
    assert seasons(dates[dates.dt.month.between(4, 10)]).unique().tolist() == ["2024", "2025"]


@pytest.mark.slow
@pytest.mark.parametrize("output_type", ["mean", "pmf"])
def test_other_panels_get_a_report(command, tmp_path, output_type):
    table = pd.DataFrame(
        {"model_id": model, "reference_date": time, "target_end_date": time + 1, "output_type": output_type}
        | {"output_type_id": level, "value": value, "observation": time % 2}
        for time in range(6)
        for model, share in {"a": 0.2, "b": 0.7}.items()
        for level, value in ({0: share, 1: 1 - share} if output_type == "pmf" else {None: share}).items()
    )
    done = command(
        "backtest", save(table, tmp_path / "panel.csv"), "--methods", "auto,mean", "--out", tmp_path
    )
    assert done.status == 0, done.err
    assert "than that of mean" in (tmp_path / "report.html").read_text()


@pytest.mark.slow
def test_the_result_plots_its_leaderboard(shared_hub):
    forecasts = ds.read_forecasts(shared_hub, target="share")
    result = ds.backtest(forecasts, ds.read_observations(shared_hub), ["mean", "median"])
    [axes] = result.plot().axes
    assert [label.get_text() for label in axes.get_yticklabels()] == result.summary()["model_id"].tolist()
    assert_allclose(axes.collections[1].get_offsets()[:, 0], result.summary()["ratio"])
