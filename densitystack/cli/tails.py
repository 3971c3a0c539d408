"""`densitystack tails`: is each model calibrated in its upper tail?"""

from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.console import print_lines, print_text
from densitystack.cli.parsing import number_or_text
from densitystack.cli.setting_flags import with_settings

_DEFAULT_QUANTILES = [0.5, 0.75, 0.9]
_FILES = ("summary.csv", "curves.csv", "report.html")


@with_settings(*options.OF_THE_TRUTH, *options.OF_THE_FORECASTS)
def run(
    source: options.Input,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write summary.csv, curves.csv and report.html.")
    ],
    threshold_quantile: Annotated[
        list[float] | None,
        typer.Option(
            metavar="LEVEL",
            help="A threshold at this quantile of each location's observations. May be repeated; "
            "by default 0.5, 0.75 and 0.9. The sentences speak of the middle one.",
        ),
    ] = None,
    threshold: Annotated[
        list[str] | None,
        typer.Option(
            metavar="VALUE", help="Instead, a number, a category or a task column. May be repeated."
        ),
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Split by this task column. May be repeated.")
    ] = None,
    resamples: Annotated[int, typer.Option(metavar="N", help="For bands and tests; 0 for none.")] = 500,
    block_length: Annotated[
        int | None,
        typer.Option(
            metavar="N", help="Periods in a bootstrap block; 0 if cases are independent. Chosen for you."
        ),
    ] = None,
    counts: Annotated[bool, typer.Option("--counts", help="Round the forecasts to whole numbers.")] = False,
    ranks: Annotated[bool, typer.Option(help="Judge samples by the outcome's rank.")] = True,
    values: Annotated[
        bool, typer.Option("--values", help="Also write values.csv, with each forecast's excess PIT.")
    ] = False,
    interior: options.Interior = "linear",
    tails: options.Tails = "normal",
    seed: Annotated[int, typer.Option(metavar="N", help="For the randomised PIT and the bands.")] = 0,
    settings: options.Settings = None,
    date: options.Date = None,
    since: options.Since = None,
    until: options.Until = None,
    jobs: options.Jobs = 1,
    **overrides: Any,
) -> None:
    """Check whether extremes come as often as each model forecast, and are as large."""
    from densitystack.calibration.tails import tail_calibration
    from densitystack.core.files import atomic_folder, check_folder
    from densitystack.hub.load import load_selected
    from densitystack.io.writing import write_table
    from densitystack.report.pages.calibration import (
        break_down,
        labelled,
        middle_threshold,
        tails_page,
        verdicts,
    )

    loaded = load_selected(
        source, settings, overrides, dates=date, since=since, until=until, n_jobs=jobs, final=True
    )
    forecasts, observations = loaded.require_observed()
    print_lines(loaded.outcome_lines())
    files = [*_FILES, "values.csv"] if values else _FILES
    loaded.refuse_to_replace([out / name for name in files], *observations.sources)
    check_folder(out, files)
    chosen: dict[str, Any] = {
        "counts": counts,
        "ranks": ranks,
        "interior": interior,
        "tails": tails,
        "seed": seed,
    }
    chosen["threshold"] = [number_or_text(each) for each in threshold] if threshold else None
    chosen["threshold_quantile"] = threshold_quantile or (None if threshold else _DEFAULT_QUANTILES)
    result = tail_calibration(
        forecasts,
        observations,
        by=by,
        resamples=resamples,
        block_length=block_length,
        n_jobs=jobs,
        values=values,
        **chosen,
    )
    page = tails_page(result, break_down(forecasts, observations, values=False, **chosen))
    with atomic_folder(out) as folder:
        write_table(result.summary, folder / "summary.csv")
        write_table(result.curves, folder / "curves.csv")
        if values:
            write_table(result.values, folder / "values.csv")
        page.write(folder / "report.html")
    print_text(f"At threshold {middle_threshold(result)}:")
    for row in verdicts(result).to_dict("records"):
        print_text(labelled(row))
    for note in result.notes:
        if note.startswith("The thresholds"):
            print_text(note)
    print_text(f"Wrote summary.csv, curves.csv and report.html in {out}")
