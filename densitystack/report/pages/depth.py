"""The report of the `depth` command."""

import pandas as pd

from densitystack.ensembles.depth_panel.result import DepthPanel, Where
from densitystack.report.pages.page import Page


def depth_page(result: DepthPanel, comparison: pd.DataFrame, where: Where = None) -> Page:
    page = Page("Depth-weighted combination")
    page.text(
        f"{len(result.combined):,} combinations, each trained on the latest {result.window} rounds whose "
        "outcomes were known when it was made. The tables count those that have an outcome and had an "
        "earlier error to learn from."
    )
    if result.left_out:
        page.table(
            pd.DataFrame(result.left_out.items(), columns=["model", "reason"]), "Left out of the pool."
        )
    page.heading("Accuracy")
    page.table(comparison, "Mean squared error as a ratio to that of equal weights. Below 1 is better.")
    page.note("Depth judges a forecaster's past. It can't see a wild forecast from one whose past is clean.")

    page.heading("Intervals")
    page.note(
        "The confidence interval is for the combination, not for the outcome, "
        "and usually covers the outcome far less often than its level. Use the prediction interval for that."
    )
    intervals = result.summary().drop(columns=["mse", "mse_ratio"])
    page.table(
        intervals, f"How often the {result.level * 100:g}% intervals held the outcome, and mean widths."
    )

    page.heading("One series")
    captions = {
        "forecasts": "The combination, its intervals, and the envelope over the paper's 100 settings.",
        "ratios": "Below 1, the combination beat the plain mean. Triangles lie beyond the axis.",
        "weights": "Each forecaster's weight in each round.",
    }
    for kind, caption in captions.items():
        page.figure(result.plot(kind, where=where), caption)
    return page
