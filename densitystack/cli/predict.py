"""The `predict` command."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated

from typer import Argument, Option

from densitystack.cli import options
from densitystack.cli.console import print_text
from densitystack.core.errors import InputError, check_columns, warn
from densitystack.core.files import check_outputs

if TYPE_CHECKING:
    from densitystack.ensembles.fit import EnsembleFit
    from densitystack.stacking.fit import StackFit

_FILE = "New forecasts for an ensemble, or a table with a stacking fit's covariates."
_OBSERVED = "For an ensemble: the observations that have come since it was saved."
_RENORMALISE = "For a stacking fit: share out the weight of a model whose column is blank in a row."


def run(
    fit_file: Annotated[Path, Argument(metavar="FIT", help="What `fit` saved, or the fit.json of `stack`.")],
    file: Annotated[Path, Argument(help=_FILE)],
    out: Annotated[Path, options.table_to_write("The CSV or Parquet file to write.")],
    observed: Annotated[Path | None, Option(metavar="FILE", help=_OBSERVED)] = None,
    since: options.Since = None,
    renormalise: Annotated[bool, Option("--renormalise", help=_RENORMALISE)] = False,
    encoding: options.Encoding = None,
) -> None:
    """Apply a saved fit: an ensemble to new forecasts, or a stacking fit to new rows."""
    from densitystack.ensembles.engine.fit_file import is_ensemble

    check_outputs([out], [fit_file, file, observed])
    if is_ensemble(fit_file):
        from densitystack.ensembles.fit import load_ensemble

        if renormalise:
            raise InputError(
                "An ensemble always shares out an absent model's weight. Leave out --renormalise."
            )
        _combine(load_ensemble(fit_file), file, out, observed, since, encoding)
    else:
        from densitystack.stacking.storage import load_stack_fit

        fit = load_stack_fit(fit_file)
        if observed or since:
            raise InputError(f"--observed and --since are for an ensemble, and {fit_file} is a stacking fit.")
        _weigh(fit, file, out, renormalise, encoding)


def _combine(
    fit: EnsembleFit, file: Path, out: Path, observed: Path | None, since: str | None, encoding: str | None
) -> None:
    from densitystack.cli.fit import read_new
    from densitystack.hub.write_forecasts import write_forecasts

    forecasts, observations = read_new(fit, [file], observed, encoding, since)
    assert forecasts is not None
    check_outputs([out], [*forecasts.sources, *(observations.sources if observations else ())])
    made = fit.predict(forecasts, observations)
    write_forecasts(made, out, original_names=True)
    print_text(f"Wrote {out}. Forecasts: {len(made):,}. The fit is as it was; `fit --update` carries it on.")


def _weigh(fit: StackFit, file: Path, out: Path, renormalise: bool, encoding: str | None) -> None:
    """The weights, and the log density if the models' scores are there."""
    from densitystack.cli.stack_output import beside
    from densitystack.forecasts.parsing.findings import located
    from densitystack.io.files import read_table
    from densitystack.io.writing import write_table
    from densitystack.stacking.table import respelled

    table = respelled(read_table(file, encoding), [*fit.covariates, *fit.models])
    check_columns([*fit.covariates, *(fit.models if renormalise else ())], table.columns, str(file))
    with located(str(file)):
        results = fit.weights(table, present=table[list(fit.models)].notna() if renormalise else None)
        scores = fit.log_density(table) if set(fit.models) <= set(table) else None
    if blank := int(results.isna().any(axis=1).sum()):
        warn(f"A covariate is missing in {blank:,} of the rows, so their weights are left blank.")
    if scores is not None:
        results["stack_log_density" if "log_density" in results else "log_density"] = scores
        if scores.count():
            print_text(
                f"Mean log density: {scores.mean():.4f}, over {scores.count():,} rows. Higher is better."
            )
    write_table(beside(table, [name for name in table if name not in fit.models], results), out)
    print_text(f"Wrote the weights for {len(table):,} rows to {out}.")
