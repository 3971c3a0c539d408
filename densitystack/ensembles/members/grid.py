"""The time steps of the data's own calendar, in which a weekend or a night may be no time at all."""

import math
from dataclasses import dataclass, field
from datetime import tzinfo

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans, Floats, Integers

# Times are in microseconds.
DAY = 86_400e6
_MINUTE, _WEEK, _YEAR = 60e6, 7 * DAY, 365.25 * DAY
# The calendar is read from this last stretch of the data.
CALENDAR_SPAN = 12 * _WEEK
# A slot is closed if it has a value at most so often, and the open slots together must have one so often.
_CLOSED, _REGULAR = 0.25, 0.8


@dataclass(frozen=True, eq=False)
class Grid:
    """Slots of length `step` from `origin`. `is_open` repeats, and only the open slots count as steps.

    Where some are closed, the slots follow the local clock, so that 9:00 stays 9:00 in summer.
    """

    origin: float
    step: float
    is_open: Booleans = field(default_factory=lambda: np.ones(1, bool))

    @classmethod
    def of(cls, times: Floats, step: float, zone: tzinfo | None) -> "Grid":
        """From the distinct times that have a value, in order, and the usual distance between them."""
        plain = cls(float(times[-1]), step)
        return plain.revised(times, zone) or plain

    def revised(self, times: Floats, zone: tzinfo | None) -> "Grid | None":
        """Another grid, if the times show that other slots are closed."""
        slot, is_plain = float(math.gcd(round(self.step), round(DAY))), self.is_open.all()
        times = times[times > times[-1] - CALENDAR_SPAN]
        has_no_gap = np.diff(times).max(initial=0) <= 1.25 * self.step
        if self.step >= _WEEK or slot < _MINUTE or (is_plain and has_no_gap):
            return None
        times = _local(times, zone)
        origin = float(times[-1]) if is_plain else self.origin
        slots = np.unique(np.rint((times - origin) / slot).astype(int))
        is_open = _open_slots(slots, round(_WEEK / slot))
        if is_open.all():
            is_open = _open_slots(slots, round(DAY / slot))
        return None if np.array_equal(is_open, self.is_open) else Grid(origin, slot, is_open)

    def places(self, times: Floats, zone: tzinfo | None) -> tuple[Floats, Booleans]:
        """The steps from the origin to each time, and whether it is open. If not, it has the next one's."""
        if self.is_open.all():
            return (times - self.origin) / self.step, np.ones(len(times), bool)
        is_time = np.isfinite(times)
        exact = (_local(np.where(is_time, times, 0), zone) - self.origin) / self.step
        cycle, slot = np.divmod(np.rint(exact).astype(int), len(self.is_open))
        steps = cycle * self.is_open.sum() + (self.is_open.cumsum() - self.is_open)[slot]
        return np.where(is_time, steps + exact - np.rint(exact), np.inf), self.is_open[slot]

    @property
    def periods(self) -> tuple[float, ...]:
        """The steps in the two shortest of a day, a week and a year that hold two."""
        mean_step = self.step / self.is_open.mean()
        day, week, year = (float(season / mean_step) for season in (DAY, _WEEK, _YEAR))
        if not self.is_open.all():
            times = self.origin + self.step * np.flatnonzero(self.is_open)
            n_days = round(len(self.is_open) * self.step / DAY)
            by_day = np.bincount((times // DAY).astype(int) % n_days)
            # Days of unequal length are no season.
            day = float(by_day.max()) if np.ptp(by_day[by_day > 0]) == 0 else 0
            week = float(round(week))
        return tuple(length for length in (day, week, year) if length >= 1.9)[:2]


def usual_step(distances: Floats, counts: Integers) -> float | None:
    """The usual distance between neighbours in time, of the sorted ones. Months get their mean length."""
    if not len(distances):
        return None
    step = float(distances[np.searchsorted(counts.cumsum(), counts.sum() / 4)])
    days, months = round(step / DAY), round(12 * step / _YEAR)
    in_weeks = not (np.rint(distances / DAY) % 7).any()
    if months and abs(step - months * _YEAR / 12) < 3 * DAY and not in_weeks:
        return months * _YEAR / 12
    # A day with a change of the clocks is an hour out.
    return days * DAY if days and abs(step / DAY - days) < 0.05 else step


def _open_slots(slots: Integers, length: int) -> Booleans:
    """Which slots of a cycle of this length have values. A single True unless there is a clear pattern."""
    cycles = np.unique(slots // length)
    passed = (cycles[:, None] * length + np.arange(length)).ravel()
    passed = passed[(passed >= slots[0]) & (passed <= slots[-1])]
    seen, chances = (np.bincount(each % length, minlength=length) for each in (slots, passed))
    is_open = seen > _CLOSED * chances
    if is_open.all() or not is_open.any() or chances[~is_open].min() < 2:
        return np.ones(1, bool)
    filled = seen[is_open].sum() / chances[is_open].sum()
    closed_by_chance = ((1 - filled) ** chances).sum()
    return is_open if filled >= _REGULAR and (~is_open).sum() > 10 * closed_by_chance else np.ones(1, bool)


def _local(times: Floats, zone: tzinfo | None) -> Floats:
    if zone is None:
        return times
    stamps = pd.DatetimeIndex(times.astype("int64").view("M8[us]"), tz="UTC")
    return np.asarray(stamps.tz_convert(zone).tz_localize(None).asi8, float)
