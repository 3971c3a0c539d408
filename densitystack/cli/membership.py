"""The options that `ensemble` and `backtest` share: who is pooled, and what is known when."""

from collections.abc import Sequence
from pathlib import Path
from typing import Annotated

import typer

from densitystack.core.errors import InputError

Members = Annotated[
    Path | None,
    typer.Option(
        "--members",
        metavar="FILE",
        help="A table of the models to pool: model_id, and if they change, reference_date or start and end.",
    ),
]
Include = Annotated[
    list[str] | None,
    typer.Option("--include", metavar="PATTERN", help="Pool only these, as in 'UMass-*'. May be repeated."),
]
Where = Annotated[
    list[str] | None,
    typer.Option(
        "--where", metavar="COLUMN=A,B", help="Keep these tasks, as in horizon=0,1. May be repeated."
    ),
]
Lag = Annotated[
    str | None,
    typer.Option(
        "--lag",
        metavar="DURATION",
        help="Without vintages, how long an observation takes to be known, as in 7D, or a number of periods.",
    ),
]


def parse_where(where: Sequence[str] | None) -> dict[str, list[str]]:
    """
    >>> parse_where(["horizon=0,1", "location=US", "horizon=2"])
    {'horizon': ['0', '1', '2'], 'location': ['US']}
    """
    filters: dict[str, list[str]] = {}
    for entry in where or ():
        column, _, values = entry.partition("=")
        if not column.strip() or not values.strip():
            raise InputError(f"--where takes COLUMN=VALUES, as in --where horizon=0,1; got {entry!r}.")
        filters.setdefault(column.strip(), []).extend(value.strip() for value in values.split(","))
    return filters
