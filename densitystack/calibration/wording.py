"""What the tail diagnostics say, in plain words."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

FEWEST_EXCEEDANCES = 20
"""With fewer, chance alone moves the occurrence ratio by 45% and the severity curve by 0.3."""

# Differences that are too small to remark on.
_SMALL_OCCURRENCE_ERROR = 0.05
_SMALL_DISTANCE = 0.05


def cautions(summary: pd.DataFrame) -> list[str]:
    """Why some rows of a summary should not be taken at face value."""
    none, rows = int((summary["n_exceed"] == 0).sum()), len(summary)
    few, impossible = int(summary["too_few"].sum()) - none, int(summary["n_impossible"].sum())
    messages = []
    if none:
        messages.append(
            f"No exceedances in {none:,} of {rows:,} rows of the summary, so their severity is undefined "
            "(NaN) and their occurrence ratio is 0, or 1 if none was expected. Lower the threshold or pool "
            "more cases."
        )
    if few:
        messages.append(
            f"Too few exceedances to judge (under {FEWEST_EXCEEDANCES}) in {few:,} of {rows:,} rows of the "
            "summary: see too_few. Lower the threshold or pool more cases."
        )
    if impossible:
        messages.append(
            f"The forecast called {impossible:,} of the exceedances impossible: see n_impossible. Each "
            "counts, with an excess PIT of 1, and a row that expected none has an infinite occurrence ratio."
        )
    return messages + dependence_caution(summary)


def dependence_caution(summary: pd.DataFrame) -> list[str]:
    if "too_short" not in summary or not summary["too_short"].any():
        return []
    return [
        "Some groups span too few periods for a block bootstrap: see too_short. Their bands and tests take "
        "cases as independent, and may be too strict."
    ]


def extrapolation_note(summary: pd.DataFrame, tails: str) -> list[str]:
    total = summary[["n", "n_exceed", "n_extrapolated", "n_exceed_extrapolated"]].sum()
    if not total["n_extrapolated"]:
        return []
    return [
        f"Over all rows, {total['n_extrapolated']:,} of {total['n']:,} cases and "
        f"{total['n_exceed_extrapolated']:,} of {total['n_exceed']:,} exceedances rest on extrapolated "
        f"({tails}) tails: the threshold or the outcome lies above the forecast's highest quantile."
    ]


def sentence(row: Mapping[str, Any], significance: float) -> str:
    """Say what one row of a summary shows."""
    tally = (
        f"{row['n_exceed']:,} against {row['n_expected']:,.{0 if row['n_expected'] >= 10 else 1}f} expected"
    )
    if row["too_few"]:
        clear = row.get("occurrence_p", 1) <= significance
        verdict = "a gap beyond chance, but too few to judge their size" if clear else "too few to judge"
        return f"Exceedances numbered {tally}, {verdict}."
    return f"Exceedances came {_how_often(row, tally, significance)}, and {_how_large(row, significance)}."


def _how_often(row: Mapping[str, Any], tally: str, significance: float) -> str:
    ratio = row["occurrence_ratio"]
    if "occurrence_p" in row:
        tally += f", {_chance(row, 'occurrence_p', significance)}"
    if abs(ratio - 1) < _SMALL_OCCURRENCE_ERROR:
        return f"about as often as forecast ({tally})"
    if ratio >= 2:
        return (
            f"{f'{ratio:.1f} times as often as' if ratio < 100 else 'far more often than'} forecast ({tally})"
        )
    return f"{abs(ratio - 1):.0%} {'more' if ratio > 1 else 'less'} often than forecast ({tally})"


def _how_large(row: Mapping[str, Any], significance: float) -> str:
    distance, lean = row["severity_l1"], row["mean_excess_pit"] - 0.5
    if distance < _SMALL_DISTANCE:
        return "were about as large as forecast"
    test = f" ({_chance(row, 'severity_p', significance)})" if "severity_p" in row else ""
    if abs(lean) < distance / 2:
        return f"their sizes were spread otherwise than forecast{test}"
    return f"were {'larger' if lean > 0 else 'smaller'} than forecast{test}"


def _chance(row: Mapping[str, Any], test: str, significance: float) -> str:
    if row[test] > significance:
        return "chance not ruled out"
    return "beyond chance if cases are independent" if row["too_short"] else "beyond chance"
