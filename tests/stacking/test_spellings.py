"""Tables of scores as people save them."""

import numpy as np
import pandas as pd
import pytest

from densitystack import InputError, fit_stack, load_fit

ROWS = [("NA", -0.2, -1.3), ("EMEA", -2.3, -0.4), ("NA", -0.1, -0.9)] * 3


def weights_from(command, folder, text, formula="a + b ~ C(region) + level"):
    (folder / "scores.csv").write_text(text, encoding="utf-8")
    finished = command(
        "stack", folder / "scores.csv", "--formula", formula, "--ridge", 1, "--out", folder / "out"
    )
    assert finished.status == 0 and "Warning" not in finished.err
    return pd.read_csv(folder / "out/weights.csv", keep_default_na=False)


@pytest.mark.slow
def test_na_is_a_region_and_headers_match_in_any_case(command, tmp_path):
    rows = "".join(f"{region},{1000 + 250 * row},{a},{b}\n" for row, (region, a, b) in enumerate(ROWS))
    clean = weights_from(command, tmp_path, "region,level,a,b\n" + rows)
    assert load_fit(tmp_path / "out/fit.json").inputs[0].levels == ("EMEA", "NA")
    assert (clean["a"] > 0.5).tolist() == (clean["region"] == "NA").tolist()
    german = "REGION;Level;A;B\n" + rows.replace(",", ";").replace(".", ",").replace(";1250;", ";1.250;")
    assert weights_from(command, tmp_path, german).equals(clean)
    for content, rows in (("Region,LEVEL\nNA,1000\n", 1), ("region,level\n", 0)):
        (tmp_path / "new.csv").write_text(content)
        finished = command(
            "predict", tmp_path / "out/fit.json", tmp_path / "new.csv", "--out", tmp_path / "w.csv"
        )
        assert finished.status == 0 and "Warning" not in finished.err
        assert pd.read_csv(tmp_path / "w.csv")["a"].tolist() == clean["a"].tolist()[:rows]


@pytest.mark.parametrize("spelling", ["North", "north.", " north"])
def test_a_label_spelled_in_two_ways_is_refused(small, spelling):
    small.loc[99, "region"] = spelling
    for terms, groups in (("region", None), ("1", "region")):
        with pytest.raises(InputError, match=f"both 'north' and '{spelling}'"):
            fit_stack(f"a + b ~ {terms}", small, ridge=1, groups=groups)


@pytest.mark.filterwarnings("error::densitystack.InputWarning")
def test_a_level_in_another_spelling_is_that_level(small):
    small["code"] = np.where(small["week"] > 26, "01", "10")
    fit = fit_stack("a + b ~ region + C(code)", small, ridge=1)
    saved = small.assign(region=small["region"].str.upper() + " ", code=small["code"].astype(int))
    assert fit.weights(saved).equals(fit.fitted())


def test_dates_are_drawn_as_dates_and_serial_numbers_are_refused(small):
    small["day"] = pd.date_range("2024-01-01", periods=100)
    fit = fit_stack("a + b ~ day", small, ridge=1)
    assert fit.plot().axes[0].lines[0].get_xdata()[0] == np.datetime64("2024-01-01")
    with pytest.raises(InputError, match=r"held dates in training.*45292"):
        fit.weights({"day": [45292]})
    with pytest.raises(InputError, match=r"held numbers in training.*2024-01-01"):
        fit_stack("a + b ~ week", small, ridge=1).weights({"week": small["day"]})
