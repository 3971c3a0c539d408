"""A built-in forecaster by itself, on the tasks of other forecasts."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import replace

import numpy as np
import pandas as pd
from scipy.special import ndtr

from densitystack.core.arguments import check_seed
from densitystack.core.arrays import Floats, Integers
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, listing, warn
from densitystack.ensembles.engine.protocol import BUILTIN_PREFIX
from densitystack.ensembles.engine.stream import parametric_as_quantiles
from densitystack.ensembles.members.forecaster import (
    GRID,
    Forecaster,
    make_forecaster,
    quantiles_of,
    update,
    values_like,
)
from densitystack.ensembles.members.history import History, Recorder
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.known import Timeline
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.splitting import by_target_and_type

_TYPES = ("quantile", "sample", "mean", "median")
_TOO_SHORT = "Too little of the series was known"
_FEW_VALUES, _RECENT_STEPS = 10, 5


@documented()
def baseline_forecasts(
    observations: Observations | pd.DataFrame | None,
    like: Forecasts | pd.DataFrame,
    model: str = "flat",
    *,
    lag: Lag = None,
    seed: int = 0,
    columns: dict[str, str] | None = None,
    series: Sequence[str] | None = None,
) -> Forecasts:
    """A built-in forecaster on the tasks and levels of `like`, each round from what was known then.

    Parameters
    ----------
    observations : Observations or DataFrame
        The series to forecast, with their vintages if there are any. None takes those in `like`'s table.
    like : Forecasts or DataFrame
        Gives the tasks, output types, levels and the names of the draws. Its values are not used.
    model : str
        "flat" is the hubs' usual baseline (Cramer et al. 2022): k steps after the last value y, it is
        y + d_1 + ... + d_k, where each d is drawn from the series' past changes and their negatives. "ets"
        is statsmodels' additive exponential smoothing with a damped trend. "ar" is `auto`'s built-in member:
        a ridge autoregression shared by all series, with their seasons and usual revisions.
        "empirical" is climatology: the series' values at this time of earlier seasons or, if it has no clear
        season, its recent values. It may also be a pretrained model's name or folder, such as
        "amazon/chronos-2", which needs the extra `pretrained`, or a name given to `register_forecaster`.
    lag : duration or int, optional
        Without vintages, how long after its time an observation is known, as in `backtest`.
    {seed}
    {columns}
    {series}

    Returns
    -------
    Forecasts
        Of the one model "builtin-" + `model`, or "builtin-pretrained": quantiles, means, medians, and samples
        in which the draws of one name in a series are a path. Nothing is below 0 unless over 5% of the
        series' values are. Other output types, and tasks that the model can't forecast, are left out with a
        warning.

    See Also
    --------
    hub_baseline : The same as a hub's submission.
    register_forecaster : A forecaster of your own.

    Notes
    -----
    **The calendar.** A time of the week is closed if it had a value, in any series, in at most a quarter of
    the last 12 weeks. That must have been seen twice, and the open times must be 80% filled. Before two weeks
    have passed, times of the day count instead. A value at a closed time is not used, and a task at one is
    forecast as the next open time. A holiday is a missing value, and all series of a target share one
    calendar. The seasons are the two shortest of a day, a week and a year that hold two steps. With integer
    times, the season is the lag at which the changes are most alike, and integers such as 202452 count as
    weeks or months. The last 1,200 steps are kept.

    **"ar"** has a Huber loss and a half-life of 52 steps, or 52 cycles where there is a daily or weekly cycle
    or a year of months. A series that takes negative values, or has steps of under a day, is scaled but not
    transformed. The predictors include their means over all series, and the errors' scale is regressed on the
    series' roughness. A single large revision is taken for a mistake, and so is a value ten times the series'
    range outside that range, until there are three such. A constant series is forecast to stay so. It leaves
    out a series that has fewer than 8 values, is a straight line or lags over 4 steps behind the others, and
    tasks whose time has already been observed.

    **"empirical"** needs four values. With a clear season it takes a twelfth of the season either side, up to
    3 steps, in at least 5 seasons and enough for 24 values. Otherwise it takes the last 24 values, or the
    last two seasons if that is more. A season is clear if values one season apart differ by less than 0.7
    times as much as values 0.5, 0.75, 1.25 and 1.5 seasons apart, once each series' ratio is averaged with
    the median of all. The 0.7 was chosen on the car parts, M3 and tourism series.

    **A pretrained model** sees from 160 to 1,024 steps, and needs 8 values. Chronos-2 takes up to 100 series
    together, and learns across them. Between and beyond its own levels, quantiles lie on straight lines
    against the normal scores. The fourth root and the correction for revisions were chosen on 19 rounds of
    three hubs' panels. A CUDA GPU is used if there is one, though that has not been tested. Every answer is
    cached under the model's revision and its exact input, at about 1.4 kB for each series and round, and the
    cache may be deleted at any time. A backtest's `details` has the `pretrained_revision`, which is a commit
    or a checksum of the folder's files.

    Examples
    --------
    >>> observed = pd.DataFrame({"target_end_date": [1, 2, 3, 4], "observation": [10, 12, 11, 15]})
    >>> like = pd.DataFrame({
    ...     "reference_date": 5, "target_end_date": 5, "model_id": "a",
    ...     "output_type": "quantile", "output_type_id": [0.1, 0.5, 0.9], "value": 0,
    ... })
    >>> baseline_forecasts(observed, like).to_frame()["value"].tolist()
    [12.0, 15.0, 18.0]
    """
    name, _ = make_forecaster(model)
    seed = check_seed(seed)
    like, observations = as_pair(like, observations, columns=columns, series=series)
    if names.TARGET_DATE not in observations.keys:
        raise InputError(
            f"A baseline needs the time of each observation and of each task, in {names.TARGET_DATE}. "
            f"Name that column with columns={{{names.TARGET_DATE!r}: ...}}."
        )
    like = parametric_as_quantiles(like, like)
    others = [name for name in like.output_types if name not in _TYPES]
    if others == list(like.output_types):
        raise InputError(f"A baseline gives {listing(_TYPES)} forecasts, and like has {listing(others)}.")
    if others:
        warn(f"A baseline gives no {listing(others)} forecasts, so those are left out.")
    made: list[Block] = []
    wanted = 0
    reasons: Counter[str] = Counter()
    for blocks in by_target_and_type(like):
        if blocks[0].output_type in _TYPES:
            forms = _one_form_a_task(blocks)
            wanted += sum(map(len, forms))
            made += _roll(like, forms, observations, lag, model, seed, reasons)
    problem = " ".join(
        f"{reason} for {model!r} in {count:,} of {wanted:,} forecasts." for reason, count in reasons.items()
    )
    if reasons.total() == wanted:
        advice = " Give observations from before the reference dates." * (_TOO_SHORT in reasons)
        raise InputError(problem + advice)
    if reasons:
        warn(f"{problem} Those are left out.")
    return Forecasts(like.tasks, (), (), like.series, id_type=like.id_type).with_blocks(
        made, [BUILTIN_PREFIX + name]
    )


def _one_form_a_task(blocks: Sequence[Block]) -> list[Block]:
    """For each task, one forecast with the most levels or draws, as model 0."""
    forms: list[Block] = []
    for block in sorted(blocks, key=lambda block: -block.values.shape[1]):
        first = block.take(block.starts[:-1])
        for form in forms:
            first = first.take(~np.isin(first.task, form.task))
        forms.append(Block(first.output_type, first.ids, first.task, np.zeros(len(first), int), first.values))
    return forms


def _roll(
    like: Forecasts,
    forms: list[Block],
    observations: Observations,
    lag: Lag,
    model: str,
    seed: int,
    reasons: Counter[str],
) -> list[Block]:
    """The forecasts that can be made. Why the others can't is added to `reasons`."""
    wanted = np.unique(np.concatenate([form.task for form in forms]))
    timeline = Timeline.of(like, observations, lag, like.tasks.take(wanted).reset_index(drop=True))
    positions = [np.searchsorted(wanted, form.task) for form in forms]
    results = [np.full(form.values.shape, np.nan) for form in forms]
    recorder = Recorder()
    _, forecaster = make_forecaster(model)
    for round in range(len(timeline)):
        start, stop = np.searchsorted(timeline.task_round, [round, round + 1])
        now = timeline.known(round)
        history = recorder.update(now)
        update(forecaster, history)
        for form, position, result in zip(forms, positions, results, strict=True):
            rows = slice(*np.searchsorted(position, [start, stop]))
            if len(tasks := position[rows] - start):
                chosen = history.of_tasks(tasks)
                result[rows] = _forecast(forecaster, chosen, form.take(rows), np.random.default_rng(seed))
                reasons.update(
                    _reasons(chosen.of_tasks(np.flatnonzero(~np.isfinite(result[rows]).all(axis=1))))
                )
    blocks = [replace(form, values=result) for form, result in zip(forms, results, strict=True)]
    return [block.take(np.flatnonzero(np.isfinite(block.values).all(axis=1))) for block in blocks]


