"""Where a method's gain over the published ensemble comes from, and where it did worst.

The parts are the steps of a ladder, so they add up: the published ensemble, the plain average of our pool,
the method with the teams' models alone, with its built-in members, calibrated, and after the gate.
"""

import warnings
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from densitystack.averaging.blocks import without_gaps
from densitystack.core.arrays import Floats
from densitystack.core.errors import InputWarning
from densitystack.core.labels import label
from densitystack.ensembles.backtest import backtest
from densitystack.ensembles.backtest_result import METHOD
from densitystack.ensembles.engine.method import Method, parse_method, parse_steps
from densitystack.ensembles.steps.auto.correction import UNSTRETCHED
from densitystack.ensembles.steps.auto.step import Auto
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.hub.job.gate import task_positions
from densitystack.hub.subsets import labels_of, of_target
from densitystack.scoring.comparison.leaderboard import Leaderboard, score_tables, shared_rows
from densitystack.scoring.score import score_forecasts

if TYPE_CHECKING:
    from densitystack.hub.job.backtest import Replay

PARTS = ("pool", "weights", "built-in members", "calibration", "gate")

_ABOUT = [names.TARGET, names.OUTPUT_TYPE, METHOD, "published"]
_WORST = [*_ABOUT, "where", "n", "ratio", "gain"]
_MOST_LISTED = 5


@dataclass(frozen=True, eq=False)
class Explanation:
    """A `gain` is a share of the published ensemble's total score, on the tasks of the leaderboard."""

    parts: pd.DataFrame
    worst_rounds: pd.DataFrame
    worst_places: pd.DataFrame

    def lines(self, board: Leaderboard) -> list[str]:
        lines = []
        for (method, published), rows in board.rows_of(self.parts).groupby([METHOD, "published"], sort=False):
            parts = [f"{part} {gain:+.1%}" for part, gain in rows[["part", "gain"]].to_numpy() if gain]
            split = f": {', '.join(parts)}" if parts else ""
            text = f"{method} gains {rows['gain'].sum():+.1%} on {published}{split}."
            for what, table in (("rounds", self.worst_rounds), ("places", self.worst_places)):
                worst = board.rows_of(table[table[METHOD] == method]).head(3)
                if named := [f"{at} ({ratio:.2f})" for at, ratio in worst[["where", "ratio"]].to_numpy()]:
                    text += f" Its worst {what}, with their ratios: {', '.join(named)}."
            lines.append(text)
        return lines


def recording_method(text: str) -> Method:
    """The method, where `auto` also records its uncalibrated quantiles, which spares a replay."""
    method = parse_method(text)
    if isinstance(method.combiner, Auto):
        method.combiner.tails.is_recorded = True
    return method


def explain(replay: "Replay", boards: Sequence[Leaderboard], n_jobs: int | None = None) -> Explanation:
    """Of each method, on the leaderboards whose baseline is a model of the hub."""
    parts, rounds, places = [], [], []
    pooled = [board for board in boards if board.target in labels_of(replay.pool)]
    for board in (each for each in pooled if each.baseline in replay.result.benchmarks.models):
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            ladder = _Ladder(replay, board, n_jobs)
            steps = {method: ladder.losses(method) for method in board.methods}
        series = [name for name in replay.pool.series if name in ladder.tasks]
        for method, losses in steps.items():
            if not np.isfinite(losses).all() or (total := losses[0].sum()) <= 0:
                continue
            about = (board.target, board.output_type, method, board.baseline)
            gains = (losses[:-1] - losses[1:]).sum(axis=1) / total
            parts += [(*about, part, gain) for part, gain in zip(PARTS, gains, strict=True)]
            rounds += [(*about, *row) for row in _worst(ladder.tasks[[names.REFERENCE_DATE]], losses)]
            places += [(*about, *row) for row in _worst(ladder.tasks[series], losses)] if series else []
    return Explanation(
        pd.DataFrame(parts, columns=[*_ABOUT, "part", "gain"]),
        pd.DataFrame(rounds, columns=_WORST),
        pd.DataFrame(places, columns=_WORST),
    )


def _worst(keys: pd.DataFrame, losses: Floats) -> list[tuple[str, int, float, float]]:
    """The groups of tasks in which the method lost most."""
    table = pd.DataFrame({"published": losses[0], METHOD: losses[-1], "n": 1}, keys.index)
    totals = table.groupby([keys[name] for name in keys], dropna=False, observed=True).sum()
    totals["ratio"] = totals[METHOD] / totals["published"]
    totals["gain"] = (totals["published"] - totals[METHOD]) / losses[0].sum()
    # A method that reproduces the published ensemble differs from it by rounding error.
    worst = totals[totals["gain"] < -1e-12].nsmallest(_MOST_LISTED, "gain")
    where = ["/".join(map(label, key)) for key in worst.index.to_frame().to_numpy(object)]
    return list(zip(where, worst["n"], worst["ratio"], worst["gain"], strict=True))


