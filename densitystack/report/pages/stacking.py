"""The report of a stacking fit."""

from densitystack.report.pages.page import Page
from densitystack.report.plots import stacking as plots
from densitystack.stacking.fit import StackFit


def add_stacking(page: Page, fit: StackFit) -> None:
    """Add whether the fit pays, its weights, how to read them and its tuning to a page."""
    summary = fit.summary()
    page.text(summary.title)
    if fit.held_out is not None:
        page.heading("Held-out scores")
        page.table(
            summary.gains, "Mean log densities, and the fit's gain with its standard error across folds."
        )
        page.figure(plots.plot_held_out(fit.held_out), "A model that ever gave zero density is not drawn.")
    page.table(summary.models, "Each model alone, and the share of rows in which it was present.")
    if fit.mean_weights is not None:
        _add_weights(page, fit)
    if summary.notes:
        page.heading("Notes")
        for note in summary.notes:
            page.text(note)
    page.heading("Settings")
    if len(summary.terms):
        page.table(summary.terms, "The fitted terms.")
    if fit.cv_results is not None and fit.held_out is not None:
        if plots.varied_settings(fit.cv_results):
            page.figure(
                plots.plot_cross_validation(fit.cv_results, fit.held_out),
                "The best setting tried at each value, with one standard error; the chosen one is red. "
                "Folds differ far more than settings do, so the lower row compares them fold by fold.",
            )
        page.table(fit.held_out.folds, "Summed log densities of the rows that each fold held out.")


def _add_weights(page: Page, fit: StackFit) -> None:
    page.heading("Weights")
    caption = ["Other numbers are held at their medians, and other factors are pooled."] * (
        len(fit.inputs) > 1
    )
    if len(fit.rug()):
        caption.append("Ticks along an axis show where the data lie.")
    if fit.has_bands:
        caption.append("Bands are pointwise 95% intervals.")
    elif len(getattr(fit, "params", ())) > 1:
        caption.append("Thin lines are the fits that the t-test kept, and thick ones their mean.")
    levels = max((len(each.levels or ()) for each in fit.inputs), default=0)
    counts = {
        "heaviest models": (plots.MOST_MODELS, len(fit.models)),
        "first covariates": (plots.MOST_COVARIATES, len(fit.covariates)),
        "first levels": (plots.MOST_LEVELS, levels),
    }
    caption += [
        f"Only the {most} {what} are drawn." for what, (most, count) in counts.items() if count > most
    ]
    page.figure(plots.plot_weights(fit), " ".join(["Each model's weight.", *caption]))
    for across, up in plots.covariate_pairs(fit):
        page.figure(
            plots.plot_pair(fit, across, up), f"The heaviest models' weights by {across.name} and {up.name}."
        )
