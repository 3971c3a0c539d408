"""Depth-weighted combination of a whole panel, with rolling windows."""

from collections.abc import Callable
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from densitystack.core.arguments import Columns, Names, check_number, settings_among
from densitystack.core.arrays import Floats, Integers
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, warn
from densitystack.depth.intervals import check_level, normal_multiplier
from densitystack.depth.rule import PARAMETERS, Rule
from densitystack.ensembles.depth_panel.result import DepthPanel
from densitystack.ensembles.depth_panel.rolling import Combined, RollingPanel, as_points
from densitystack.ensembles.engine.membership import Patterns, choose_members
from densitystack.forecasts import names
from densitystack.forecasts.clock import Lag, instants
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import Observations


@documented(PARAMETERS)
def depth_combine_panel(
    forecasts: Forecasts | pd.DataFrame,
    observations: Observations | pd.DataFrame | None = None,
    *,
    window: int | None = None,
    method: str = "depth",
    discount: str | ArrayLike | Callable[[Any], Any] = "geometric",
    discount_parameter: float | None = None,
    scale: str = "mad",
    trim: float = 0.0,
    threshold: float | None = None,
    smoothing: float | None = None,
    power: float = 1.0,
    weight_function: Callable[[Any], Any] | None = None,
    short_history: str = "drop",
    joint: Names | None = None,
    projection: bool = False,
    variance: str = "simple",
    level: float = 0.9,
    lower: float | None = None,
    lag: Lag = None,
    output_type: str | None = None,
    include: Patterns = None,
    exclude: Patterns = None,
    columns: Columns | None = None,
    series: Names | None = None,
) -> DepthPanel:
    """`depth_combine` at every reference date, for each target, series and horizon.

    Each combination is trained on the latest earlier rounds whose outcomes were known at its reference date,
    as they were known then. Until an error is known, weights are equal.

    Parameters
    ----------
    {forecasts}
    {observations}
    window : int, optional
        The rounds to train on. By default 2, or as many as `discount` has numbers.
    {method}
    {discount}
    {discount_parameter}
    {scale}
    {trim}
    {threshold}
    {smoothing}
    {power}
    {weight_function}
    {short_history}
    joint : str or list of str, optional
        Columns among the target, series and horizon, such as "location". Tasks that differ only in these are
        the variables of one forecast, and a model gets one depth for them all.
    {projection}
    {variance}
    level : float
        The probability of both intervals.
    lower : float, optional
        A floor for the prediction interval, such as 0 for counts.
    lag : str or number, optional
        How long after its date an outcome is known, as in `backtest`.
    output_type : str, optional
        Where point forecasts come from. By default a model's "median", else its "mean", else the median of
        its "quantile", "sample" or "parametric" forecast.
    {include}
    {exclude}
    {columns}
    {series}

    Returns
    -------
    DepthPanel

    See Also
    --------
    depth_combine : For one round, from arrays.
    backtest : To compare depth weighting with other methods.

    Notes
    -----
    Without a horizon column, each round's nearest target follows the last round's nearest, and so on. A past
    task with no observation is skipped with a warning. The step "depth" of `backtest` uses the same settings
    and windows. It judges an ordered pmf by its mean category, and a cdf or an unordered pmf by the root of
    its ranked probability or Brier score.

    For the prediction interval, each forecast has a scale: the forecasters' median distance from it, plus a
    twentieth of the series' recent mean absolute error, with a half-life of 4 rounds. The working level is
    level + 0.01 (misses - (1 - level) * errors known). The half-width is the scale times the ceil(working
    level * (n + 1))-th smallest of the last n <= 100 scaled errors, and past the largest it grows in
    proportion to the rank. Coverage is not promised while `n_errors` is small. These constants were chosen on
    the COVID-19 cases and deaths and three FluSight seasons.

    References
    ----------
    Lee and Sul (2021), "Depth-weighted forecast combination: application to COVID-19 cases".

    Examples
    --------
    >>> table = pd.DataFrame({
    ...     "reference_date": [1, 2] * 3, "target_end_date": [1, 2] * 3, "model_id": list("aabbcc"),
    ...     "output_type": "mean", "value": [11, 20, 12, 27, 16, 90], "observation": [10, 22] * 3,
    ... })
    >>> depth_combine_panel(table, trim=0.34).combined["forecast"].round(3).tolist()
    [13.0, 23.0]
    """
    rule = Rule(**settings_among(locals(), Rule))
    is_full = rule.check_variance(variance)
    window, level = rule.check_window(window), check_level("level", level)
    floor = -np.inf if lower is None else check_number("lower", lower)
    forecasts, observations = as_pair(forecasts, observations, columns=columns, series=series)
    if rule.joint:
        rule.joint = tuple(forecasts.task_columns(rule.joint))
    membership = choose_members(forecasts, include=include, exclude=exclude, any_scale=True)
    points = as_points(membership.pool, output_type)
    panel = RollingPanel(points, observations, lag)
    observed = observations.match(points.tasks)
    _check_outcomes_match(points.tasks, observations, observed)

    windows = panel.windows(window)
    combined = panel.combine(windows, rule, is_full)
    table = _task_table(panel, combined, windows.track, observed, level, floor)
    if len(panel) > 1 and not table["n_errors"].any():
        warn("No outcome was known in time to train on, so the weights are equal. Check the dates and lag.")
    (block,) = points.blocks
    weights = points.labels(block).assign(
        value=block.values[:, 0], depth=combined.depth, weight=combined.weights
    )
    return DepthPanel(
        table, weights, level, window, membership.left_out, rule.changed_settings(), points, observations, lag
    )


