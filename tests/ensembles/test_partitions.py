"""Jobs on partitions, against the same jobs on each partition's series, or on all."""

import os
import warnings

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from densitystack import InputError, InputWarning, backtest, register_step, score_forecasts, tail_calibration
from densitystack.core.parallel import count_workers, shares_memory
from densitystack.partitioned.backtest import backtest_partitions
from densitystack.partitioned.evaluation import score_partitions, tail_calibration_partitions
from tests.panels import DATES, TASK, panel, with_vintages
from tests.support import require

METHODS = ["auto", "stack+radial(by=())+conformal", "skill+mean", "median"]
GROUPS = [["p0", "p1", "p2"], ["p3"], ["p4", "p5"]]


def ragged(kind="quantile", rounds=8):
    """One partition joins late and skips a round, one lacks a model, and one a horizon and two levels."""
    forecasts, observed = panel(rounds=rounds, locations=6, kind=kind, slope=0.4)
    place, date, model = (forecasts[name] for name in ("location", "reference_date", "model_id"))
    gaps = (place == "p3") & date.isin(DATES[[0, 1, 4]]) | place.isin(GROUPS[0]) & (model == "fair")
    gaps |= place.isin(GROUPS[2]) & (
        (forecasts["horizon"] == 0) | forecasts["output_type_id"].isin([0.1, 0.9])
    )
    return forecasts[~gaps], observed


def written(folder, table):
    folder.mkdir()
    for number, places in enumerate(GROUPS):
        table[table["location"].isin(places)].to_parquet(folder / f"{number}.parquet")
    return folder


def assert_close(one, other, keys):
    one, other = (each.sort_values(keys, ignore_index=True) for each in (one, other))
    assert_frame_equal(one, other[list(one)], rtol=1e-9, atol=1e-9, check_dtype=False)


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:In .* does nothing")
@pytest.mark.parametrize(("kind", "vintages"), [("quantile", False), ("quantile", True), ("pmf", False)])
def test_a_partition_gives_what_a_backtest_of_its_series_does(tmp_path, kind, vintages):
    forecasts, observed = ragged(kind, rounds=6)
    observed = with_vintages(observed) if vintages else observed
    settings, counts = {"start": DATES[1], "benchmarks": "weak"}, []
    folders = written(tmp_path / "f", forecasts), written(tmp_path / "o", observed)
    split = backtest_partitions(
        *folders,
        METHODS,
        out=tmp_path / "out",
        weights=True,
        progress=lambda *n: counts.append(n),
        **settings,
    )
    alone = []
    for number, places in enumerate(GROUPS):
        alone.append(backtest(forecasts[forecasts["location"].isin(places)], observed, METHODS, **settings))
        tables = {
            "forecasts": alone[-1].forecasts.to_frame(),
            "weights": alone[-1].weights,
            "scores": alone[-1].scores,
        }
        for name, table in tables.items():
            stored = pd.read_parquet(split.folder / name / f"part-{number:05}.parquet")
            assert_frame_equal(stored, table, check_exact=True, check_dtype=False)
    weights = pd.concat(each.weights for each in alone)
    by_round = weights.groupby(["method", "reference_date", "model_id"])["weight"].sum()
    by_round = (by_round / by_round.groupby(level=[0, 1]).transform("sum")).reset_index()
    assert_close(by_round, split.mean_weights, list(by_round)[:3])
    assert set(split.assumptions) == {text for each in alone for text in each.assumptions}
    assert counts[-1] == (len(GROUPS),) * 2


@pytest.mark.slow
@pytest.mark.parametrize("benchmarks", [None, "weak", ["fair", "weak"]])
def test_the_summary_is_that_of_the_whole_where_nothing_is_learned(tmp_path, benchmarks):
    """One partition lacks the benchmark "fair", and one has no round from the start on."""
    forecasts, observed = ragged()
    forecasts = forecasts[(forecasts["location"] != "p3") | (forecasts["reference_date"] < DATES[3])]
    folders = written(tmp_path / "f", forecasts), written(tmp_path / "o", observed)
    settings = {"methods": ["mean", "median"], "start": DATES[3], "benchmarks": benchmarks}
    split = backtest_partitions(*folders, out=tmp_path / "out", **settings)
    with warnings.catch_warnings(action="ignore"):
        whole = backtest(forecasts, observed, **settings)
        assert_close(
            split.summary().dropna(axis=1, how="all").drop(columns="caveat"),
            whole.summary(builtin=False),
            ["model_id"],
        )
    assert split.baseline == whole.baseline
    assert_close(split.left_out, whole.left_out, ["model_id"])


@pytest.mark.slow
def test_hive_folders_of_several_targets(tmp_path):
    forecasts, observed = panel(rounds=4)
    forecasts = pd.concat(
        [forecasts.assign(target="a"), forecasts.query("location != 'p0'").assign(target="b")]
    )
    observed = pd.concat([observed.assign(target=name) for name in "ab"])
    forecasts.to_parquet(tmp_path / "f", partition_cols=["location"])
    observed.to_parquet(tmp_path / "o.parquet")
    split = backtest_partitions(
        tmp_path / "f", tmp_path / "o.parquet", "mean", out=tmp_path / "out", n_jobs=2
    )
    assert_close(split.summary(), backtest(forecasts, observed, "mean").summary(builtin=False), ["target"])


