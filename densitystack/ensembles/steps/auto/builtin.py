"""Which built-in members join the pool of `auto`, and in which tasks."""

import numpy as np

from densitystack.averaging.blocks import average_block
from densitystack.averaging.settings import Averaging
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError
from densitystack.ensembles.engine.protocol import BUILTIN_PREFIX
from densitystack.ensembles.members.empirical import Empirical
from densitystack.ensembles.members.history import History
from densitystack.ensembles.members.roster import Roster
from densitystack.ensembles.steps.ledger import filled_quantiles
from densitystack.forecasts.block import Block

# A series is sparse when so large a part of its latest values is 0.
_SPARSE, _STEPS_READ = 1 / 3, 104


class EmpiricalWhereSparse(Empirical):
    """On other series the past values are too poor a forecast to start from an equal weight."""

    def quantiles(self, history: History, levels: Floats) -> Floats:
        values = np.full((len(history.series), len(levels)), np.nan)
        if len(tasks := _sparse_tasks(history)):
            values[tasks] = super().quantiles(history.of_tasks(tasks), levels)
        return values

    def mean(self, history: History) -> Floats:
        values = np.full(len(history.series), np.nan)
        if len(tasks := _sparse_tasks(history)):
            values[tasks] = super().mean(history.of_tasks(tasks))
        return values


def _sparse_tasks(history: History) -> Integers:
    recent = history.values[:, -_STEPS_READ:]
    is_sparse = (recent == 0).sum(axis=1) >= _SPARSE * (~np.isnan(recent)).sum(axis=1)
    return np.flatnonzero(is_sparse[history.series])


def make_roster(builtin: bool, members: list[str], pretrained: str | None) -> Roster:
    if not builtin:
        if members or pretrained is not None:
            raise InputError(
                "builtin=False allows only the given models, so it takes no members or pretrained."
            )
        return Roster([])
    roster = Roster(list(dict.fromkeys(["ar", "empirical", *members])), pretrained)
    if "empirical" not in members:
        roster.forecasters[BUILTIN_PREFIX + "empirical"] = EmpiricalWhereSparse()
    return roster


def as_trusted(
    members: dict[str, Floats], trust: Floats, submitted: Block, bounds: Floats
) -> dict[str, Floats]:
    """Drawn towards the models' median where trust is partial, left out where there is none, and bounded."""
    if ((trust > 0) & (trust < 1)).any():
        median = average_block(filled_quantiles(submitted), None, Averaging("median")).values
        share = trust[:, None]
        members = {name: share * values + (1 - share) * median for name, values in members.items()}
    return {
        name: np.where(trust[:, None] > 0, np.clip(values, bounds[0, :, None], bounds[1, :, None]), np.nan)
        for name, values in members.items()
    }
