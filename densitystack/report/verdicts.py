"""A backtest's result in words and in one table, for the terminal and the site."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from densitystack.core.labels import label
from densitystack.ensembles.backtest_result import METHOD, BacktestResult
from densitystack.forecasts import names
from densitystack.report.cells import format_cell
from densitystack.scoring.comparison.caveats import CAVEAT
from densitystack.scoring.comparison.leaderboard import Leaderboard

SCORE_NAMES = {
    "wis": "weighted interval score",
    "crps": "continuous ranked probability score",
    "rps": "ranked probability score",
    "log_score": "log score",
    "brier_score": "Brier score",
    "ae_point": "absolute error",
    "se_point": "squared error",
    "ae_median": "absolute error of the median",
}


def judged_method(board: Leaderboard, preferred: str | None = None) -> str | None:
    """The preferred method if it can be compared with the baseline, and otherwise the best that can."""
    ratios = board.table.set_index(names.MODEL)["ratio"]
    rivals = [name for name in board.methods if name != board.baseline and pd.notna(ratios[name])]
    return preferred if preferred in rivals else next(iter(rivals), None)


def verdict(board: Leaderboard, preferred: str | None = None) -> str:
    """How a method compares with the baseline, whether that could be chance, and what qualifies it."""
    method = judged_method(board, preferred)
    start = f"On the {board.title.replace(', ', ' ', 1)} ({_shared_rounds(board)})"
    if method is None:
        return f"{start}, there is nothing to compare {board.baseline} with. Add a method or a benchmark."
    row = board.table.set_index(names.MODEL).loc[method]
    ratio, lower, upper = row["ratio"], row["ratio_lower"], row["ratio_upper"]
    comparison = (
        f"{start}, the {SCORE_NAMES.get(board.metric, board.metric)} of {method} was "
        f"{abs(ratio - 1):.1%} {'lower (better)' if ratio <= 1 else 'higher (worse)'} than that of "
        f"{board.baseline}."
    )
    if np.isnan(upper):
        chance = "There are too few rounds to say whether that is chance."
    else:
        judgement = "could be chance" if lower <= 1 <= upper else "is more than chance would explain"
        chance = f"That {judgement}: the ratio's 95% interval is {interval_text(lower, upper)}."
    return " ".join(filter(None, [comparison, chance, row[CAVEAT]]))


def interval_text(lower: float, upper: float, decimals: int = 2) -> str:
    """A ratio's interval, with enough decimals to show on which side of 1 each end is.

    >>> interval_text(0.9, 0.998), interval_text(0.9, 1.0004), interval_text(0.9, 1.2)
    ('0.900 to 0.998', '0.9000 to 1.0004', '0.90 to 1.20')
    """
    while any(end != 1 and round(float(end), decimals) == 1 for end in (lower, upper)):
        decimals += 1
    return f"{lower:.{decimals}f} to {upper:.{decimals}f}"


def caveat_lines(board: Leaderboard, by: Sequence[str] = (), most: int = 5) -> list[str]:
    """The caveats of the best rows, first those that something decides, and a count of the rest."""
    rows = board.table[board.table[CAVEAT] != ""]
    rows = rows.sort_values(CAVEAT, key=lambda texts: ~texts.str.contains("Without"), kind="stable")
    lines = [
        f"{', '.join(label(row[name]) for name in (*by, names.MODEL))}: {row[CAVEAT]}"
        for row in rows.head(most).to_dict("records")
    ]
    if len(rows) > most:
        lines.append(f"{len(rows) - most} more rows have a caveat, which the leaderboard's file gives.")
    return lines


def _shared_rounds(board: Leaderboard) -> str:
    scores = board.scores[board.scores[names.MODEL].isin(board.compared)]
    present = scores.groupby(names.REFERENCE_DATE)[names.MODEL].nunique()
    rounds = present.index[present == len(board.compared)]
    first, last = format_cell(rounds.min()), format_cell(rounds.max())
    return f"the round of {first}" if first == last else f"{rounds.nunique()} rounds, {first} to {last}"


def hindsight_verdict(board: Leaderboard, method: str | None = None) -> str:
    """A method, by default the best, against what could have been chosen afterwards. It may be empty."""
    method = method or board.methods[0]
    row = board.table.set_index(names.MODEL).loc[method]
    if pd.isna(row["ratio_to_best_weights"]):
        return ""
    return (
        f"{method} scored {row['ratio_to_best_member']:.3f} times the best member in hindsight "
        f"({row['best_member']}), and {row['ratio_to_best_weights']:.3f} times the best fixed weights in "
        "hindsight."
    )


def latest_choices(board: Leaderboard, result: BacktestResult) -> list[str]:
    """What each method chose in the last round, such as a tuned angle."""
    if result.details.empty:
        return []
    lines, keys = [], [METHOD, names.OUTPUT_TYPE, *result.forecasts.tasks]
    for method, details in board.rows_of(result.details).groupby(METHOD, sort=False):
        last = details[details[names.REFERENCE_DATE] == details[names.REFERENCE_DATE].max()]
        chosen = last.drop(columns=keys, errors="ignore").dropna(axis=1, how="all")
        if texts := [f"{name} {_span(column.dropna())}" for name, column in chosen.items()]:
            lines.append(f"In the last round, {method} had {', '.join(texts)}.")
    return lines


def _span(values: pd.Series) -> str:
    if values.dtype.kind not in "iuf":
        return " or ".join(map(label, values.unique()[:3]))
    return " to ".join(dict.fromkeys(f"{value:.3g}" for value in (values.min(), values.max())))


def readable_board(board: Leaderboard) -> pd.DataFrame:
    table = board.table
    pairs = zip(table["ratio_lower"], table["ratio_upper"], strict=True)
    readable = pd.DataFrame(
        {
            "method or benchmark": table[names.MODEL],
            "forecasts": table["n"],
            f"mean {board.metric}": table[board.metric],
            "relative": table["ratio"].round(3),
            "95% interval": ["" if np.isnan(high) else interval_text(low, high, 3) for low, high in pairs],
            "skill, %": table["skill_score"].round(1),
        }
    )
    for level in (50, 95):
        if (name := f"interval_coverage_{level}") in table:
            readable[f"{level}% covers, %"] = (100 * table[name]).round(1)
    readable["rounds won, %"] = (100 * table["rounds_won"]).round()
    return readable
