"""Threshold-weighted scores of forecasts, in a table or as distributions."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from densitystack.calibration.cases import PARAMETERS, Cases, as_cases
from densitystack.calibration.thresholds import QUANTILE, THRESHOLD, resolve_thresholds
from densitystack.core.arguments import Columns, Names
from densitystack.core.arrays import Floats
from densitystack.core.docstrings import documented
from densitystack.core.parallel import for_each_slice
from densitystack.distributions.from_quantiles import INTERPOLATION_ENTRIES
from densitystack.forecasts import names
from densitystack.scoring.rules.parametric import distribution_crps
from densitystack.scoring.rules.threshold_weighted import (
    threshold_weighted_crps,
    threshold_weighted_quantile_scores,
)

_FORECASTS_AT_ONCE = 10_000


@documented(PARAMETERS, INTERPOLATION_ENTRIES)
def score_tails(
    forecasts: Any,
    observations: Any = None,
    *,
    threshold: Any = None,
    threshold_quantile: float | Sequence[float] | None = None,
    interior: str = "linear",
    tails: str = "normal",
    lower: float | None = None,
    output_type: str | None = None,
    columns: Columns | None = None,
    series: Names | None = None,
    n_jobs: int | None = None,
) -> pd.DataFrame:
    """Score what each forecast says above a threshold t, with a row for each forecast and threshold.

    `twcrps` is the integral over x > t of (F(x) - 1{y <= x})^2, and for ordered categories the part of the
    ranked probability score above t. `twwis` is the weighted interval score of max(q, t) against max(y, t).
    Both are proper, which a score taken only over the extreme outcomes is not.

    Parameters
    ----------
    {forecasts}
    {observations}
    {threshold}
    {threshold_quantile}
    {interior}
    {tails}
    {lower}
    {output_type}
    {columns}
    {series}
    {n_jobs}

    Returns
    -------
    DataFrame
        The model and task, the `threshold`, the `observation`, `twcrps`, and for quantiles `twwis`.

    See Also
    --------
    tail_calibration : Shows how a model's tail is wrong.
    score_forecasts : For the whole distribution.

    References
    ----------
    Gneiting and Ranjan (2011), "Comparing density forecasts using threshold- and quantile-weighted scoring
    rules".

    Examples
    --------
    >>> table = pd.DataFrame({"model_id": "a", "location": "x", "output_type": "quantile",
    ...                       "output_type_id": [0.25, 0.75], "value": [1, 3], "observation": 5})
    >>> score_tails(table, threshold=2)["twwis"].item()
    2.25
    """
    interpolation: dict[str, Any] = {"interior": interior, "tails": tails, "lower": lower}
    choice: dict[str, Any] = {"output_type": output_type, "columns": columns, "series": series}
    parts = []
    for cases in as_cases(forecasts, observations, by=None, counts=False, **choice, **interpolation):
        for each in resolve_thresholds(cases, threshold, threshold_quantile):
            described = {QUANTILE: each.labels[QUANTILE]} if QUANTILE in each.labels else {}
            described |= {THRESHOLD: each.values, names.OBSERVATION: cases.observed}
            scores = _scores(cases, each.values, n_jobs)
            parts.append(cases.to_frame().assign(**described, **scores)[cases.seen])
    return pd.concat(parts, ignore_index=True)


def _scores(cases: Cases, threshold: Floats, n_jobs: int | None) -> dict[str, Floats]:
    observed, forecasts, block = np.nan_to_num(cases.observed), cases.predictive, cases.quantiles
    if block is None:
        return {"twcrps": distribution_crps(forecasts, observed, threshold)}
    crps, wis = np.empty((2, len(cases)))

    def fill(rows: slice) -> None:
        arrays = (block.ids, block.values[rows], observed[rows], threshold[rows])
        crps[rows] = threshold_weighted_crps(*arrays, **cases.interpolation)
        wis[rows] = np.nanmean(threshold_weighted_quantile_scores(*arrays), axis=1)

    for_each_slice(fill, len(cases), size=_FORECASTS_AT_ONCE, n_jobs=n_jobs)
    return {"twcrps": crps, "twwis": wis}
