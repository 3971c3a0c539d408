"""The empirical forecaster, and a user's own."""

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from densitystack.ensembles.members.roster import Roster
from tests.ensembles.test_baseline import LEVELS, WALK, like, observed, values

MONTHS = pd.date_range("2015-01-01", periods=140, freq="MS")
WEEKS = pd.date_range("2020-01-04", periods=300, freq="7D")


def test_sparse_counts_get_the_quantiles_and_the_mean_of_their_last_24_values():
    counts = np.random.default_rng(0).poisson(0.4, 60) * 3
    table, targets = observed(counts, MONTHS), MONTHS[[60, 65]]
    made = values(table, like(MONTHS[60], targets), "empirical")
    np.testing.assert_allclose(made, [np.quantile(counts[-24:], LEVELS)] * 2)
    mean = values(table, like(MONTHS[60], targets, "mean", [None]), "empirical")
    assert made[0, 2] == 0 and mean.ravel().tolist() == [counts[-24:].mean()] * 2


@pytest.mark.parametrize(
    ("times", "period", "ahead", "lags", "reach"),
    [
        (MONTHS, 12, 1, range(12, 97, 12), 1),
        (MONTHS, 12, 12, range(12, 97, 12), 1),
        (MONTHS, 12, 13, range(24, 109, 12), 1),
        (WEEKS, 52.18, 2, [52, 104, 157, 209, 261], 3),
    ],
)
def test_a_seasonal_series_gets_its_values_at_that_time_of_earlier_years(times, period, ahead, lags, reach):
    n = len(times) - 15
    series = 20 + 10 * np.sin(2 * np.pi * np.arange(n) / period) + np.random.default_rng(0).normal(size=n)
    target = n - 1 + ahead
    columns = [target - lag + near for lag in lags for near in range(-reach, reach + 1)]
    expected = np.quantile([series[column] for column in columns if column < n], LEVELS)
    made = values(observed(series, times), like(times[n], [times[target]]), "empirical")
    np.testing.assert_allclose(made[0], expected)


@pytest.mark.parametrize(("contrast", "is_seasonal"), [(0.65, True), (0.75, False)])
def test_a_season_must_be_clear(contrast, is_seasonal):
    # Years alternate by d. The lags 6 and 18 cross the step of 1 always, and 9 and 15 half of the time.
    def series(d):
        return 5.0 + (np.arange(96) % 12 < 6) + d * (np.arange(96) // 12 % 2)

    def measured(y):
        change = {lag: np.abs(y[lag:] - y[:-lag]).mean() for lag in (6, 9, 12, 15, 18)}
        return change.pop(12) / np.mean(list(change.values()))

    y = min(map(series, np.linspace(0, 1, 101)), key=lambda y: abs(measured(y) - contrast))
    mean = values(observed(y, MONTHS), like(MONTHS[96], [MONTHS[98]], "mean", [None]), "empirical")
    assert mean.item() == pytest.approx(
        y[np.isin(np.arange(96) % 12, [1, 2, 3])].mean() if is_seasonal else y[-24:].mean()
    )


def test_the_empirical_forecaster_needs_four_values():
    assert values(observed([1, 2, 3, 4]), like(4, [4]), "empirical")[0, 2] == 2.5
    with pytest.raises(ds.InputError, match="Too little"):
        values(observed([1, 2, 3]), like(4, [4]), "empirical")


class Drift:
    """Uniform, from the last value to that plus the number of steps times the rounds so far."""

    rounds = 0

    def update(self, history):
        self.rounds += 1

    def quantiles(self, history, levels):
        return history.latest[history.series, None] + self.rounds * history.ahead[:, None] * levels


class WithMembers:
    looks_back = False

    def __init__(self, members=(), pretrained=None):
        self.roster = Roster(members, pretrained)

    def builtin_members(self, now):
        return self.roster.forecast(now)[1]

    def weights(self, now):
        return 1e-300 + (now.current.model == len(now.models) - 1)


ds.register_forecaster("drift", Drift)
ds.register_step("last_member", WithMembers)


@pytest.mark.parametrize(("kind", "ids", "shares"), [("quantile", LEVELS, LEVELS), ("mean", [None], [0.5])])
def test_a_users_forecaster_gives_the_same_alone_and_in_a_pool(kind, ids, shares):
    form = pd.concat([like(50, [50, 52], kind, ids), like(55, [55], kind, ids)]).assign(value=100.0)
    expected = WALK[[49, 49, 54], None] + np.outer([1, 3, 2], shares)
    alone = ds.baseline_forecasts(observed(WALK), form, "drift")
    assert alone.models == ("builtin-drift",)
    np.testing.assert_allclose(alone.blocks[0].values, expected)
    pooled = ds.backtest(form, observed(WALK), "last_member(members=[drift])+mean").forecasts
    np.testing.assert_allclose(pooled.blocks[0].values, expected)


def test_a_forecaster_is_not_asked_about_a_series_without_values():
    form = pd.concat([like(50, [50]).assign(location=place) for place in "ab"])
    with pytest.warns(ds.InputWarning, match="1 of 2"):
        made = ds.baseline_forecasts(observed(WALK).assign(location="b"), form, "drift")
    assert made.to_frame()["location"].unique().tolist() == ["b"]


@pytest.mark.parametrize(
    ("quantiles", "error", "message"),
    [
        (lambda history, levels: levels, ds.InputError, r"shape \(5,\), and \(1, 5\) is needed"),
        (lambda history, levels: -levels[None], ds.InputError, "out of order"),
        (lambda history, levels: history.values.fill(0), ValueError, "read-only"),
    ],
)
def test_a_faulty_forecaster_is_stopped(quantiles, error, message):
    ds.register_forecaster("faulty", type("Faulty", (), {"quantiles": staticmethod(quantiles)}))
    with pytest.raises(error, match=message):
        ds.baseline_forecasts(observed(WALK), like(50, [50]), "faulty")


@pytest.mark.parametrize(
    ("name", "kind"), [("ar", Drift), ("pretrained", Drift), ("a/b", Drift), ("a", Drift())]
)
def test_what_cannot_be_registered(name, kind):
    with pytest.raises(ds.InputError):
        ds.register_forecaster(name, kind)
