"""Where each task lies: in which series, how far ahead, and before which gaps between seasons."""

from dataclasses import dataclass
from numbers import Integral
from statistics import median

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.ledger import ages
from densitystack.forecasts.parsing.weeks import are_year_weeks, consecutive

# A gap is a wait of so many usual ones. A long weekend between daily rounds is none, and nor is a wait
# that the forecasts reach across, as from the last of a few close windows to the present.
_GAP = 4.5
_WAITS_KEPT = 7


@dataclass(frozen=True, eq=False)
class Ageing:
    """`skipped` is how many rounds a gap has left out since the last round.

    For each of `now.changes.tasks`, `age` is the rounds since its outcome was first known, plus
    `skipped_since`, the rounds that gaps have left out since it was forecast.
    """

    skipped: float
    age: Floats
    skipped_since: Floats

    def kept(self, half_life: float) -> float:
        """The share of what was learned before that still counts."""
        return float(2 ** (-(1 + self.skipped) / half_life))

    def discounts(self, half_life: float) -> Floats:
        return np.exp2(-self.age / half_life)


class TaskIndex:
    """`series` numbers each task's series, and `lead` is its place there in its round, from the nearest."""

    def __init__(self) -> None:
        self.series = Growing(dtype=np.int32, per="task")
        self.lead = Growing(dtype=np.int32, per="task")
        self.n_series, self.n_leads = 0, 1
        self.skipped_before = Growing(per="task")
        self.skipped = 0.0
        self.last_instant: float | None = None
        self.waits: list[float] = []

    def update(self, now: Round) -> Ageing:
        """To be called once in every round."""
        series = now.groups(now.series_columns)[now.current.tasks]
        lead = now._stream.leads[now.current.tasks]
        self.series.append(series)
        self.lead.append(lead)
        self.n_series = max(self.n_series, int(series.max()) + 1)
        self.n_leads = max(self.n_leads, int(lead.max()) + 1)
        skipped = self._rounds_skipped(now)
        self.skipped += skipped
        self.skipped_before.fill_to(len(self.series), self.skipped)
        skipped_since = self.skipped - self.skipped_before.values[now.changes.tasks]
        return Ageing(skipped, ages(now) + skipped_since, skipped_since)

    def _rounds_skipped(self, now: Round) -> float:
        instant = now.instant
        last = instant if self.last_instant is None else self.last_instant
        self.last_instant = max(instant, last)
        if instant <= last:
            return 0.0
        wait = _wait(now, last, instant)
        usual = median(self.waits) if self.waits else wait
        self.waits = [*self.waits, wait][-_WAITS_KEPT:]
        is_gap = wait > max(_GAP, self.n_leads + 0.5) * usual
        return float(round(wait / usual) - 1) if is_gap else 0.0


def _wait(now: Round, last: float, instant: float) -> float:
    """From 202452 to 202501 is one week, and from 202412 one month."""
    is_long = isinstance(now.date, Integral) and instant - last > 1
    if is_long and are_year_weeks(pd.Series([int(last), int(instant)])):
        times = np.array([last, instant])
        last, instant = consecutive(times, are_months=bool((times % 100 <= 12).all()))
    return max(float(instant - last), 1e-9)
