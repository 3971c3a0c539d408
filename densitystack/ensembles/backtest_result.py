"""What a backtest returns."""

import warnings
from collections.abc import Collection, Sequence
from dataclasses import dataclass, field, replace
from datetime import timedelta
from functools import cached_property
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from densitystack.averaging.blocks import without_gaps
from densitystack.core.arguments import Names, as_names, check_flag
from densitystack.core.arrays import Booleans
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, InputWarning, check_choice, listing
from densitystack.ensembles.engine.membership import Membership
from densitystack.ensembles.engine.output import Output
from densitystack.ensembles.engine.stream import parametric_as_quantiles
from densitystack.ensembles.hindsight import BEST_MEMBER, BEST_WEIGHTS, in_hindsight
from densitystack.ensembles.simple_benchmarks import SIMPLE_BENCHMARKS, simple_benchmark_scores
from densitystack.forecasts import names
from densitystack.forecasts.block import Block, align_blocks
from densitystack.forecasts.clock import Lag, instants
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.merging import merge_forecasts, stack_tables
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.splitting import by_target_and_type
from densitystack.scoring.comparison.caveats import warn_if_decided
from densitystack.scoring.comparison.leaderboard import (
    Leaderboard,
    leaderboard_table,
    leaderboards,
    score_tables,
    shared_rows,
)
from densitystack.scoring.comparison.weights import WEIGHTS_ENTRY
from densitystack.scoring.metrics import SCALED
from densitystack.scoring.naive_error import SEASON_ENTRY, naive_errors
from densitystack.scoring.score import Outcomes, score_forecasts

if TYPE_CHECKING:
    from matplotlib.figure import Figure

METHOD = "method"
WEIGHT = "weight"
_HINDSIGHT_RATIOS = {"ratio_to_best_member": BEST_MEMBER, "ratio_to_best_weights": BEST_WEIGHTS}


