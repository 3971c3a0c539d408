"""The `demo` command."""

import warnings
from pathlib import Path
from typing import Annotated

from typer import Option

from densitystack.cli.console import print_table, print_text, progress_bar
from densitystack.core.files import atomic_folder, check_folder

_TERMS = "s(anomaly)"
_METHODS = "auto,vertical"
_FILES = ("log_scores.csv", "weights.csv", "cv_results.csv", "fit.json", "report.html")
_SUBMISSION = "{round}-EconomyHub-stack.csv"


def run(
    out: Annotated[Path, Option(metavar="DIR", help="The folder for index.html and the tables.")] = Path(
        "densitystack-demo"
    ),
) -> None:
    """Run a hub of six forecasters of the US economy, and build its site, from data that is installed."""
    from densitystack.cli.stack_output import write_fit
    from densitystack.datasets import sea_temperature
    from densitystack.hub.example import economy_hub, example_hub
    from densitystack.hub.job.ensemble import make_ensemble
    from densitystack.hub.job.site import replay_for_site, site_data, usual_title
    from densitystack.hub.layouts import open_hub
    from densitystack.hub.load import load_round
    from densitystack.io.writing import write_table
    from densitystack.report.pages.demo import HUB_STORY, SET_UP, STACKING_STORY, demo_page
    from densitystack.report.site.build import IN_A_FOLDER, build_site
    from densitystack.report.site.build import check_folder as check_site_folder
    from densitystack.report.verdicts import readable_board, verdict
    from densitystack.stacking.fit_stack import fit_stack

    check_folder(out, _FILES)
    check_site_folder(out)
    # The manual's examples run on this smaller hub.
    example_hub(out / "hub")
    hub = Path(economy_hub(out / "economy"))
    with progress_bar("Replaying the hub") as progress, warnings.catch_warnings():
        # The last rounds look beyond the data, as a live hub's do.
        warnings.filterwarnings("ignore", ".* forecasts have no observation")
        loaded = load_round(open_hub(hub, model_id="EconomyHub-stack"), None)
        methods = _METHODS.split(",")
        replay = replay_for_site(loaded, methods, progress=progress)
        data = site_data(replay, usual_title(loaded, hub), methods, "mean", None)
    [board] = data.leaderboards
    week = make_ensemble(loaded, importance=False, n_jobs=None, replay=replay.result)
    forecasts = sea_temperature.forecast_temperatures(sea_temperature.load_temperatures())
    scores = sea_temperature.log_score_table(forecasts)
    formula = f"{' + '.join(sea_temperature.MODELS)} ~ {_TERMS}"
    with progress_bar("Stacking") as progress:
        fit = fit_stack(formula, scores, groups="period", progress=progress)
    site = build_site(data, IN_A_FOLDER)
    with atomic_folder(out) as folder:
        write_table(scores, folder / "log_scores.csv")
        write_fit(folder, fit, scores)
        submission, account, *_ = (Path(file).name for file in week.write(folder / _SUBMISSION))
        demo_page(fit).write(folder / "report.html")
    links = [
        [f"The account of a submission that it would make, {submission}: who counted, and why", account],
        ["Density stacking: weights that change with how warm the sea is", "report.html"],
    ]
    site.contents["story"] = {"summary": HUB_STORY, "setUp": SET_UP, "links": links}
    index = site.write_folder(out)
    print_text(f"{HUB_STORY}\n\n{verdict(board, data.leaders[board.target])}\n")
    print_table(readable_board(board))
    print_text(f"\n{STACKING_STORY}\n")
    print_table(fit.summary().gains)
    print_text(f"\nOpen {index}. It links to the caveats, and to report.html. To do each job yourself:")
    for command in (
        f'site "{hub}" --methods {_METHODS} --importance-to mean --out site',
        f'backtest "{hub}" --methods {_METHODS} --out replay',
        f'stack "{out / "log_scores.csv"}" --formula "{formula}" --groups period --out fit',
        f'ensemble "{hub}" --out "{_SUBMISSION}"',
    ):
        print_text(f"densitystack {command}")
