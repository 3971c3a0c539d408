"""What the tail diagnostics say, in plain words."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from densitystack.calibration.cases import Cases
from densitystack.core.labels import label
from densitystack.forecasts import names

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


def sample_note(all_cases: Sequence[Cases]) -> list[str]:
    sizes = [np.median(1 / cases.draw_share) for cases in all_cases if cases.draw_share is not None]
    if not sizes or min(sizes) > 1000:
        return []
    return [
        f"Samples of about {min(sizes):,.0f} draws are taken for whole distributions, so even ideal ones "
        "call some exceedances impossible. ranks=True (--ranks) judges their severity by rank instead."
    ]


def threshold_note(all_cases: Sequence[Cases]) -> list[str]:
    """What a threshold that a quantile set depends on."""
    tasks = pd.concat([cases.tasks.take(np.unique(cases.task[cases.seen])) for cases in all_cases])
    if names.HORIZON not in tasks or tasks[names.HORIZON].isna().all():
        return []

    def span(column: str) -> str:
        ends = dict.fromkeys(label(each) for each in tasks[column].dropna().sort_values().iloc[[0, -1]])
        return " to ".join(end.removesuffix(" 00:00:00") for end in ends)

    has_dates = names.TARGET_DATE in tasks and tasks[names.TARGET_DATE].notna().any()
    return [
        "The thresholds are quantiles of the outcomes that were forecast"
        f"{f', from {span(names.TARGET_DATE)}' if has_dates else ''}, at horizon {span(names.HORIZON)}. "
        "Other horizons or rounds give other thresholds. To hold them fixed, give them as numbers, "
        "such as one level's rows of the result's `thresholds`."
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
