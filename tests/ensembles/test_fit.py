"""Saved ensembles: what they take, what they refuse, and what they keep."""

import zlib
from contextlib import suppress
from copy import deepcopy
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from pandas.testing import assert_frame_equal

from densitystack import (
    InputError,
    InputWarning,
    backtest,
    fit_ensemble,
    load_fit,
    read_forecasts,
    register_step,
)
from densitystack.core import codec
from densitystack.ensembles.engine import fit_file, saved_stream, window
from rbridge.state import freeze, thaw
from tests.ensembles import saved_fit
from tests.ensembles.test_fit_cuts import assert_close
from tests.ensembles.test_online_steps import normals
from tests.panels import DATES, WEEK, panel, with_vintages

CALLS = []


def cut(table, round):
    is_past = table["reference_date"] < DATES[round]
    return table[is_past], table[~is_past]


def expected(forecasts, observed, method, round, **settings):
    return backtest(forecasts, observed, [method], start=DATES[round], **settings).forecasts.to_frame()


@pytest.fixture(scope="module")
def fitted():
    forecasts, observed = panel(rounds=4)
    past, new = cut(forecasts, 3)
    return fit_ensemble(past, observed, "skill"), past, new, observed


@pytest.mark.slow
def test_predict_and_update_leave_the_fit_as_it_was(fitted):
    fit, _, new, observed = fitted
    before, first = freeze(fit), fit.predict(new).to_frame()
    assert fit.update(new, observed.assign(observation=0)).rounds == 4
    assert freeze(fit) == before
    assert_frame_equal(thaw(before).predict(new).to_frame(), first)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda past, new: pd.concat([cut(past, 2)[1], new]), "round of 2024-01-20 for .*p0.* is not new"),
        (lambda past, new: new.replace({"output_type_id": {0.1: 0.15}}), "does not know the levels '?0.15"),
        (lambda past, new: new.assign(age="young"), "Give them the same columns"),
        (
            lambda past, new: new.assign(reference_date=9, target_end_date=9 + new["horizon"]),
            "reference_date",
        ),
    ],
)
def test_bad_forecasts_are_named(fitted, change, message):
    fit, past, new, _ = fitted
    for call in (fit.predict, fit.update):
        with pytest.raises(InputError, match=message):
            call(change(past, new))


@pytest.mark.slow
def test_numbered_series_keep_their_history_when_a_named_one_joins():
    forecasts, observed = (
        table.assign(store=table["location"].str[1:].astype(int)).drop(columns="location")
        for table in panel(rounds=12)
    )
    past, new = cut(forecasts, 11)
    new = pd.concat([new, new.query("store == 0").assign(store="web")])
    made = fit_ensemble(past, observed).predict(new).to_frame()
    assert_close(made, expected(pd.concat([past, new]), observed, "auto", 11))


def test_observations_keep_their_columns(fitted):
    fit, _, _, observed = fitted
    with pytest.raises(InputError, match="as_of"):
        fit.update(observations=observed.assign(as_of=DATES[9]))


def test_observations_of_the_only_series_do_not_pass_for_a_new_ones(fitted):
    _, past, new, observed = fitted
    fit = fit_ensemble(past.query("location == 'p0'"), observed[:5].drop(columns="location"), "skill")
    with pytest.raises(InputError, match="differ in 'location'"):
        fit.predict(new.query("location == 'p1'"))


@pytest.mark.slow
def test_each_round_keeps_its_own_deadline():
    table, observed = panel(rounds=7)
    observed = with_vintages(observed)
    deadlines = {str(DATES[round].date()): -5 for round in (3, 5, 6)}
    past, new = (read_forecasts(each) for each in cut(table, 4))
    fit = fit_ensemble(replace(past, deadlines={"2024-01-27": -5}), observed, "skill")
    made = fit.predict(replace(new, deadlines=deadlines)).to_frame()
    assert_close(made, expected(replace(read_forecasts(table), deadlines=deadlines), observed, "skill", 4))
    assert not np.allclose(made["value"], expected(table, observed, "skill", 4)["value"])


