"""The pool's losses so far, computed once and again only when an outcome is revised."""

import numpy as np

from densitystack.averaging.blocks import average_block
from densitystack.averaging.settings import Averaging
from densitystack.core.arrays import Floats, Integers
from densitystack.ensembles.engine.history import Growing
from densitystack.ensembles.engine.protocol import Round
from densitystack.forecasts.block import Block
from densitystack.scoring.losses import forecast_losses

# Outcomes that stand in for a draw from the consensus.
_PROBE_LEVELS = np.array([0.05, 0.25, 0.5, 0.75, 0.95])


class Ledger:
    """`loss` has an entry for each forecast so far, and `expected` for each current one.

    `expected` is the loss under the task's consensus, so it needs no outcome. `loss` is NaN without one, and
    for this round's forecasts. Their `typical_` medians have an entry for each task so far.
    """

    def __init__(self) -> None:
        self.loss, self.typical_loss, self.typical_expected = Growing(), Growing(), Growing()
        self.expected = np.empty(0)

    def update(self, now: Round) -> None:
        """To be called once in every round."""
        current, changes = now.current, now.changes
        self.expected = consensus_losses(current)
        self.typical_expected.append(current.by_task.lower_median(self.expected))
        self.loss.fill_to(now.first_row + len(current), np.nan)
        self.typical_loss.fill_to(len(self.typical_expected), np.nan)
        if len(changes.tasks):
            revised = now.forecasts_of(changes.tasks)
            loss = forecast_losses(revised, revised.by_task.spread(changes.observed))
            self.loss.values[now.rows_of(changes.tasks)] = loss
            self.typical_loss.values[changes.tasks] = revised.by_task.lower_median(loss)


def oldest_age(half_life: float, half_lives: int = 10) -> int:
    """Age is the number of rounds since an outcome was released. Beyond this it counts for nothing."""
    age = int(min(half_lives * half_life, 1e9)) + 1
    while age / half_life > half_lives:
        age -= 1
    return age


def recency(now: Round, half_life: float, half_lives: int = 10) -> tuple[Integers, Floats]:
    """The earlier tasks whose outcome is known and not too old, in order, and 2^(-age / half_life)."""
    tasks, age = now.recent(oldest_age(half_life, half_lives))
    order = np.argsort(tasks, kind="stable")
    order = order[~np.isnan(now.observed_at(tasks[order]))]
    return tasks[order], np.exp2(-age[order] / half_life)


def consensus_losses(block: Block) -> Floats:
    """The loss that each forecast should expect if its task's median forecast were right."""
    by_task = block.by_task
    if block.kind.holds_probabilities:
        events = block.kind.events(block)
        middle = by_task.spread(by_task.lower_median(events))
        squares = np.nansum((events - middle) ** 2 + middle * (1 - middle), axis=1)
        return squares if block.ordered else squares / 2
    quantiles = block.kind.as_quantiles(block)
    consensus = average_block(quantiles, None, Averaging("median"))
    probes = consensus.kind.quantiles(consensus, _PROBE_LEVELS)
    return np.mean([forecast_losses(quantiles, by_task.spread(probe)) for probe in probes.T], axis=0)
