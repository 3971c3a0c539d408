"""`densitystack site`: a hub's forecasts, scores and weights, for the teams and the public."""

from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.console import print_left_out, print_lines, print_text, progress_bar
from densitystack.cli.setting_flags import with_settings


@with_settings(
    *options.OF_THE_TRUTH, "lag", "cutoff", "submissions", *options.OF_THE_POOL, *options.OF_THE_FORECASTS
)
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
    settings: options.Settings = None,
    since: options.Since = None,
    until: options.Until = None,
    jobs: options.Jobs = 1,
    **overrides: Any,
) -> None:
    """Build a static site of a hub's forecasts, leaderboards, calibration and weights."""
    from densitystack.hub.job.backtest import method_texts
    from densitystack.hub.job.site import checked_importance, replay_for_site, site_data, usual_title
    from densitystack.hub.load import load_history
    from densitystack.report.site.build import IN_A_FOLDER, build_site, check_folder
    from densitystack.report.verdicts import verdict

    check_folder(out)
    texts, measured = method_texts(methods), checked_importance(importance and (importance_to or True))
    with progress_bar("Replaying") as progress:
        loaded = load_history(source, settings, overrides, since=since, until=until, n_jobs=jobs)
        replay = replay_for_site(loaded, texts, baseline=baseline, n_jobs=jobs, progress=progress)
        data = site_data(replay, title or usual_title(loaded, source), texts, measured, jobs)
    with progress_bar("Building") as progress:
        index = build_site(data, IN_A_FOLDER, progress).write_folder(out)
    print_lines(replay.lines)
    for board in data.leaderboards:
        print_text(f"{verdict(board, data.leaders.get(board.target))}\n")
    left_out = replay.result.left_out
    print_left_out(zip(left_out["model_id"], left_out["reason"], strict=True))
    print_text(f"Wrote {index}")