def test_a_damaged_file_or_a_later_one_is_named(fitted, tmp_path):
    fitted[0].save(path := tmp_path / "a.fit")
    whole = path.read_bytes()

    def holding(content, version=fit_file.VERSION):
        return fit_file.FIRST_LINE + zlib.compress(codec.to_bytes(content, version, pytest.fail))

    def unpacked(content):
        with suppress(zlib.error):
            return zlib.decompress(content.removeprefix(fit_file.FIRST_LINE))

    flipped = [whole[:at] + bytes([whole[at] ^ 8]) + whole[at + 1 :] for at in range(0, len(whole), 211)]
    # Compressed data can be spelled in several ways, so a flipped bit may change nothing.
    flipped = [each for each in flipped if unpacked(each) != unpacked(whole)]
    assert len(flipped) > 10
    fields = codec.saved_fields(fitted[0])
    for content in [
        *flipped,
        whole[:-1],
        whole + b"x",
        b"",
        holding({}),
        holding(fields | {"streams": {1: {}}}),
    ]:
        path.write_bytes(content)
        with pytest.raises(InputError, match=r"a\.fit .*damaged"):
            load_fit(path)
    path.write_bytes(holding({"anything": 1}, fit_file.VERSION + 1))
    with pytest.raises(InputError, match="Upgrade densitystack"):
        load_fit(path)


@pytest.mark.slow
@pytest.mark.parametrize("path", sorted(saved_fit.FOLDER.glob("*.fit")), ids=lambda path: path.name)
def test_a_stored_fit_goes_on_from_what_it_learned(path):
    _, _, new, observed = saved_fit.tables()
    weights, stored = load_fit(path).update(new, observed).weights, pd.read_csv(path.with_suffix(".csv"))
    assert weights["model_id"].tolist() == stored["model_id"].tolist()
    assert_allclose(weights["weight"], stored["weight"], atol=1e-6)


def test_state_that_no_step_would_read_is_refused(fitted):
    fit, _, new, _ = fitted
    other = deepcopy(fit)
    (stream,) = other._streams.values()
    stream["state"]["steps"][0]["renamed"] = np.ones(2)
    with pytest.raises(InputError, match="holds 'renamed'"):
        other.predict(new)


def test_every_version_has_stored_fits():
    for version in range(1, fit_file.VERSION + 1):
        assert (saved_fit.FOLDER / f"auto-{version}.fit").exists()


class Listens:
    looks_back = False

    def weights(self, now):
        CALLS.extend(now.changes.observed.tolist())
        return np.ones(len(now.current))


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "first", "second", "counts"),
    [
        # Days, then weeks. The outcome is dated at round 0.
        ("D", 3, 55, True),
        ("D", 3, 56, False),
        ("7D", 3, 26, True),
        ("7D", 3, 27, False),
        ("7D", None, 31, True),
        ("7D", None, 32, False),
    ],
)
@pytest.mark.filterwarnings("ignore:No outcome of the")
def test_the_window_ends_where_it_is_said_to(monkeypatch, step, first, second, counts):
    monkeypatch.setattr(window, "LATE_ROUNDS", 30)
    register_step("listens", Listens)
    dates = pd.date_range("2024-01-01", periods=second + 1, freq=step)
    forecasts = pd.DataFrame({"reference_date": dates, "target_end_date": dates, "model_id": "a", "value": 1})
    releases = [(dates[0] - WEEK, dates[0], 0), (dates[0], dates[second], 9)]
    releases += [(dates[0], dates[first], 5)] if first else []
    observed = pd.DataFrame(releases, columns=["target_end_date", "as_of", "observation"])
    CALLS.clear()
    result = backtest(forecasts, observed, "listens+mean")
    assert (9 in CALLS) == counts
    assert result.late_observations["observation"].tolist() == ([] if counts else [9])
    assert any("too late" in line for line in result.assumptions) != counts
    fit = fit_ensemble(forecasts[:-1], observed[observed["observation"] != 9], "listens+mean")
    CALLS.clear()
    if counts:
        assert fit.update(forecasts[-1:], observed).late_observations.empty
    else:
        with pytest.warns(InputWarning, match="too late"):
            assert fit.update(forecasts[-1:], observed).late_observations["observation"].tolist() == [9]
    assert [9] * counts == CALLS


