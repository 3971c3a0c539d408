"""The parts of a pool that are combined apart."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from densitystack.core.arrays import Booleans
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.container import Forecasts


def by_target_and_type(forecasts: Forecasts, tasks: Booleans | bool = True) -> Iterator[tuple[Block, ...]]:
    """The blocks of each target and output type, in the chosen tasks.

    One target's units, categories and thresholds mean nothing to another.
    """
    target = np.zeros(len(forecasts.tasks), int)
    if names.TARGET in forecasts.tasks:
        target = pd.factorize(forecasts.tasks[names.TARGET], use_na_sentinel=False)[0]
    for code in range(target.max() + 1):
        chosen = (target == code) & tasks
        for output_type in forecasts.output_types:
            own = [
                (block, chosen[block.task]) for block in forecasts.blocks if block.output_type == output_type
            ]
            if blocks := tuple(
                block if rows.all() else block.take(rows) for block, rows in own if rows.any()
            ):
                yield blocks
