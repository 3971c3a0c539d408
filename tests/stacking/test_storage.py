import contextlib
import json
import random

import numpy as np
import pandas as pd
import pytest

from densitystack import InputError, density_stack, fit_from_json, fit_stack, load_fit, xgbstack
from densitystack.stacking.saved_format import checksum
from tests.support import REFERENCE

SAVED = REFERENCE / "saved_fits"
FITTERS = {
    "spline": lambda data: fit_stack(
        "a + b + c ~ s(week, k=4, period=52) + re(region) + noise", data, groups="season"
    ),
    "surface": lambda data: fit_stack(
        "a + b + c ~ te(week, I(noise^2), k=c(4, 3), bs=c('cc', 'cr')) + log(week + 9):region + poly(noise)",
        data,
        groups="season",
        ridge=1,
        smoothness=10,
    ),
    "varying": lambda data: fit_stack(
        "a + b + c ~ s(week, by=noise, bs='cc') + region",
        data,
        groups="season",
        knots={"week": [0, 5, 20, 30, 52]},
    ),
    "boost": lambda data: fit_stack(
        "a + b + c ~ week + region",
        data,
        groups="region",
        learner="boost",
        boost_params={"eta": 1, "max_depth": 1},
    ),
    "density_stack": lambda data: density_stack(
        "a + b + c ~ week + noise",
        data,
        smoothers=["smooth.spline", "lm"],
        df={"df": [3, 4]},
        cv_folds="season",
        tol=0.1,
    ),
    "xgbstack": lambda data: xgbstack(
        "a + b + c ~ week", data, max_depth=2, cv_params={"nrounds": [1, 2]}, cv_nfolds=2
    ),
}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore::densitystack.DifferenceNotice")
@pytest.mark.parametrize("kind", FITTERS)
def test_a_loaded_fit_is_the_same_fit(small, tmp_path, kind):
    small.loc[3, "a"] = -np.inf
    fit = FITTERS[kind](small)
    fit.save(tmp_path / "fit.json")
    loaded = load_fit(tmp_path / "fit.json")
    assert (type(loaded), loaded.log_likelihood) == (type(fit), fit.log_likelihood)
    assert loaded.weights(small).equals(fit.weights(small))
    assert loaded.cv_results.equals(fit.cv_results)
    assert str(loaded.summary(fit)) == str(fit.summary(fit))
    assert loaded.to_json() == fit.to_json()


@pytest.mark.parametrize("kind", FITTERS)
def test_fits_saved_in_each_format_still_give_their_weights(kind):
    assert json.loads((SAVED / f"{kind}.json").read_text())["version"] == {"surface": 2, "varying": 3}.get(
        kind, 1
    )
    expected = pd.read_csv(SAVED / "weights.csv").query("kind == @kind")
    weights = load_fit(SAVED / f"{kind}.json").weights(expected)
    pd.testing.assert_frame_equal(weights, expected[["a", "b", "c"]], rtol=0, atol=1e-12)


@pytest.mark.parametrize("kind", [kind for kind in FITTERS if kind != "varying"])
def test_an_earlier_files_log_scores_are_called_log_densities(kind):
    columns = json.loads((SAVED / f"{kind}.json").read_text())["fit"]["held_out"]["models"]
    models = load_fit(SAVED / f"{kind}.json").summary().models
    assert "log_score" not in models
    saved = next(column["values"] for column in columns if column["name"] == "log_score")
    assert models["log_density"].tolist() == [float(value) for value in saved]


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16"])
def test_saving_again_in_an_editor_does_no_harm(tmp_path, encoding):
    text = json.dumps(json.loads((SAVED / "spline.json").read_text()), indent=2, sort_keys=True)
    (tmp_path / "fit.json").write_text(text, encoding=encoding, newline="\r\n")
    assert load_fit(tmp_path / "fit.json").models == ("a", "b", "c")


@pytest.mark.parametrize(
    ("change", "message"),
    [
        (lambda text: text[:-50], "cut short"),
        (lambda text: "[" * 100_000, "not JSON"),
        (lambda text: "[1]", "not a saved fit"),
        (lambda text: text.replace('"version":1', '"version":4'), "newer.*Upgrade"),
        (lambda text: text.replace('"n_rows":', '"n_rows":1'), "changed since"),
        (lambda text: text.replace('"kind":"spline"', '"kind":"os.system"'), "damaged"),
    ],
)
def test_a_bad_file_is_named(tmp_path, change, message):
    (tmp_path / "bad.json").write_text(change((SAVED / "spline.json").read_text()))
    with pytest.raises(InputError, match=f"bad.json .*{message}"):
        load_fit(tmp_path / "bad.json")


def test_a_missing_file_is_named(tmp_path):
    with pytest.raises(InputError, match=r"none\.json"):
        load_fit(tmp_path / "none.json")


def mutate(node, generator):
    key = generator.choice(list(node) if isinstance(node, dict) else range(len(node)))
    if isinstance(node[key], dict | list) and node[key] and generator.random() < 0.85:
        mutate(node[key], generator)
    elif generator.random() < 0.2:
        del node[key]
    else:
        node[key] = generator.choice(
            [None, True, -1, 0, 2, 10**9, 10**400, 0.5, 1e308, "nan", "inf", "x", "", [], {}]
        )


@pytest.mark.slow
@pytest.mark.parametrize("kind", FITTERS)
def test_a_changed_file_with_a_valid_checksum_gives_a_fit_or_an_input_error(kind):
    generator, text, new = (
        random.Random(0),
        (SAVED / f"{kind}.json").read_text(),
        pd.read_csv(SAVED / "weights.csv"),
    )
    for _ in range(80):
        saved = json.loads(text)
        mutate(saved["fit"], generator)
        with contextlib.suppress(InputError), np.errstate(all="ignore"):
            fit = fit_from_json(json.dumps(saved | {"sha256": checksum(saved["fit"])}))
            assert fit.weights(new).shape == (len(new), len(fit.models))
