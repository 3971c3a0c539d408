"""Plots of depth-weighted combinations. The tables hold one series at one horizon."""

from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from matplotlib import colormaps
from matplotlib.axes import Axes
from matplotlib.colors import ListedColormap
from matplotlib.figure import Figure
from matplotlib.ticker import NullFormatter

from densitystack.core.arrays import Floats
from densitystack.forecasts import names
from densitystack.report.plots.figures import COLOURS, GREY, panels, styled

if TYPE_CHECKING:
    from densitystack.depth.combine import DepthCombination

_MOST_FORECASTERS = 40
_MOST_DATE_LABELS = 6
_GREATEST_RATIO = 16


@styled
def plot_combination(result: "DepthCombination") -> Figure:
    figure, [[axes]] = panels(width=6.5, height=3.4)
    counted = result.weights > 0
    axes.axvspan(*result.interval(0.95), color=COLOURS[1], alpha=0.2, lw=0, label="95%, of the combination")
    axes.axvline(result.forecast, color=COLOURS[1], label="combination")
    axes.vlines(result.current[counted], 0, result.weights[counted], lw=0.8)
    axes.plot(result.current[counted], result.weights[counted], "o", ms=4, label="forecaster")
    if not counted.all():
        axes.plot(result.current[~counted], result.weights[~counted], "x", color=GREY, label="left out")
    axes.set(xlabel="forecast", ylabel="weight")
    figure.legend(loc="outside lower center", ncols=4)
    return figure


@styled
def plot_forecasts(combined: pd.DataFrame, envelope: pd.DataFrame, level: float, title: str) -> Figure:
    figure, [[axes]] = panels(width=9, height=4)
    times = _target_times(combined)
    bands = (
        (combined, "prediction", "#d3e6f3", f"{level * 100:g}% interval for the outcome (conformal)"),
        (envelope, "envelope", "#f2c879", "range of the combination's intervals over 100 settings"),
        (combined, "confidence", "#6fb0d8", f"{level * 100:g}% interval for the combination"),
    )
    for table, kind, colour, label in bands:
        axes.fill_between(
            times, table[f"{kind}_lower"], table[f"{kind}_upper"], color=colour, lw=0, label=label
        )
    axes.plot(times, combined["forecast"], ".-", ms=2, lw=1, label="combination")
    axes.plot(times, combined[names.OBSERVATION], ".", color="black", ms=4, label="observed")
    axes.set(title=title, xlabel=times.name, ylabel="value")
    figure.legend(loc="outside lower center", ncols=3)
    return figure


@styled
def plot_error_ratios(combined: pd.DataFrame, title: str) -> Figure:
    """The paper's Figure 2, on a logarithmic axis, so that gains and losses look alike."""
    figure, [[axes]] = panels(width=9, height=3)
    _draw_ratios(axes, combined, combined["forecast"])
    axes.set(title=title, xlabel=_target_times(combined).name, ylabel="absolute error over the plain mean's")
    return figure


@styled
def plot_methods(combined: pd.DataFrame, forecasts: dict[str, Floats], title: str) -> Figure:
    """Those ratios for each method, over the tasks that `DepthPanel.compare` counts."""
    methods = [method for method in forecasts if method != "equal"]
    figure, grid = panels(-(-len(methods) // 2), 2, width=5, height=1.9, sharex=True, sharey=True)
    observed = combined[names.OBSERVATION].where(combined["n_errors"] > 0)
    plain = ((combined["plain_mean"] - observed) ** 2).sum()
    for axes, method in zip(grid.flat, methods, strict=False):
        _draw_ratios(axes, combined.assign(**{names.OBSERVATION: observed}), forecasts[method])
        error = ((forecasts[method] - observed) ** 2).sum()
        axes.set_title(f"{method}: MSE ratio {error / plain:.2f}" if plain else method, loc="left")
    figure.suptitle(title)
    figure.supxlabel(str(_target_times(combined).name), fontsize=9)
    figure.supylabel("absolute error over the plain mean's", fontsize=9)
    return figure


def _draw_ratios(axes: Axes, combined: pd.DataFrame, forecast: Floats | pd.Series) -> None:
    times = _target_times(combined)
    error, plain = ((each - combined[names.OBSERVATION]).abs() for each in (forecast, combined["plain_mean"]))
    ratio = (error / plain).mask(error == plain, 1).to_numpy()
    shown = np.clip(ratio, 1 / _GREATEST_RATIO, _GREATEST_RATIO)
    colours = np.where(ratio > 1, COLOURS[5], COLOURS[0])
    axes.axhline(1, color=GREY, lw=1)
    axes.vlines(times, 1, shown, color=colours, lw=1)
    for chosen, marker in ((ratio == shown, "o"), (ratio > shown, "^"), (ratio < shown, "v")):
        axes.scatter(times[chosen], shown[chosen], c=colours[chosen], marker=marker, s=14)
    axes.set(yscale="log", ylim=(0.8 / _GREATEST_RATIO, _GREATEST_RATIO / 0.8))
    axes.set_yticks([1 / 16, 1 / 4, 1, 4, 16], ["1/16", "1/4", "1", "4", "16"])
    axes.yaxis.set_minor_formatter(NullFormatter())
    axes.tick_params(axis="y", which="minor", left=False)


@styled
def plot_weights(weights: pd.DataFrame, title: str) -> Figure:
    table = weights.pivot(index=names.MODEL, columns=names.REFERENCE_DATE, values="weight")
    heaviest = table.loc[table.sum(axis=1).nlargest(_MOST_FORECASTERS).index]
    figure, [[axes]] = panels(width=9, height=1.5 + 0.16 * max(len(heaviest), 6))
    blues = colormaps["Blues"](np.linspace(0.15, 1, 64))
    shades = ListedColormap(blues).with_extremes(under="#f2c879")
    top = np.quantile(weights["weight"][weights["weight"] > 0], 0.99)
    cells = heaviest.mask(heaviest == 0, -1).to_numpy(float)
    image = axes.imshow(cells, shades, aspect="auto", interpolation="nearest", vmin=0, vmax=top)
    figure.colorbar(
        image, extend="both", aspect=max(len(heaviest), 15), label="weight (orange: none; white: absent)"
    )
    ticks = np.unique(np.linspace(0, table.shape[1] - 1, _MOST_DATE_LABELS).round().astype(int))
    axes.set_xticks(ticks, table.columns[ticks].astype(str))
    axes.set_yticks(range(len(heaviest)), [name[:40] for name in heaviest.index], fontsize=7)
    axes.grid(False)
    if len(heaviest) < len(table):
        title = f"{title} (the {len(heaviest)} heaviest of {len(table)} forecasters)".strip()
    axes.set(title=title, xlabel=names.REFERENCE_DATE)
    return figure


def _target_times(combined: pd.DataFrame) -> pd.Series:
    """When each task's outcome falls, or, if several share that, when each was forecast."""
    distinct = names.TARGET_DATE in combined and combined[names.TARGET_DATE].dropna().nunique() == len(
        combined
    )
    times = combined[names.TARGET_DATE if distinct else names.REFERENCE_DATE]
    return times.dt.start_time if isinstance(times.dtype, pd.PeriodDtype) else times
