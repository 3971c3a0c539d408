"""A backtest of partitions, each of which is an ordinary backtest of some of the series."""

from collections.abc import Sequence
from copy import deepcopy
from dataclasses import dataclass
from fnmatch import fnmatchcase
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import as_list, check_flag
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, suggestion
from densitystack.core.files import PathLike
from densitystack.core.labels import label
from densitystack.core.parallel import Progress
from densitystack.ensembles.backtest_result import METHOD, WEIGHT, BacktestResult, collect_result
from densitystack.ensembles.engine import plan
from densitystack.ensembles.engine.membership import Patterns, choose_members
from densitystack.ensembles.engine.method import Method, parse_method
from densitystack.ensembles.engine.schedule import finish_runs
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.known import reference_dates
from densitystack.forecasts.observations import Observations
from densitystack.partitioned.files import (
    PARAMETERS,
    Partition,
    Partitions,
    find_partitions,
    map_partitions,
    output_folder,
)
from densitystack.scoring.comparison.caveats import CAVEAT, caveat, warn_if_decided
from densitystack.scoring.comparison.leaderboard import (
    COVERAGES,
    leaderboard_table,
    leaderboards,
    score_tables,
)
from densitystack.scoring.comparison.panel import read_scores
from densitystack.scoring.comparison.skill import skill_score
from densitystack.scoring.score import Outcomes

_COUNT = "n"


@dataclass(frozen=True, eq=False, repr=False)
class PartitionedBacktest:
    """What `backtest_partitions` wrote, and the totals from which it is summarised.

    Attributes
    ----------
    folder : Path
        It holds the Parquet datasets `forecasts`, `scores` and, if they were asked for, `weights`.
    mean_weights : DataFrame
        Each model's mean weight in each method, target, output type and round.
    left_out : DataFrame
        Why each other model was not pooled.
    assumptions : tuple of str
        When outcomes were taken to be known, where no vintage said so.
    """

    folder: Path
    mean_weights: pd.DataFrame
    left_out: pd.DataFrame
    assumptions: tuple[str, ...]
    baseline: str
    _by_time: pd.DataFrame
    _by_series: pd.DataFrame

    def __repr__(self) -> str:
        return f"<PartitionedBacktest: {', '.join(self.mean_weights[METHOD].unique())}, in {self.folder}>"

    def summary(self, baseline: str | None = None) -> pd.DataFrame:
        """The leaderboard of `BacktestResult.summary`, without the comparisons with members.

        Parameters
        ----------
        baseline : str, optional
            A method or benchmark. By default the first benchmark, or else the last method.
        """
        if self._by_time.empty:
            raise InputError("There are no scores, because no forecast has an observation.")
        baseline = self.baseline if baseline is None else baseline
        check_choice("baseline", baseline, tuple(self._by_time[names.MODEL].unique()))
        # A ratio, its interval and the rounds won depend on the totals of each round alone.
        totals = self._by_time.drop(columns=[_COUNT, *COVERAGES], errors="ignore")
        board = leaderboard_table(leaderboards(totals, [baseline], series=[]))
        keys = [name for name in (names.TARGET, names.OUTPUT_TYPE) if name in board]
        rows = []
        for row in board.to_dict("records"):
            time, series = (
                each[(each[keys] == pd.Series(row)[keys]).all(axis=1)]
                for each in (self._by_time, self._by_series)
            )
            totals_of_model, metric = time[time[names.MODEL] == row[names.MODEL]], row["metric"]
            means = (
                totals_of_model.filter([metric, *COVERAGES]).sum(min_count=1) / totals_of_model[_COUNT].sum()
            )
            pair = [
                series.loc[series[names.MODEL] == name, metric].to_numpy()
                for name in (row[names.MODEL], baseline)
            ]
            skill = skill_score(*pair, np.arange(len(pair[0]))) if len(pair[1]) else np.nan  # type: ignore[call-arg]
            labels = [name for name in series.dropna(axis=1, how="all") if name not in (names.MODEL, metric)]
            [panel] = read_scores(
                series, metric=metric, by=[], series=labels, time=None, tasks=labels
            ).panels()
            row[CAVEAT] = caveat(panel, row[names.MODEL], baseline) or row[CAVEAT]
            rows.append(row | means.to_dict() | {_COUNT: totals_of_model[_COUNT].sum(), "skill_score": skill})
        table = pd.DataFrame(rows)
        warn_if_decided(table)
        return table.assign(rounds_won=table.pop("rounds_won"), caveat=table.pop(CAVEAT))


