"""`densitystack combine`."""

from __future__ import annotations

from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.console import print_text
from densitystack.cli.parsing import parse_numbers, parse_pairs, single_values
from densitystack.cli.setting_flags import with_settings
from densitystack.core.errors import InputError, suggestion, warn


def _option(metavar: str, text: str) -> Any:
    return typer.Option(metavar=metavar, help=text, show_default=False)


@with_settings("members", "designated", "min_models", *options.OF_THE_FORECASTS)
def run(
    source: options.Input,
    out: Annotated[Path, options.table_to_write("Where to write the hubverse table, as CSV or Parquet.")],
    method: Annotated[
        str | None,
        typer.Option(
            metavar="M",
            help="horizontal (or mean), median, vertical (the default), angular or radial, with settings "
            "as in 'radial(focal_point=(0.7, 0), lines=101)'.",
        ),
    ] = None,
    weights: Annotated[
        Path | None, _option("FILE", "A table of model_id, any task columns and weight; or a saved fit.json.")
    ] = None,
    covariates: Annotated[
        Path | None, _option("FILE", "The fit's covariates, with task columns to join by.")
    ] = None,
    model_map: Annotated[
        list[str] | None, _option("COLUMN=MODEL", "The model of a fit's score column. May be repeated.")
    ] = None,
    trim: Annotated[float | None, _option("SHARE", "Drop this share of models from each end.")] = None,
    levels: Annotated[str | None, _option("P,P,...", "The output's quantile levels.")] = None,
    relative_angle: Annotated[float | None, _option("J", "From 0, horizontal, to 100, vertical.")] = None,
    focal_point: Annotated[str | None, _option("P,Y", "At the pool's P-quantile and height Y.")] = None,
    interior: Annotated[str | None, _option("NAME", "Between quantiles: linear (default) or spline.")] = None,
    tails: Annotated[
        str | None, _option("NAME", "Beyond them: bounded (default), normal, lognormal...")
    ] = None,
    lower: Annotated[float | None, _option("X", "Raise values below this to it.")] = None,
    rounding: Annotated[
        str, typer.Option(metavar="RULE", help="For counts: none, nearest, or outward as FluSight does.")
    ] = "none",
    n_output_samples: Annotated[
        int | None, _option("N", "Draw this many whole paths from samples, instead of weighting them all.")
    ] = None,
    model_id: Annotated[str | None, _option("NAME", "The ensemble's name; by default the method's.")] = None,
    settings: options.Settings = None,
    date: options.Date = None,
    since: options.Since = None,
    until: options.Until = None,
    jobs: options.Jobs = 1,
    **overrides: Any,
) -> None:
    """Average the models' forecasts of each task, with equal or given weights."""
    from densitystack.averaging.combine import combine_forecasts
    from densitystack.hub.job.destination import check_method_is_stated, model_named_by
    from densitystack.hub.load import load_selected
    from densitystack.hub.write_forecasts import write_forecasts
    from densitystack.io.files import read_table

    name, averaging = _settings(
        method or "vertical",
        trim=trim,
        levels=parse_numbers("--levels", levels),
        relative_angle=relative_angle,
        focal_point=parse_numbers("--focal-point", focal_point),
        interior=interior,
        tails=tails,
        lower=lower,
        n_output_samples=n_output_samples,
    )
    models = single_values("--model-map", parse_pairs("--model-map", "COLUMN=MODEL", model_map))
    loaded = load_selected(
        source, settings, overrides, dates=date, since=since, until=until, n_jobs=jobs, for_pool=True
    )
    loaded.refuse_to_replace([out], weights, covariates)
    if method is None and weights is None:
        check_method_is_stated(loaded.hub, model_id or model_named_by(out), name)
    pool, encoding = loaded.members_forecasts(), loaded.hub.settings.get("encoding")
    if (reasons := loaded.pool.reasons()) and not overrides["members"]:
        warn(f"Left out of the pool: {'; '.join(f'{model}, {why}' for model, why in reasons.items())}.")
    combined = combine_forecasts(
        pool,
        name,
        weights=_read_weights(weights, encoding),
        covariates=read_table(covariates, encoding) if covariates else None,
        model_map=models or None,
        rounding=rounding,
        model_id=model_id,
        n_jobs=jobs,
        **averaging,
    )
    if any(block.weights is not None for block in combined.blocks):
        warn(
            "The pooled draws count unequally, so they have a sample_weight. --n-output-samples avoids that."
        )
    write_forecasts(combined, out, original_names=True)
    print_text(f"Wrote {out}. Models combined: {len(pool.models):,}. Forecasts: {len(combined):,}.")


def _settings(method: str, **flags: Any) -> tuple[str, dict[str, Any]]:
    """The average's name and settings, checked before any file is read."""
    from densitystack.averaging.settings import Averaging
    from densitystack.ensembles.engine.method import parse_steps

    (name, settings), *more = parse_steps(method)
    if more or name == "auto":
        raise InputError(f"{method!r} learns from the past. Use `densitystack ensemble`, or `backtest`.")
    known = Averaging.__dataclass_fields__.keys() - {"method"}
    for setting in settings:
        if setting not in known:
            raise InputError(f"{name} has no setting {setting!r}. {suggestion(setting, sorted(known))}")
        if flags.get(setting) is not None:
            raise InputError(f"{setting} is given twice, in --method and as a flag.")
    settings |= {setting: value for setting, value in flags.items() if value is not None}
    Averaging(name, **settings)
    return name, settings


def _read_weights(path: Path | None, encoding: str | None) -> Any:
    if path is None:
        return None
    if path.suffix.lower() == ".json":
        from densitystack.stacking.storage import load_stack_fit

        return load_stack_fit(path)
    from densitystack.io.files import read_table

    return read_table(path, encoding)
