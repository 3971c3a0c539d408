"""The package can be extended as CONTRIBUTING.md says."""

import re

import numpy as np
import pandas as pd
import pytest

import densitystack as ds
from densitystack.distributions.families import FamilyDistribution
from densitystack.distributions.protocol import Joined
from densitystack.forecasts.output_types import OUTPUT_TYPES, OutputType
from densitystack.forecasts.parsing import layouts
from densitystack.forecasts.parsing.wide import Converted
from densitystack.scoring import metrics, scorers
from tests.support import ROOT


@pytest.fixture
def shown():
    page = (ROOT / "CONTRIBUTING.md").read_text(encoding="utf-8")
    namespace = {"np": np, "Converted": Converted}
    for block in re.findall(r"(?ms)^```py\n(.*?)^```", page):
        exec(block, namespace)
    return namespace


def test_a_new_metric_is_scored(shown, monkeypatch):
    monkeypatch.setattr(scorers.SampleScorer, "ae_mean", shown["ae_mean"], raising=False)
    monkeypatch.setitem(metrics.ON_REQUEST, "sample", (*metrics.ON_REQUEST["sample"], "ae_mean"))
    forecasts = ds.forecasts_from_draws({"a": [[1, 2, 6]]}, observations=[7])
    assert ds.score_forecasts(forecasts, metrics="ae_mean")["ae_mean"].item() == 4


def test_a_new_layout_is_read(shown, monkeypatch):
    monkeypatch.setattr(layouts, "CONVERTERS", (*layouts.CONVERTERS, shown["from_oracle"]))
    table = pd.DataFrame(
        {"sku": "x", "due": pd.date_range("2025-01-01", periods=3), "oracle_mean": [4, 5, 6]}
    )
    read = ds.read_forecasts(table).to_frame()
    assert read[["model_id", "horizon", "value"]].to_numpy().tolist() == [
        ["oracle", 1, 4],
        ["oracle", 2, 5],
        ["oracle", 3, 6],
    ]


class Range(OutputType):
    """An even distribution between the ids `low` and `high`."""

    is_distribution = True

    def validated(self, block, check):
        check.refuse(np.bool_(list(block.ids) != ["low", "high"]), "needs the ids low and high.")
        check.refuse(block.values[:, 0] >= block.values[:, 1], "has its low above its high.")
        return block

    def distribution(self, block, **interpolation):
        low, high = block.values.T
        return Joined([FamilyDistribution("uniform", {"loc": low, "scale": high - low})])

    def quantiles(self, block, levels):
        return self.distribution(block).ppf(levels[None])


def test_a_new_output_type_is_scored_and_converted(monkeypatch):
    monkeypatch.setitem(OUTPUT_TYPES, "range", Range("range"))
    monkeypatch.setitem(scorers.SCORERS, "range", scorers.ParametricScorer)
    monkeypatch.setitem(metrics.DEFAULTS, "range", ("crps", "bias", "ae_median"))
    table = pd.DataFrame({"output_type": "range", "output_type_id": ["low", "high"], "value": [0, 6]})
    table = table.assign(location="x", observation=3)
    assert ds.score_forecasts(table)["crps"].item() == pytest.approx(0.5)
    assert ds.convert_forecasts(table, "quantile", at=[0.25]).to_frame()["value"].item() == 1.5
