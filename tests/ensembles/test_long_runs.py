import os
import pickle

import joblib
import numpy as np
import pandas as pd
import pytest
from pandas.testing import assert_frame_equal

from densitystack import InputWarning, backtest, fit_stack, read_forecasts, register_step
from densitystack.ensembles.engine.stream import split_into_streams
from densitystack.forecasts.coerce import as_pair
from tests.panels import panel, with_vintages
from tests.support import require


def assert_same(one, two):
    assert_frame_equal(one.forecasts.to_frame(), two.forecasts.to_frame(), check_exact=True)
    assert_frame_equal(one.weights, two.weights, check_exact=True)


@pytest.mark.slow
@pytest.mark.parametrize("kind", ["quantile", "pmf", "sample"])
def test_an_interrupted_backtest_resumes_with_the_same_result(tmp_path, kind, quick_disk):
    data = panel(rounds=8, kind=kind)
    methods = ["auto", "stack+vertical"] + ["skill+radial+conformal"] * (kind == "quantile")

    def interrupt(done, total):
        if done >= total // 2:
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        backtest(*data, methods, checkpoint=tmp_path, progress=interrupt)
    counts = []
    resumed = backtest(*data, methods, checkpoint=tmp_path, progress=lambda *done: counts.append(done))
    assert counts[0][0] > counts[0][1] / 2
    assert counts[-1] == (8 * len(methods),) * 2
    assert_same(resumed, backtest(*data, methods))


@pytest.mark.slow
def test_a_checkpoint_of_other_data_or_a_damaged_one_is_not_used(tmp_path):
    forecasts, observed = panel(rounds=4)
    first = backtest(forecasts, observed, "auto", checkpoint=tmp_path)
    next(tmp_path.iterdir()).write_bytes(b"PK cut short")
    with pytest.warns(InputWarning, match="damaged"):
        assert_same(backtest(forecasts, observed, "auto", checkpoint=tmp_path), first)
    for data, lag in [((forecasts, with_vintages(observed)), None), ((forecasts, observed), 2)]:
        with pytest.warns(InputWarning, match="do not begin with its 4 rounds"):
            again = backtest(*data, "auto", lag=lag, checkpoint=tmp_path)
        assert_same(again, backtest(*data, "auto", lag=lag))


@pytest.mark.filterwarnings("ignore:No outcome of the")
def test_a_checkpoint_that_is_given_only_recent_rounds_says_so(tmp_path):
    forecasts, observed = panel(rounds=4)
    is_last = forecasts["reference_date"] == forecasts["reference_date"].max()
    backtest(forecasts[~is_last], observed, "skill", checkpoint=tmp_path)
    with pytest.warns(InputWarning, match="was not used.*use fit_ensemble"):
        backtest(forecasts[is_last], observed, "skill", checkpoint=tmp_path)


@pytest.mark.slow
@pytest.mark.parametrize("methods", [["auto", "depth+angular", "median"], ["radial"], ["angular"]])
def test_threads_give_the_same_result(methods):
    data = panel(rounds=5)
    assert_same(backtest(*data, methods, n_jobs=2), backtest(*data, methods))


def test_a_worker_gets_only_its_own_target():
    def size_of_first_share(targets):
        tables = (pd.concat(table.assign(target=name) for name in targets) for table in panel(locations=10))
        forecasts, observed = as_pair(read_forecasts(next(tables)), next(tables))
        return len(pickle.dumps(next(split_into_streams(forecasts, observed, None))))

    assert size_of_first_share("abcdef") < 1.05 * size_of_first_share("a")


@pytest.mark.slow
def test_a_cluster_gives_the_same_results_though_a_worker_is_lost(tmp_path):
    try:
        from distributed import Client, LocalCluster
    except ImportError:
        require(False, "the extra 'dask' is not installed")
    fuse, main_process = tmp_path / "fuse", os.getpid()

    class Dies:
        def weights(self, now):
            if now.round == 3 and os.getpid() != main_process and fuse.exists():
                fuse.unlink()
                os._exit(1)
            return 1.0 + now.current.model

    register_step("dies", Dies)
    data, methods = panel(rounds=6), ["dies+mean", "auto"]
    rng = np.random.default_rng(0)
    scores = pd.DataFrame(rng.normal(size=(60, 3)), columns=["a", "b", "x"]).assign(g=np.arange(60) % 3)
    here, fit_here = backtest(*data, methods), fit_stack("a + b ~ x", scores, groups="g")
    fuse.touch()
    with (
        LocalCluster(
            host="127.0.0.1", n_workers=2, threads_per_worker=1, dashboard_address=None, silence_logs=50
        ) as cluster,
        Client(cluster),
        joblib.parallel_config(backend="dask"),
    ):
        there, fit_there = backtest(*data, methods), fit_stack("a + b ~ x", scores, groups="g")
    assert not fuse.exists(), "no worker was lost"
    assert_same(there, here)
    assert_frame_equal(fit_there.cv_results, fit_here.cv_results, check_exact=True)
