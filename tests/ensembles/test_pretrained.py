"""The pretrained member: with a stand-in whose answers are known, and with a small real model."""

import json
import shutil
import subprocess
import sys
from importlib.util import find_spec
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

import densitystack as ds
from densitystack.ensembles.engine.stream import Stream
from densitystack.ensembles.members import chronos
from densitystack.hub.job.records import recent_importance
from tests.ensembles.test_auto_trust import WEEKS, weak_hub
from tests.ensembles.test_baseline import WALK, like, observed, values
from tests.ensembles.test_members import WithMembers
from tests.hub.test_week import hub  # noqa: F401
from tests.support import require

TINY = "amazon/chronos-bolt-tiny"
DECILES = np.arange(1, 10) / 10

ds.register_step("last_member", WithMembers)


@pytest.fixture(autouse=True)
def cache(tmp_path, monkeypatch):
    monkeypatch.setenv("DENSITYSTACK_CACHE", str(tmp_path / "cache"))
    return tmp_path / "cache"


@pytest.fixture
def model(tmp_path, monkeypatch):
    """A folder whose model says that step k is normal about the last value, with a deviation of k / 100."""
    folder, shown = tmp_path / "my model", []
    folder.mkdir()
    (folder / "config.json").write_text("{}")
    (folder / "model.safetensors").write_text("first")

    def predict(context, steps):
        shown.append(context)
        spread = np.outer(np.arange(1, steps + 1), norm.ppf(DECILES)) / 100
        return DECILES, (context[:, -1, None, None] + spread).astype("f4")

    monkeypatch.setattr(chronos, "find_spec", bool)
    monkeypatch.setattr(chronos, "_load", lambda model, revision: SimpleNamespace(predict=predict))
    return SimpleNamespace(name=str(folder), folder=folder, shown=shown)


def test_any_level_is_read_off_the_normal_scores_on_the_scale_that_it_saw(model):
    levels = [0.01, 0.1, 0.33, 0.5, 0.975]
    spread = np.outer([1, 3], norm.ppf(levels)) / 100
    made = values(observed(WALK), like(60, [60, 62], ids=levels), model.name)
    np.testing.assert_allclose(made, (WALK[-1] ** 0.25 + WALK.max() ** 0.25 * spread) ** 4, rtol=1e-5)
    signed = (WALK - 200) * 1e100
    made = values(observed(signed), like(60, [60, 62], ids=levels), model.name)
    np.testing.assert_allclose(made, signed[-1] - signed.min() * spread, rtol=1e-5)


def test_counts_stay_at_or_above_zero(model):
    made = values(observed(np.arange(60) % 59), like(60, [60]), model.name)
    assert made[0, :3].tolist() == [0, 0, 0] and made[0, 4] > 0


def test_it_is_shown_only_what_was_known_and_in_batches(model):
    places = [str(n) for n in range(101)]
    table = pd.concat(
        [observed(WALK[: 48 if place == "0" else 60]).assign(location=place) for place in places]
    )
    form = pd.concat([like(50, [50]).assign(location=place) for place in places])
    made = values(table, form, model.name)
    assert [context.shape for context in model.shown] == [(51, 50), (50, 50)]
    np.testing.assert_allclose(model.shown[1][0], (WALK[:50] / WALK[:50].max()) ** 0.25, rtol=1e-6)
    # The series that is two steps behind is forecast three steps on from its own last value.
    upper = (WALK[47] ** 0.25 + WALK[:48].max() ** 0.25 * 0.03 * norm.ppf(0.95)) ** 4
    np.testing.assert_allclose(made[0, [2, 4]], [WALK[47], upper], rtol=1e-5)


@pytest.mark.slow
def test_the_newest_value_is_moved_by_its_usual_revision(model):
    times = np.arange(60)
    first, final = (observed(np.full(60, y)).assign(as_of=times + late) for y, late in ((80, 1), (100, 2)))
    form = pd.concat([like(now, [now]) for now in range(20, 60)])
    medians = values(pd.concat([first, final]), form, model.name)[:, 2]
    assert medians[0] == pytest.approx(80) and medians[-1] == pytest.approx(100, abs=1)


def test_a_round_is_computed_once_for_each_revision_and_input(model):
    form = pd.concat([like(50, [50]), like(55, [55])])
    first = values(observed(WALK), form, model.name)
    assert (values(observed(WALK), form, model.name) == first).all() and len(model.shown) == 2
    values(observed(WALK + 0.01 * (np.arange(60) == 52)), form, model.name)
    assert len(model.shown) == 3
    (model.folder / "model.safetensors").write_text("second")
    values(observed(WALK), form, model.name)
    assert len(model.shown) == 5


@pytest.mark.parametrize(
    "damage", [lambda data: b"", lambda data: data[:-40], lambda data: data[:600] + b"\0\0\0\0" + data[604:]]
)
def test_a_damaged_entry_is_made_again(model, cache, damage):
    first = values(observed(WALK), like(50, [50]), model.name)
    (entry,) = cache.rglob("*.npz")
    whole = entry.read_bytes()
    entry.write_bytes(damage(whole))
    for _ in range(2):
        assert (values(observed(WALK), like(50, [50]), model.name) == first).all()
        assert len(model.shown) == 2