@documented(plan.PARAMETERS, PARAMETERS)
def backtest_partitions(
    partitions: Partitions,
    observations: Partitions | None = None,
    methods: str | Sequence[str] = "auto",
    *,
    out: PathLike,
    start: Any = None,
    end: Any = None,
    lag: Lag = None,
    include: Patterns = None,
    exclude: Patterns = None,
    members: pd.DataFrame | None = None,
    benchmarks: Patterns = None,
    weights: bool = False,
    n_jobs: int | None = None,
    progress: Progress | None = None,
    columns: dict[str, str] | None = None,
    series: Sequence[str] | None = None,
) -> PartitionedBacktest:
    """`backtest`, for a panel that is split by series into files and may be larger than memory.

    Each partition is read, forecast, scored and written where it runs: on this machine, or under
    `joblib.parallel_config(backend="dask")` on a worker. The partitions share nothing: the results of each
    are those of `backtest` on its series alone. They are the same for any number of workers, even if one is
    lost. A method learns from all the series of a partition, so give each at least 30.

    Parameters
    ----------
    {partitions}
    {observations}
    {methods}
    {out}
    {start}
    {end}
    {lag}
    {include}
    {exclude}
    {members}
    {benchmarks}
    weights : bool
        Also write the weight of every forecast.
    {n_jobs}
    {progress}
    {columns}
    {series}

    Returns
    -------
    PartitionedBacktest
        With `folder`, `mean_weights` and `summary()`.

    See Also
    --------
    backtest : If the data fit in memory, so that all series learn together.

    Notes
    -----
    The workers need densitystack installed, and a file system in common. There is no checkpoint, and nothing
    is written to `out` unless all goes well. Two partitions that hold the same series are an error, which is
    found once all have run. On a cluster with only one thread in all, joblib does the work in the client.

    Examples
    --------
    >>> import tempfile
    >>> folder = Path(tempfile.mkdtemp())
    >>> table = pd.DataFrame({"reference_date": 1, "target_end_date": 1, "model_id": ["a", "b"],
    ...                       "output_type": "median", "value": [1.0, 4.0], "observation": 2.0})
    >>> files = [folder / "x.parquet", folder / "y.parquet"]
    >>> for file in files:
    ...     table.assign(location=file.stem).to_parquet(file)
    >>> result = backtest_partitions(files, methods="mean", out=folder / "out")
    >>> pd.read_parquet(result.folder / "forecasts")["value"].tolist()
    [2.5, 2.5]
    """
    found = find_partitions(partitions, observations, columns, series)
    # A worker does not know the steps that were registered here, so it is sent the steps themselves.
    parsed = {text: parse_method(text) for text in plan.as_methods(methods)}
    choice = {"include": include, "exclude": exclude, "members": members}
    patterns = [] if benchmarks is None else [label(pattern) for pattern in as_list(benchmarks)]
    with output_folder(out) as staging:
        job = _Job(parsed, staging, start, end, lag, choice, patterns, check_flag("weights", weights))
        results, models = map_partitions(job.run, found, n_jobs, progress)
        for pattern in patterns:
            if not _matching(models, pattern):
                raise InputError(f"benchmarks: no model matches {pattern!r}. {suggestion(pattern, models)}")
        done = [result for result in results if result is not None]
        if not done:
            when = f"from {start or 'the first round'} to {end or 'the last'}"
            raise InputError(f"No member of the pool has a forecast {when}, in any partition.")
    baselines = [model for pattern in patterns for model in _matching(models, pattern)] + list(parsed)[-1:]
    baseline = next(name for name in baselines if any(result.baseline == name for result in done))
    return _joined(done, Path(out).expanduser().absolute(), baseline)


@dataclass(frozen=True)
class _Job:
    methods: dict[str, Method]
    folder: Path
    start: Any
    end: Any
    lag: Lag
    choice: dict[str, Any]
    benchmarks: list[str]
    writes_weights: bool

    def run(
        self, partition: Partition, forecasts: Forecasts, observations: Observations | None
    ) -> PartitionedBacktest | None:
        """One partition's result, with its weights as sums, or None if it has no task from start to end."""
        # A benchmark need not forecast every series.
        benchmarks = [pattern for pattern in self.benchmarks if _matching(forecasts.models, pattern)]
        membership = choose_members(forecasts, benchmarks=benchmarks, **self.choice)
        dates, texts = reference_dates(membership.pool.tasks), list(self.methods)
        if not len(plan.rounds_between(dates, membership.since, self.start, self.end)):
            return None
        runs = plan.plan_runs(membership, observations, texts, self.lag, self.start, self.end, self._fresh)
        result = collect_result(finish_runs(runs, None, None, None), texts, membership, observations)
        return self._write(partition, result)

    def _fresh(self, text: str) -> Method:
        return deepcopy(self.methods[text])

    def _write(self, partition: Partition, result: BacktestResult) -> PartitionedBacktest:
        partition.write(self.folder / "forecasts", result.forecasts.to_frame())
        if self.writes_weights:
            partition.write(self.folder / "weights", result.weights)
        totals = pd.DataFrame(), pd.DataFrame()
        if result.observations is not None and _is_observed(result, result.observations):
            partition.write(self.folder / "scores", result.scores)
            totals = _totals(result)
        return PartitionedBacktest(
            self.folder, _weight_sums(result), result.left_out, result.assumptions, result.baseline, *totals
        )