@dataclass(frozen=True, eq=False, repr=False)
class BacktestResult:
    """The ensembles of a backtest, with their weights and scores.

    Attributes
    ----------
    forecasts : Forecasts
        The ensembles, with the method as written for `model_id`.
    benchmarks : Forecasts
        The benchmark models' forecasts over the same rounds.
    left_out : DataFrame
        Why each other model was not pooled.
    details : DataFrame
        What the steps recorded for each task, such as the angle that they chose, or the shares of `auto`.
    assumptions : tuple of str
        When outcomes were taken to be known, where no vintage said so, and how many came too late.
    late_observations : DataFrame
        The outcomes and revisions that came too late for the methods to learn from. Scores use them.
    """

    forecasts: Forecasts
    benchmarks: Forecasts
    observations: Observations | None
    left_out: pd.DataFrame
    baseline: str
    _pool: Forecasts = field(compare=False)
    _weights: tuple[tuple[str, Block], ...] = field(compare=False)
    _level_weights: tuple[tuple[str, Block], ...] = field(default=(), compare=False)
    details: pd.DataFrame = field(default_factory=pd.DataFrame)
    assumptions: tuple[str, ...] = ()
    late_observations: pd.DataFrame = field(default_factory=pd.DataFrame)
    # The backtest's lag, which may be None. Where it was not recorded, no benchmark can be made safely.
    _lag: tuple[Lag] | None = field(default=None, compare=False)

    def __repr__(self) -> str:
        rounds = self.forecasts.tasks[names.REFERENCE_DATE].nunique()
        return f"<BacktestResult: {', '.join(self.forecasts.models)} over {rounds} rounds>"

    @cached_property
    def weights(self) -> pd.DataFrame:
        """`method`, `model_id`, the task columns, `output_type` and `weight`, which sums to 1 in a task."""
        parts = [
            self._pool.labels(block).assign(
                **{names.OUTPUT_TYPE: block.output_type, WEIGHT: block.values[:, 0]}
            )
            for _, block in self._weights
        ]
        for part, (method, _) in zip(parts, self._weights, strict=True):
            part.insert(0, METHOD, method)
        return pd.concat(parts, ignore_index=True)

    @cached_property
    def level_weights(self) -> pd.DataFrame:
        """Like `weights`, with a row for each `output_type_id`, for methods that weigh each level apart."""
        parts = []
        for method, block in self._level_weights:
            parts.append(
                replace(self._pool, blocks=(block,)).to_frame().rename(columns={names.VALUE: WEIGHT})
            )
            parts[-1].insert(0, METHOD, method)
        columns = [METHOD, names.MODEL, *self._pool.tasks, names.OUTPUT_TYPE, names.OUTPUT_ID, WEIGHT]
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)

    @cached_property
    def scores(self) -> pd.DataFrame:
        """`score_forecasts` of the ensembles and the benchmarks, against the final observations."""
        return self._scored(self.forecasts, parametric_as_quantiles(self.benchmarks, like=self.forecasts))

    @property
    def hindsight(self) -> pd.DataFrame:
        """For each target, output type and member, its best fixed `weight`, and whether it `is_best`."""
        return self._hindsight[1]

    @documented(SEASON_ENTRY, WEIGHTS_ENTRY)
    def summary(
        self,
        baseline: str | None = None,
        *,
        by: str | Sequence[str] = (),
        members: bool = False,
        builtin: bool = True,
        metric: str | None = None,
        season: int | None = None,
        weights: pd.DataFrame | None = None,
    ) -> pd.DataFrame:
        """A leaderboard for each target, output type and group of `by`, best first.

        All of it is on the tasks that the methods and benchmarks share.

        Parameters
        ----------
        baseline : str, optional
            A method, benchmark or member, "best member in hindsight" or "best fixed weights in hindsight".
            By default the first benchmark, or else the last method.
        by : str or list of str
            Task columns, such as "horizon".
        members : bool
            Add a row for each member, and for the two bests in hindsight. A member that lacks some of the
            tasks has no mean score, and its ratio is on those that it has.
        builtin : bool
            Add "builtin-flat" (the naive forecast), "builtin-empirical" and "builtin-ar", which
            `baseline_forecasts` makes from what was known at each round. They are compared as members are,
            and cost the others no task. A hub's backtest has the hub's own baseline instead.
        metric : str, optional
            "mase", "scaled_wis" or a loss in `scores`. By default each output type's main score.
        {season}
        {weights}

        Returns
        -------
        DataFrame
            `metric` names the column that holds the mean score, such as `wis`. `ratio` is that over the
            baseline's, with a 95% interval that allows for dependence between rounds and between series.
            `skill_score` is 100 (1 - the geometric mean of that ratio over series). `rounds_won` is the share
            of rounds with the least total. `best_member`, `ratio_to_best_member` and `ratio_to_best_weights`
            compare with what `hindsight` chose. `caveat` says if one series or a few outcomes decide the
            ratio, or if it covers only part of the tasks, and gives the ratio without them.
        """
        baseline = self.baseline if baseline is None else baseline
        shown = {*(self._unranked if check_flag("members", members) else ())}
        if check_flag("builtin", builtin) or baseline in SIMPLE_BENCHMARKS:
            shown |= {*self._simple_scores, *(SIMPLE_BENCHMARKS.keys() & self._members.models)}
        check_choice(
            "baseline", baseline, (*self._ranked, *self._unranked, *sorted(shown - {*self._unranked}))
        )
        boards = self._leaderboards([baseline], as_names("by", by), shown, metric, season, weights)
        if not boards and metric is not None:
            raise InputError(
                f"metric={metric!r} does not suit forecasts of type {listing(self.forecasts.output_types)}."
            )
        output_types = self.scores[names.OUTPUT_TYPE].unique().tolist()
        table = leaderboard_table(sorted(boards, key=lambda board: output_types.index(board.output_type)))
        warn_if_decided(table[~table[names.MODEL].isin(SIMPLE_BENCHMARKS)])
        return table

    @property
    def _ranked(self) -> tuple[str, ...]:
        return (*self.forecasts.models, *self.benchmarks.models)

    @property
    def _unranked(self) -> tuple[str, ...]:
        return (*self._member_names.values(), BEST_MEMBER, BEST_WEIGHTS)

    def _leaderboards(
        self,
        baselines: Sequence[str],
        by: Sequence[str] = (),
        others: Collection[str] = (),
        metric: str | None = None,
        season: int | None = None,
        weights: pd.DataFrame | None = None,
    ) -> list[Leaderboard]:
        shown = {*self._ranked, *baselines, *others}
        parts = [self.scores, self._hindsight[0]]
        if shown & set(self._member_names.values()):
            parts.append(self._member_scores[self._member_scores[names.MODEL].isin(shown)])
        simple = [name for name in SIMPLE_BENCHMARKS if name in others and name in self._simple_scores]
        scores = pd.concat([*parts, *(self._simple_scores[name] for name in simple)], ignore_index=True)
        if metric in SCALED and self.observations is not None:
            unscaled = scores.reindex(columns=list({*SCALED[metric].values()})).max(axis=1)
            scores[metric] = unscaled / naive_errors(scores, self.observations, season)
        scores.attrs = self.scores.attrs
        best = self.hindsight[self.hindsight["is_best"]].drop(columns=[WEIGHT, "is_best"])
        best = best.rename(columns={names.MODEL: "best_member"})

        boards = []
        series = self.forecasts.series
        for board in leaderboards(
            scores,
            baselines,
            metric=metric,
            by=by,
            series=series,
            unranked=(*self._unranked, *simple),
            ratios=_HINDSIGHT_RATIOS,
            weights=weights,
        ):
            table = board.table[board.table[names.MODEL].isin(shown)].merge(best, how="left")
            methods = [name for name in table[names.MODEL].unique() if name in self.forecasts.models]
            boards.append(replace(board, table=table, methods=tuple(methods)))
        return boards

    def _scored(self, *parts: Forecasts) -> pd.DataFrame:
        if self.observations is None:
            raise InputError("There are no scores, because the backtest was given no observations.")
        merged = merge_forecasts([replace(part, observations=None) for part in parts if len(part)])
        return score_forecasts(merged, self.observations)

    @cached_property
    def _simple_scores(self) -> dict[str, pd.DataFrame]:
        if self.observations is None or self._lag is None:
            return {}
        like = replace(self.forecasts, has_cutoffs=self._pool.has_cutoffs)
        return simple_benchmark_scores(
            like, self.observations, *self._lag, (*self._ranked, *self._members.models)
        )

    @cached_property
    def _members(self) -> Forecasts:
        return parametric_as_quantiles(_same_rounds(self._pool, self.forecasts), like=self.forecasts)

    @cached_property
    def _member_names(self) -> dict[str, str]:
        """A model may be called "mean" or "median" too."""
        taken = {*self.forecasts.models, BEST_MEMBER, BEST_WEIGHTS}
        return {name: f"{name} (member)" if name in taken else name for name in self._members.models}

    @cached_property
    def _member_scores(self) -> pd.DataFrame:
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            return self._scored(replace(self._members, models=tuple(self._member_names.values())))

    @cached_property
    def _hindsight(self) -> tuple[pd.DataFrame, pd.DataFrame]:
        """The two bests' scores, and the table of what they are."""
        pool, blocks, tables = self._members, [], []
        scored = score_tables(self.scores, series=pool.series)
        outcomes = Outcomes(pool.tasks, self.observations)  # type: ignore[arg-type]
        for table in scored:
            shared = _among(pool.tasks, table.frame[shared_rows(table, self.baseline)])
            alike = tuple(b for b in pool.blocks if b.output_type == table.frame[names.OUTPUT_TYPE].iloc[0])
            for group in by_target_and_type(replace(pool, blocks=alike), shared):
                block = align_blocks(group)
                best = in_hindsight(block, outcomes.of(block)[block.starts[:-1]])
                alone = block.take(block.model == best.member)
                blocks += without_gaps(replace(alone, model=np.zeros(len(alone), int)))
                blocks += without_gaps(replace(best.forecasts, model=np.ones(len(block.tasks), int)))
                model = np.unique(block.model)
                about = pool.tasks.iloc[block.task[0]].filter([names.TARGET]).to_dict()
                about |= {names.OUTPUT_TYPE: block.output_type, names.MODEL: np.array(pool.models)[model]}
                tables.append(
                    pd.DataFrame(about | {WEIGHT: best.weights[model], "is_best": model == best.member})
                )
        if not tables:
            columns = {names.OUTPUT_TYPE: str, names.MODEL: str, WEIGHT: float, "is_best": bool}
            return self.scores[:0], pd.DataFrame(columns=list(columns)).astype(columns)
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            scores = self._scored(pool.with_blocks(blocks, [BEST_MEMBER, BEST_WEIGHTS]))
        return scores, pd.concat(tables, ignore_index=True)

    def plot(self, kind: str = "leaderboard", *, method: Names | None = None, **task_values: Any) -> "Figure":
        """The leaderboard, the weights through time, or one series' fans against its outcomes.

        Parameters
        ----------
        kind : str
            "leaderboard" has the ratios of `summary`, with their intervals. "weights" has each member's mean
            weight in each round. "fans" has the first series chosen, in rounds that don't overlap.
        method : str or list of str, optional
            The methods whose weights or fans to show. By default all.
        **task_values
            The tasks whose weights or fans to show, as in `location="US"` or `horizon=1`.
        """
        from densitystack.report.plots.backtest import plot_leaderboard
        from densitystack.report.plots.through_time import plot_fans, plot_weights

        if check_choice("kind", kind, ("leaderboard", "weights", "fans")) == "leaderboard":
            if method is not None or task_values:
                raise InputError("The leaderboard has every method and task. Use kind='weights' or 'fans'.")
            return plot_leaderboard(self.summary(), self.baseline)
        roles = self.forecasts.roles
        chosen = self.forecasts.select(model=method, **{roles.get(k, k): v for k, v in task_values.items()})
        if kind == "fans":
            return plot_fans(chosen, self.observations)
        weights = self.weights[self.weights[METHOD].isin(chosen.models)]
        weights = weights[weights[names.OUTPUT_TYPE].isin(chosen.output_types)]
        return plot_weights(weights[_among(weights[list(chosen.tasks)], chosen.tasks)])


