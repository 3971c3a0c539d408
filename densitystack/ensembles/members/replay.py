"""The built-in members' forecasts of one run, for other runs on the same tasks with other models."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.engine.stream import Stream
from densitystack.ensembles.members.history import History
from densitystack.ensembles.members.roster import Roster


@dataclass(frozen=True, eq=False)
class MemberForecasts:
    """A row for each of a stream's tasks. `values` have a column for each of `ids`."""

    ids: pd.Index
    values: dict[str, Floats]
    level: Floats

    @classmethod
    def of(cls, roster: Roster, stream: Stream, rounds: int) -> "MemberForecasts":
        ids, n_tasks = pd.Index(stream.block.ids), len(stream.pool_task)
        values = {name: np.full((n_tasks, len(ids)), np.nan) for name in roster.forecasters}
        level = np.full(n_tasks, np.nan)
        for now in map(stream.at, range(rounds)):
            history, made = roster.forecast(now)
            level[now.current.tasks] = roster.level(history)
            for name in values:
                values[name][np.ix_(now.current.tasks, ids.get_indexer(now.current.ids))] = made[name]
        return cls(ids, values, level)


class ReplayedRoster(Roster):
    """Stands in for `roster`. `rows` has the row of `made` for each task of the stream that it serves."""

    def __init__(self, roster: Roster, made: MemberForecasts, rows: Integers) -> None:
        self.recorder, self.forecasters = roster.recorder, roster.forecasters
        self._made, self._rows, self._level = made, rows, np.empty(0)

    def forecast(self, now: Round) -> tuple[History, dict[str, Floats]]:
        rows = self._rows[now.current.tasks]
        cells = np.ix_(rows, self._made.ids.get_indexer(now.current.ids))
        self._level = self._made.level[rows]
        return self.recorder.update(now), {name: values[cells] for name, values in self._made.values.items()}

    def level(self, history: History) -> Floats:
        return self._level