def _reasons(history: History) -> list[str]:
    """Why each of these tasks got no forecast."""
    if not len(history.series):
        return []
    is_known = ~np.isnan(history.values)
    count = np.append(is_known.sum(axis=1), 0)[history.series]
    is_recent = np.append(is_known[:, -_RECENT_STEPS:].any(axis=1), False)[history.series]
    reasons = {
        _TOO_SHORT: count < _FEW_VALUES,
        "The time to forecast had already been observed": history.ahead <= 0,
        "The series had stopped too long before the others": ~is_recent,
    }
    otherwise = "The series was too regular, or had too many gaps,"
    return list(np.select(list(reasons.values()), list(reasons), otherwise).tolist())


def _forecast(forecaster: Forecaster, history: History, form: Block, rng: np.random.Generator) -> Floats:
    if not form.kind.has_draws:
        return values_like(forecaster, history, form)
    path = pd.factorize(form.ids.ravel())[0].reshape(form.ids.shape)
    if hasattr(forecaster, "paths"):
        return np.asarray(forecaster.paths(history, path, rng), float)
    return _paths(history, quantiles_of(forecaster, history, GRID), path, rng)


def _paths(history: History, quantiles: Floats, path: Integers, rng: np.random.Generator) -> Floats:
    """Draws from each task's quantiles, whose ranks move from step to step as those of a random walk do."""
    result = np.full(path.shape, np.nan)
    for _, tasks in history.tasks_by_series():
        ahead = np.maximum(history.ahead[tasks], 1)
        numbers, walk = np.unique(path[tasks], return_inverse=True)
        walks = rng.normal(size=(ahead.max(), len(numbers))).cumsum(axis=0)
        for task, steps, draws in zip(tasks, ahead, walk.reshape(len(tasks), -1), strict=True):
            result[task] = np.interp(ndtr(walks[steps - 1, draws] / np.sqrt(steps)), GRID, quantiles[task])
    return result