def test_a_late_or_revised_figure_without_a_vintage_counts_from_the_next_round():
    forecasts, observed = panel(rounds=6)
    past, new = cut(forecasts, 4)
    date = observed["target_end_date"]
    first = observed[date != DATES[1]].assign(observation=observed["observation"] + 5 * (date == DATES[2]))
    vintages = [first.assign(as_of=date + WEEK), observed[date.isin(DATES[1:3])].assign(as_of=DATES[4])]
    vintages.append(observed[:1].assign(target_end_date=DATES[0] - WEEK, as_of=DATES[0]))
    made = fit_ensemble(past, first, "skill").predict(new, observed).to_frame()
    assert_close(made, expected(forecasts, pd.concat(vintages), "skill", 4))


@pytest.mark.slow
@pytest.mark.parametrize(
    "method", ["auto", "online", "skill+angular", "depth(window=3)", "stack(half_life=1)"]
)
def test_the_state_stops_growing(monkeypatch, method):
    monkeypatch.setattr(window, "REVISION_ROUNDS", 2)
    monkeypatch.setattr(saved_stream, "DATES_KEPT", 5)
    forecasts, observed = panel(rounds=40)
    known = [(cut(forecasts, n)[0], observed[observed["target_end_date"] < DATES[n]]) for n in (20, 40)]
    short, long = (len(freeze(fit_ensemble(*tables, method))) for tables in known)
    assert long < 1.05 * short


@pytest.mark.slow
def test_series_that_end_early_go_on_from_their_own_end():
    forecasts, observed = panel(rounds=8)
    ends = {"p0": DATES[3], "p1": DATES[7], "p2": DATES[5]}
    end, known = forecasts["location"].map(ends), observed["target_end_date"] < observed["location"].map(ends)
    past, new = forecasts[forecasts["reference_date"] < end], forecasts[forecasts["reference_date"] == end]
    fit = fit_ensemble(past, observed[known], "skill+mean")
    assert fit.weights.groupby("location")["reference_date"].max().to_dict() == {
        place: date - WEEK for place, date in ends.items()
    }
    made, later = fit.predict(new).to_frame(), fit.update(new)
    assert made.groupby("location")["reference_date"].max().to_dict() == ends
    assert later.weights.groupby("model_id")["weight"].mean().idxmax() == "good"
    # Their own outcomes, if they are given early, reach no forecast of them.
    first = "location == 'p0'"
    assert_frame_equal(fit.predict(new, observed).to_frame().query(first), made.query(first))
    with pytest.raises(InputError, match="already seen the outcome"):
        fit_ensemble(past, observed, "skill+mean").predict(new)


@pytest.mark.slow
@pytest.mark.parametrize("is_forecast", [True, False])
def test_a_named_series_may_join_numbered_ones(is_forecast):
    forecasts, observed = (
        table.replace({"location": {"p0": "101", "p1": "102"}}) for table in panel(rounds=6)
    )
    forecasts = forecasts[
        (forecasts["location"] != "p2") | (forecasts["reference_date"] >= DATES[3]) & is_forecast
    ]
    past, new = cut(forecasts, 3)
    numbered = [table[table["location"] != "p2"].astype({"location": int}) for table in (past, observed)]
    new = new if is_forecast else new.astype({"location": int})
    made = fit_ensemble(*numbered, "skill").predict(new, observed).to_frame()
    assert_allclose(made["value"], expected(forecasts, observed, "skill", 3)["value"], rtol=1e-9)


