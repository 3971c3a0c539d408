"""What `densitystack demo` says, and its page on stacking."""

from densitystack.report.pages.page import Page
from densitystack.report.plots.stacking import plot_weights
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


def demo_page(fit: StackFit, board: Leaderboard) -> Page:
    page, summary = Page("Combining forecasts of sea temperature"), fit.summary()
    page.heading("A hub's ensemble")
    page.text(verdict(board))
    page.table(readable_board(board), HUB_STORY)
    page.link("Explore the hub's site: forecasts, leaderboards, calibration and weights", INDEX)
    page.heading("Density stacking")
    page.text(STACKING_STORY)
    page.figure(plot_weights(fit), "Each model's weight, with pointwise 95% intervals.")
    page.table(
        summary.gains, "Mean log densities (higher is better), and the fit's gain with its standard error."
    )
    page.table(summary.models, "Each model alone.")
    page.heading("Notes")
    for note in (*summary.notes, _CAVEAT):
        page.text(note)
    return page
