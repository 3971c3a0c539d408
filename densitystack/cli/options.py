"""The options that commands share. Use one as `jobs: options.Jobs = 1`.

A flag that overrides a hub's setting is made from that setting, by `setting_flags.with_settings`.
"""

from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.core.errors import InputError

OF_THE_FORECASTS = (
    *("target", "include", "exclude", "output_type", "where"),
    *("columns", "series", "encoding", "skip_broken"),
)
OF_THE_TRUTH = ("observed", "vintages", "sum_over")
OF_THE_POOL = ("members", "designated", "complete", "min_models")
_OTHER_FORMATS = (".xlsx", ".xls", ".json", ".yml", ".yaml", ".toml", ".html", ".rds", ".tsv", ".zip")


def _repeated(flags: str, metavar: str, text: str) -> Any:
    return typer.Option(*flags.split(), metavar=metavar, help=f"{text} May be repeated.", show_default=False)


Input = Annotated[
    list[Path],
    typer.Argument(
        metavar="INPUT...", help="A hub's folder, a folder of tables, or CSV, Parquet or .xlsx files."
    ),
]
Model = Annotated[
    list[str] | None, _repeated("--model --include", "PATTERN", "Use only these models, as in 'UMass-*'.")
]
Exclude = Annotated[list[str] | None, _repeated("--exclude", "PATTERN", "Leave out these models.")]
Date = Annotated[list[str] | None, _repeated("--date", "DATE", "Keep this reference date.")]
Since = Annotated[
    str | None, typer.Option("--since", metavar="DATE", help="The first reference date to read.")
]
Until = Annotated[
    str | None, typer.Option("--until", metavar="DATE", help="The last reference date to read.")
]
Encoding = Annotated[
    str | None, typer.Option(metavar="NAME", help="The encoding of text files, such as cp1252, if not UTF-8.")
]
Jobs = Annotated[int, typer.Option("--jobs", metavar="N", help="How many cores to use; -1 for all.")]
Settings = Annotated[
    Path | None,
    typer.Option("--settings", metavar="FILE", help="Settings over the hub's own densitystack.toml."),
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
