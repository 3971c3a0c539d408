"""The options that the commands for forecast tables share, and loading from them.

Use one as `target: options.Target = None`. Nothing heavy is imported until a loader runs.
"""

from __future__ import annotations

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from densitystack.core.errors import InputError

if TYPE_CHECKING:
    from densitystack.forecasts.container import Forecasts
    from densitystack.forecasts.observations import Observations


def _repeated(flag: str, metavar: str, text: str) -> Any:
    return typer.Option(flag, metavar=metavar, help=f"{text} May be repeated.", show_default=False)


Input = Annotated[
    list[Path],
    typer.Argument(metavar="INPUT...", help="A hub's folder, a folder of tables, or CSV or Parquet files."),
]
Observed = Annotated[
    Path | None,
    typer.Option(
        "--observed",
        metavar="FILE",
        help="The observations. By default, INPUT's own column of outcomes, or its hub's target-data.",
    ),
]
Target = Annotated[list[str] | None, _repeated("--target", "NAME", "Keep this target.")]
Model = Annotated[list[str] | None, _repeated("--model", "PATTERN", "Keep these models, as in 'UMass-*'.")]
Exclude = Annotated[list[str] | None, _repeated("--exclude", "PATTERN", "Leave out these models.")]
OutputType = Annotated[list[str] | None, _repeated("--output-type", "TYPE", "Keep this output type.")]
Date = Annotated[list[str] | None, _repeated("--date", "DATE", "Keep this reference date.")]
Since = Annotated[
    str | None, typer.Option("--since", metavar="DATE", help="The first reference date to read.")
]
Until = Annotated[
    str | None, typer.Option("--until", metavar="DATE", help="The last reference date to read.")
]
Column = Annotated[
    list[str] | None, _repeated("--column", "ROLE=NAME", "Your name for a column, as in value=price.")
]
Series = Annotated[
    list[str] | None,
    _repeated(
        "--series", "NAME", "A column that tells time series apart, in place of location; '' for none."
    ),
]
SkipBroken = Annotated[
    bool, typer.Option("--skip-broken", help="Leave out a file that can't be read, with a warning.")
]
Jobs = Annotated[int, typer.Option("--jobs", metavar="N", help="How many cores to use; -1 for all.")]


def parse_columns(column: Sequence[str] | None) -> dict[str, list[str]] | None:
    """
    >>> parse_columns(["value=price", "model_id=a", "model_id=b"])
    {'value': ['price'], 'model_id': ['a', 'b']}
    """
    columns: dict[str, list[str]] = {}
    for entry in column or ():
        role, _, name = entry.partition("=")
        if not role or not name:
            raise InputError(f"--column takes ROLE=NAME, as in --column value=price; got {entry!r}.")
        columns.setdefault(role.strip(), []).append(name.strip())
    return columns or None


def parse_series(series: Sequence[str] | None) -> list[str] | None:
    """
    >>> parse_series(["zone,fuel"]), parse_series([""]), parse_series(None)
    (['zone', 'fuel'], [], None)
    """
    return [name.strip() for entry in series for name in entry.split(",") if name.strip()] if series else None


def load_forecasts(
    source: Path | Sequence[Path],
    *,
    target: Sequence[str] | None = None,
    model: Sequence[str] | None = None,
    exclude: Sequence[str] | None = None,
    output_type: Sequence[str] | None = None,
    date: Sequence[str] | None = None,
    since: str | None = None,
    until: str | None = None,
    column: Sequence[str] | None = None,
    series: Sequence[str] | None = None,
    skip_broken: bool = False,
    jobs: int | None = None,
) -> Forecasts:
    from densitystack.io.forecasts import read_forecasts

    return read_forecasts(
        source,
        target=target or None,
        model=model or None,
        exclude=exclude or None,
        output_type=output_type or None,
        reference_date=date or None,
        start=since,
        end=until,
        columns=parse_columns(column),
        series=parse_series(series),
        skip_broken=skip_broken,
        n_jobs=jobs,
    )


def load_observations(
    observed: Path | None,
    forecasts: Forecasts,
    *,
    column: Sequence[str] | None = None,
    series: Sequence[str] | None = None,
) -> Observations:
    """Those of --observed, or else the forecasts' own, or else their hub's."""
    from densitystack.io.hub import Hub
    from densitystack.io.observations import read_observations

    if observed is None and forecasts.observations is not None:
        return forecasts.observations
    if observed is None:
        hub = Hub.around(forecasts.sources[0]) if forecasts.sources else None
        if hub is None or not (hub.root / "target-data").is_dir():
            raise InputError(
                "There are no observations. Give a file of them with --observed FILE, "
                "or name the column of outcomes with --column observation=NAME."
            )
        observed = hub.root
    return read_observations(observed, columns=parse_columns(column), series=parse_series(series))


def load_pair(
    source: Path | Sequence[Path], observed: Path | None, **options: Any
) -> tuple[Forecasts, Observations]:
    """Forecasts and the observations keyed to them. `options` are those of `load_forecasts`."""
    from densitystack.forecasts.coerce import as_pair

    forecasts = load_forecasts(source, **options)
    naming = {name: options.get(name) for name in ("column", "series")}
    return as_pair(forecasts, load_observations(observed, forecasts, **naming))
