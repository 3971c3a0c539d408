"""However a history is cut into fits, updates and files, the ensemble is the backtest's."""

import tempfile
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import settings
from pandas.testing import assert_frame_equal

from densitystack import backtest, fit_ensemble, load_fit
from densitystack.ensembles.engine import window
from tests.panels import DATES, TASK, WEEK, panel, with_vintages

ROUNDS = 14
pytestmark = pytest.mark.filterwarnings("ignore:.*too late to be learned", "ignore:No outcome of the")

CASES = [
    *[
        (method, "quantile")
        for method in ("auto", "online", "skill", "imse(window=3)+mean", "tail(window=3)")
    ],
    ("auto(builtin=False)+conformal", "quantile"),
    ("stack(half_life=0.5, covariates=[horizon, width])", "quantile"),
    ("stack(covariates=trend)+mean", "quantile"),
    ("depth(window=3)+radial", "quantile"),
    ("skill+angular+conformal+tail_map", "quantile"),
    ("auto", "mean"),
    ("online", "mean"),
    ("auto", "pmf"),
    ("auto", "sample"),
    ("depth(window=2)", "cdf"),
]


@pytest.fixture(autouse=True)
def short_window(monkeypatch):
    """So that tasks are forgotten within a short history."""
    monkeypatch.setattr(window, "REVISION_ROUNDS", 2)
    monkeypatch.setattr(window, "LATE_ROUNDS", 4)


def history(kind, has_vintages, seed):
    """Models and series come and go. Some outcomes are late, too late, revised or withdrawn."""
    rng = np.random.default_rng(seed)
    forecasts, observed = panel(ROUNDS, locations=4, kind=kind, seed=seed)
    round, model, place = forecasts["reference_date"], forecasts["model_id"], forecasts["location"]
    joins, opens, ends, skips = DATES[rng.integers(1, ROUNDS - 1, 4)]
    is_absent = ((model == "fair") & (round < joins)) | ((model == "weak") & (round == skips))
    is_absent |= ((place == "p0") & (round < opens)) | ((place == "p2") & (round > ends))
    if has_vintages and kind != "pmf":
        again = observed.sample(12, random_state=seed)
        again["as_of"] = again["target_end_date"] + rng.integers(3, 7, 12) * WEEK
        again["observation"] += rng.choice([np.nan, -3, 3], 12)
        observed = with_vintages(observed)
        # The first vintage is out by the first round.
        before = observed.iloc[:1].assign(target_end_date=DATES[0] - WEEK, as_of=DATES[0])
        observed = pd.concat([before, observed.sample(frac=0.7, random_state=seed), again], ignore_index=True)
    return forecasts[~is_absent], observed


def with_ranked_draws(table):
    """A draw's name begins with its model's number, and a backtest counts the models that join later too."""
    if "output_type_id" not in table or (table["output_type"] != "sample").any():
        return table
    number, _, rest = (part for _, part in table["output_type_id"].str.partition("-").items())
    rank = number.astype(int).groupby(table["reference_date"]).rank(method="dense")
    return table.assign(output_type_id=rank.astype(str) + rest)


def assert_close(made, expected):
    made, expected = with_ranked_draws(made), with_ranked_draws(expected)
    order = [name for name in ("model_id", *TASK, "output_type_id") if name in expected]
    made, expected = (each.sort_values(order, ignore_index=True) for each in (made, expected))
    assert_frame_equal(made, expected, rtol=1e-9, atol=1e-9)


@pytest.mark.slow
@pytest.mark.hypothesis
@pytest.mark.parametrize(("method", "kind"), CASES)
@pytest.mark.parametrize("number", range(max(settings.default.max_examples // 100, 2)))
def test_any_cuts_give_the_backtest(method, kind, number):
    """Each case has histories and cuts of its own, and more under the thorough profile."""
    seed = 100 * CASES.index((method, kind)) + number
    cuts = np.random.default_rng(seed).choice(np.arange(1, ROUNDS), 3, replace=False)
    forecasts, observed = history(kind, number % 2 == 0, seed)
    result = backtest(forecasts, observed, [method])
    whole, weights = result.forecasts.to_frame(), result.weights.drop(columns="method")
    rng, out = np.random.default_rng(seed), observed.get("as_of", observed["target_end_date"])

    def rounds(table, first, stop):
        return table[table["reference_date"].isin(DATES[first:stop])]

    edges = [*sorted(cuts), ROUNDS]
    fit = fit_ensemble(rounds(forecasts, 0, edges[0]), observed[out <= DATES[edges[0] - 1]], method)
    with tempfile.TemporaryDirectory() as folder:
        for first, stop in pairwise(edges):
            if rng.random() < 0.7:
                fit.save(Path(folder, "fit"))
                fit = load_fit(Path(folder, "fit"))
            is_new = (out > DATES[first - 1]) & (out <= DATES[stop - 1])
            news = observed[is_new] if rng.random() < 0.7 else observed
            if len(news) and rng.random() < 0.3:
                fit, news = fit.update(observations=news), None
            new = rounds(forecasts, first, stop)
            assert_close(fit.predict(new, news).to_frame(), rounds(whole, first, stop))
            fit = fit.update(new, news)
    latest = weights.groupby("location")["reference_date"].transform("max")
    assert_close(fit.weights, weights[weights["reference_date"] == latest])
