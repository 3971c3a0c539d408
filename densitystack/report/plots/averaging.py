"""How an average is made, and how its geometry is tuned."""

import textwrap
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from densitystack.averaging.candidates import TENTHS
from densitystack.averaging.curves import Curves
from densitystack.averaging.geometry import Geometry, Staircase, place
from densitystack.averaging.members import Members
from densitystack.averaging.quantiles import curves_of
from densitystack.averaging.settings import PARAMETERS, Averaging
from densitystack.averaging.tune import AverageTuning
from densitystack.averaging.weights import Weights, row_weights, weight_table
from densitystack.core.arguments import check_integer, settings_among
from densitystack.core.arrays import Floats
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, warn
from densitystack.core.labels import describe_row
from densitystack.forecasts.coerce import as_forecasts
from densitystack.forecasts.container import Forecasts
from densitystack.report.plots.figures import COLOURS, GREY, panels, styled, wrapped_panels

_DRAWN_LEVELS = np.arange(1, 400) / 400
_MOST_GROUPS = 12


@documented(PARAMETERS)
def plot_average(
    forecasts: Forecasts | pd.DataFrame,
    method: str = "vertical",
    *,
    weights: Weights = None,
    trim: float = 0,
    relative_angle: float | None = None,
    angle: float | None = None,
    focal_point: Sequence[float] | None = None,
    focal_points: Sequence[Sequence[float]] | None = None,
    inadmissible: str = "error",
    interior: str = "linear",
    tails: str = "bounded",
    rays: int = 19,
    columns: Mapping[str, str] | None = None,
    series: Sequence[str] | None = None,
) -> Figure:
    """Draw one task's member CDFs, the lines along which they are averaged, and the average.

    Parameters
    ----------
    forecasts : Forecasts or DataFrame
        The quantile forecasts of one task.
    method : str
        "vertical", "horizontal", "angular" or "radial", as in `combine_forecasts`.
    {weights}
    {trim}
    {relative_angle}
    {angle}
    {focal_point}
    {focal_points}
    {inadmissible}
    {interior}
    {tails}
    rays : int
        The number of lines to draw.
    {columns}
    {series}

    Returns
    -------
    Figure

    See Also
    --------
    combine_forecasts : Makes the average of every task.

    Examples
    --------
    >>> table = pd.DataFrame({
    ...     "model_id": list("aaabbb"), "location": "US", "output_type": "quantile",
    ...     "output_type_id": [0.25, 0.5, 0.75] * 2, "value": [1, 2, 3, 3, 6, 9],
    ... })
    >>> plot_average(table, "radial", focal_point=(0.7, 0)).axes[0].get_title()
    'Radial average: location=US'
    """
    settings = Averaging(**settings_among(locals(), Averaging))
    if settings.method == "median":
        raise InputError("The median is not an average along lines. Choose another method to draw.")
    forecasts = as_forecasts(forecasts, columns=columns, series=series)
    block = forecasts.aligned("quantile")
    if len(block.tasks) > 1:
        raise InputError(
            f"The plot is of one task, and there are {len(block.tasks):,}. "
            f"Select one, such as {describe_row(forecasts.tasks, block.tasks[0])}."
        )
    members = Members.weighted(block, row_weights(forecasts, block, weight_table(forecasts, weights)))
    curves = curves_of(members.trimmed(settings.trim), settings)
    return draw_average(
        curves, place(curves, settings), settings.method, rays, describe_row(forecasts.tasks, block.tasks[0])
    )


@styled
def draw_average(curves: Curves, geometry: Geometry, method: str, rays: int, task: str = "") -> Figure:
    rays = check_integer("rays", rays, at_least=1, at_most=1000)
    figure, [[axes]] = panels(width=7.5, height=4.2)
    low, high = _view(curves, geometry)
    x = np.linspace(low, high, 1200)
    heights = curves.heights(x[None])
    band = {"color": "#fbf0d3", "lw": 0, "label": "inadmissible"}
    if isinstance(geometry, Staircase):
        axes.fill_between(x, heights.min(axis=0), heights.max(axis=0), **band)
    axes.plot(x, heights.T, color=COLOURS[4], lw=0.8)[0].set_label("members")
    _draw_rays(axes, curves, geometry, np.arange(1, rays + 1) / (rays + 1))
    axes.plot(geometry.quantiles(curves, _DRAWN_LEVELS)[0], _DRAWN_LEVELS, "k", lw=1.8, label="average")
    title = f"{method.capitalize()} average" + (f": {task}" if task else "")
    axes.set(xlim=(low, high), ylim=(-0.03, 1.03), xlabel="value", ylabel="probability")
    axes.set_title(textwrap.fill(title, 90))
    axes.grid(False)
    figure.legend(loc="outside lower center", ncols=5)
    return figure


