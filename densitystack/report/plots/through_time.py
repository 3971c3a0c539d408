"""A backtest through time: the members' weights, and one series' forecasts against its outcomes."""

from typing import Any

import numpy as np
import pandas as pd
from matplotlib.axes import Axes
from matplotlib.colors import to_rgb
from matplotlib.figure import Figure

from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError
from densitystack.core.labels import describe_row
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.clock import instants, is_period
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.known import of_series
from densitystack.forecasts.observations import Observations
from densitystack.report.plots.backtest import short_label
from densitystack.report.plots.figures import COLOURS, colours_for, panels, styled

_MOST_MEMBERS = 10
_PALE = "#cccccc"
_INTERVALS = np.array([0.95, 0.8, 0.5])
# The types that show most of a forecast come first.
_DRAWN_TYPES = ("quantile", "sample", "parametric", "median", "mean")


@styled
def plot_weights(weights: pd.DataFrame) -> Figure:
    """Each round's mean weights, for each method, target and output type."""
    keys = [name for name in ("method", names.TARGET, names.OUTPUT_TYPE) if name in weights]
    groups = list(weights.groupby(keys, sort=False, dropna=False, observed=True))
    figure, rows = panels(len(groups), width=9, height=2.8)
    heaviest = weights.groupby(names.MODEL)["weight"].sum().nlargest(_MOST_MEMBERS).index
    colours = colours_for(heaviest)
    for [axes], (key, group) in zip(rows, groups, strict=True):
        totals = group.pivot_table("weight", names.REFERENCE_DATE, names.MODEL, aggfunc="sum", fill_value=0)
        shares = totals.div(totals.sum(axis=1), axis=0)
        shown = [name for name in heaviest if name in shares]
        layers = [(short_label(name), colours[name], shares[name]) for name in shown]
        if len(rest := shares.columns.difference(shown)):
            layers.append((f"{len(rest)} more", _PALE, shares[rest].sum(axis=1)))
        times, below, handles = _on_axis(shares.index.to_series()), np.zeros(len(shares)), []
        for _, colour, share in layers:
            above = below + share.to_numpy()
            if len(times) > 1:
                handles.append(axes.fill_between(times, below, above, color=colour, lw=0))
            else:
                handles.append(axes.bar([str(shares.index[0])], above - below, bottom=below, color=colour))
            below = above
        axes.legend(
            handles[::-1], [name for name, _, _ in layers][::-1], loc="upper left", bbox_to_anchor=(1, 1)
        )
        axes.set(ylim=(0, 1), ylabel="mean weight", xlabel="reference date")
        axes.margins(x=0)
        axes.set_title(", ".join(map(str, key)), loc="left")
    return figure


@styled
def plot_fans(forecasts: Forecasts, observations: Observations | None) -> Figure:
    """The first series, for each method."""
    drawn = [name for name in _DRAWN_TYPES if name in forecasts.output_types]
    if not drawn or names.TARGET_DATE not in forecasts.tasks:
        raise InputError(f"Fans need forecasts of numbers, each with its {names.TARGET_DATE}.")
    forecasts = forecasts.select(output_type=drawn[0])
    keys = [name for name in forecasts.tasks if name not in names.TASK_TIMES]
    is_first = (group_numbers(forecasts.tasks[keys]) == 0) & forecasts.tasks[
        names.TARGET_DATE
    ].notna().to_numpy()
    if not is_first.any():
        raise InputError(f"The first series has no {names.TARGET_DATE}. Choose another, as with target=NAME.")
    forecasts = forecasts.with_blocks(block.take(is_first[block.task]) for block in forecasts.blocks)
    tasks, whole = forecasts.tasks, forecasts.aligned(drawn[0])
    figure, rows = panels(len(forecasts.models), width=9, height=2.8, sharex=True, sharey=True)
    for model, [axes] in enumerate(rows):
        block = whole.take(whole.model == model)
        _draw_fans(axes, block, tasks.take(block.task).reset_index(drop=True))
        if observations is not None:
            _draw_outcomes(axes, observations, tasks)
        title = [short_label(forecasts.models[model]), describe_row(tasks[keys], 0)]
        axes.set_title(": ".join(filter(None, title)), loc="left")
        handles, labels = axes.get_legend_handles_labels()
        distinct = dict(zip(labels, handles, strict=True))
        axes.legend(distinct.values(), distinct, loc="upper left", bbox_to_anchor=(1, 1))
    return figure


