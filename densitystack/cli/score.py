"""`densitystack score`."""

from __future__ import annotations

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.console import print_lines, print_table, print_text
from densitystack.cli.parsing import split_list
from densitystack.cli.setting_flags import with_settings
from densitystack.core.errors import InputError, suggestion
from densitystack.core.files import together

if TYPE_CHECKING:
    from densitystack.scoring.comparison.leaderboard import Leaderboard


@with_settings(*options.OF_THE_TRUTH, *options.OF_THE_FORECASTS)
def run(
    source: options.Input,
    out: Annotated[
        Path | None, options.table_to_write("Write each forecast's scores, as CSV or Parquet.")
    ] = None,
    leaderboard: Annotated[
        Path | None, options.table_to_write("Write the leaderboard, with all its columns.")
    ] = None,
    baseline: Annotated[
        str | None,
        typer.Option(metavar="MODEL", help="Compare with this model, not the hub's or one named baseline."),
    ] = None,
    by: Annotated[
        list[str] | None, typer.Option(metavar="COLUMN", help="Rank within each value. May be repeated.")
    ] = None,
    metrics: Annotated[
        str, typer.Option(metavar="A,B", help="The scores, as in 'default,crps,log_score' or 'all'.")
    ] = "default",
    rank_by: Annotated[
        str | None, typer.Option(metavar="METRIC", help="The score to compare; for quantiles, wis.")
    ] = None,
    scale: Annotated[str, typer.Option(help="natural, log, sqrt, or log1p for log(1 + x).")] = "natural",
    interior: options.Interior = "linear",
    tails: options.Tails = "normal",
    lower: Annotated[float | None, typer.Option(help="Raise forecast values below this to it.")] = None,
    counts: Annotated[
        bool | None, typer.Option(help="Whether the log score is for counts. By default the data tells.")
    ] = None,
    settings: options.Settings = None,
    date: options.Date = None,
    since: options.Since = None,
    until: options.Until = None,
    jobs: options.Jobs = 1,
    **overrides: Any,
) -> None:
    """Score forecasts against what happened, and rank the models."""
    from densitystack.hub.load import load_selected
    from densitystack.hub.roles import baseline_of
    from densitystack.io.writing import write_table
    from densitystack.scoring.comparison.leaderboard import leaderboard_table, leaderboards
    from densitystack.scoring.score import score_forecasts

    loaded = load_selected(
        source, settings, overrides, dates=date, since=since, until=until, n_jobs=jobs, final=True
    )
    forecasts, observations = loaded.require_observed()
    print_lines(loaded.outcome_lines())
    loaded.refuse_to_replace([out, leaderboard], *observations.sources)
    scores = score_forecasts(
        forecasts,
        observations,
        metrics=split_list([metrics, rank_by or ""]),
        scale=scale,
        interior=interior,
        tails=tails,
        lower=lower,
        counts=counts,
        n_jobs=jobs,
    )
    if baseline is not None and baseline not in (models := list(scores["model_id"].unique())):
        raise InputError(f"The baseline {baseline!r} has no scores. {suggestion(baseline, models)}")
    baseline = baseline or baseline_of(forecasts)
    baselines = [baseline] if baseline else []
    boards = leaderboards(scores, baselines, metric=rank_by, by=by or [], pairwise=True)
    if leaderboard and not boards:
        raise InputError("None of the metrics ranks models, so there is no leaderboard. Add --rank-by.")
    with together():
        if out:
            write_table(scores, out)
        if leaderboard:
            write_table(leaderboard_table(boards), leaderboard)
    for board in boards:
        _print_leaderboard(board, by or [])
    print_text(f"Forecasts scored: {len(scores):,}. Without an observation: {scores.attrs['unobserved']:,}.")


def _print_leaderboard(board: Leaderboard, by: list[str]) -> None:
    from densitystack.report.verdicts import caveat_lines

    compared = "scaled_relative_skill" if board.baseline else "relative_skill"
    headings = {name: name for name in (*by, "model_id", "n", board.metric)} | {
        f"{board.metric}_{compared}": "relative",
        f"{board.metric}_skill_score": "skill %",
        "adj_pval": "p",
        "interval_coverage_50": "cover 50",
        "interval_coverage_95": "cover 95",
    }
    shown = board.table[[name for name in headings if name in board.table]]
    digits = {name: 3 for name in shown if name not in (*by, board.metric)} | {
        f"{board.metric}_skill_score": 1
    }
    print_table(shown.round(digits).rename(columns=headings), board.title.removesuffix(" forecasts"))
    legend = f"relative: pairwise relative {board.metric} on shared tasks, lower is better."
    if board.baseline:
        legend += (
            f" {board.baseline} is 1.\nskill %: gain over it, with each series counting equally."
            " p: test of no difference from it, adjusted for the number of models."
        )
    print_text("\n".join([*caveat_lines(board, by), legend, ""]))