@styled
def plot_tuning(result: AverageTuning) -> Figure:
    shown = result.best.head(_MOST_GROUPS)
    if len(shown) < len(result.best):
        warn(f"Only the first {len(shown)} of {len(result.best):,} groups are drawn.")
    count = len(result.losses) // len(result.best)
    figure, grid = wrapped_panels(len(shown), width=4.8, height=3.8)
    for group, axes in enumerate(grid):
        draw = _draw_angles if result.method == "angular" else _draw_grid
        draw(axes, result.losses.iloc[group * count : (group + 1) * count], shown.iloc[group])
        axes.set_title(describe_row(shown[list(result.by)], group) if result.by else "All tasks")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure


def _view(curves: Curves, geometry: Geometry) -> tuple[float, float]:
    """The range of the pool's bulk, and of any focal point that is near it."""
    low, high = curves.vertical(np.array([0.002, 0.998]))[0]
    width = high - low or 1.0
    near = [x for x, _ in _focal_points(geometry) if low - width <= x <= high + width]
    return min([low, *near]) - width / 25, max([high, *near]) + width / 25


def _focal_points(geometry: Geometry) -> list[tuple[float, float]]:
    """Those whose rays serve some level."""
    points = geometry.points if isinstance(geometry, Staircase) else ()
    return [(p.x[0], p.y[0]) for p in points if (p.y[0] < 1 if p.below else p.y[0] > 0)]


def _draw_rays(axes: Axes, curves: Curves, geometry: Geometry, levels: Floats) -> None:
    x, y = geometry.quantiles(curves, levels), levels[None]
    shear, focal_y = geometry.lines_through(x, y)
    along, up = curves.crossings(x, y, shear)
    ends = (
        [curves.by_task.min(along)[0], curves.by_task.max(along)[0]],
        [curves.by_task.max(up)[0], curves.by_task.min(up)[0]],
    )
    axes.plot(*ends, color=GREY, lw=0.8)[0].set_label("averaged along")
    axes.plot([x[0], (x - shear * (focal_y - y))[0]], [levels, focal_y[0]], ":", color=GREY, lw=0.5)
    axes.plot(x[0], levels, "o", color=COLOURS[2], ms=3.5, zorder=3)
    if points := _focal_points(geometry):
        axes.plot(*np.transpose(points), "*", color=COLOURS[5], ms=11, label="focal point", zorder=4)


def _draw_angles(axes: Axes, losses: pd.DataFrame, best: pd.Series) -> None:
    axes.plot(losses["relative_angle"], losses["mqs"])
    axes.plot(best["relative_angle"], best["mqs"], "*", color=COLOURS[5], ms=11, label="best")
    axes.set(xlabel="relative angle (0 is horizontal, 100 vertical)", ylabel="mean quantile score")


def _draw_grid(axes: Axes, losses: pd.DataFrame, best: pd.Series) -> None:
    cells = axes.pcolormesh(
        TENTHS, TENTHS, losses["mqs"].to_numpy().reshape(len(TENTHS), -1), cmap="viridis_r"
    )
    share = losses["admissible"]
    dots: dict[str, Any] = {"color": "white", "edgecolors": "black", "linewidths": 0.4}
    axes.scatter(
        losses["p"], losses["y"], s=45 * share, label="area: share of tasks where admissible", **dots
    )
    axes.plot(best["p"], best["y"], "*", color=COLOURS[5], mec="white", ms=15, label="best")
    axes.set(xlabel="p, the level of the focal point's x", ylabel="y, its height")
    axes.grid(False)
    axes.figure.colorbar(cells, ax=axes, label="mean quantile score")