def backtest_leaderboards(result: BacktestResult) -> list[Leaderboard]:
    """Those of `summary` that have a method, quantiles first.

    Where the baseline has no forecasts, the next benchmark stands in, or else the last method.
    """
    baselines = [result.baseline, *result.benchmarks.models, *reversed(result.forecasts.models)]
    boards = [board for board in result._leaderboards(baselines) if board.methods]
    return sorted(boards, key=lambda board: board.output_type != "quantile")


def with_lag(result: BacktestResult, lag: Lag) -> BacktestResult:
    """So that its summary can make the built-in benchmarks from what the methods knew."""
    return replace(result, _lag=(pd.Timedelta(lag) if isinstance(lag, timedelta) else lag,))


def collect_result(
    outputs: Sequence[Output],
    methods: Sequence[str],
    membership: Membership,
    observations: Observations | None,
) -> BacktestResult:
    pool = membership.pool
    pool = replace(
        pool, models=tuple(dict.fromkeys([*pool.models, *(name for o in outputs for name in o.models)]))
    )
    blocks: list[Block] = []
    details = []
    weights, level_weights = list[tuple[str, Block]](), list[tuple[str, Block]]()
    for output in outputs:
        method, model = methods.index(output.method), pd.Index(pool.models).get_indexer(list(output.models))
        made = replace(output.forecasts, model=np.full(len(output.forecasts), method))
        blocks += map(output.in_order, without_gaps(made))
        for kept, block in ((weights, output.weights), (level_weights, output.level_weights)):
            if block is not None:
                kept.append((output.method, replace(block, model=model[block.model])))
        if len(output.details):
            table = pool.tasks.take(output.details.index).assign(**{names.OUTPUT_TYPE: output.output_type})
            table.insert(0, METHOD, output.method)
            details.append(table.join(output.details))
    forecasts = Forecasts(
        pool.tasks, (), (), pool.series, pool.observations, original_names=pool.original_names
    )
    forecasts = forecasts.with_blocks(_merged(blocks), methods)
    left_out = pd.DataFrame(list(membership.left_out.items()), columns=[names.MODEL, "reason"])
    benchmarks = _same_rounds(membership.benchmarks, forecasts)
    baseline = next((name for name in membership.benchmark_order if name in benchmarks.models), methods[-1])
    late = pd.concat([output.late_observations for output in outputs]).drop_duplicates(ignore_index=True)
    assumptions = list(dict.fromkeys(output.assumption for output in outputs if output.assumption))
    if len(late):
        assumptions.append(
            f"{len(late):,} outcomes or revisions came too late for the methods to learn from."
        )
    return BacktestResult(
        forecasts,
        benchmarks,
        observations,
        left_out,
        baseline,
        pool,
        tuple(weights),
        tuple(level_weights),
        pd.concat(details, ignore_index=True) if details else pd.DataFrame(),
        tuple(assumptions),
        late,
    )


def _among(tasks: pd.DataFrame, others: pd.DataFrame) -> Booleans:
    number = group_numbers(stack_tables([tasks, others[list(tasks)]]))
    return np.isin(number[: len(tasks)], number[len(tasks) :])


def _merged(blocks: Sequence[Block]) -> list[Block]:
    alike: dict[tuple[str, str], list[Block]] = {}
    for block in blocks:
        ids = block.ids.shape[1] if block.ids.ndim == 2 else block.ids.tolist()
        alike.setdefault((block.output_type, repr(ids)), []).append(block)
    return [align_blocks(group) for group in alike.values()]


def _same_rounds(others: Forecasts, ensembles: Forecasts) -> Forecasts:
    dates = ensembles.tasks[names.REFERENCE_DATE]
    kept = np.isin(instants(others.tasks[names.REFERENCE_DATE], dates), instants(dates, dates))
    return others.with_blocks(b if kept.all() else b.take(kept[b.task]) for b in others.blocks)
