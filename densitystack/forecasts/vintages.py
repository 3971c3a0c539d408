"""Tables of observations with vintages: compared, joined, and closed by final figures."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Integers
from densitystack.core.labels import describe_row, label
from densitystack.forecasts import names
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.observations import has_outcome, is_last_vintage

DAY = pd.Timedelta(days=1)
_NO_KEYS = (names.OBSERVATION, names.CATEGORY, names.AS_OF)


def keys_of(*frames: pd.DataFrame) -> list[str]:
    """The columns that identify an outcome in all the tables."""
    return [name for name in frames[0] if name not in _NO_KEYS and all(name in frame for frame in frames)]


def outcome_numbers(*frames: pd.DataFrame) -> list[Integers]:
    """For each table, its rows' outcomes, numbered alike in all."""
    keys = keys_of(*frames)
    number = group_numbers(stack_tables([frame[keys] for frame in frames]))
    return np.split(number, np.cumsum([len(frame) for frame in frames])[:-1])


def period_ends(frame: pd.DataFrame) -> pd.Series | None:
    """Each outcome's last day or its time, without a zone. None if the table's times are not dates."""
    times = frame.get(names.TARGET_DATE)
    if times is not None and isinstance(times.dtype, pd.PeriodDtype):
        return times.dt.end_time.dt.normalize()
    return times.dt.tz_localize(None) if times is not None and times.dtype.kind == "M" else None


def latest(frame: pd.DataFrame) -> pd.DataFrame:
    """Each outcome's rows in its last vintage, without `as_of`."""
    if names.AS_OF not in frame:
        return frame
    return frame[is_last_vintage(frame, outcome_numbers(frame)[0])].drop(columns=names.AS_OF)


def changes_only(frame: pd.DataFrame) -> pd.DataFrame:
    """Without the rows that repeat their outcome's last figure."""
    frame = frame.sort_values(names.AS_OF, kind="stable", ignore_index=True)
    outcome = outcome_numbers(frame)[0]
    figure = pd.Series(group_numbers(frame.filter([names.OBSERVATION, names.CATEGORY])))
    is_alone = ~pd.DataFrame({"outcome": outcome, "as_of": frame[names.AS_OF]}).duplicated(keep=False)
    follows_one = is_alone.groupby(outcome).shift(fill_value=False)
    return frame[~(is_alone & follows_one & (figure == figure.groupby(outcome).shift()))]


@dataclass(frozen=True, eq=False)
class Comparison:
    """How final figures differ from earlier ones. Each table has rows of the final's form, and `sizes` are
    the totals of both on the `shared` outcomes."""

    new: pd.DataFrame
    revised: pd.DataFrame
    dropped: pd.DataFrame
    shared: int
    example: str
    sizes: tuple[float, float]


def compare(earlier: pd.DataFrame, final: pd.DataFrame) -> Comparison:
    """An outcome that the final table lacks is dropped, unless that table begins after it."""
    earlier = latest(earlier)
    keys = keys_of(final, earlier)
    old, current = outcome_numbers(earlier, final)
    before = earlier[names.OBSERVATION].groupby(old).last().reindex(current).to_numpy(float)
    now, is_new = final[names.OBSERVATION].to_numpy(float), ~np.isin(current, old)
    differs = ~is_new & ~np.isclose(before, now, rtol=1e-9, atol=0, equal_nan=True)
    is_gone = ~np.isin(old, current) & earlier[names.OBSERVATION].notna().to_numpy()
    if (ends := period_ends(earlier)) is not None and (covered := period_ends(final)) is not None:
        is_gone &= (ends >= covered.min()).to_numpy()
    example = ""
    if differs.any():
        at = int(differs.argmax())
        example = f"{describe_row(final[keys], at)}, {label(now[at])} against {label(before[at])}"
    dropped = earlier.loc[is_gone, keys].assign(**{names.OBSERVATION: np.nan})
    both = ~np.isnan(before + now)
    sizes = float(np.abs(before[both]).sum()), float(np.abs(now[both]).sum())
    return Comparison(final[is_new], final[differs], dropped, int((~is_new).sum()), example, sizes)


def release_delay(history: pd.DataFrame) -> pd.Timedelta:
    """How long after its period an outcome usually first appears."""
    ends, as_of = period_ends(history), history[names.AS_OF]
    if ends is None or as_of.dtype.kind != "M":
        return DAY
    newest = ends.groupby(as_of.dt.tz_localize(None)).max().cummax().drop_duplicates()
    delay = pd.Series(newest.index - pd.DatetimeIndex(newest)).median()
    return max(delay.ceil("D"), DAY) if pd.notna(delay) else DAY


