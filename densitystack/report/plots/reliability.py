"""The isotonic reliability diagram."""

import numpy as np
from matplotlib.figure import Figure

from densitystack.core.errors import warn
from densitystack.forecasts import names
from densitystack.report.plots.figures import COLOURS, GREY, styled, wrapped_panels
from densitystack.scoring.reliability import ReliabilityDiagram

_MOST_MODELS = 12


@styled
def plot_reliability_diagram(result: ReliabilityDiagram) -> Figure:
    if len(result.summary) > _MOST_MODELS:
        warn(f"Only the first {_MOST_MODELS} of {len(result.summary)} models are drawn.")
    shown = result.summary.head(_MOST_MODELS)
    figure, grid = wrapped_panels(len(shown), width=3.7, height=4.0)
    for axes, row in zip(grid, shown.itertuples(), strict=True):
        own = result.curves[result.curves[names.MODEL] == row.model_id]
        x = own["probability"]
        counts, edges = np.histogram(x, bins=20, range=(0, 1), weights=own["n"])
        axes.stairs(0.15 * counts / counts.max(), edges, fill=True, color="#d4d4d4", label="forecasts made")
        if own["lower"].notna().all():
            axes.fill_between(x, own["lower"], own["upper"], alpha=0.2, lw=0, label="90% band if reliable")
        axes.plot([0, 1], [0, 1], color=GREY, lw=1)
        axes.plot(x, own["frequency"], ".-" if len(own) < 30 else "-", color=COLOURS[5])
        parts = f"miscalibration {row.miscalibration:.3f}, discrimination {row.discrimination:.3f}"
        axes.set(title=f"{row.model_id}: Brier score {row.brier_score:.3f}\n{parts}")
        axes.set(xlabel="forecast probability", ylabel="frequency of the event")
    figure.legend(*grid[0].get_legend_handles_labels(), loc="outside lower center", ncols=2)
    return figure