def test_a_cache_that_cannot_be_written_costs_only_time(model, cache):
    cache.write_text("a file")
    with pytest.warns(ds.InputWarning, match="DENSITYSTACK_CACHE"):
        assert values(observed(WALK), like(50, [50]), model.name)[0, 2] == pytest.approx(WALK[49])


def test_without_the_extra_it_is_refused_even_if_all_is_cached(model, monkeypatch):
    values(observed(WALK), like(50, [50]), model.name)
    monkeypatch.setattr(chronos, "find_spec", lambda name: None)
    with pytest.raises(ds.InputError, match="pip install chronos-forecasting"):
        values(observed(WALK), like(50, [50]), model.name)


def test_a_folder_that_is_not_there_is_named(model):
    with pytest.raises(ds.InputError, match=r"no pretrained model in .*absent"):
        values(observed(WALK), like(50, [50]), str(model.folder / "absent"))


@pytest.mark.slow
def test_a_hubs_account_has_the_revision(model, hub, tmp_path):  # noqa: F811
    method = f"last_member(pretrained={model.name!r})"
    week = ds.hub_ensemble(hub, target="hosp", output_type="quantile", method=method, importance=False)
    week.write(tmp_path / "out.csv")
    revision = chronos.find_revision(model.name)
    (target,) = json.loads((tmp_path / "out-account.json").read_text())["targets"]
    assert (target["pretrained_model"], target["pretrained_revision"]) == (model.name, revision)
    assert f"revision {revision}" in (tmp_path / "out-account.html").read_text()


def first_reported_as(final, factor, is_wrong):
    first = final.assign(observation=final["observation"].mask(is_wrong, factor * final["observation"]))
    return pd.concat([first, final[is_wrong].assign(as_of=final["as_of"] + pd.Timedelta(days=7))])


def accounts_importance(forecasts, table, method):
    pool, observations = ds.read_forecasts(forecasts), ds.read_observations(table)
    stream, rules = Stream(pool, observations, None), SimpleNamespace(method=method, lag=None)
    return recent_importance(pool, stream.at(len(stream) - 1), observations, rules, None)


@pytest.mark.slow
def test_the_accounts_importance_asks_the_model_nothing_new(model):
    forecasts, final = weak_hub(range(66, 80))
    table = first_reported_as(final, 0.9, final["observation"] > 0)
    method = f"auto(pretrained={model.name!r})"
    # One model alone has a series, so that the others' pool has other tasks.
    forecasts = forecasts.query("location != 'p0' or model_id == 'a'")
    ds.ensemble_forecasts(forecasts, table, method)
    assert len(model.shown) == 14
    assert accounts_importance(forecasts, table, method).notna().sum() == 3
    assert len(model.shown) == 14


@pytest.mark.slow
@pytest.mark.parametrize("output_type", ["quantile", "mean"])
def test_the_accounts_importance_is_that_of_backtests_on_what_each_round_knew(model, output_type):
    forecasts, final = weak_hub(range(66, 74))
    if output_type == "mean":
        forecasts = forecasts.query("output_type_id == 0.5").assign(output_type="mean", output_type_id=np.nan)
    table = first_reported_as(final, 0.9, final["observation"] > 0)
    method = f"auto(pretrained={model.name!r})"
    known = table[table["as_of"] <= WEEKS[73]]
    expected = ds.model_importance(forecasts, known, method, start=WEEKS[69], end=WEEKS[72])
    made = accounts_importance(forecasts, table, method)
    assert made.to_dict() == pytest.approx(expected.set_index("model_id")["importance"].to_dict(), rel=1e-9)


@pytest.mark.slow
@pytest.mark.parametrize("name", ["empirical", "pretrained"])
def test_the_baseline_command_takes_any_forecaster(model, hub, command, tmp_path, name):  # noqa: F811
    chosen = model.name if name == "pretrained" else name
    assert command("baseline", hub, "--model", chosen, "--out", tmp_path / "out.csv").status == 0
    made = pd.read_csv(tmp_path / "out.csv", dtype=str).query(
        "location == 'US' and output_type == 'quantile'"
    )
    medians = made.query("output_type_id == '0.5'")["value"].astype(float)
    assert medians.tolist() == pytest.approx([530 if name == "empirical" else 575] * 2, abs=0.01)


@pytest.fixture
def extra():
    require(find_spec("chronos"), "the extra `pretrained` is not installed")