def after(history: pd.DataFrame, rounds: Sequence[pd.Timestamp] | pd.DatetimeIndex = ()) -> Any:
    """A vintage that follows all of a table's, and that none of the `rounds` knew."""
    last = history[names.AS_OF].max()
    if not isinstance(last, pd.Timestamp):
        return last + 1
    return max([last, *(day.tz_localize(last.tz) for day in rounds[-1:])]) + DAY


def with_rows(history: pd.DataFrame, rows: Sequence[pd.DataFrame], as_of: object) -> pd.DataFrame:
    """The history with one more vintage."""
    added = [part.assign(**{names.AS_OF: as_of}) for part in rows if len(part)]
    if not added:
        return history
    joined = stack_tables([history, *added])
    return joined[[name for name in joined if name in history or name in _NO_KEYS]]


def closed_by(history: pd.DataFrame, final: pd.DataFrame) -> pd.DataFrame:
    """The history, ending in the final figures. Nothing says when those were written, so they are dated
    as the next edition would be."""
    changes, as_of = compare(history, final), after(history)
    editions = history[names.AS_OF].drop_duplicates().sort_values()
    ends, known = period_ends(final), period_ends(history)
    if ends is not None and known is not None and editions.dtype.kind == "M" and editions.dt.tz is None:
        if ends.max() > known.max():
            as_of = max(editions.max() + DAY, ends.max() + release_delay(history))
        elif len(editions) > 1:
            as_of = editions.max() + max(editions.diff().median(), DAY)
    # Editions give only the rows that they add, so where either has two figures the final ones are repeated.
    final = final.drop_duplicates()
    old, current = outcome_numbers(latest(history).drop_duplicates(), final)
    twice = np.concatenate([each[pd.Series(each).duplicated()] for each in (old, current)])
    rows = [changes.new, changes.revised, changes.dropped, final[np.isin(current, twice)]]
    return with_rows(history, rows, as_of)


def in_order_of_trust(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    """Each outcome from the first source that has it. Beside vintages, a source without any is taken to
    appear as promptly as they do."""
    if len(frames) == 1:
        return frames[0]
    dated = [frame for frame in frames if names.AS_OF in frame]
    keys, kept, outcomes = keys_of(*frames), [], outcome_numbers(*frames)
    source = np.zeros(max(numbers.max(initial=0) for numbers in outcomes) + 1, int)
    # A source that has withdrawn an outcome keeps it only if no other has a figure.
    for among in (outcomes, list(map(_with_a_figure, frames, outcomes))):
        for number in reversed(range(len(frames))):
            source[among[number]] = number
    for number, frame in enumerate(frames):
        rows = frame.filter([*keys, *_NO_KEYS])[source[outcomes[number]] == number]
        if dated and names.AS_OF not in rows:
            ends = period_ends(rows)
            rows = rows.assign(as_of=after(dated[0]) if ends is None else ends + release_delay(dated[0]))
        kept.append(rows)
    return stack_tables([rows for rows in kept if len(rows)])


def _with_a_figure(frame: pd.DataFrame, outcome: Integers) -> Integers:
    is_given = has_outcome(frame) & is_last_vintage(frame, outcome)
    return np.asarray(outcome[is_given.to_numpy()])


def withdrawn(
    frame: pd.DataFrame, outcomes: pd.DataFrame, rounds: pd.DatetimeIndex
) -> tuple[pd.DataFrame, int]:
    """The table with no final figure for these outcomes, and how many of them it had. A blank key stands
    for all of its values. Earlier vintages stay, since they were known."""
    final, keys = latest(frame), keys_of(frame, outcomes)
    if not keys:
        return frame, 0
    is_listed = np.zeros(len(final), bool)
    for _, entries in outcomes[keys].groupby(group_numbers(outcomes[keys].isna())):
        if (entries := entries.dropna(axis=1)).shape[1]:
            outcome, listed = outcome_numbers(final, entries)
            is_listed |= np.isin(outcome, listed)
    blank = {name: np.nan for name in (names.OBSERVATION, names.CATEGORY) if name in final}
    is_listed &= final[list(blank)].notna().any(axis=1).to_numpy()
    if names.AS_OF in frame:
        return with_rows(frame, [final[is_listed].assign(**blank)], after(frame, rounds)), int(
            is_listed.sum()
        )
    return frame[~is_listed], int(is_listed.sum())