@pytest.mark.slow
def test_bad_partitions_are_refused_and_nothing_is_written(tmp_path):
    forecasts, observed = panel(rounds=2, locations=6)
    folder, out = written(tmp_path / "f", forecasts.merge(observed)), tmp_path / "out"
    with pytest.raises(InputError, match=r"no model matches 'week'\. Did you mean 'weak'"):
        backtest_partitions(folder, methods="mean", benchmarks="week", out=out)
    with pytest.raises(InputError, match="in any partition"):
        backtest_partitions(folder, start=DATES[2], out=out)
    with pytest.raises(InputError, match="not an empty folder"):
        backtest_partitions(folder, out=folder)
    with pytest.raises(InputError, match="must be a path"):
        backtest_partitions(forecasts, out=out)
    (folder / "copy.parquet").write_bytes((folder / "1.parquet").read_bytes())
    with pytest.raises(InputError, match=r"1\.parquet and .*copy\.parquet hold the series p3"):
        backtest_partitions(folder, out=out)
    (folder / "copy.parquet").write_bytes(b"PAR1")
    with pytest.raises(InputError, match=r"In the partition .*copy\.parquet"):
        backtest_partitions(folder, out=out)
    assert not out.exists()


@pytest.mark.slow
def test_a_cluster_gives_the_same_numbers_though_a_worker_is_lost(tmp_path):
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        require(False, "the extra 'dask' is not installed")
    fuse, main_process = tmp_path / "fuse", os.getpid()

    class Dies:
        def learn_round(self, now):
            self.level = getattr(self, "level", 0) + np.nansum(now.current.values)
            if now.round == 3 and os.getpid() != main_process and fuse.exists():
                fuse.rename(tmp_path / "blown")
                (staging,) = (tmp_path / "there").iterdir()
                (staging / "scores" / ".partial-0").mkdir(parents=True)
                (staging / "scores" / ".partial-0" / "part-00000.parquet").write_bytes(b"PAR1")
                os._exit(1)

        def weights(self, now):
            warnings.warn("A step has doubts.", InputWarning, stacklevel=1)
            return 1.0 + now.current.model * self.level / 1e5

    register_step("dies", Dies)
    data, methods = ragged(rounds=6), ["dies+mean", "auto"]
    folders = written(tmp_path / "f", data[0]), written(tmp_path / "o", data[1])
    with pytest.warns(InputWarning, match="doubts"):
        here = backtest_partitions(*folders, methods, out=tmp_path / "here")
    fuse.touch()
    settings = {"host": "127.0.0.1", "threads_per_worker": 1, "dashboard_address": None, "silence_logs": 50}
    with (
        LocalCluster(n_workers=2, **settings) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
        pytest.warns(InputWarning, match="doubts"),
    ):
        there = backtest_partitions(*folders, methods, out=tmp_path / "there")
    assert not fuse.exists(), "no worker was lost"
    assert list(there.folder.rglob(".*")) == [there.folder / ".densitystack-written.json"]
    for name in ("forecasts", "scores"):
        assert_frame_equal(*(pd.read_parquet(each.folder / name) for each in (here, there)), check_exact=True)
    assert_frame_equal(here.summary(), there.summary(), check_exact=True)


@pytest.mark.slow
def test_workers_are_counted_without_joblibs_private_parts(monkeypatch):
    assert (count_workers(None), count_workers(3), count_workers(-1)) == (1, 3, joblib.cpu_count())
    with joblib.parallel_config(backend="threading", n_jobs=5):
        assert count_workers(None) == 5
    expected = backtest(*panel(rounds=2), "mean").forecasts.blocks[0].values
    monkeypatch.setattr("densitystack.core.parallel._backend", lambda: None)
    assert not shares_memory()
    assert np.array_equal(backtest(*panel(rounds=2), "mean").forecasts.blocks[0].values, expected)


@pytest.mark.slow
def test_scores_and_tails_of_partitions_are_those_of_the_whole(tmp_path):
    forecasts, observed = ragged()
    folders = written(tmp_path / "f", forecasts), written(tmp_path / "o", observed)
    means, scores = (
        score_partitions(*folders, out=tmp_path / "out", n_jobs=2),
        score_forecasts(forecasts, observed),
    )
    assert_close(pd.read_parquet(tmp_path / "out"), scores, ["model_id", *TASK])
    expected = scores.groupby("model_id").agg(wis=("wis", "mean"), bias=("bias", "mean"), n=("wis", "size"))
    assert_close(expected.reset_index(), means, ["model_id"])

    settings = {"threshold_quantile": [0.3, 0.6], "by": "horizon"}
    with warnings.catch_warnings(action="ignore"):
        split, whole = (
            tail_calibration_partitions(*folders, **settings),
            tail_calibration(forecasts, observed, **settings),
        )
    assert split.keys == whole.keys and set(whole.notes) <= set(split.notes)
    for name, more in {"summary": [], "curves": ["u"], "reliability": ["probability"]}.items():
        assert_close(getattr(whole, name), getattr(split, name), [*whole.keys, *more])
    assert_close(whole.thresholds, split.thresholds, list(whole.thresholds))
