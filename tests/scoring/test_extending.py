import re
from unittest.mock import patch

import pytest

import densitystack as ds
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.scoring import metrics, scorers
from tests.support import ROOT


@pytest.mark.slow
def test_the_manuals_new_metric_and_output_type_work():
    page = (ROOT / "docs" / "extending.md").read_text(encoding="utf-8")
    namespace = {"__name__": "__main__"}
    with (
        patch.dict(OUTPUT_TYPES),
        patch.dict(scorers.SCORERS),
        patch.dict(metrics.DEFAULTS),
        patch.dict(metrics.ON_REQUEST),
        patch.object(scorers.SampleScorer, "ae_mean", create=True),
    ):
        for block in re.findall(r"(?ms)^```py\n(.*?)^```", page):
            exec(block, namespace)
        assert ds.read_forecasts(namespace["table"]).output_types == ("range",)