def _task_table(
    panel: RollingPanel, combined: Combined, track: Integers, observed: Floats, level: float, floor: float
) -> pd.DataFrame:
    (block,) = panel.points.blocks
    forecast, members = combined.forecast, np.bincount(block.task)
    confidence = normal_multiplier(level) * combined.standard_error
    prediction, errors_known = panel.prediction_radii(combined, track, level)
    results = {
        "forecast": forecast,
        "confidence_lower": forecast - confidence,
        "confidence_upper": forecast + confidence,
        "prediction_lower": np.maximum(forecast - prediction, floor),
        "prediction_upper": np.maximum(forecast + prediction, floor),
        names.OBSERVATION: observed,
        "plain_mean": np.bincount(block.task, block.values[:, 0]) / members,
        "n_forecasters": members,
        "n_judged": np.bincount(block.task, ~np.isnan(combined.depth)).astype(int),
        "n_weighted": np.bincount(block.task, combined.weights > 0).astype(int),
        "n_errors": errors_known,
    }
    if clashes := sorted({*results, "depth", "weight"} & set(panel.points.tasks)):
        raise InputError(f"The task column {clashes[0]!r} has the name of a result. Rename it.")
    return panel.points.tasks.assign(**results)


def _check_outcomes_match(tasks: pd.DataFrame, observations: Observations, observed: Floats) -> None:
    """An outcome that is not yet due may be missing, but others point to dates or names that disagree."""
    if names.TARGET_DATE not in tasks or names.TARGET_DATE not in observations.frame:
        return
    dates, reported = tasks[names.TARGET_DATE], observations.frame.dropna(subset=names.OBSERVATION)
    latest = instants(reported[names.TARGET_DATE].dropna(), dates).max(initial=-np.inf)
    missing = np.isnan(observed) & (instants(dates, dates) <= latest)
    if not missing.any():
        return
    first = tasks[missing].iloc[0]
    example = ", ".join(f"{key} {first[key]}" for key in observations.keys)
    if np.isnan(observed).all():
        raise InputError(
            f"No forecast has an observation, although their dates overlap: there is none for {example}. "
            "Write dates and names the same way in both tables."
        )
    warn(f"{missing.sum():,} past tasks have no observation, so training skips them. The first is {example}.")
