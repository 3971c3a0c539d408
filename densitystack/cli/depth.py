"""The `depth` command."""

from dataclasses import replace
from pathlib import Path
from typing import Annotated, Any

from typer import Option

from densitystack.cli import options
from densitystack.cli.console import print_left_out, print_lines, print_table, print_text
from densitystack.cli.parsing import parse_pairs, single_values
from densitystack.cli.setting_flags import with_settings
from densitystack.core.files import atomic_folder, check_folder

_METHODS = "depth, deepest, mahalanobis, imse, equal, trimmed_mean or median."
_DISCOUNTS = "geometric, polynomial, boxcox, inverse_mse, equal, or numbers such as 0.2,1, oldest first."
_FILES = ("combined.csv", "weights.csv", "summary.csv", "comparison.csv", "report.html")


@with_settings(*options.OF_THE_TRUTH, "lag", "cutoff", "designated", *options.OF_THE_FORECASTS)
def run(
    source: options.Input,
    out: Annotated[Path, Option(metavar="DIR", help="The folder for the tables and report.html.")],
    window: Annotated[int | None, Option(help="Rounds to train on; 2 unless --discount says.")] = None,
    method: Annotated[str, Option(help=_METHODS)] = "depth",
    discount: Annotated[str, Option(help=_DISCOUNTS)] = "geometric",
    discount_parameter: Annotated[float | None, Option(help="The kernel's ratio or power.")] = None,
    scale: Annotated[str, Option(help="mad or rmse.")] = "mad",
    trim: Annotated[float, Option(help="The share of least deep forecasters to drop.")] = 0.0,
    threshold: Annotated[float | None, Option(help="Drop depths below this, instead of a share.")] = None,
    smoothing: Annotated[float | None, Option(help="Trim smoothly; more is sharper.")] = None,
    power: Annotated[float, Option(help="Weights are depth to this power.")] = 1.0,
    short_history: Annotated[str, Option(help="drop or shorten, where past forecasts are missing.")] = "drop",
    joint: Annotated[
        list[str] | None, Option(metavar="COLUMN", help="One depth across this column. May be repeated.")
    ] = None,
    projection: Annotated[bool, Option("--projection", help="With --joint, allow for correlation.")] = False,
    variance: Annotated[str, Option(help="simple or full, for the confidence interval.")] = "simple",
    level: Annotated[float, Option(help="The probability of both intervals.")] = 0.9,
    lower: Annotated[float | None, Option(help="A floor for the prediction interval.")] = None,
    plot: Annotated[
        list[str] | None, Option(metavar="COLUMN=VALUE", help="The series to draw. May be repeated.")
    ] = None,
    envelope: Annotated[
        bool, Option("--envelope", help="Also write the envelope over 100 settings.")
    ] = False,
    settings: options.Settings = None,
    since: options.Since = None,
    until: options.Until = None,
    jobs: options.Jobs = 1,
    **overrides: Any,
) -> None:
    """Combine point forecasts by the depth of their recent errors, with intervals."""
    from densitystack.ensembles.depth_panel.combine import depth_combine_panel
    from densitystack.hub.load import load_selected
    from densitystack.io.writing import write_table
    from densitystack.report.pages.depth import depth_page

    where = single_values("--plot", parse_pairs("--plot", "COLUMN=VALUE, as in --plot horizon=1", plot))
    loaded = load_selected(source, settings, overrides, since=since, until=until, n_jobs=jobs, for_pool=True)
    observations = loaded.require_observed()[1]
    print_lines(loaded.outcome_lines())
    files = [*_FILES, "envelope.csv"] if envelope else _FILES
    loaded.refuse_to_replace([out / name for name in files], *observations.sources)
    check_folder(out, files)
    result = depth_combine_panel(
        loaded.members_forecasts(),
        observations,
        window=window,
        method=method,
        discount=_parse_discount(discount),
        discount_parameter=discount_parameter,
        scale=scale,
        trim=trim,
        threshold=threshold,
        smoothing=smoothing,
        power=power,
        short_history=short_history,
        joint=joint,
        projection=projection,
        variance=variance,
        level=level,
        lower=lower,
        lag=loaded.hub.settings.rules("").lag,
        include="*",
    )
    result = replace(result, left_out=loaded.pool.reasons() | result.left_out)
    summary, comparison = result.summary(), result.compare()
    page = depth_page(result, comparison, where)
    tables = {
        "combined": result.combined,
        "weights": result.weights,
        "summary": summary,
        "comparison": comparison,
    }
    if envelope:
        tables["envelope"] = result.envelope()
    with atomic_folder(out) as folder:
        for name, table in tables.items():
            write_table(table, folder / f"{name}.csv")
        page.write(folder / "report.html")
    print_left_out(result.left_out.items())
    if summary.empty:
        print_text("No combination has both an outcome and an earlier error yet, so none is scored.")
    else:
        print_table(comparison, "Mean squared error as a ratio to that of equal weights")
        print_table(
            summary.drop(columns=["mse", "mse_ratio"]),
            f"\n{level * 100:g}% intervals: confidence is for the combination, prediction for the outcome",
        )
    print_text(f"\nWrote {out / 'report.html'} and the tables beside it.")


def _parse_discount(text: str) -> str | list[float]:
    try:
        return [float(number) for number in text.split(",")]
    except ValueError:
        return text