def _matching(models: Sequence[str], pattern: str) -> list[str]:
    return [model for model in models if model == pattern or fnmatchcase(model, pattern)]


def _joined(parts: list[PartitionedBacktest], folder: Path, baseline: str) -> PartitionedBacktest:
    weights = _added([part.mean_weights for part in parts], [WEIGHT])
    rounds = weights.groupby([name for name in weights if name not in (names.MODEL, WEIGHT)], dropna=False)
    weights[WEIGHT] /= rounds[WEIGHT].transform("sum")
    left_out = pd.concat([part.left_out for part in parts]).drop_duplicates(names.MODEL)
    left_out = left_out[~left_out[names.MODEL].isin(weights[names.MODEL])]
    assumptions = tuple(dict.fromkeys(text for part in parts for text in part.assumptions))
    by_time = by_series = pd.DataFrame()
    if scored := [part for part in parts if len(part._by_time)]:
        by_time = _added([_where_all_compete([part._by_time for part in scored])])
        by_series = _where_all_compete([part._by_series for part in scored])
    left_out = left_out.sort_values(names.MODEL, ignore_index=True)
    return PartitionedBacktest(folder, weights, left_out, assumptions, baseline, by_time, by_series)


def _where_all_compete(totals: list[pd.DataFrame]) -> pd.DataFrame:
    """The partitions' totals, less those of a target for which the partition lacks one of the benchmarks."""
    table = pd.concat(totals, ignore_index=True)
    partition = np.arange(len(totals)).repeat([len(each) for each in totals])
    target = group_numbers(table.filter([names.TARGET, names.OUTPUT_TYPE]))
    anywhere = table[names.MODEL].groupby(target).transform("nunique")
    in_partition = table[names.MODEL].groupby([target, partition]).transform("nunique")
    return table[in_partition == anywhere].reset_index(drop=True)


def _is_observed(result: BacktestResult, observations: Observations) -> bool:
    outcomes = Outcomes(result.forecasts.tasks, observations)
    return any(not np.isnan(outcomes.of(block)).all() for block in result.forecasts.blocks)


def _totals(result: BacktestResult) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sums by time and by series, over the tasks that the methods and benchmarks share."""
    by_time, by_series = [], []
    for table in score_tables(result.scores, [], list(result.forecasts.series)):
        models = table.frame.groupby(table.tasks, dropna=False, observed=True)[names.MODEL].transform("size")
        shared = table.frame[models == table.frame[names.MODEL].nunique()]
        values = [name for name in (table.metric, *COVERAGES) if name in shared]
        shared = shared.astype(dict.fromkeys(values, float)).assign(**{_COUNT: 1})
        times = [name for name in (names.REFERENCE_DATE, names.TARGET_DATE) if name in shared]
        by_time.append(_added([shared[[*table.by, *times, names.MODEL, *values, _COUNT]]]))
        series = list(dict.fromkeys([*table.by, *table.series]))
        by_series.append(_added([shared[[*series, names.MODEL, table.metric]]], [table.metric]))
    return pd.concat(by_time, ignore_index=True), pd.concat(by_series, ignore_index=True)


def _weight_sums(result: BacktestResult) -> pd.DataFrame:
    pool, tables = result._pool, []
    for method, block in result._weights:
        round, dates = pd.factorize(pool.tasks[names.REFERENCE_DATE])
        cell = round[block.task] * len(pool.models) + block.model
        used = np.flatnonzero(np.bincount(cell))
        about = {
            METHOD: method,
            **pool.tasks.iloc[block.task[0]].filter([names.TARGET]),
            names.OUTPUT_TYPE: block.output_type,
        }
        about |= {
            names.REFERENCE_DATE: dates[used // len(pool.models)],
            names.MODEL: np.take(pool.models, used % len(pool.models)),
        }
        tables.append(pd.DataFrame(about | {WEIGHT: np.bincount(cell, block.values[:, 0])[used]}))
    return pd.concat(tables, ignore_index=True)


def _added(tables: list[pd.DataFrame], values: list[str] | None = None) -> pd.DataFrame:
    """Sums of the rows that agree in the other columns. By default the values follow `model_id`."""
    table = pd.concat(tables, ignore_index=True)
    values = values or list(table)[list(table).index(names.MODEL) + 1 :]
    keys = [name for name in table if name not in values]
    return table.groupby(keys, dropna=False, observed=True)[values].sum(min_count=1).reset_index()