@pytest.mark.slow
def test_a_new_target_an_excluded_model_and_the_users_own_names():
    forecasts, observed = (
        pd.concat([table.assign(target=name) for name in "ab"]) for table in panel(rounds=5)
    )
    forecasts = forecasts[(forecasts["target"] == "a") | (forecasts["reference_date"] >= DATES[3])]
    forecasts = forecasts[(forecasts["model_id"] != "poor") | (forecasts["reference_date"] < DATES[3])]
    settings = {"exclude": "poor", "lag": "2D"}
    past, new = (table.rename(columns={"value": "guess"}) for table in cut(forecasts, 3))
    fit = fit_ensemble(past, observed, "skill", columns={"value": "guess"}, **settings)
    assert fit.left_out == {"poor": "excluded"}
    assert_close(fit.predict(new).to_frame(), expected(forecasts, observed, "skill", 3, **settings))


@pytest.mark.slow
@pytest.mark.parametrize("method", ["skill+mean", "online"])
def test_parametric_forecasts_keep_the_levels_of_quantiles_that_have_stopped(method):
    distributions, observed, _ = normals()
    early = cut(panel(rounds=5, noise={"early": 2})[0], 2)[0]
    for table in (distributions.to_frame(), pd.concat([distributions.to_frame(), early])):
        past, new = cut(table, 3)
        assert_close(
            fit_ensemble(past, observed, method).predict(new).to_frame(), expected(table, observed, method, 3)
        )


@pytest.mark.filterwarnings("ignore:With no column")
def test_a_forecast_of_one_step_takes_its_cutoff_from_the_observations():
    months = pd.date_range("2024-01-01", periods=6, freq="MS")
    table = pd.DataFrame({"unique_id": 7, "ds": months[1:], "cutoff": months[:-1], "y": np.arange(5.0)})
    table = table.assign(near=table["y"] + 1, far=table["y"] + 4)
    made = fit_ensemble(table[:-1], method="imse+mean").predict(table[-1:].drop(columns=["cutoff", "y"]))
    assert made.tasks["reference_date"].tolist() == [months[4]]
    assert_allclose(made.to_frame()["value"], 4 + (1 + 4 / 16) / (1 + 1 / 16))


class Tally:
    """As the manual has long shown it: it says nothing of how it is saved."""

    def __init__(self):
        self.seen = 0

    def weights(self, now):
        CALLS.append(now.round)
        self.seen = self.seen + np.bincount(now.current.model, minlength=len(now.models))
        return 1.0 + self.seen[now.current.model]


class Opaque(Tally):
    def __init__(self):
        self.seen, self.generator = 0, np.random.default_rng(0)


class Declared(Opaque):
    looks_back, model_axes = False, {"seen": 0}

    def get_state(self):
        return self.seen

    def set_state(self, state):
        self.seen = state


@pytest.mark.slow
@pytest.mark.parametrize(
    ("step", "joins", "called"),
    [(Tally, 0, [3]), (Tally, 3, [0, 1, 2, 3]), (Opaque, 0, [0, 1, 2, 3]), (Declared, 3, [3])],
)
def test_a_users_step_goes_on_or_is_replayed(tmp_path, step, joins, called):
    register_step("tally", step)
    forecasts, observed = panel(rounds=4)
    forecasts = forecasts[(forecasts["model_id"] != "good") | (forecasts["reference_date"] >= DATES[joins])]
    past, new = cut(forecasts, 3)
    fit_ensemble(past, observed, "tally+mean").save(tmp_path / "fit")
    CALLS.clear()
    made = load_fit(tmp_path / "fit").predict(new).to_frame()
    assert called == CALLS
    assert_close(made, expected(forecasts, observed, "tally+mean", 3))