def _draw_fans(axes: Axes, block: Block, tasks: pd.DataFrame) -> None:
    times, centre = _on_axis(tasks[names.TARGET_DATE]), block.kind.point(block)
    bands = [(size, block.kind.quantiles(block, _ends(size))) for size in _intervals(block)]
    for fan in _fans(tasks):
        for rank, (size, ends) in enumerate(bands):
            colour = tuple(1 - (0.2 + 0.17 * rank) * (1 - np.array(to_rgb(COLOURS[0]))))
            style: dict[str, Any] = {"color": colour, "label": f"{size:.0%} interval"}
            if len(fan) > 1:
                axes.fill_between(times[fan], *ends[fan].T, lw=0, **style)
            else:
                axes.vlines(times[fan], *ends[fan].T, lw=6, **style)
        name = "mean" if block.kind.is_mean else "median"
        axes.plot(times[fan], centre[fan], color=COLOURS[0], marker="_" if len(fan) == 1 else "", label=name)


def _fans(tasks: pd.DataFrame) -> list[Integers]:
    """The rows of the last round, and of earlier ones that don't overlap. Rounds of one step are joined."""
    times = instants(tasks[names.TARGET_DATE], tasks[names.TARGET_DATE])
    rounds = group_numbers(tasks[[names.REFERENCE_DATE]])
    fans: list[Integers] = []
    start = np.inf
    for round in range(rounds.max(), -1, -1):
        rows = np.flatnonzero(rounds == round)
        if times[rows].max() < start:
            fans.append(rows[np.argsort(times[rows])])
            start = times[rows].min()
    return fans if max(map(len, fans)) > 1 else [np.concatenate(fans[::-1])]


def _intervals(block: Block) -> Floats:
    """Widest first. Of quantiles, those given that are nearest to the usual ones."""
    if block.kind.is_point:
        return np.empty(0)
    if not block.kind.has_levels:
        return _INTERVALS
    given = np.intersect1d((1 - 2 * block.ids).round(8), (2 * block.ids - 1).round(8))
    given = given[given > 0]
    return np.unique(given[np.abs(given - _INTERVALS[:, None]).argmin(axis=1)])[::-1] if len(given) else given


def _ends(size: float) -> Floats:
    return np.array([1 - size, 1 + size]) / 2


def _draw_outcomes(axes: Axes, observations: Observations, tasks: pd.DataFrame) -> None:
    """Those that were forecast, and a little of what came before."""
    columns = tuple(name for name in tasks if name not in names.TASK_TIMES)
    frame = of_series(observations, tasks, columns).final().frame
    if names.TARGET_DATE not in frame:
        frame = tasks.assign(**{names.OBSERVATION: observations.match(tasks)})
    frame = frame.dropna(subset=[names.TARGET_DATE, names.OBSERVATION]).sort_values(names.TARGET_DATE)
    times, forecast = frame[names.TARGET_DATE], tasks[names.TARGET_DATE]
    before = frame[times < forecast.min()].tail(max(forecast.nunique() // 4, 12))
    frame = pd.concat([before, frame[times.between(forecast.min(), forecast.max())]])
    times = _on_axis(frame[names.TARGET_DATE])
    axes.plot(times, frame[names.OBSERVATION], color="black", lw=0.8, marker=".", ms=4, label="observed")


def _on_axis(times: pd.Series) -> np.ndarray:
    stamps = times.dt.start_time if is_period(times) else times
    return (stamps.dt.tz_localize(None) if stamps.dtype.kind == "M" else stamps.astype(float)).to_numpy()
