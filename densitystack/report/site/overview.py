"""For the hub's operator: the verdict on a replayed ensemble, its gain, and the shadows' record."""

import json
from typing import Any

import numpy as np
import pandas as pd

from densitystack.ensembles.backtest_result import METHOD
from densitystack.forecasts import names
from densitystack.hub.job.site import SiteData
from densitystack.report.cells import format_column
from densitystack.report.site.grid import Grid, labels
from densitystack.report.site.wording import method_sentences
from densitystack.report.verdicts import interval_text, readable_board, verdict
from densitystack.scoring.comparison.caveats import CAVEAT
from densitystack.scoring.comparison.leaderboard import Leaderboard


def lead(board: Leaderboard, method: str | None, name: str) -> dict[str, Any]:
    """A headline, the verdict, and tiles that each have a label, a figure and a remark.

    `name` is what readers call the target.
    """
    text = verdict(board, method).replace(board.target, name, 1)
    if method is None:
        return {"headline": f"Scores of {board.baseline}", "text": text, "tiles": []}
    table = board.table.set_index(names.MODEL)
    row = table.loc[method]
    ratio = row["ratio"]
    gap = (
        f"{abs(ratio - 1):.0%} {'better' if ratio < 1 else 'worse'} than"
        if abs(ratio - 1) >= 0.005
        else "the same as"
    )
    is_clear = row["ratio_lower"] > 1 or row["ratio_upper"] < 1 or abs(ratio - 1) < 0.005
    interval = (
        ""
        if np.isnan(row["ratio_upper"])
        else f"95% interval {interval_text(row['ratio_lower'], row['ratio_upper'])}"
    )
    tiles = [["Relative score", f"{ratio:.2f}", interval]]
    for level in (95, 50):
        if pd.notna(row.get(name := f"interval_coverage_{level}")):
            other = table.loc[board.baseline, name]
            tiles.append(
                [
                    f"{level}% interval covers",
                    f"{row[name]:.0%}",
                    "" if np.isnan(other) else f"{board.baseline}: {other:.0%}",
                ]
            )
    tiles.append(["Forecasts scored", f"{row['n']:,.0f}", "against the final data"])
    caveat = "" if is_clear else ", which could be chance"
    headline = f"In a replay, the ensemble “{method}” scored {gap} {board.baseline}{caveat}"
    return {
        "headline": headline,
        "text": text.removesuffix(row[CAVEAT]).strip(),
        "caveat": row[CAVEAT],
        "method": method_sentences(method),
        "tiles": tiles,
    }


def unscored_lead(grid: Grid, name: str) -> dict[str, Any]:
    tiles = [["Models", f"{len(grid.forecasts.models):,}", ""], ["Rounds", f"{len(grid.dates):,}", ""]]
    text = "There are no scores yet, because none of these forecasts has a known outcome."
    return {
        "headline": f"Forecasts of {name}" if name else "The forecasts",
        "text": text,
        "tiles": tiles,
    }


def explained_gain(data: SiteData, board: Leaderboard, method: str | None) -> dict[str, Any] | None:
    """The method's gain by its parts, and the rounds and places where it lost most."""
    explanation = data.explanation
    parts, rounds, places = (
        board.rows_of(table[table[METHOD] == method])
        for table in (explanation.parts, explanation.worst_rounds, explanation.worst_places)
    )
    if parts.empty:
        return None
    places = places.assign(where=[data.place_names.get(code, code) for code in places["where"]])
    return {"parts": _records(parts), "rounds": _records(rounds), "places": _records(places)}


def shadow_rounds(data: SiteData, grid: Grid) -> list[dict[str, Any]]:
    record = grid.rows_of(data.shadow_record)
    return _records(record.assign(**{names.REFERENCE_DATE: labels(record[names.REFERENCE_DATE])}))


def _records(table: pd.DataFrame) -> list[dict[str, Any]]:
    """What is missing or infinite becomes None."""
    return list(json.loads(table.to_json(orient="records", double_precision=15)))


def summary_table(board: Leaderboard) -> dict[str, Any]:
    """The table that `backtest` prints, as text and as numbers."""
    table = readable_board(board)
    numbers = table.replace([np.inf, -np.inf], np.nan)
    return {
        "columns": list(table),
        "rows": list(zip(*(format_column(column) for _, column in table.items()), strict=True)),
        "caveats": board.table[CAVEAT].tolist(),
        "numeric": [name != table.columns[0] for name in table],
        "values": numbers.astype(object).where(numbers.notna(), None).to_numpy().tolist(),
    }
