"""What `densitystack demo` says, and its page on stacking."""

from typing import Any

import numpy as np
import pandas as pd

from densitystack.report.cells import plain_numbers
from densitystack.report.pages.page import Page
from densitystack.report.plots.colours import COLOURS
from densitystack.report.site.files import INDEX
from densitystack.report.verdicts import readable_board, verdict
from densitystack.scoring.comparison.leaderboard import Leaderboard
from densitystack.stacking.fit import StackFit

HUB_STORY = (
    "Four simple models forecast the monthly sea temperature off Peru, each from the past alone, and send "
    "quantiles to a small hub whose own ensemble is their median. The data is NOAA's, from statsmodels."
)
STACKING_STORY = (
    "The same models also give densities 1, 3 and 6 months ahead, for every month from 1971 to 2010. "
    "Stacking learns how much to trust each by the anomaly: how many degrees warmer than usual the sea was "
    "when the forecast was made. It is scored on five-year periods that it did not train on."
)
_CAVEAT = "The anomaly was picked from a few covariates tried on this data, which flatters its gain."


def demo_page(fit: StackFit, anomalies: pd.Series, board: Leaderboard) -> Page:
    page, summary = Page("Combining forecasts of sea temperature"), fit.summary()
    page.heading("A hub's ensemble")
    page.text(verdict(board))
    page.table(readable_board(board), HUB_STORY)
    page.link("Explore the hub's site: forecasts, leaderboards, calibration and weights", INDEX)
    page.heading("Density stacking")
    page.text(STACKING_STORY)
    page.charts([_weights_chart(fit, anomalies)], "Each model's weight, with pointwise 95% intervals.")
    page.table(
        summary.gains, "Mean log scores (higher is better), and the fit's gain with its standard error."
    )
    page.table(summary.models, "Each model alone.")
    page.heading("Notes")
    for note in (*summary.notes, _CAVEAT):
        page.text(note)
    return page


def _weights_chart(fit: StackFit, anomalies: pd.Series) -> dict[str, Any]:
    """The browser draws it, because loading matplotlib would take a sixth of the demo's time."""
    new = pd.DataFrame({"anomaly": np.linspace(anomalies.min(), anomalies.max(), 60)})
    weights, (lower, upper) = fit.weights(new), fit.bands(new)
    line, traces = {"x": plain_numbers(new["anomaly"], 3), "mode": "lines"}, []
    band = line | {"line": {"width": 0}, "hoverinfo": "skip", "showlegend": False}
    for model, colour in zip(fit.models, COLOURS, strict=False):
        traces += [
            band | {"y": plain_numbers(lower[model], 3)},
            band | {"y": plain_numbers(upper[model], 3), "fill": "tonexty", "fillcolor": f"{colour}20"},
            line | {"y": plain_numbers(weights[model], 3), "name": model, "line": {"color": colour}},
        ]
    axes = {"xaxis": {"title": "anomaly, °C"}, "yaxis": {"title": "weight", "range": [0, 1]}}
    legend = {"orientation": "h", "y": 1, "yanchor": "bottom", "traceorder": "normal"}
    return {"traces": traces, "layout": axes | {"showlegend": True, "legend": legend}}
