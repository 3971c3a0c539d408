"""`densitystack backtest`: which ensemble would have done best, with the data known at the time?"""

from pathlib import Path
from typing import Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.cluster import workers
from densitystack.cli.console import print_left_out, print_lines, print_table, print_text, progress_bar
from densitystack.cli.setting_flags import with_settings
from densitystack.core.errors import check_choice
from densitystack.core.files import atomic_folder, cache_folder, check_folder

CHECKPOINT = ".checkpoint"
_TABLES = ("forecasts", "scores", "weights")
_OTHER_FILES = ("report.html", "summary.csv", "left_out.csv", "details.csv")
_EXPLANATIONS = ("gain_parts.csv", "worst_rounds.csv", "worst_places.csv")


@with_settings(
    *options.OF_THE_TRUTH, "lag", "cutoff", "submissions", *options.OF_THE_POOL, *options.OF_THE_FORECASTS
)
def run(
    source: options.Input,
    out: Annotated[
        Path, typer.Option(metavar="DIR", help="Where to write report.html and the tables. A rerun resumes.")
    ],
    methods: Annotated[
        str | None,
        typer.Option(
            metavar="A,B",
            help="The ensembles to try, as in 'auto,depth+radial'. By default the settings' method, "
            "auto, vertical and median.",
        ),
    ] = None,
    start: Annotated[
        str | None, typer.Option(metavar="DATE", help="The first round to score. Earlier ones only train.")
    ] = None,
    benchmark: Annotated[
        list[str] | None,
        typer.Option(
            metavar="PATTERN",
            help="Score this model, and never pool it. May be repeated. "
            "By default, the hub's own ensemble and baseline.",
        ),
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(
            metavar="NAME", help="A method or model to compare with. By default, the first benchmark."
        ),
    ] = None,
    file_format: Annotated[
        str, typer.Option("--format", metavar="NAME", help="csv or parquet, for the three large tables.")
    ] = "csv",
    scheduler: Annotated[
        str | None, typer.Option(metavar="ADDRESS", help="Run on the Dask cluster with this scheduler.")
    ] = None,
    settings: options.Settings = None,
    since: options.Since = None,
    until: options.Until = None,
    jobs: options.Jobs = 1,
    **overrides: Any,
) -> None:
    """Replay past rounds with the data known at the time, and rank the ensembles."""
    import pandas as pd

    from densitystack.hub.job.backtest import method_texts, replay_hub
    from densitystack.hub.job.site import report_data
    from densitystack.hub.load import load_history
    from densitystack.hub.write_forecasts import write_forecasts
    from densitystack.io.writing import write_table
    from densitystack.report.site.build import IN_ONE_PAGE, build_site
    from densitystack.report.verdicts import hindsight_verdict, latest_choices, readable_board, verdict

    files = {name: f"{name}.{check_choice('--format', file_format, ('csv', 'parquet'))}" for name in _TABLES}
    written = [*_OTHER_FILES, *_EXPLANATIONS, *files.values()]
    texts = method_texts(methods)
    check_folder(out, written)
    with cache_folder(out / CHECKPOINT) as checkpoint:
        with workers(scheduler, jobs) as n_jobs, progress_bar("Replaying") as progress:
            loaded = load_history(source, settings, overrides, since=since, until=until, n_jobs=n_jobs)
            replay = replay_hub(
                loaded,
                texts,
                start=start,
                benchmarks=benchmark or None,
                baseline=baseline,
                outputs=[out / name for name in written],
                checkpoint=checkpoint,
                n_jobs=n_jobs,
                progress=progress,
            )
        result, data = replay.result, report_data(replay)
        summary = pd.concat([board.table.assign(baseline=board.baseline) for board in data.leaderboards])
        explanation = data.explanation
        with progress_bar("Drawing") as progress:
            page = build_site(data, IN_ONE_PAGE, progress)
        with atomic_folder(out) as folder:
            write_forecasts(result.forecasts, folder / files["forecasts"])
            write_table(result.scores, folder / files["scores"])
            write_table(result.weights, folder / files["weights"])
            write_table(summary, folder / "summary.csv")
            write_table(
                result.details if len(result.details) else pd.DataFrame({"method": []}),
                folder / "details.csv",
            )
            write_table(result.left_out, folder / "left_out.csv")
            tables = (explanation.parts, explanation.worst_rounds, explanation.worst_places)
            for name, table in zip(_EXPLANATIONS, tables, strict=True):
                write_table(table, folder / name)
            page.write(folder / "report.html")
    print_lines(replay.lines)
    for board in data.leaderboards:
        print_table(readable_board(board), board.title)
        lines = [verdict(board), hindsight_verdict(board), *latest_choices(board, result)]
        lines += explanation.lines(board)
        print_text("\n".join(filter(None, lines)) + "\n")
    print_left_out(zip(result.left_out["model_id"], result.left_out["reason"], strict=True))
    print_text(f"Wrote {', '.join(written)} in {out}")
