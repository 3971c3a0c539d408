"""`densitystack week`: a hub's baseline, ensemble and site for one round."""

from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.baseline import print_baseline
from densitystack.cli.console import print_text, progress_bar
from densitystack.cli.ensemble import Checkpoint, Hub, Importance, Round, print_round
from densitystack.cli.setting_flags import with_settings
from densitystack.core.files import together


@with_settings("method", "shadow_only", "skip_broken", "encoding")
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
    no_site: Annotated[bool, typer.Option("--no-site", help="Make no site.")] = False,
    settings: options.Settings = None,
    importance: Importance = True,
    checkpoint: Checkpoint = None,
    jobs: options.Jobs = 1,
    **overrides: Any,
) -> None:
    """Check a hub's round, and make its baseline, ensembles, shadows and site.

    All forecasts are computed before any is written, so bad input leaves the earlier ones as they were. The
    site is drawn last, so a fault in it loses no forecast.
    """
    from densitystack.hub.job.shadow import record_lines
    from densitystack.hub.job.week import make_week
    from densitystack.hub.layouts import open_hub
    from densitystack.report.site.build import IN_A_FOLDER, build_site, check_folder

    home, site = open_hub(hub, settings, **overrides), site or out / "site"
    if not no_site:
        check_folder(site)
    with progress_bar("Replaying") as progress:
        week = make_week(
            home,
            date,
            importance=importance,
            n_jobs=jobs,
            progress=progress,
            out=out,
            with_site=not no_site,
            checkpoint=checkpoint,
        )
    with together():
        baseline = week.write_baseline(out)
        ensembles = week.write_ensembles(out)
    for written in ensembles:
        print_round(*written)
    if week.baseline and baseline:
        print_baseline(week.baseline, baseline)
    for shadow, file in week.freeze_shadows(out):
        print_round(shadow, str(file), str(file.with_name(f"{file.stem}-account.html")))
    for name, file in week.kept.items():
        print_text(f"The shadow {name} of this round is frozen, and stays as it is: {file}")
    for line in record_lines(week.write_record(out)):
        print_text(line)
    if week.site:
        print_text(f"Wrote {build_site(week.site, IN_A_FOLDER).write_folder(site)}")