def test_a_model_that_the_hub_lacks_is_named(extra, monkeypatch):
    def refuse(*arguments, **settings):
        raise OSError("404")

    monkeypatch.setattr("huggingface_hub.hf_hub_download", refuse)
    with pytest.raises(ds.InputError, match=r"'nobody/nothing' is no folder.*404"):
        values(observed(WALK), like(50, [50]), "nobody/nothing")


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:No outcome")
def test_a_real_model_by_name_from_a_folder_and_from_the_cache(extra, tmp_path):
    import torch
    from chronos import BaseChronosPipeline
    from huggingface_hub import snapshot_download

    series = 50 + 20 * np.sin(2 * np.pi * np.arange(124) / 12)
    table, form = observed(series[:120]), like(120, range(120, 124), ids=DECILES)
    result = ds.backtest(form.assign(value=50.0), table, f"last_member(pretrained={TINY!r})+mean")
    made = result.forecasts.blocks[0].values
    np.testing.assert_allclose(made[:, 4], series[120:], atol=5)
    folder = snapshot_download(TINY, allow_patterns=["*.json", "*.safetensors"])
    assert folder.endswith(result.details["pretrained_revision"].iloc[0])
    direct = BaseChronosPipeline.from_pretrained(folder).predict(
        torch.tensor(series[:120] ** 0.25).float(), 4
    )
    np.testing.assert_allclose(made, np.sort(direct[0].numpy().T, axis=1) ** 4, rtol=1e-3)
    copy = shutil.copytree(folder, tmp_path / "copy")
    np.testing.assert_allclose(values(table, form, str(copy)), made, rtol=1e-6)

    table.to_parquet(tmp_path / "table.parquet")
    form.to_parquet(tmp_path / "form.parquet")
    warm = (
        "import sys, pandas, densitystack; *files, model = sys.argv[1:];"
        "densitystack.baseline_forecasts(*map(pandas.read_parquet, files), model);"
        "assert not {'torch', 'chronos'} & set(sys.modules)"
    )
    files = [tmp_path / "table.parquet", tmp_path / "form.parquet"]
    subprocess.run([sys.executable, "-c", warm, *files, TINY], check=True)


@pytest.mark.slow
def test_a_first_report_that_is_tenfold_does_not_carry_the_ensemble_off(extra):
    forecasts, final = weak_hub(range(66, 84))
    is_wrong = (final["location"] == "p0") & (final["target_end_date"] == WEEKS[78])
    table, method = first_reported_as(final, 10, is_wrong), f"auto(pretrained={TINY!r})"
    scores = ds.backtest(forecasts, table, [method, "median"], start=WEEKS[79]).scores
    losses = scores.query("location == 'p0'").pivot_table("wis", "reference_date", "model_id")
    assert losses[method][:2].sum() / losses["median"][:2].sum() < 1.15
    # The member is trusted again from here on, and still expects some of the revision to recur.
    assert (losses[method][2:] < losses["median"][2:]).all()


@pytest.mark.slow
def test_chronos_2_gets_the_series_as_one_input(extra, tmp_path):
    """With random weights, since the real ones are large."""
    import torch
    from chronos.chronos2 import Chronos2CoreConfig, Chronos2Model, Chronos2Pipeline

    patches = dict.fromkeys(["input_patch_size", "input_patch_stride", "output_patch_size"], 16)
    settings = {
        "context_length": 256,
        "quantiles": DECILES.round(1).tolist(),
        "use_reg_token": True,
        **patches,
    }
    config = Chronos2CoreConfig(d_model=16, d_kv=4, d_ff=16, num_layers=1, num_heads=2)
    config.chronos_config, config.chronos_pipeline_class = settings, "Chronos2Pipeline"
    torch.manual_seed(0)
    Chronos2Model(config).save_pretrained(tmp_path / "random")
    both = np.array([WALK - 200, WALK[::-1] * 2 - 300])
    table = pd.concat([observed(row).assign(location=place) for place, row in zip("ab", both, strict=True)])
    form = pd.concat([like(60, [61], ids=DECILES).assign(location=place) for place in "ab"])
    direct = Chronos2Pipeline.from_pretrained(tmp_path / "random").predict(both[None], 16)[0][:, :, 1]
    np.testing.assert_allclose(values(table, form, str(tmp_path / "random")), np.sort(direct), rtol=1e-4)


@pytest.mark.slow
def test_a_saved_fit_keeps_the_calendar_the_revisions_and_the_model(model, tmp_path):
    times = pd.bdate_range("2024-01-01", periods=62)
    first, final = (
        observed(WALK * share, times).assign(as_of=times[late : 60 + late])
        for share, late in ((0.8, 1), (1, 2))
    )
    table = pd.concat([first, final])
    form = pd.concat([like(times[now], [times[now]]) for now in range(52, 57)]).assign(value=100.0)
    method = f"last_member(pretrained={model.name!r})+mean"
    expected = ds.ensemble_forecasts(form, table, method).blocks[0].values
    ds.fit_ensemble(form[:-5], table[table["as_of"] <= times[55]], method).save(tmp_path / "fit")
    made = ds.load_fit(tmp_path / "fit").predict(form[-5:], table)
    np.testing.assert_array_equal(made.blocks[0].values, expected)


def test_a_folder_whose_model_has_changed_does_not_go_on(model, extra):
    revision = chronos.find_revision(model.name)
    assert chronos._weights_folder(model.name, revision) == model.name
    (model.folder / "model.safetensors").write_text("second")
    with pytest.raises(ds.InputError, match="has changed since the earlier rounds"):
        chronos._weights_folder(model.name, revision)
