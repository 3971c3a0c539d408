"""The forecasts from a series' own past that any ensemble should beat."""

import warnings
from collections.abc import Collection
from contextlib import suppress

import pandas as pd

from densitystack.core.errors import InputError, InputWarning
from densitystack.ensembles.engine.protocol import BUILTIN_PREFIX
from densitystack.ensembles.members.baseline import baseline_forecasts
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import Observations
from densitystack.scoring.score import score_forecasts

SIMPLE_BENCHMARKS = {BUILTIN_PREFIX + model: model for model in ("flat", "empirical", "ar")}


def simple_benchmark_scores(
    like: Forecasts, observations: Observations, lag: Lag, taken: Collection[str]
) -> dict[str, pd.DataFrame]:
    """Of each that can be made and whose name is not `taken`, on such tasks of `like` as it can forecast."""
    like = like.with_blocks(block for block in like.blocks if block.kind.holds_values)
    tables = {}
    for name, model in SIMPLE_BENCHMARKS.items():
        if len(like) and name not in taken:
            # Nobody asked for these, so a short history is no error. A summary's `n` shows what they lack.
            with warnings.catch_warnings(action="ignore", category=InputWarning), suppress(InputError):
                made = baseline_forecasts(observations, like, model, lag=lag)
                tables[name] = score_forecasts(made, observations)
    return tables
