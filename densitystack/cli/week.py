"""`densitystack week`: a hub's baseline, ensemble and site for one round."""

from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.baseline import print_baseline
from densitystack.cli.console import print_text, progress_bar
from densitystack.cli.ensemble import Hub, Importance, Round, print_round
from densitystack.cli.setting_flags import with_settings
from densitystack.core.files import together


@with_settings("method", "skip_broken", "encoding")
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
    jobs: options.Jobs = 1,
    **overrides: Any,
) -> None:
    """Check a hub's round, and make its baseline, ensemble and site.

    All three are computed before any is written, so bad input leaves the earlier ones as they were.
    """
    from densitystack.hub.job.week import make_week
    from densitystack.hub.layouts import open_hub
    from densitystack.report.site.build import IN_A_FOLDER, build_site, check_folder

    home, site = open_hub(hub, settings, **overrides), site or out / "site"
    check_folder(site)
    with progress_bar("Replaying") as progress:
        week = make_week(home, date, importance=importance, n_jobs=jobs, progress=progress)
        pages = build_site(week.site, IN_A_FOLDER)
    with together():
        baseline, submission, account = week.write(out)
        index = pages.write_folder(site)
    print_round(week.ensemble, submission, account)
    print_baseline(week.baseline, baseline)
    print_text(f"Wrote {index}")
