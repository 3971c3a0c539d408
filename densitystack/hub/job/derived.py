"""A derived target's probabilities, from the quantiles of the target that it follows from."""

from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats
from densitystack.core.errors import warn
from densitystack.core.labels import describe_row
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.known import Timeline
from densitystack.forecasts.observations import Observations
from densitystack.hub.config import HubRound
from densitystack.hub.job.rounds import by_model_task
from densitystack.hub.truth.derived import Derived, in_decimals


def known_at(current: Forecasts, observations: Observations | None, lag: Lag) -> Observations | None:
    """The observations as one round's forecasts knew them."""
    if observations is None:
        return None
    frame = Timeline.of(current, observations, lag).known(0).observations
    return replace(observations, frame=frame.drop(columns=names.AS_OF, errors="ignore"))


def derive(rule: Derived, source: Forecasts, known: Observations | None, hub_round: HubRound) -> Forecasts:
    """The probability between each two thresholds, for the tasks that the hub takes.

    A change is counted from the figure that is `known`. Where all of those are whole numbers, so are the
    outcomes, and each has the probability that lies within a half of it.
    """
    quantiles = source.aligned("quantile")
    tasks = source.tasks.take(quantiles.task).reset_index(drop=True)
    limits = rule.limits(tasks)
    goes_down = rule.goes_down(limits)
    figures = pd.Series(dtype=float) if known is None else known.frame[names.OBSERVATION].dropna()
    if rule.is_change:
        start = np.full(len(tasks), np.nan)
        if known is not None and len(figures):
            dates = rule.start_dates(tasks, known.frame[names.TARGET_DATE])
            start = known.match(tasks.assign(**{names.TARGET_DATE: dates}))
        nowcast = _medians_at(quantiles, tasks, rule.since)
        if (is_guessed := np.isnan(start) & ~np.isnan(nowcast + limits[:, 0])).any():
            start = np.where(is_guessed, nowcast, start)
            warn(
                f"The figure at horizon {rule.since} counts as unknown in {is_guessed.sum():,} tasks, so "
                f"{rule.name!r} changes from its forecast median. If it was known, say so with --lag."
            )
        if (unknown := np.isnan(start) & ~np.isnan(limits[:, 0])).any():
            example = describe_row(tasks[unknown], 0)
            warn(
                f"{rule.name!r} is left out for {unknown.sum():,} tasks, such as {example}: "
                f"the figure at horizon {rule.since}, from which it changes, was not known."
            )
        limits = in_decimals(limits + start[:, None])
    if len(figures) and (figures % 1 == 0).all():
        limits = np.where(goes_down, np.floor(limits) + 0.5, np.ceil(limits) - 0.5)
    if not len(kept := np.flatnonzero(~np.isnan(limits).any(axis=1))):
        return source.with_blocks([])
    quantiles, limits, goes_down = quantiles.take(kept), limits[kept], goes_down[kept]
    distribution = quantiles.kind.distribution(quantiles)
    below = np.where(goes_down, distribution.cdf(limits), distribution.cdf_before(limits))
    if (figures >= 0).all() and np.nanmin(quantiles.values) >= 0:
        # What a tail puts below 0 belongs at 0.
        below[(limits < 0) | ((limits == 0) & ~goes_down)] = 0
    chances = np.diff(np.maximum.accumulate(below, axis=1), axis=1, prepend=0, append=1)
    block = Block("pmf", np.array(rule.categories, object), quantiles.task, quantiles.model, chances)
    made = replace(source, tasks=source.tasks.assign(**{names.TARGET: rule.name}), blocks=(block,))
    return made.with_blocks(own for own, task in by_model_task(made, hub_round) if task or not hub_round.ids)


def _medians_at(quantiles: Block, tasks: pd.DataFrame, horizon: int) -> Floats:
    """For each forecast, the median of its series at that horizon, or NaN."""
    series = group_numbers(tasks.drop(columns=[names.HORIZON, names.TARGET_DATE], errors="ignore"))
    rows = np.flatnonzero(tasks[names.HORIZON].to_numpy(float, na_value=np.nan) == horizon)
    medians = np.full(len(tasks), np.nan)
    if len(rows):
        medians[series[rows]] = quantiles.kind.quantiles(quantiles.take(rows), np.array([0.5]))[:, 0]
    return medians[series]
