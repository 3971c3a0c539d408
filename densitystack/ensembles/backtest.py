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

    See Also
    --------
    fit_ensemble : To keep the method that you choose, for later forecasts.
    ensemble_forecasts : For the latest round alone.
    hub_backtest : For a hub's folder, with its pool and settings.
    backtest_partitions : For more than fits in memory.

    Notes
    -----
    **Methods.** A combiner alone has equal weights, and a weighter alone gets "vertical", or "horizontal" for
    "online". Each target and output type is pooled apart, and weights are renormalised over the models that
    are present. Parametric forecasts join their target's quantiles at the levels that it has had so far, or
    else at the hubs' 23.

    **What is known.** No round knows a period that had not ended, nor one that ends that day and is forecast.
    The default `lag` is a day, or 1 for integer times, or 0 for statsforecast's cutoffs. Unless `lag` is
    given, an outcome is also unknown while the round's models still forecast it or an earlier one of its
    series. Rounds before the first vintage take that vintage's values by the same rules. A `lag` that is a
    number counts the least step between the observed dates. Across a clock change, days follow the calendar
    and hours are elapsed time.

    A method learns from an outcome that arrives up to 1,000 rounds after its date. It follows revisions for
    52 rounds, and not beyond 26 weeks after the outcome's date. What comes later is listed in
    `late_observations`. Scores use it all the same, and so do the built-in members.

    **The summary** is on the tasks that all the methods and benchmarks share. Its best member in hindsight
    has the least loss relative to the pool's median, among those with at least 3/4 as many tasks as any. Its
    best fixed weights give the best horizontal average, and may be a local optimum where models come and go.
    The backtest of a hub or of partitions has no built-in benchmarks.

    **The step "skill"** counts each task by 2^(-age / half_life), from the round when its outcome was
    released, and up to three times more where the pool did worse than it expected. For means and one-sided
    levels, a task counts by the pool's loss there over the series' recent loss, up to 300 times. Categories
    are judged by the ranked probability score, or by the Brier score if they have no order. The record is
    shrunk by `prior` tasks towards the same mean with eight times the memory, and that towards 1.1.

    **The step "stack"**, as in `stack(half_life=2, ridge=10, covariates=())`, maximises the recency-weighted
    log score of the linear pool, less ridge / 2 times the sum of squared coefficients. Densities come from
    the quantiles, with a linear interior and normal tails. A whole-number outcome is scored by its
    probability, and a point forecast as a Laplace density as wide as the pool's median error. No score counts
    as more than 20 below its task's best, and outcomes older than six half-lives are left out. A covariate is
    a task column, which gives each model an effect for each value, or "trend", a slope on the series' latest
    change, or "width", a slope on the model's relative interquartile range.

    **The steps "conformal" and "tail_map"** take quantile, sample and parametric forecasts. Their share is s
    = strength * n / (n + 20) * r / (r + 3), for n past cases in r rounds. Above a strength of 0.75 that
    damping fades, and `strength=1` is distributional conformal prediction, which suits a lasting fault and
    overshoots when errors drift. A PIT's normal score counts up to 6, or up to three times the scores' own
    spread beyond their median. Draws keep their ranks, names and weights. A forecast that is not negative
    stays so, unless both forecasts and outcomes have been negative. One whose values are all equal can't be
    widened, and recalibrated counts are not whole. The defaults were chosen on three FluSight seasons:

    - `strength` is 0.5 for "conformal" and 0.75 for "tail_map".
    - `above`, for "tail_map", is 0.5. Levels up to this stay as they are.
    - `half_life`, in rounds, is unlimited, since short memories scored much worse.
    - `by` is the horizon. Each group of these task columns is recalibrated apart, and `by=[]` pools all.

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
