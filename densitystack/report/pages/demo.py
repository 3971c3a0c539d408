"""What `densitystack demo` says, and its page on stacking."""

from densitystack.report.pages.page import Page
from densitystack.report.plots.stacking import plot_weights
from densitystack.report.site.files import INDEX
from densitystack.stacking.fit import StackFit

HUB_STORY = (
    "In this demo, six simple models forecast the US economy for twenty years, and a small hub publishes "
    "their median. densitystack combined the same forecasts again, to see if it could do better."
)
SET_UP = (
    "The data is real: the quarterly growth of real GDP, consumer spending, federal spending, disposable "
    "income, consumer prices and the money stock, from the St. Louis Fed by way of statsmodels. The figures "
    "are as revised by December 2009, and each is taken as known when its quarter ends.",
    "At the end of each quarter from 1989 to 2009, six textbook models forecast the next four from the past "
    "alone: no change, the long-run mean, the mean of the last three years, an autoregression, the same "
    "never refitted since 1979, and a regression on all six series. They were chosen to differ in skill, "
    "as a hub's teams do. Where models are alike, there is less to gain.",
    "The series, models and years were fixed before any ensemble was scored, and nothing was tuned on them.",
)
STACKING_STORY = (
    "Four simple models give densities of NOAA's sea temperature off Peru, 1, 3 and 6 months ahead, for "
    "every month from 1971 to 2010. "
    "Stacking learns how much to trust each by the anomaly: how many degrees warmer than usual the sea was "
    "when the forecast was made. It is scored on five-year periods that it did not train on."
)
_CAVEAT = "The anomaly was picked from a few covariates tried on this data, which flatters its gain."


def demo_page(fit: StackFit) -> Page:
    page, summary = Page("Combining forecasts of sea temperature"), fit.summary()
    page.link("Back to the demo's site, which is about a hub's ensemble", INDEX)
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
