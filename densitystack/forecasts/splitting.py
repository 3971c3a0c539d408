"""The parts of a pool that are combined apart."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts


def by_target(forecasts: Forecasts, tasks: Booleans | bool = True) -> Iterator[list[Block]]:
    """Each target's blocks, in the chosen tasks. Its units and categories mean nothing to another."""
    column = forecasts.tasks.get(names.TARGET, np.zeros(len(forecasts.tasks)))
    target = pd.factorize(column, use_na_sentinel=False)[0]
    for code in range(target.max() + 1):
        chosen = (target == code) & tasks
        parts = [(block, chosen[block.task]) for block in forecasts.blocks]
        yield [block if rows.all() else block.take(rows) for block, rows in parts if rows.any()]


def by_target_and_type(forecasts: Forecasts, tasks: Booleans | bool = True) -> Iterator[tuple[Block, ...]]:
    for blocks in by_target(forecasts, tasks):
        for output_type in forecasts.output_types:
            if of_type := tuple(block for block in blocks if block.output_type == output_type):
                yield of_type
