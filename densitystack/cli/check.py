"""`densitystack check`: list the problems of a hub or of files."""

from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.console import print_text
from densitystack.cli.setting_flags import with_settings
from densitystack.core.files import check_outputs


@with_settings("columns", "series", "encoding")
def run(
    source: options.Input,
    hub: Annotated[
        Path | None,
        typer.Option(metavar="FOLDER", help="The hub whose rules apply, for files that lie outside it."),
    ] = None,
    out: Annotated[Path | None, options.table_to_write("Also write the problems as a table.")] = None,
    model: options.Model = None,
    exclude: options.Exclude = None,
    date: options.Date = None,
    deadline: Annotated[
        bool, typer.Option("--deadline", help="Refuse a file whose round is not open now.")
    ] = False,
    sent: Annotated[
        str | None, typer.Option(metavar="TIME", help="Check the deadline at this time, in place of now.")
    ] = None,
    jobs: options.Jobs = 1,
    **reading: Any,
) -> None:
    """List every problem in a hub's submissions, by its own validator's rules, or in other forecasts.

    The exit status is 1 if there is an error, and 0 if there are only warnings or nothing.
    """
    from densitystack.hub.layouts import open_hub
    from densitystack.hub.validation.checking import check_forecasts
    from densitystack.hub.validation.submission import ERROR
    from densitystack.io.writing import write_table

    if date and "today" in date:
        from densitystack.hub.job.rounds import checked_date

        date = [checked_date(open_hub(hub or source[0]), own) if own == "today" else own for own in date]
    check_outputs([out], source)
    problems = check_forecasts(
        source,
        hub=hub,
        model=model or None,
        exclude=exclude or None,
        reference_date=date or None,
        deadline=sent or deadline,
        n_jobs=jobs,
        **reading,
    )
    if out:
        write_table(problems, out)
    for file, own in problems.groupby("file", sort=False):
        print_text(file or "In general")
        for problem in own.itertuples():
            print_text(f"  {problem.severity}: {problem.problem}")
    errors = int((problems["severity"] == ERROR).sum())
    counts = {"file": problems.attrs["files_checked"], "error": errors, "warning": len(problems) - errors}
    print_text("Checked {}: {}, {}.".format(*(f"{n:,} {what}{'s' * (n != 1)}" for what, n in counts.items())))
    if errors:
        raise typer.Exit(1)
