"""`densitystack week`: a hub's baseline, ensemble and site for one round."""

from contextlib import ExitStack
from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.baseline import print_baseline
from densitystack.cli.console import print_text, progress_bar
from densitystack.cli.ensemble import Hub, Importance, Round, print_round


def run(
    hub: Hub,
    out: Annotated[
        Path,
        typer.Option(metavar="DIR", help="Where to write, laid out as the hub is. It may be the hub itself."),
    ],
    date: Round = None,
    site: Annotated[
        Path | None, typer.Option(metavar="DIR", help="The site's folder, if not DIR/site.")
    ] = None,
    settings: options.Settings = None,
    importance: Importance = True,
    skip_broken: options.SkipBroken = False,
    jobs: options.Jobs = 1,
) -> None:
    """Check a hub's round, and make its baseline, ensemble and site.

    All three are computed before any is written, so bad input leaves the earlier ones as they were.
    """
    from densitystack.core.errors import listing, warn
    from densitystack.hub.job.baseline import hub_baseline
    from densitystack.hub.job.ensemble import hub_ensemble
    from densitystack.hub.job.workflow import submission_paths
    from densitystack.hub.layouts import open_hub
    from densitystack.hub.validation.checking import check_forecasts
    from densitystack.hub.validation.submission import ERROR
    from densitystack.report.site.build import IN_A_FOLDER, build_site
    from densitystack.report.site.publish import check_folder, hub_material

    home, site = open_hub(hub, settings), site or out / "site"
    check_folder(site)
    baseline_path, ensemble_path = (out / path for path in submission_paths(home))
    shared: dict[str, Any] = {
        "settings": settings,
        "importance": importance,
        "skip_broken": skip_broken or None,
        "n_jobs": jobs,
    }
    with progress_bar("Reading") as progress:
        week = hub_ensemble(hub, date=date, model_id=ensemble_path.parent.name, progress=progress, **shared)
    problems = check_forecasts(hub, reference_date=week.round_id, n_jobs=jobs)
    if len(refused := problems["file"][problems["severity"] == ERROR].unique()):
        files = listing(home.name_of(Path(file)) for file in refused)
        warn(f"The hub's rules refuse {files}. `densitystack check --date {week.round_id}` says why.")
    baseline = hub_baseline(hub, date=week.round_id, settings=settings)
    with progress_bar("Replaying") as progress:
        pages = build_site(hub_material(hub, end=week.round_id, progress=progress, **shared), IN_A_FOLDER)
    with ExitStack() as stack:
        baseline_file = baseline._stage(stack, baseline_path)
        accounts = out / home.auxiliary_folder.name / "ensemble-accounts"
        submission, account, *_ = week._stage(stack, ensemble_path, accounts)
        index = pages.write_folder(site)
    print_round(week, submission, account)
    print_baseline(baseline, baseline_file)
    print_text(f"Wrote {index}")
