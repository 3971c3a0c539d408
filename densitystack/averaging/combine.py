"""One forecast for each task, from many models' forecasts."""

from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from densitystack.averaging.blocks import average_block, without_gaps
from densitystack.averaging.members import as_aggregator
from densitystack.averaging.rounding import ROUNDINGS, round_counts
from densitystack.averaging.scale import on_one_scale, scale_faults, two_scales
from densitystack.averaging.settings import PARAMETERS, Averaging
from densitystack.averaging.weights import Weights, row_weights, weight_table
from densitystack.core.arguments import settings_among
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, check_choice, listing, warn
from densitystack.forecasts.block import align_blocks
from densitystack.forecasts.coerce import as_forecasts
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.forecasts.splitting import by_target_and_type


@documented(PARAMETERS)
def combine_forecasts(
    forecasts: Forecasts | pd.DataFrame,
    method: str = "vertical",
    *,
    weights: Weights = None,
    covariates: pd.DataFrame | None = None,
    model_map: Mapping[str, str] | None = None,
    trim: float = 0,
    levels: ArrayLike | None = None,
    relative_angle: float | None = None,
    angle: float | None = None,
    focal_point: Sequence[float] | None = None,
    focal_points: Sequence[Sequence[float]] | None = None,
    inadmissible: str = "error",
    interior: str = "linear",
    tails: str = "bounded",
    lower: float | None = None,
    lines: int | None = None,
    implementation: int = 2,
    rounding: str = "none",
    agg_fun: str | Callable[..., Any] | None = None,
    n_output_samples: int | None = None,
    compound_taskid_set: Sequence[str] | None = None,
    model_id: str | None = None,
    seed: int = 0,
    n_jobs: int | None = None,
    columns: Mapping[str, str] | None = None,
    series: Sequence[str] | None = None,
) -> Forecasts:
    """Average the models' forecasts of each task.

    A line meets the CDF of each member i at (x_i, F_i(x_i)), and the average passes through
    (sum of w_i x_i, sum of w_i F_i(x_i)). `method` says which lines.

    A model that is more than 50 times larger or smaller than most others throughout a series is taken to be
    in other units, and is left out there with a warning. If the models are evenly split, that is an error.

    Parameters
    ----------
    {forecasts}
    method : str
        "vertical" averages probabilities: the linear pool. "horizontal" (or "mean") averages quantiles, and
        "median" takes their weighted median. "angular" uses parallel lines, and "radial" rays.
    {weights}
    covariates : DataFrame, optional
        A stacking fit's covariates, with task columns to join by.
    model_map : dict, optional
        The model of each of a fit's score columns, where the names differ.
    {trim}
    levels : array, optional
        The levels of the output's quantiles. By default those of the task's members, and for parametric
        forecasts, whose average is given as quantiles, the hubs' usual 23.
    {relative_angle}
    {angle}
    {focal_point}
    {focal_points}
    {inadmissible}
    {interior}
    {tails}
    lower : float, optional
        Raise members' values and the result to this, such as 0 for counts.
    lines : int, optional
        Average along this many lines and join the points, as the paper does. By default it is exact.
    implementation : int
        The lines pass through even steps of the vertical average (2), or of the diagonal (1).
    rounding : str
        For counts: "none", "nearest", or "outward", which is down below level 0.5 and up from there.
    agg_fun : str or callable, optional
        Instead of `method`: "mean", "median", or a function of the members' values at one task and
        `output_type_id`. With weights it is called as `f(x, w=w)`. Quantiles that then cross are sorted,
        and a pmf is rescaled to sum to 1.
    n_output_samples : int, optional
        Give this many equally weighted, whole paths. By default a vertical pool of samples keeps every
        draw, with a `sample_weight` where they count unequally.
    compound_taskid_set : list of str, optional
        The task columns that stay the same along a sample's path. By default all but the horizon and the
        target's date.
    model_id : str, optional
        The result's name. By default the method's.
    seed : int
        Decides which draws are taken.
    {n_jobs}
    {columns}
    {series}

    Returns
    -------
    Forecasts
        One for each task and output type.

    See Also
    --------
    ensemble_forecasts : To learn the weights from past outcomes.
    combine_distributions : For distributions in place of a table.

    Notes
    -----
    Quantiles become a distribution, so members may have different levels. Where the average is flat at a
    level, its quantile is the start of the flat. Angular and radial averages are far slower unless members
    are linear and bounded, as they are by default.

    **Weights.** A weight of 0 leaves a model out, before trimming. A negative weight, a model without one and
    a task whose weights are all 0 are errors. The horizontal and median averages of quantiles take weights by
    level, in a column `output_type_id`, where a blank stands for the model's other levels. These are
    renormalised at each level, and quantiles that then cross are sorted.

    **Angles and focal points.** Let q be the vertical average's quantile function, and a the members' least
    bound, which is one gap beyond the outermost quantiles. `relative_angle=j` is the direction from (a, 1) to
    (q(1 - j/100), 1 - j/100). `focal_point=(p, y)` is the point (q(p), y). It brings (a, y), whose rays serve
    the levels below y, and (q(p), 1), whose rays serve the part to the right of q(p). It is admissible if no
    member's CDF passes below it. From the lower tail to the upper, (1, 0) is horizontal and then vertical
    (H-V), (0, 0) and (1, 1) are V-H, (p, 0) is H-V-H, (1, y) is V-H-V, and any other is V-H-V-H.
    `focal_points` are the corners of a rising staircase, each on or below all the CDFs or on or above them
    all.

    **Other output types.** A pmf, cdf, mean or median gets the weighted mean or median, and has no angular or
    radial average. A category that a member leaves out has probability 0. Medians of a pmf are rescaled to
    sum to 1, or replaced by the mean if all are zero. A cdf is interpolated between its thresholds, and those
    that some member does not span are left out with a warning. Parametric forecasts are averaged exactly, but
    from 23 quantiles for the angular and radial methods.

    Every method keeps sample paths whole. A vertical pool names its draws MODEL-COPY-ID. With
    `n_output_samples`, paths are shared out by their mean weights, and one that lacks a horizon is left out
    with a warning. The other methods average the sorted draws and give them the ranks of such paths, which is
    ensemble copula coupling.

    **Against hubEnsembles 1.0.0.** Its shape is `interior="spline", tails="normal"`, and so that the pools
    agree, the spline here follows 21 chords of each cubic. Its linear pool takes 10,000 quantiles of each
    member, where this one is exact. It refuses members with different levels, accepts negative weights, and
    does not rescale the median of a pmf.

    References
    ----------
    Yu, Taylor and Meng, "Quantile-adaptive probabilistic forecast combining".

    Examples
    --------
    >>> table = pd.DataFrame({
    ...     "model_id": list("aaabbb"), "location": "US", "output_type": "quantile",
    ...     "output_type_id": [0.25, 0.5, 0.75] * 2, "value": [1, 2, 3, 3, 6, 9],
    ... })
    >>> combine_forecasts(table, "vertical").to_frame()["value"].tolist()
    [1.5, 3.0, 6.0]
    >>> combine_forecasts(table, "horizontal", weights={"a": 3, "b": 1}).to_frame()["value"].tolist()
    [1.5, 3.0, 4.5]
    """
    if callable(agg_fun):
        agg_fun = as_aggregator(agg_fun, weights is not None)
    settings = Averaging(**settings_among(locals(), Averaging))
    check_choice("rounding", rounding, ROUNDINGS)
    if model_id is not None and (not isinstance(model_id, str) or not model_id.strip()):
        raise InputError(f"model_id must be a name; got {model_id!r}.")
    forecasts = as_forecasts(forecasts, columns=columns, series=series)
    _check_pool(forecasts, settings)
    if settings.compound_taskid_set is not None:
        settings.compound_taskid_set = forecasts.task_columns(settings.compound_taskid_set)
    if agg_fun is not None:
        method = agg_fun if isinstance(agg_fun, str) else "ensemble"
    table = weight_table(forecasts, weights, covariates, model_map)
    faults = scale_faults(forecasts)
    if faults.is_split.mean() > 0.5:
        raise InputError(two_scales(forecasts, faults.is_split))
    forecasts = on_one_scale(forecasts, faults.is_off)
    blocks = []
    for block in map(align_blocks, by_target_and_type(forecasts)):
        shares = row_weights(forecasts, block, table)
        averaged = average_block(block, shares, settings, tasks=forecasts.tasks, n_jobs=n_jobs)
        blocks += without_gaps(round_counts(averaged, rounding, is_median=method == "median"))
    combined = Forecasts(
        forecasts.tasks,
        (model_id or method,),
        tuple(blocks),
        forecasts.series,
        forecasts.observations,
        original_names=forecasts.original_names,
    )
    return merge_forecasts([combined]) if len(blocks) > 1 else combined


