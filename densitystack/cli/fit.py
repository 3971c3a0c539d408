"""`densitystack fit`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.console import print_left_out, print_text
from densitystack.cli.setting_flags import with_settings
from densitystack.core.errors import InputError
from densitystack.core.files import check_outputs

if TYPE_CHECKING:
    from densitystack.ensembles.fit import EnsembleFit
    from densitystack.forecasts.container import Forecasts
    from densitystack.forecasts.observations import Observations

_UPDATE = "Go on from this saved fit, with its settings. It is replaced, unless --out is given."


@with_settings("observed", "lag", "include", "exclude", "columns", "series", "encoding")
def run(
    source: Annotated[
        list[Path] | None, typer.Argument(metavar="INPUT...", help="Files or a folder of forecasts.")
    ] = None,
    out: Annotated[Path | None, typer.Option(metavar="FILE", help="Where to save the fit.")] = None,
    method: Annotated[str | None, typer.Option(metavar="M", help="The method; by default auto.")] = None,
    update: Annotated[Path | None, typer.Option(metavar="FIT", help=_UPDATE)] = None,
    since: options.Since = None,
    until: options.Until = None,
    force: Annotated[
        bool, typer.Option("--force", help="Replace a file that is not a saved ensemble.")
    ] = False,
    **given: Any,
) -> None:
    """Fit an ensemble to past forecasts and save it, or update a saved one with new rounds."""
    from densitystack.ensembles.engine.fit_file import is_ensemble
    from densitystack.ensembles.fit import fit_ensemble

    if (out := out or update) is None:
        raise InputError("Say where to save the fit, with --out FILE.")
    observed, encoding = given.pop("observed"), given.pop("encoding")
    source, observed = source or [], None if observed is None else Path(observed)
    check_outputs([out], [*source, observed])
    if out.exists() and not is_ensemble(out) and not force and out != update:
        raise InputError(f"{out} is not a saved ensemble. Choose another name, or replace it with --force.")
    if update is None:
        if not source:
            raise InputError("Give the files or the folder of the forecasts to fit to.")
        tables = read_inputs(source, observed, given["columns"], given["series"], encoding, since, until)
        fit = fit_ensemble(*tables, method or "auto", **given)
    else:
        if method is not None or any(value is not None for value in given.values()):
            raise InputError(
                "A saved fit keeps its method, lag, models and columns. Give none with --update."
            )
        fit = _saved(update)
        tables = read_new(fit, source, observed, encoding, since, until)
        fit = fit.update(*tables)
    check_outputs([out], [path for table in tables if table is not None for path in table.sources])
    fit.save(out)
    print_left_out(fit.left_out.items())
    print_text(f"Wrote {out}. Method: {fit.method}. Models: {len(fit.models):,}. Rounds: {fit.rounds:,}.")


def read_new(
    fit: EnsembleFit,
    source: list[Path],
    observed: Path | None,
    encoding: str | None,
    since: str | None = None,
    until: str | None = None,
) -> tuple[Forecasts | None, Observations | None]:
    """Later files, read as the fit's first ones were."""
    from densitystack.ensembles.engine.fit_inputs import FitSettings, found_columns
    from densitystack.io.files import read_table

    settings = FitSettings(**fit._settings)
    columns = settings.columns
    if columns and source and source[0].is_file():
        columns = found_columns(columns, read_table(source[0], encoding))
    return read_inputs(
        source, observed, columns, settings.given_series, encoding, since, until, settings.columns
    )


def read_inputs(
    source: list[Path],
    observed: Path | None,
    columns: Any,
    series: Any,
    encoding: str | None,
    since: str | None,
    until: str | None,
    observed_columns: Any = None,
) -> tuple[Any, Observations | None]:
    """A hub's folder gives the pool and the truth that its own jobs would use."""
    from densitystack.forecasts.teams import is_of_a_hub
    from densitystack.hub.load import load_selected
    from densitystack.hub.read_observations import read_observations

    forecasts, observations, reading = None, None, {"series": series, "encoding": encoding}
    if source:
        overrides = reading | {"columns": columns or None}
        loaded = load_selected(source, None, overrides, since=since, until=until, for_pool=True)
        forecasts = loaded.submitted
        if loaded.hub.is_a_folder or is_of_a_hub(forecasts):
            print_left_out(loaded.pool.reasons().items())
            forecasts = loaded.members_forecasts()
            observations = loaded.observed[1] if observed is None and loaded.observed else None
    if observed is not None:
        observations = read_observations(observed, columns=observed_columns or columns or None, **reading)
    return forecasts, observations


def _saved(path: Path) -> EnsembleFit:
    from densitystack.ensembles.fit import EnsembleFit
    from densitystack.ensembles.storage import load_fit

    if not isinstance(fit := load_fit(path), EnsembleFit):
        raise InputError(f"{path} is a stacking fit, which can't be updated. Run `densitystack stack` again.")
    return fit
