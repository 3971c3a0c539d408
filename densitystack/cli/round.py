"""`densitystack round`: what a scheduled run has to make."""

from typing import Annotated

import typer

from densitystack.cli.console import print_text
from densitystack.cli.ensemble import Hub


def run(
    hub: Hub,
    date: Annotated[
        str,
        typer.Option("--date", metavar="DATE", help="The round, or 'today' for the latest that has closed."),
    ] = "today",
    replace: Annotated[bool, typer.Option(help="Count the ensemble as due though the hub has it.")] = False,
    accounts: Annotated[
        bool, typer.Option("--accounts", help="Print the round's accounts instead, for a pull request.")
    ] = False,
) -> None:
    """Say what a hub's round still lacks, for a scheduled job.

    Each line is NAME=VALUE: the round, the files of its baseline and ensemble if they are to be made, and
    whether it has shadows. Out of season nothing is printed, and that is no error.
    """
    from densitystack.hub.job.due import accounts_text, what_is_due
    from densitystack.hub.job.rounds import checked_date
    from densitystack.hub.layouts import open_hub

    home = open_hub(hub)
    if accounts:
        lines = accounts_text(home, str(checked_date(home, date))).splitlines()
    else:
        lines = [f"{name}={value}" for name, value in what_is_due(home, date, replace=replace).items()]
    for line in lines:
        print_text(line)
