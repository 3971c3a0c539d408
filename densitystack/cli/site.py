"""`densitystack site`: a hub's forecasts, scores and weights, for the teams and the public."""

from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.console import print_left_out, print_text, progress_bar


@options.reads_forecasts(without=["date"])
def run(
    source: options.Input,
    out: Annotated[Path, typer.Option(metavar="DIR", help="Where to write index.html and its folder data.")],
    methods: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="The ensembles to replay. The site leads with the first. "
            "By default the settings' method and median.",
        ),
    ] = None,
    title: Annotated[
        str | None, typer.Option(metavar="TEXT", help="The site's heading. By default the hub's name.")
    ] = None,
    importance: Annotated[
        bool, typer.Option(help="Measure what each model adds, by leaving it out. It is the slowest part.")
    ] = True,
    importance_to: Annotated[
        str | None,
        typer.Option(
            metavar="METHOD",
            help="The ensemble to measure that on. By default the first; with over 10 models, median.",
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A method or model to compare with. By default the hub's ensemble."
        ),
    ] = None,
    observed: options.Observed = None,
    lag: options.Lag = None,
    members: options.Members = None,
    designated: Annotated[
        bool | None,
        typer.Option(
            "--designated/--all-models", help="Pool the models designated today, or all (the default)."
        ),
    ] = None,
    complete: options.Complete = None,
    **reading: Any,
) -> None:
    """Build a static site of a hub's forecasts, leaderboards, calibration and weights."""
    from densitystack.report.site.build import IN_A_FOLDER, build_site
    from densitystack.report.site.publish import check_folder, hub_material
    from densitystack.report.verdicts import verdict

    check_folder(out)
    chosen, filters = options.reading_arguments(**reading)
    with progress_bar("Replaying") as progress:
        material = hub_material(
            source,
            methods,
            title=title,
            importance=importance and (importance_to or True),
            baseline=baseline,
            since=filters["start"],
            end=filters["end"],
            observed=observed,
            lag=lag,
            members=members,
            designated=designated,
            complete=complete,
            include=filters["model"],
            exclude=filters["exclude"],
            n_jobs=filters["n_jobs"],
            progress=progress,
            **chosen,
        )
    with progress_bar("Building") as progress:
        index = build_site(material, IN_A_FOLDER, progress).write_folder(out)
    print_text("\n".join([*material.briefing, ""]))
    for board in material.leaderboards:
        print_text(f"{verdict(board, material.leaders.get(board.target))}\n")
    left_out = material.result.left_out
    print_left_out(zip(left_out["model_id"], left_out["reason"], strict=True))
    print_text(f"Wrote {index}")
