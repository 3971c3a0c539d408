"""Vintages from a reporting triangle: each outcome's counts by the delay with which they were reported."""

from pathlib import Path

import numpy as np
import pandas as pd

from densitystack.forecasts import names
from densitystack.forecasts.vintages import DAY, outcome_numbers, period_ends
from densitystack.hub.settings import OpenQuestion, TargetSettings

DELAY = "delay"
TRIANGLE_FORMS = ("increments", "totals")


def is_triangle(frame: pd.DataFrame) -> bool:
    return DELAY in frame and frame[DELAY].dtype.kind == "m"


def triangle_vintages(
    triangle: pd.DataFrame, final: pd.DataFrame | None, rules: TargetSettings, file: Path, target: str
) -> tuple[pd.DataFrame, float | None]:
    """The vintages, and the days of delay that they count if that is not all.

    What the settings leave open is settled by the `final` figures, if the triangle gives them exactly.
    """
    counts = triangle.dropna(subset=names.OBSERVATION).sort_values(DELAY, kind="stable", ignore_index=True)
    readings = {"increments": counts, "totals": _differences(counts)}
    forms: list[str]
    if rules.vintages in readings:
        forms = [rules.vintages]
    elif (counts[names.OBSERVATION] < 0).any():  # A total is never negative.
        forms = ["increments"]
    else:
        forms = [form for form in readings if _delays_that_give(final, readings[form])]
    if len(forms) != 1:
        question = f"{file} may hold the counts that were added at each delay, or the totals so far."
        raise OpenQuestion(question, "vintages", TRIANGLE_FORMS, target)
    increments = readings[forms[0]]

    limit = rules.max_delay
    if limit is None and final is not None:
        delays = _delays_that_give(final, increments)
        if not delays:
            question = f"No delay in {file} gives the final figures. How many days of delay do they count?"
            raise OpenQuestion(question, "max_delay", target=target)
        if max(delays) < increments[DELAY].max():
            limit = max(delays) / DAY
    return _accumulated(increments, limit), limit


def _differences(totals: pd.DataFrame) -> pd.DataFrame:
    counts = totals[names.OBSERVATION]
    (outcome,) = outcome_numbers(totals.drop(columns=DELAY))
    return totals.assign(**{names.OBSERVATION: counts - counts.groupby(outcome).shift(fill_value=0)})


def _delays_that_give(final: pd.DataFrame | None, increments: pd.DataFrame) -> list[pd.Timedelta]:
    """The delays up to which the increments add up to the final figure of every outcome that both have."""
    if final is None:
        return []
    outcome, final_outcome = outcome_numbers(increments.drop(columns=DELAY), final)
    by_delay = increments[names.OBSERVATION].groupby([outcome, increments[DELAY].to_numpy()]).sum().unstack()
    totals = by_delay.fillna(0).cumsum(axis=1)
    wanted = final[names.OBSERVATION].groupby(final_outcome).last().reindex(totals.index).dropna()
    agrees = np.isclose(totals.loc[wanted.index], wanted.to_numpy()[:, None], rtol=1e-9, atol=0)
    return list(totals.columns[agrees.all(axis=0)]) if len(wanted) else []


def _accumulated(increments: pd.DataFrame, max_delay: float | None) -> pd.DataFrame:
    """Counts of no delay are taken as known on the day after their period."""
    if max_delay is not None:
        increments = increments[increments[DELAY] <= max_delay * DAY]
    delay = increments[DELAY].clip(lower=pd.Timedelta(0))
    counts = increments.drop(columns=DELAY)
    (outcome,) = outcome_numbers(counts)
    totals = counts[names.OBSERVATION].groupby(outcome).cumsum()
    is_last = ~pd.DataFrame({"outcome": outcome, DELAY: delay}).duplicated(keep="last")
    as_of = period_ends(counts) + delay + DAY
    return counts.assign(**{names.OBSERVATION: totals, names.AS_OF: as_of})[is_last]
