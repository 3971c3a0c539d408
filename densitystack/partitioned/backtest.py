"""A backtest of partitions."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_flag
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, listing
from densitystack.core.files import PathLike, atomic_folder
from densitystack.core.parallel import Peers, Progress
from densitystack.ensembles.backtest_result import METHOD, WEIGHT, BacktestResult, collect_result
from densitystack.ensembles.engine import plan
from densitystack.ensembles.engine.lockstep import run_in_lockstep
from densitystack.ensembles.engine.membership import Membership, Patterns, choose_members
from densitystack.ensembles.engine.method import Method, parse_method
from densitystack.ensembles.engine.output import Output
from densitystack.ensembles.engine.parts import check_splittable, roll_part
from densitystack.ensembles.engine.spill import release, spilled, spilling
from densitystack.ensembles.engine.stream import Stream, target_of
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag, instants
from densitystack.forecasts.known import all_rounds, reference_dates
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.splitting import by_target_and_type
from densitystack.partitioned.files import (
    PARAMETERS,
    Contents,
    Partition,
    Partitions,
    all_models,
    check_out,
    find_partitions,
)
from densitystack.scoring.comparison.leaderboard import (
    COVERAGES,
    leaderboard_table,
    leaderboards,
    score_tables,
)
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
            own, metric = time[time[names.MODEL] == row[names.MODEL]], row["metric"]
            means = own.filter([metric, *COVERAGES]).sum(min_count=1) / own[_COUNT].sum()
            pair = [
                series.loc[series[names.MODEL] == name, metric].to_numpy()
                for name in (row[names.MODEL], baseline)
            ]
            skill = skill_score(*pair, np.arange(len(pair[0]))) if len(pair[1]) else np.nan  # type: ignore[call-arg]
            rows.append(row | means.to_dict() | {_COUNT: own[_COUNT].sum(), "skill_score": skill})
        table = pd.DataFrame(rows)
        return table.assign(rounds_won=table.pop("rounds_won"))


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
    `joblib.parallel_config(backend="dask")` on a worker. In each round the partitions exchange the sums that
    a method pools over series. The results are `backtest`'s but for rounding, and are the same for any number
    of workers, even if one is lost.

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
    found, folder = find_partitions(partitions, observations, columns, series), check_out(out)
    parsed = [parse_method(text) for text in plan.as_methods(methods)]
    for method in parsed:
        check_splittable(method)
    choice = {"include": include, "exclude": exclude, "members": members, "benchmarks": benchmarks}
    with atomic_folder(folder) as staging:
        job = _Job(parsed, staging, start, end, lag, choice, check_flag("weights", weights))
        parts = run_in_lockstep([partial(job.run, each) for each in found], n_jobs, progress)
    done = [part for part in parts if part is not None]
    sums = _added([part.mean_weights for part in done], [WEIGHT])
    rounds = sums.groupby([name for name in sums if name not in (names.MODEL, WEIGHT)], dropna=False)
    by_time = [part._by_time for part in done if len(part._by_time)]
    return replace(
        done[0],
        folder=folder,
        mean_weights=sums.assign(**{WEIGHT: sums[WEIGHT] / rounds[WEIGHT].transform("sum")}),
        assumptions=tuple(dict.fromkeys(text for part in done for text in part.assumptions)),
        _by_time=_added(by_time) if by_time else pd.DataFrame(),
        _by_series=pd.concat([part._by_series for part in done], ignore_index=True),
    )


@dataclass(frozen=True)
class _Job:
    methods: list[Method]
    folder: Path
    start: Any
    end: Any
    lag: Lag
    choice: dict[str, Any]
    writes_weights: bool

    def run(self, partition: Partition, peers: Peers) -> PartitionedBacktest | None:
        """One partition's share, with its weights as sums, or None if it has no task from start to end."""
        with spilling():
            membership, observations = self._read(partition, peers)
            outputs, rivals = self._roll(membership, observations, peers)
            if not outputs:
                return None
            result = collect_result(
                outputs, [method.text for method in self.methods], membership, observations
            )
            del outputs
            partition.write(self.folder / "forecasts", result.forecasts.to_frame())
            if self.writes_weights:
                partition.write(self.folder / "weights", result.weights)
            totals = pd.DataFrame(), pd.DataFrame()
            if observations is not None and _is_observed(result, observations):
                partition.write(self.folder / "scores", result.scores)
                totals = _totals(result, rivals)
        baseline = next(iter(membership.benchmark_order), self.methods[-1].text)
        return PartitionedBacktest(
            self.folder, _weight_sums(result), result.left_out, result.assumptions, baseline, *totals
        )

    def _read(self, partition: Partition, peers: Peers) -> tuple[Membership, Observations | None]:
        forecasts, observations = partition.read()
        forecasts = replace(forecasts, blocks=spilled(forecasts.blocks))
        release()
        models = peers.exchange(all_models, Contents.of(partition, forecasts))
        number = pd.Index(models).get_indexer(list(forecasts.models))
        blocks = tuple(replace(block, model=number[block.model]) for block in forecasts.blocks)
        membership = choose_members(replace(forecasts, models=models, blocks=blocks), **self.choice)
        if clashes := {method.text for method in self.methods} & set(membership.benchmark_order):
            raise InputError(f"{listing(clashes)} names both a method and a benchmark. Rename the model.")
        kept = {name: getattr(membership, name) for name in ("pool", "benchmarks")}
        kept = {name: replace(each, blocks=spilled(each.blocks)) for name, each in kept.items()}
        return replace(membership, **kept), observations

    def _roll(
        self, membership: Membership, observations: Observations | None, peers: Peers
    ) -> tuple[list[Output], set[tuple[str, str, str]]]:
        """The outputs, and each target and output type with the benchmarks that any partition has for it."""
        pool, others, dates = membership.pool, membership.benchmarks, reference_dates(membership.pool.tasks)
        release()
        rounds = peers.exchange(all_rounds, dates.drop_duplicates())
        first, last = plan.span(rounds, membership.since, self.start, self.end)
        made = instants(others.tasks[names.REFERENCE_DATE], dates)
        rivals = [
            (target_of(others, blocks), blocks[0].output_type, others.models[model])
            for blocks in (
                by_target_and_type(others, (first <= made) & (made <= last)) if len(others) else ()
            )
            for model in np.unique(np.concatenate([block.model for block in blocks]))
        ]
        own = {
            (target_of(pool, blocks), blocks[0].output_type): spilled(blocks)
            for blocks in by_target_and_type(pool, instants(dates, dates) <= last)
        }
        rivals, keys = peers.union(rivals), peers.union(own)
        if any((target, "quantile") in keys for target, kind in keys if kind == "parametric"):
            raise InputError(
                "A target has both quantile and parametric forecasts. Convert those to quantiles."
            )
        outputs, share = [], len(rounds) * len(self.methods)
        for number, key in enumerate(keys):
            if key in own:
                peers.stage, peers.progress = number + 1, (number * share, len(keys) * share)
                stream = Stream(replace(pool, blocks=own.pop(key)), observations, self.lag, peers)
                if (start := int(np.searchsorted(stream.timeline.instants, first))) < len(stream):
                    plan.warn_of_idle_steps(stream, self.methods)
                    for output in roll_part(stream, self.methods, start, by_level=False):
                        kept = {name: spilled(getattr(output, name)) for name in ("forecasts", "weights")}
                        outputs.append(replace(output, **kept, details=pd.DataFrame()))
                        release()
        return outputs, set(rivals)


def _is_observed(result: BacktestResult, observations: Observations) -> bool:
    outcomes = Outcomes(result.forecasts.tasks, observations)
    return any(not np.isnan(outcomes.of(block)).all() for block in result.forecasts.blocks)


def _totals(result: BacktestResult, rivals: set[tuple[str, str, str]]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Sums by time and by series, over the tasks that the methods and all their benchmarks share."""
    by_time, by_series = [], []
    for table in score_tables(result.scores, [], list(result.forecasts.series)):
        for _, frame in table.frame.groupby(table.by, dropna=False, observed=True):
            target, kind = (
                str(frame[names.TARGET].iloc[0]) if names.TARGET in frame else "",
                frame[names.OUTPUT_TYPE].iloc[0],
            )
            kinds = (kind, "parametric") if kind == "quantile" else (kind,)
            needed = len(result.forecasts.models) + len(
                {each[2] for each in rivals if each[0] == target and each[1] in kinds}
            )
            shared = frame[
                frame.groupby(table.tasks, dropna=False, observed=True)[names.MODEL].transform("size")
                == needed
            ]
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
