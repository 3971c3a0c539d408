"""The `demo` command."""

from pathlib import Path
from typing import Annotated

from typer import Option

from densitystack.cli.console import print_text, progress_bar
from densitystack.core.files import atomic_folder

_TERMS = "s(month, period=12) + re(horizon)"
_STORY = (
    "Four simple models forecast the sea temperature off Peru 1, 3 and 6 months ahead, for every month from "
    "1971 to 2010, each from the past alone. Stacking learns how much to trust each model, by calendar month "
    "and horizon, and is scored on five-year periods that it did not train on. The data is NOAA's, from "
    "statsmodels."
)


def run(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for report.html and the tables.")] = Path(
        "densitystack-demo"
    ),
) -> None:
    """Stack four forecasters of sea temperature, from data that comes with the installation."""
    from densitystack.cli.stack_output import print_summary, write_fit
    from densitystack.ensembles import sea_temperature
    from densitystack.io.tables import write_table
    from densitystack.report.page import Page
    from densitystack.report.stacking_page import add_stacking
    from densitystack.stacking.fit_stack import fit_stack

    forecasts = sea_temperature.forecast_temperatures(sea_temperature.load_temperatures())
    scores = sea_temperature.log_score_table(forecasts)
    formula = f"{' + '.join(sea_temperature.MODELS)} ~ {_TERMS}"
    with progress_bar("Cross-validating") as progress:
        fit = fit_stack(formula, scores, groups="period", progress=progress)
    page = Page("Stacking forecasts of sea temperature")
    page.text(_STORY)
    add_stacking(page, fit)
    with atomic_folder(out) as folder:
        write_table(scores, folder / "log_scores.csv")
        write_fit(folder, fit, scores)
        page.write(folder / "report.html")
    print_text(f"{_STORY}\n")
    print_summary(fit)
    print_text(f"\nWrote {out / 'report.html'}. To make the same fit from the table beside it:")
    print_text(
        f'densitystack stack "{out / "log_scores.csv"}" --formula "{formula}" --groups period --out fit'
    )
