"""What a finished run hands back: its rounds joined, and numbered as in the whole pool."""

from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from densitystack.ensembles.engine.run import RoundResult, Run
from densitystack.ensembles.engine.window import late_observations
from densitystack.forecasts.block import Block, align_blocks


@dataclass(frozen=True, eq=False)
class Output:
    """The blocks of weights point into `models`, and `details` has a row for each of `forecasts` or none.

    `categories` has an empty block for each set of categories, as the first round with that set ordered it.
    """

    method: str
    output_type: str
    models: tuple[str, ...]
    forecasts: Block
    weights: Block
    level_weights: Block | None
    details: pd.DataFrame
    assumption: str | None
    late_observations: pd.DataFrame
    categories: dict[frozenset[str], Block]

    def in_order(self, part: Block) -> Block:
        """Some of the forecasts, with their categories in the order that they had before the join."""
        if not self.categories or (like := self.categories.get(frozenset(part.ids))) is None:
            return part
        return replace(part.columns(pd.Index(part.ids).get_indexer(pd.Index(like.ids))), ordered=like.ordered)

    @classmethod
    def of(cls, run: Run) -> "Output":
        rounds, stream = run.wanted, run.stream

        def joined(blocks: list[Block]) -> Block:
            block = align_blocks(blocks)
            return replace(block, task=stream.pool_task[block.task])

        categorical = [each.forecasts for each in rounds if each.forecasts.kind.holds_probabilities]
        by_level = [each.level_weights for each in rounds if each.level_weights is not None]
        details = _details([each for each in rounds if each.details])
        return cls(
            run.method.text,
            stream.block.output_type,
            (*stream.models, *rounds[-1].builtin),
            joined([each.forecasts for each in rounds]),
            joined([each.weights for each in rounds]),
            joined(by_level) if by_level else None,
            details.set_axis(stream.pool_task[details.index.to_numpy(int)]),
            stream.timeline.assumption if run.method.learns else None,
            late_observations(stream.timeline, stream.series, stream.first_new)
            if run.method.learns
            else pd.DataFrame(),
            {frozenset(block.ids): block.take(slice(0)) for block in reversed(categorical)},
        )


def _details(rounds: list[RoundResult]) -> pd.DataFrame:
    """Indexed by task."""
    table = pd.DataFrame(index=np.concatenate([np.empty(0, int), *(each.forecasts.task for each in rounds)]))
    for name in dict.fromkeys(name for each in rounds for name in each.details):
        parts = [
            np.broadcast_to(each.details.get(name, np.array(None)), len(each.forecasts)) for each in rounds
        ]
        is_alike = len({part.dtype.kind for part in parts}) == 1
        table[name] = np.concatenate(parts, dtype=None if is_alike else object)
    return table.infer_objects()
