"""The `predict` command."""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from densitystack.cli import options
from densitystack.cli.console import print_text
from densitystack.core.errors import check_columns
from densitystack.core.files import check_outputs

_RENORMALISE = "Give no weight to a model whose column is blank in a row, and share its weight out."


def run(
    fit_file: Annotated[Path, Argument(metavar="FIT", help="A saved fit, such as the fit.json of `stack`.")],
    file: Annotated[Path, Argument(help="A CSV or Parquet table with the fit's covariates.")],
    out: Annotated[Path, options.table_to_write("The CSV or Parquet file to write.")],
    renormalise: Annotated[bool, Option("--renormalise", help=_RENORMALISE)] = False,
    encoding: options.Encoding = None,
) -> None:
    """Apply a saved fit to new rows: the weights, and the log density if the models' scores are there."""
    from densitystack.cli.stack_output import beside
    from densitystack.forecasts.parsing.findings import located
    from densitystack.io.files import read_table
    from densitystack.io.writing import write_table
    from densitystack.stacking.storage import load_fit
    from densitystack.stacking.table import respelled

    check_outputs([out], [fit_file, file])
    fit = load_fit(fit_file)
    table = respelled(read_table(file, encoding), [*fit.covariates, *fit.models])
    check_columns([*fit.covariates, *(fit.models if renormalise else ())], table.columns, str(file))
    with located(str(file)):
        results = fit.weights(table, present=table[list(fit.models)].notna() if renormalise else None)
        scores = fit.log_density(table) if set(fit.models) <= set(table) else None
    if scores is not None:
        results["stack_log_density" if "log_density" in results else "log_density"] = scores
        if scores.count():
            print_text(
                f"Mean log density: {scores.mean():.4f}, over {scores.count():,} rows. Higher is better."
            )
    write_table(beside(table, [name for name in table if name not in fit.models], results), out)
    print_text(f"Wrote the weights for {len(table):,} rows to {out}.")