def _check_pool(forecasts: Forecasts, settings: Averaging) -> None:
    kinds = forecasts.output_types
    if settings.levels is not None and not {"quantile", "parametric"} & set(kinds):
        raise InputError(f"levels are for quantile forecasts, and there are only {listing(kinds)}.")
    for name in ("n_output_samples", "compound_taskid_set"):
        if getattr(settings, name) is not None and "sample" not in kinds:
            raise InputError(
                f"{name} is for samples, and there are only {listing(kinds)}. See convert_forecasts."
            )
    if {"quantile", "parametric"} <= set(kinds) and np.isin(
        forecasts.aligned("quantile").task, forecasts.aligned("parametric").task
    ).any():
        raise InputError(
            "Quantile and parametric forecasts of one task would each give an average of quantiles. "
            "Make them one type with convert_forecasts(forecasts, 'quantile'), or select one."
        )
    flat = [kind for kind in kinds if not OUTPUT_TYPES[kind].is_distribution]
    if flat and settings.method in ("angular", "radial"):
        problem = f"{settings.method.capitalize()} averaging is not defined for {listing(flat)} forecasts"
        if len(flat) == len(kinds):
            raise InputError(f"{problem}. Use 'vertical' or 'median'.")
        warn(f"{problem}, which get the weighted mean.")