class _Ladder:
    """The losses of simpler and simpler methods, on a leaderboard's `tasks`."""

    def __init__(self, replay: "Replay", board: Leaderboard, n_jobs: int | None) -> None:
        self.replay, self.board, self.n_jobs = replay, board, n_jobs
        self.rules = replay.loaded.hub.settings.rules(board.target)
        self.scores = board.rows_of(replay.result.scores)
        (table,) = score_tables(self.scores, series=replay.pool.series)
        shared = table.frame[shared_rows(table, board.baseline)]
        self.tasks = shared.loc[shared[names.MODEL] == board.baseline, list(replay.pool.tasks)]
        self._ungated: dict[str, Floats] = {}

    def losses(self, text: str) -> Floats:
        """A row for each rung, from the published ensemble to the method."""
        method = parse_method(text)
        steps = parse_steps(text)[: len(method.named_steps) - len(method.recalibrators)]
        uncalibrated = _as_text(steps) if method.recalibrators else text
        kind = OUTPUT_TYPES[self.board.output_type]
        has_builtin = isinstance(method.weighter, Auto) and method.weighter.builtin
        has_builtin = has_builtin and (kind.has_levels or kind.is_point)
        teams_only = _as_text([_without_builtin(*step) for step in steps]) if has_builtin else uncalibrated
        plain = "median" if parse_method(self.rules.method).learns else self.rules.method
        unstretched = self._unstretched(text)
        rungs = [
            self._of_model(self.scores, self.board.baseline),
            self._of_method(plain),
            self._of_method(teams_only),
            self._of_method(uncalibrated) if unstretched is None else self._scored(unstretched, text),
            self._of_method(text),
            self._of_model(self.scores, text),
        ]
        return np.array(rungs)

    def _of_method(self, text: str) -> Floats:
        """Before the gate. It is replayed only if the replay lacks it."""
        replay, target = self.replay, self.board.target
        if text not in self._ungated:
            if text not in replay.ungated.forecasts.models:
                pool = of_target(replay.pool, target, [self.board.output_type, "parametric"])
                known, lag = replay.observations[target], self.rules.lag
                made = backtest(pool, known, [text], start=replay.start, lag=lag, n_jobs=self.n_jobs)
                self._ungated[text] = self._scored(made.forecasts, text)
            elif replay.ungated.forecasts is replay.result.forecasts:
                self._ungated[text] = self._of_model(self.scores, text)
            else:
                self._ungated[text] = self._of_model(self.board.rows_of(replay.ungated.scores), text)
        return self._ungated[text]

    def _unstretched(self, text: str) -> Forecasts | None:
        details, forecasts = self.replay.unstretched, self.replay.ungated.forecasts
        if details.empty or self.board.output_type != "quantile":
            return None
        rows = self.board.rows_of(details[details[METHOD] == text])
        quantiles = rows.filter(like=UNSTRETCHED).astype(float).dropna(axis=1, how="all")
        if quantiles.empty or quantiles.isna().all(axis=1).any():
            return None
        levels = quantiles.columns.str.removeprefix(UNSTRETCHED).to_numpy(float)
        task = task_positions(rows, forecasts.tasks)
        values = quantiles.to_numpy()[np.ix_(task.argsort(), levels.argsort())]
        block = Block("quantile", np.sort(levels), np.sort(task), np.zeros(len(task), int), values)
        # `auto` fills in the levels that no member of a task gave, and does not issue those.
        issued = forecasts.aligned("quantile")
        issued = issued.take((issued.model == forecasts.models.index(text)) & np.isin(issued.task, task))
        columns = pd.Index(issued.ids).get_indexer(pd.Index(block.ids))
        is_issued = ~np.isnan(issued.values[:, columns]) & (columns >= 0)
        block = replace(block, values=np.where(is_issued, values, np.nan))
        return forecasts.with_blocks(without_gaps(block), [text])

    def _scored(self, forecasts: Forecasts, model: str) -> Floats:
        scores = score_forecasts(replace(forecasts, observations=None), self.replay.result.observations)
        return self._of_model(self.board.rows_of(scores), model)

    def _of_model(self, scores: pd.DataFrame, model: str | None) -> Floats:
        rows = scores[scores[names.MODEL] == model]
        position = task_positions(self.tasks, rows[[name for name in self.tasks if name in rows]])
        return np.append(rows[self.board.metric].to_numpy(float), np.nan)[position]


def _without_builtin(name: str, settings: dict[str, Any]) -> tuple[str, dict[str, Any]]:
    if name != "auto":
        return name, settings
    kept = {key: value for key, value in settings.items() if key not in ("members", "pretrained")}
    return name, kept | {"builtin": False}


def _as_text(steps: list[tuple[str, dict[str, Any]]]) -> str:
    """A recalibration that is written alone starts from the vertical average."""
    calls = [
        f"{name}({', '.join(f'{key}={value!r}' for key, value in settings.items())})" if settings else name
        for name, settings in steps
    ]
    return "+".join(calls) or "vertical"
