"""`densitystack parity`."""

from __future__ import annotations

import math
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from densitystack.cli.console import print_table, print_text
from densitystack.cli.options import Encoding
from densitystack.cli.parsing import parse_grid
from densitystack.core.errors import InputError

if TYPE_CHECKING:
    from rbridge.comparison import Parity


def _grid_option(flag: str, text: str) -> Any:
    return typer.Option(flag, metavar="VALUES", help=text, show_default=False)


def run(
    file: Annotated[Path, typer.Argument(help="A CSV or Parquet table of log densities and covariates.")],
    formula: Annotated[str, typer.Option(help="Score columns, then covariates: 'a + b ~ week'.")],
    groups: Annotated[str, typer.Option(metavar="COLUMN", help="Leave out each of its values in turn.")],
    df: Annotated[
        list[str] | None,
        _grid_option(
            "--df", "The grid, as 2,5,10 or, repeated, as COVARIATE=2,5,10. By default 2,5,10,...,30."
        ),
    ] = None,
    spar: Annotated[list[str] | None, _grid_option("--spar", "A grid of spar instead.")] = None,
    lambda_: Annotated[list[str] | None, _grid_option("--lambda", "A grid of lambda instead.")] = None,
    tol: Annotated[float, typer.Option(help="Stop when a sweep changes the fit this little.")] = 1e-3,
    maxit: Annotated[int, typer.Option(help="Stop after this many sweeps.")] = 100_000,
    min_obs_weight: Annotated[float, typer.Option(help="The floor under each row's curvature.")] = 1.0,
    refit: Annotated[
        str, typer.Option(help="Refit the 'best' setting, or all that a 'ttest' keeps.")
    ] = "best",
    package: Annotated[str, typer.Option(help="The R package to compare with.")] = "densitystackr",
    encoding: Encoding = None,
) -> None:
    """Run the same search here and in densitystackr, and compare the numbers and times.

    The exit status is 1 if they differ in a way that no known defect of densitystackr explains.
    """
    from densitystack.io.files import read_table
    from rbridge.comparison import parity

    grids = {"df": df, "spar": spar, "lambda_": lambda_}
    options: dict[str, Any] = {name: _read_grid(f"--{name.rstrip('_')}", own) for name, own in grids.items()}
    options |= {"tol": tol, "maxit": maxit, "min_obs_weight": min_obs_weight}
    table = read_table(file, encoding)
    typer.echo("Searching in Python, then in R, which may take minutes.", err=True)
    result = parity(formula, table, groups, cv_refit=refit, package=package, **options)
    _print(result)
    if not result.explained:
        raise typer.Exit(1)


def _read_grid(flag: str, entries: list[str] | None) -> dict[str, list[float | str]] | None:
    grid = {covariate or "all": values for covariate, values in parse_grid(flag, entries).items()}
    for text in (value for values in grid.values() for value in values if isinstance(value, str)):
        raise InputError(f"A grid is numbers, as in {flag} 2,5,10 or {flag} week=2,5,10; got {text!r}.")
    return grid or None


def _print(result: Parity) -> None:
    from rbridge.comparison import FOLD_TOLERANCE, WEIGHT_TOLERANCE

    in_full = {column: result.folds[column].map("{:14.6f}".format) for column in ("python", "r")}
    print_table(result.folds.assign(**in_full), "Held-out log density, summed over each fold")
    print_table(result.sides, "\nWhat each chose")
    weights = "not compared" if math.isnan(result.weight_difference) else f"{result.weight_difference:.2g}"
    print_text(
        f"\nLargest difference in a fold sum: {result.fold_difference:.2g} (allowed: {FOLD_TOLERANCE:g})"
    )
    print_text(f"Largest difference in a weight: {weights} (allowed: {WEIGHT_TOLERANCE:g})")
    if result.agree:
        print_text("The two agree.")
    elif result.explained:
        print_text(
            "\n- ".join(["The two differ, as known defects lead one to expect:", *result.explanations])
        )
    else:
        print_text("The two differ, and no known defect explains it.")
