"""`densitystack ensemble`: a hub's submission for one round, and its account."""

from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer

from densitystack.cli import options
from densitystack.cli.console import print_table, print_text, progress_bar
from densitystack.cli.setting_flags import with_settings

if TYPE_CHECKING:
    from densitystack.hub.job.result import HubEnsemble

Hub = Annotated[Path, typer.Argument(metavar="HUB", help="A hub's folder.")]
Submission = Annotated[
    Path, options.table_to_write("The submission, as CSV, Parquet or Arrow. {round} is filled in.")
]
Round = Annotated[
    str | None,
    typer.Option(
        "--date",
        metavar="DATE",
        help="The round: by default the latest; 'today' for the latest that has closed.",
    ),
]
Importance = Annotated[bool, typer.Option(help="Measure what each member adds, by leaving it out.")]
Checkpoint = Annotated[
    Path | None,
    typer.Option(metavar="DIR", help="Keep what the methods have learned here, to go on from it next round."),
]


@with_settings(
    "method",
    "rounding",
    "max_age",
    *options.OF_THE_TRUTH,
    *("lag", "cutoff", "submissions"),
    *options.OF_THE_POOL,
    *options.OF_THE_FORECASTS,
)
def run(
    hub: Hub,
    out: Submission,
    date: Round = None,
    settings: options.Settings = None,
    importance: Importance = True,
    account: Annotated[
        Path | None, typer.Option(metavar="DIR", help="Where the account goes, if not beside the submission.")
    ] = None,
    checkpoint: Checkpoint = None,
    jobs: options.Jobs = 1,
    **overrides: Any,
) -> None:
    """Make a hub's ensemble for one round: a valid submission, and an account for the teams."""
    from densitystack.hub.job.destination import model_named_by
    from densitystack.hub.job.ensemble import hub_ensemble

    with progress_bar("Reading") as progress:
        week = hub_ensemble(
            hub,
            date=date,
            settings=settings,
            importance=importance,
            model_id=model_named_by(out),
            checkpoint=checkpoint,
            n_jobs=jobs,
            progress=progress,
            **overrides,
        )
    submission, *accounts = week.write(out, account=account)
    print_round(week, submission, accounts[0])


def print_round(week: "HubEnsemble", submission: str, account: str) -> None:
    for line in week.briefing:
        print_text(line)
    hidden = ["previous_round", "builtin_weight", "pretrained_model", "pretrained_revision", "safeguards"]
    shown = week.targets.drop(columns=[*hidden, "gate"], errors="ignore")
    print_table(shown, f"Round {week.round_id}")
    for part in week.targets[week.targets["builtin_weight"] > 0].itertuples():
        of_target = f" of {part.target!r}" if part.target else ""
        print_text(
            f"Built-in members hold {part.builtin_weight:.1%} of the {part.output_type} weight{of_target}."
        )
    for part in week.targets.to_dict("records"):
        for sentence in map(part.get, ("safeguards", "gate")):
            if isinstance(sentence, str):
                print_text(f"{part['target']} {part['output_type']} forecasts: {sentence}".strip())
    print_text(f"Wrote {submission}\nIts account is {account}, with a .csv and a .json beside it.")
