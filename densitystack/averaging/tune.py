"""How well each angle or focal point would have done on a set of forecasts."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from densitystack.averaging.candidates import (
    Candidates,
    FocalGrid,
    RelativeAngles,
    first_least,
    mean_quantile_scores,
)
from densitystack.averaging.members import Members
from densitystack.averaging.quantiles import polylines_of
from densitystack.averaging.settings import PARAMETERS, Averaging
from densitystack.averaging.weights import Weights, row_weights, weight_table
from densitystack.core.arguments import as_list
from densitystack.core.arrays import Floats
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, warn
from densitystack.core.limits import check_limit
from densitystack.core.parallel import for_each_slice
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import first_rows, group_numbers
from densitystack.forecasts.observations import Observations

if TYPE_CHECKING:
    from matplotlib.figure import Figure

_QUANTILES_A_SLICE = 500_000


@dataclass(frozen=True, eq=False, repr=False)
class AverageTuning:
    """`losses` has a row for each group and candidate, and `best` the one of each group with the least `mqs`.

    A candidate is a `relative_angle`, or a focal point's `p` and `y`. `admissible` is the share of the
    group's `n` tasks in which it is; in the others its loss is imputed.
    """

    method: str
    by: tuple[str, ...]
    losses: pd.DataFrame
    best: pd.DataFrame

    def __repr__(self) -> str:
        return f"<AverageTuning: {self.method}, {self.best['n'].sum():,} tasks in {len(self.best):,} groups>"

    def plot(self) -> "Figure":
        """The loss against the angle, or on the grid of focal points, for each of the first groups."""
        from densitystack.report.plots.averaging import plot_tuning

        return plot_tuning(self)


@documented(PARAMETERS)
def tune_averaging(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None = None,
    method: str = "radial",
    *,
    by: str | Sequence[str] = (),
    weights: Weights = None,
    trim: float = 0,
    n_jobs: int | None = None,
    columns: Mapping[str, str] | None = None,
    series: Sequence[str] | None = None,
) -> AverageTuning:
    """Score every angle or focal point on all the data.

    The loss is the mean quantile score, MQS = mean over tasks and levels p of 2 (1{y < q_p} - p)(q_p - y).
    An inadmissible point takes the mean loss of its projections on the grid's bottom and right edges. These
    losses are in sample: `backtest` tunes on the past alone.

    Parameters
    ----------
    {forecasts}
    {observations}
    method : str
        "angular" for the 101 whole relative angles, or "radial" for the 11 by 11 focal points.
    by : str or list of str
        Task columns, each group of which is tuned apart.
    {weights}
    {trim}
    {n_jobs}
    {columns}
    {series}

    Returns
    -------
    AverageTuning

    See Also
    --------
    backtest : To judge the choice on rounds that it has not seen.
    combine_forecasts : Uses the angle or focal point.

    Notes
    -----
    Candidates are compared with linear, bounded members. Ties go to the most vertical angle, or to the lowest
    and then leftmost point. In a backtest, a group with no known outcome is vertical, and so are samples.
    There, `by=horizon` pools the series, where large ones count most, and `by=()` pools all tasks. With a
    weighter, past tasks keep the weights that they had.

    References
    ----------
    Yu, Taylor and Meng, "Quantile-adaptive probabilistic forecast combining", section 5.5.

    Examples
    --------
    >>> table = pd.DataFrame({
    ...     "model_id": list("aaabbb"), "location": "US", "output_type": "quantile", "observation": 4,
    ...     "output_type_id": [0.25, 0.5, 0.75] * 2, "value": [1, 2, 3, 3, 6, 9],
    ... })
    >>> tune_averaging(table, method="angular").best.round(3)
       relative_angle    mqs  admissible  n
    0             0.0  0.667         1.0  1
    """
    check_choice("method", method, ("angular", "radial"))
    candidates: Candidates = RelativeAngles() if method == "angular" else FocalGrid()
    settings = Averaging("vertical", trim=trim)
    forecasts, observations = as_pair(forecasts, observations, columns=columns, series=series)
    keys = forecasts.task_columns(as_list(by))
    block, observed = forecasts.aligned("quantile"), observations.match(forecasts.tasks)
    if not (known := ~np.isnan(observed[block.task])).any():
        raise InputError("None of the quantile forecasts has an observation. Check the dates and locations.")
    if not known.all():
        warn(f"Tasks without an observation are left out: {np.isnan(observed[block.tasks]).sum():,}.")
    block = block.take(known)
    shares = row_weights(forecasts, block, weight_table(forecasts, weights))
    members = Members.weighted(block, shares).trimmed(settings.trim)
    losses = _losses(members, candidates, settings, observed[block.tasks], n_jobs)
    return _summarise(method, candidates, losses, forecasts.tasks[keys].take(block.tasks))


def _losses(
    members: Members, candidates: Candidates, settings: Averaging, observed: Floats, n_jobs: int | None
) -> Floats:
    levels, count = members.block.ids, len(candidates.settings)
    check_limit("cells in one array", len(observed) * count)
    losses = np.empty((len(observed), count))

    def fill(part: slice) -> None:
        batch = members.of_tasks(part)
        quantiles = candidates.quantiles(polylines_of(batch, settings), levels)
        losses[part] = mean_quantile_scores(quantiles, levels, batch.levels_given(), observed[part])

    for_each_slice(fill, len(observed), size=_QUANTILES_A_SLICE // (count * len(levels)), n_jobs=n_jobs)
    return losses


def _summarise(method: str, candidates: Candidates, losses: Floats, keys: pd.DataFrame) -> AverageTuning:
    group = group_numbers(keys)
    mqs, admissible = (
        pd.DataFrame(each).groupby(group).mean().to_numpy()
        for each in (candidates.impute(losses), ~np.isnan(losses))
    )
    groups, count = mqs.shape
    table = keys.take(np.repeat(first_rows(group), count)).reset_index(drop=True)
    for name, values in candidates.coordinates.items():
        table[name] = np.tile(values, groups)
    table = table.assign(
        mqs=mqs.ravel(), admissible=admissible.ravel(), n=np.repeat(np.bincount(group), count)
    )
    best = table.take(count * np.arange(groups) + first_least(mqs)).reset_index(drop=True)
    return AverageTuning(method, tuple(keys.columns), table, best)
