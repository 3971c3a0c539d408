"""What was known of a target at a round: how fresh its observations were, and each member's record."""

import warnings
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, InputWarning
from densitystack.core.labels import label
from densitystack.ensembles.backtest_result import WEIGHT
from densitystack.ensembles.engine.membership import choose_members
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.importance import importance_table
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants, is_count
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import Observations
from densitystack.hub.settings import TargetSettings
from densitystack.scoring.losses import forecast_losses

RECENT_ROUNDS = 4
# Leaving each model out costs a backtest, so those start only so many rounds before the recent ones.
_ROUNDS_TO_LEARN = 4
_USUAL_AGE_IN_STEPS, _USUAL_AGE_IN_DAYS = 3, 21
_MICROSECONDS_A_DAY = 86_400e6


def latest_observed(now: Round) -> Any:
    dates = _observed_dates(now)
    return dates.max() if len(dates) else None


def check_fresh(now: Round, max_age: float | None, what: str, *, is_expected: bool) -> None:
    """Refuse observations that end too long before the round. Ages are in days, or in whole-number times.

    None at all is refused only if there is a stated limit, and some are expected.
    """
    dates = _observed_dates(now)
    if dates.empty:
        if max_age is not None and is_expected:
            raise InputError(
                f"The observations of {what} are stale: none was known at {label(now.date)}. "
                "Update the target data, or check its column as_of."
            )
        return
    made = now.tasks[names.REFERENCE_DATE]
    unit, word = (1, "periods") if is_count(made) else (_MICROSECONDS_A_DAY, "days")
    times = np.unique(instants(dates, made)) / unit
    age = instants(made.iloc[-1:], made)[0] / unit - times[-1]
    if max_age is None:
        step = np.median(np.diff(times)) if len(times) > 1 else 1
        max_age = max(_USUAL_AGE_IN_STEPS * step, 0 if is_count(made) else _USUAL_AGE_IN_DAYS)
    if age > max_age:
        raise InputError(
            f"The observations of {what} are stale: those known at {label(now.date)} end at "
            f"{label(dates.max())}, {age:g} {word} earlier, and the limit is {max_age:g}. "
            "Update the target data, or raise the limit with --max-age."
        )


def member_records(now: Round, weights: pd.DataFrame, previous: pd.DataFrame) -> pd.DataFrame:
    """A row for each model of this round, heaviest first. The tables are two rounds of `backtest`'s weights.

    A model's weight is its mean over all the round's tasks, with 0 for those that it did not forecast.
    """
    past = now.past
    took_part = np.zeros((len(now.models), now.round + 1), bool)
    took_part[past.model, now.task_round[past.task]] = True
    table = pd.DataFrame(
        {
            WEIGHT: _shares(weights),
            "previous_weight": _shares(previous),
            "tasks": weights.groupby(names.MODEL).size(),
            **_recent_scores(now),
            "rounds_of_history": pd.Series(took_part.sum(axis=1), now.models),
        },
        index=pd.Index(sorted(weights[names.MODEL].unique()), name=names.MODEL),
    )
    return table.sort_values(WEIGHT, ascending=False, kind="stable").reset_index()


def recent_importance(
    pool: Forecasts, now: Round, observations: Observations, rules: TargetSettings, n_jobs: int | None
) -> pd.Series:
    """`model_importance` over the latest rounds that have an outcome, by the data known at this round.

    Each round learns from what it knew, and has the built-in members' forecasts that the ensemble had.
    """
    scored = np.unique(now.task_round[~np.isnan(now.past_observed)])[-RECENT_ROUNDS:]
    if not len(scored) or len(pool.models) < 2:
        return pd.Series(dtype=float)
    dates = now.tasks[names.REFERENCE_DATE].drop_duplicates()
    recent = pool.select(start=dates.iloc[max(scored[0] - _ROUNDS_TO_LEARN, 0)], end=dates.iloc[scored[-1]])
    known = replace(observations, frame=now.observations.drop(columns=names.AS_OF, errors="ignore"))
    with warnings.catch_warnings(action="ignore", category=InputWarning):
        table = importance_table(
            choose_members(recent),
            observations,
            rules.method,
            by=(),
            start=dates.iloc[scored[0]],
            lag=rules.lag,
            n_jobs=n_jobs,
            part_of=now._stream,
            scored_on=known,
        )
    return table.set_index(names.MODEL)["importance"]


def _observed_dates(now: Round) -> pd.Series:
    frame = now.observations
    if names.TARGET_DATE not in frame:
        return pd.Series([])
    return frame[names.TARGET_DATE][frame[names.OBSERVATION].notna()].dropna()


def _shares(weights: pd.DataFrame) -> pd.Series:
    totals = weights.groupby(names.MODEL)[WEIGHT].sum()
    # Each task's weights sum to 1, so this is the number of tasks.
    return totals / round(totals.sum()) if len(totals) else totals


def _recent_scores(now: Round) -> dict[str, pd.Series]:
    """Over the latest rounds that have an outcome: the mean loss, and its ratio to the median member's."""
    known = ~np.isnan(now.past_observed)
    recent = known & np.isin(now.task_round, np.unique(now.task_round[known])[-RECENT_ROUNDS:])
    block = now.forecasts.take(recent[now.forecasts.task])
    losses = pd.DataFrame({"own": [], "typical": []})
    if len(block):
        own = forecast_losses(block, now.observed[block.task])
        typical = block.by_task.spread(block.by_task.lower_median(own))
        losses = pd.DataFrame({"own": own, "typical": typical}, pd.Index(now.models).take(block.model))
    means = losses.groupby(level=0).mean()
    return {
        "recent_score": means["own"],
        "relative_score": means["own"] / means["typical"].where(means["typical"] > 0),
    }
