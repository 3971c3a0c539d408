"""The plot of a backtest. Ratios are to the baseline's score, so lower is better."""

import numpy as np
import pandas as pd
from matplotlib.figure import Figure

from densitystack.forecasts import names
from densitystack.report.cells import format_cell
from densitystack.report.plots.figures import GREY, colours_for, panels, styled

_LONGEST_LABEL = 44


@styled
def plot_leaderboard(summary: pd.DataFrame, baseline: str) -> Figure:
    keys = [name for name in (names.TARGET, names.OUTPUT_TYPE) if name in summary]
    boards = list(summary.groupby(keys, sort=False, dropna=False, observed=True))
    colours = colours_for(summary[names.MODEL].unique())
    tallest = max(len(board) for _, board in boards)
    figure, rows = panels(len(boards), width=8, height=1.1 + 0.32 * tallest)
    for [axes], (key, board) in zip(rows, boards, strict=True):
        metric = board["metric"].iloc[0]
        is_compared = board["ratio"].notna().any()
        values = board["ratio" if is_compared else metric]
        place = np.arange(len(board))
        tints = [colours[name] for name in board[names.MODEL]]
        axes.hlines(place, board["ratio_lower"], board["ratio_upper"], colors=tints, lw=2)
        axes.scatter(values, place, c=tints, zorder=3)
        for value, height in zip(values.dropna(), place[values.notna()], strict=True):
            axes.annotate(f"{value:.3g}", (value, height), (0, 5), textcoords="offset points", ha="center")
        if is_compared:
            axes.axvline(1, color=GREY, lw=1)
        axes.set_yticks(place, [short_label(name) for name in board[names.MODEL]])
        axes.set_ylim(len(board) - 0.5, -0.8)
        axes.set_title(", ".join(map(str, key)), loc="left")
        compared = f"{metric} relative to {short_label(baseline)}, with its 95% interval"
        axes.set_xlabel(f"{compared if is_compared else metric} (lower is better)")
    return figure


def short_label(name: object, longest: int = _LONGEST_LABEL) -> str:
    text = format_cell(name)
    return text if len(text) <= longest else f"{text[: longest - 1]}…"
