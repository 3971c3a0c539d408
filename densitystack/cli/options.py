"""The options that commands share, and loading from them.

Use one as `target: options.Target = None`. Nothing heavy is imported until a loader runs.
"""

import inspect
from collections.abc import Callable, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from densitystack.cli.console import print_text
from densitystack.cli.parsing import Entries, parse_pairs, split_list
from densitystack.core.errors import InputError

if TYPE_CHECKING:
    from densitystack.ensembles.engine.membership import Membership
    from densitystack.forecasts.container import Forecasts
    from densitystack.forecasts.observations import Observations
    from densitystack.hub.layouts import Hub

Command = Callable[..., None]
_OTHER_FORMATS = (".xlsx", ".xls", ".json", ".yml", ".yaml", ".toml", ".html", ".rds", ".tsv", ".zip")


def _repeated(flags: str, metavar: str, text: str) -> Any:
    return typer.Option(*flags.split(), metavar=metavar, help=f"{text} May be repeated.", show_default=False)


Input = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...", help="A hub's folder, a folder of tables, or CSV, Parquet or .xlsx files."
    ),
]
Observed = Annotated[
    Path | None,
    typer.Option(
        "--observed",
        metavar="FILE",
        help="The observations, or a folder of them. By default, INPUT's own outcomes, or its hub's.",
    ),
]
Target = Annotated[list[str] | None, _repeated("--target", "NAME", "Keep this target.")]
Model = Annotated[
    list[str] | None, _repeated("--model --include", "PATTERN", "Use only these models, as in 'UMass-*'.")
]
Exclude = Annotated[list[str] | None, _repeated("--exclude", "PATTERN", "Leave out these models.")]
OutputType = Annotated[list[str] | None, _repeated("--output-type", "TYPE", "Keep this output type.")]
Date = Annotated[list[str] | None, _repeated("--date", "DATE", "Keep this reference date.")]
Since = Annotated[
    str | None, typer.Option("--since", metavar="DATE", help="The first reference date to read.")
]
Until = Annotated[
    str | None, typer.Option("--until", metavar="DATE", help="The last reference date to read.")
]
Where = Annotated[
    list[str] | None, _repeated("--where", "COLUMN=A,B", "Keep these tasks, as in horizon=0,1.")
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
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The encoding of text files, such as cp1252, if not UTF-8.")
]
Jobs = Annotated[int, typer.Option("--jobs", metavar="N", help="How many cores to use; -1 for all.")]
Members = Annotated[
    Path | None,
    typer.Option(
        "--members",
        metavar="FILE",
        help="A roster of the models to pool: model_id, and optionally included, start and end.",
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
Settings = Annotated[
    Path | None,
    typer.Option("--settings", metavar="FILE", help="Settings over the hub's own densitystack.toml."),
]
Vintages = Annotated[
    str | None,
    typer.Option(
        "--vintages", metavar="NAME", help="Where earlier figures are: auto, snapshots, git or none."
    ),
]
SumOver = Annotated[
    str | None,
    typer.Option(
        "--sum-over", metavar="SPAN", help="Sum daily observations over each week or month, or none."
    ),
]
Complete = Annotated[
    bool | None,
    typer.Option("--complete/--incomplete", help="Pool only forecasts with all horizons and levels, or any."),
]
Interior = Annotated[str, typer.Option(metavar="NAME", help="Between quantiles: linear or spline.")]
Tails = Annotated[
    str,
    typer.Option(
        metavar="NAME", help="Beyond them: normal, lognormal, cauchy, exponential, pareto or bounded."
    ),
]


def _table_name(path: Path | None) -> Path | None:
    if path and path.suffix.lower() in _OTHER_FORMATS:
        raise InputError(f"{path} can't be written in that format. End its name in .arrow, .csv or .parquet.")
    return path


def table_to_write(text: str) -> Any:
    """An option that names a file, and refuses a name that would pass CSV off as another format."""
    return typer.Option(metavar="FILE", help=text, callback=_table_name, show_default=False)


def parse_columns(column: Entries) -> dict[str, list[str]] | None:
    return parse_pairs("--column", "ROLE=NAME, as in --column value=price", column) or None


def parse_series(series: Entries) -> list[str] | None:
    """
    >>> parse_series(["zone,fuel"]), parse_series([""]), parse_series(None)
    (['zone', 'fuel'], [], None)
    """
    return split_list(series) if series else None


def parse_where(where: Entries) -> dict[str, list[str]]:
    """
    >>> parse_where(["horizon=0,1", "location=US", "horizon=2"])
    {'horizon': ['0', '1', '2'], 'location': ['US']}
    """
    pairs = parse_pairs("--where", "COLUMN=VALUES, as in --where horizon=0,1", where)
    return {column: split_list(values) for column, values in pairs.items()}


def reads_forecasts(*, without: Sequence[str] = ()) -> Callable[[Command], Command]:
    """Give a command the options of `reading_arguments`, which it receives as `**reading`."""

    def add_options(run: Command) -> Command:
        *own, _ = inspect.signature(run, eval_str=True).parameters.values()
        taken = {each.name for each in own}
        unwanted = {*without, *taken, *(() if "observed" in taken else ("vintages", "sum_over"))}
        shared = inspect.signature(reading_arguments).parameters.values()
        parameters = [*own, *(each for each in shared if each.name not in unwanted)]
        run.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        run.__annotations__ = {each.name: each.annotation for each in parameters}
        return run

    return add_options


def reading_arguments(
    *,
    settings: Settings = None,
    target: Target = None,
    model: Model = None,
    exclude: Exclude = None,
    output_type: OutputType = None,
    date: Date = None,
    since: Since = None,
    until: Until = None,
    where: Where = None,
    column: Column = None,
    series: Series = None,
    vintages: Vintages = None,
    sum_over: SumOver = None,
    skip_broken: SkipBroken = False,
    jobs: Jobs = 1,
) -> tuple[dict[str, Any], dict[str, Any]]:
    """The flags that override a hub's settings, and those that filter what is read."""
    chosen = {
        "settings": settings,
        "target": target or None,
        "output_type": output_type or None,
        "where": parse_where(where) or None,
        "columns": parse_columns(column),
        "series": parse_series(series),
        "vintages": vintages,
        "sum_over": sum_over,
        "skip_broken": skip_broken or None,
    }
    filters = {"model": model or None, "exclude": exclude or None, "reference_date": date or None}
    return chosen, filters | {"start": since, "end": until, "n_jobs": jobs}


def load_forecasts(source: Path | Sequence[Path], **options: Any) -> "Forecasts":
    """`options` are those of `reading_arguments`."""
    from densitystack.hub.reading import select_forecasts

    paths, hub, filters = _opened(source, None, options)
    return select_forecasts(paths, hub, **filters)


def load_pair(
    source: Path | Sequence[Path], observed: Path | None, *, final: bool = False, **options: Any
) -> tuple["Forecasts", "Observations"]:
    """Forecasts and the observations keyed to them. What was inferred of those is printed.

    `final` spares seeking earlier vintages, for a command that learns nothing.
    """
    from densitystack.hub.reading import select_forecasts, with_observations
    from densitystack.hub.truth.truth import Truth

    paths, hub, filters = _opened(source, observed, options)
    Truth(hub).refuse_impossible()
    paired = with_observations(select_forecasts(paths, hub, **filters), hub, final=final)
    if hub.is_a_folder or (paired.truth and any(own.steps for own in paired.truth.by_target.values())):
        print_text("\n".join([*paired.truth_lines(), *paired.latest_lines(), ""]))
    return paired.forecasts, paired.observations


def choose_pool(
    forecasts: "Forecasts", source: Path | Sequence[Path], members: Path | None = None, **options: Any
) -> "Membership":
    """The members among these forecasts, by the flags and the hub's settings."""
    from densitystack.hub.members import membership_of

    _, hub, filters = _opened(source, None, options)
    return membership_of(hub.updated(members=members, include=filters["model"]), forecasts)


def _opened(
    source: Path | Sequence[Path], observed: Path | None, options: dict[str, Any]
) -> tuple[list[Path], "Hub", dict[str, Any]]:
    from densitystack.hub.layouts import hub_of
    from densitystack.hub.settings import as_paths

    chosen, filters = reading_arguments(**options)
    return (paths := as_paths(source)), hub_of(paths, observed=observed, **chosen), filters
