"""Ensembles made round by round, from what was known at each."""

from collections.abc import Sequence
from typing import Any

import pandas as pd

from densitystack.core.docstrings import documented
from densitystack.core.files import PathLike
from densitystack.core.parallel import Progress
from densitystack.ensembles.backtest_result import BacktestResult, collect_result, with_lag
from densitystack.ensembles.engine.membership import Patterns, choose_members
from densitystack.ensembles.engine.method import parse_method
from densitystack.ensembles.engine.plan import PARAMETERS, as_inputs, as_methods, plan_runs
from densitystack.ensembles.engine.schedule import finish_runs
from densitystack.ensembles.engine.stream import is_latest
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import reference_dates
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.teams import is_of_a_hub


@documented(PARAMETERS)
def backtest(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None = None,
    methods: str | Sequence[str] = "auto",
    *,
    start: Any = None,
    end: Any = None,
    lag: Lag = None,
    include: Patterns = None,
    exclude: Patterns = None,
    members: pd.DataFrame | None = None,
    benchmarks: Patterns = None,
    checkpoint: PathLike | None = None,
    n_jobs: int | None = None,
    progress: Progress | None = None,
    columns: dict[str, str] | None = None,
    series: Sequence[str] | None = None,
) -> BacktestResult:
    """Make each method's ensemble at every reference date from `start` to `end`, and score it.

    At a date t, a method sees the forecasts made up to t, and the latest vintage with `as_of <= t`, or
    without vintages the observations with `target_end_date <= t - lag`. Scores use the final observations.
    This is Dawid's (1984) prequential evaluation.

    Parameters
    ----------
    {forecasts}
    {observations}
    {methods}
    {start}
    {end}
    {lag}
    {include}
    {exclude}
    {members}
    {benchmarks}
    checkpoint : path, optional
        A folder in which finished rounds are kept. A rerun goes on from them, with new rounds too.
    {n_jobs}
    {progress}
    {columns}
    {series}

    Returns
    -------
    BacktestResult
        With `forecasts`, `weights`, `scores`, `details` and `summary()`.

    Examples
    --------
    >>> table = pd.DataFrame({
    ...     "reference_date": [1, 2, 3] * 2, "target_end_date": [1, 2, 3] * 2,
    ...     "model_id": list("aaabbb"), "output_type": "mean", "value": [1, 2, 3, 3, 4, 9],
    ...     "observation": [1, 2, 3] * 2,
    ... })
    >>> backtest(table, methods=["mean"], start=2).forecasts.to_frame()["value"].tolist()
    [3.0, 6.0]
    """
    forecasts, observations = as_inputs(forecasts, observations, columns, series)
    texts = as_methods(methods)
    membership = choose_members(
        forecasts, include=include, exclude=exclude, members=members, benchmarks=benchmarks
    )
    runs = plan_runs(membership, observations, texts, lag, start, end)
    outputs = finish_runs(runs, checkpoint, n_jobs, progress)
    return with_lag(collect_result(outputs, texts, membership, observations), lag)


@documented(PARAMETERS)
def ensemble_forecasts(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None = None,
    method: str = "auto",
    *,
    date: Any = None,
    lag: Lag = None,
    include: Patterns = None,
    exclude: Patterns = None,
    members: pd.DataFrame | None = None,
    checkpoint: PathLike | None = None,
    n_jobs: int | None = None,
    columns: dict[str, str] | None = None,
    series: Sequence[str] | None = None,
) -> Forecasts:
    """The ensemble of each series' latest forecasts, or of the round at `date`, as `backtest` gives it.

    Earlier rounds and the observations known by then train the method. Series may end on different dates.
    Of a hub, only the latest round is made.

    Parameters
    ----------
    {forecasts}
    {observations}
    {method}
    date : date, optional
        The reference date to forecast at.
    {lag}
    {include}
    {exclude}
    {members}
    checkpoint : path, optional
        A folder in which the method's state is kept, so that a rerun on the same history and more only does
        the new rounds.
    {n_jobs}
    {columns}
    {series}

    Returns
    -------
    Forecasts
        With the method as written for `model_id`.

    See Also
    --------
    fit_ensemble : Keeps what was learned, so that a later round needs no history.

    Examples
    --------
    >>> table = pd.DataFrame({
    ...     "reference_date": [1, 2] * 3, "target_end_date": [1, 2] * 3, "model_id": list("aabbcc"),
    ...     "output_type": "median", "value": [1, 2, 3, 4, 5, 90],
    ... })
    >>> ensemble_forecasts(table, method="median").to_frame()["value"].tolist()
    [4.0]
    """
    forecasts, observations = as_inputs(forecasts, observations, columns, series)
    parse_method(method)
    membership = choose_members(forecasts, include=include, exclude=exclude, members=members)
    if date is None and is_of_a_hub(forecasts):
        # A hub's round is for all its series at once, and one that it leaves out has ended.
        date = reference_dates(forecasts.tasks).max()
    tasks, start = membership.pool.tasks, date
    if date is None:
        start = reference_dates(tasks)[is_latest(tasks, forecasts.series)].min()
    runs = plan_runs(membership, observations, [method], lag, start, date)
    made = collect_result(finish_runs(runs, checkpoint, n_jobs, None), [method], membership, observations)
    latest = is_latest(made.forecasts.tasks, forecasts.series)
    return made.forecasts.with_blocks(block.take(latest[block.task]) for block in made.forecasts.blocks)
