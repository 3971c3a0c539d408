"""Whether the observations measure what was forecast: within its bounds, over its span and on its scale."""

from collections.abc import Collection
from dataclasses import replace

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, listing, warn
from densitystack.core.labels import label
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.sums import ending_like, is_daily, summed

_ON_THE_OUTCOMES_SCALE = ("quantile", "sample", "mean", "median")
_ANOTHER_SCALE, _NEARLY_ALL = 5, 0.8
_ROWS_OF_A_BLOCK = 20_000
_OUTSIDE_BOUNDS = 0.2


def check_bounds(outcomes: pd.Series, target: str, lower: float, upper: float) -> None:
    """Refuse observations of which many are impossible for the target. A few are a source's corrections."""
    outside, telling = (outcomes < lower) | (outcomes > upper), outcomes.notna() & (outcomes != 0)
    if outside.sum() > _OUTSIDE_BOUNDS * telling.sum():
        raise InputError(
            f"The hub's forecasts{f' of {target!r}' * bool(target)} lie between {lower:g} and {upper:g}, but "
            f"{outside.sum():,} of {outcomes.count():,} observations do not, such as "
            f"{label(outcomes[outside].iloc[0])}. They measure something else, as counts do beside shares. "
            "Give observations of what is forecast, with --observed or the setting `observed`."
        )


def check_span(forecasts: Forecasts, observations: Observations, settled: Collection[str] = ()) -> None:
    """Refuse daily counts for forecasts of weekly or monthly totals, unless the target is `settled`."""
    frame, tasks = observations.frame, forecasts.tasks
    if names.TARGET_DATE not in observations.keys or tasks[names.TARGET_DATE].dtype.kind != "M":
        return
    if observations.is_per_day or not is_daily(frame[names.TARGET_DATE]):
        return
    final = observations.final()
    target, labels = _targets(forecasts)
    for number, name in enumerate(labels):
        dates = tasks[names.TARGET_DATE][target == number].dropna()
        is_monthly = dates.dt.is_month_end.all() and (dates.nunique() > 1 or "month" in name.lower())
        if name in settled or (not is_monthly and dates.dt.day_of_week.nunique() != 1):
            continue
        span = "month" if is_monthly else "week"
        totals = replace(final, frame=summed(final.frame, ending_like(span, dates)))
        rows = _ranges(forecasts).assign(day=lambda table: final.match(tasks)[table["task"]])
        rows["total"] = totals.match(tasks)[rows["task"]]
        rows = rows[target[rows["task"]] == number].dropna()
        sums = rows.groupby("model")[["middle", "day", "total"]].sum().abs()
        fits = (sums["middle"] ** 2 > sums["day"] * sums["total"]) & (sums["middle"] < 3 * sums["total"])
        if len(sums) and (fits & (sums["total"] > 2 * sums["day"])).mean() >= 0.5:
            raise InputError(
                f"The observations{f' of {name!r}' * bool(name)} are daily, and the forecasts the size of "
                f'a {span}\'s total. To sum the days, use --sum-over {span}, or sum_over="{span}" in '
                'read_observations or the settings. If one day is meant, use "none" there.'
            )


def off_scale(forecasts: Forecasts, observations: Observations) -> pd.DataFrame:
    """A row for each target and model: `factor` is the outcomes' size over its forecasts', if nearly all of
    them are out by several times in one direction, and otherwise missing."""
    rows = _ranges(forecasts)
    target, labels = _targets(forecasts)
    rows["y"] = observations.match(forecasts.tasks)[rows["task"]]
    rows = rows[rows["y"].notna() & (rows["y"] != 0)]
    rows = rows.assign(target=target[rows["task"]], size=rows["y"].abs())
    rows["below"] = rows["size"] > _ANOTHER_SCALE * rows["most"]
    rows["above"] = rows["size"] * _ANOTHER_SCALE < rows["least"]
    sums = rows.groupby(["target", "model"])[
        ["y", "size", "middle", "most", "least", "below", "above"]
    ].mean()
    is_small = (sums["below"] >= _NEARLY_ALL) & (sums["size"] > _ANOTHER_SCALE * sums["most"])
    is_large = (sums["above"] >= _NEARLY_ALL) & (sums["size"] * _ANOTHER_SCALE < sums["least"])
    # Forecasts near zero are right for outcomes on both sides of it.
    is_off = is_large | (is_small & (sums["y"].abs() > sums["size"] / 2))
    factor = (sums["size"] / sums["middle"].abs()).where(is_off).reset_index(name="factor")
    return factor.assign(target=labels[factor["target"]], model=np.array(forecasts.models)[factor["model"]])


def warn_of_scale(forecasts: Forecasts, observations: Observations) -> None:
    """Name the models that are on another scale than the outcomes, or the targets on which all are."""
    table = off_scale(forecasts, observations)
    is_all = table["factor"].notna().groupby(table["target"]).transform("all")
    for target, rows in table[is_all].groupby("target"):
        warn(
            f"The observations{f' of {target!r}' * bool(target)} are {_times(rows['factor'].median())} the "
            "forecasts, so they may measure something else, such as counts for shares or days for weeks. "
            "Check --observed, or the settings `observed` and `sum_over`."
        )
    for model, rows in table[~is_all].dropna().groupby("model"):
        where = f" of {listing(rows['target'], most=4)}" * bool(rows["target"].iloc[0])
        warn(
            f"{model} is on another scale: the observations{where} are {_times(rows['factor'].median())} its "
            "forecasts. Check its units, or leave it out with --exclude or the setting `exclude`."
        )


def _times(factor: float) -> str:
    if not 0 < factor < 1e6:
        return "far larger than" if factor else "far smaller than"
    return (
        f"about {float(f'{factor:.2g}'):,g} times"
        if factor > 1
        else f"about 1/{float(f'{1 / factor:.2g}'):,g} of"
    )


def _targets(forecasts: Forecasts) -> tuple[np.ndarray, np.ndarray]:
    column = forecasts.tasks.get(names.TARGET, pd.Series("", forecasts.tasks.index)).fillna("")
    codes, labels = pd.factorize(column)
    return codes, np.array(labels, object)


def _ranges(forecasts: Forecasts) -> pd.DataFrame:
    """For an even sample of the forecasts: the middle value, and the least and greatest size within each."""
    parts = [pd.DataFrame({"task": [], "model": []}, dtype=int).assign(middle=0.0, least=0.0, most=0.0)]
    for block in forecasts.blocks:
        if block.output_type in _ON_THE_OUTCOMES_SCALE:
            tasks = np.unique(block.task)
            sample = block.take(np.isin(block.task, tasks[:: 1 + len(block) // _ROWS_OF_A_BLOCK]))
            low, middle, high = np.quantile(sample.values, [0.1, 0.5, 0.9], axis=1)
            least = np.where(np.sign(low) == np.sign(high), np.minimum(abs(low), abs(high)), 0)
            most = np.maximum(abs(low), abs(high))
            parts.append(
                pd.DataFrame(
                    {
                        "task": sample.task,
                        "model": sample.model,
                        "middle": middle,
                        "least": least,
                        "most": most,
                    }
                )
            )
    return pd.concat(parts, ignore_index=True)
