"""Weighted medians."""

import numpy as np

from densitystack.averaging.kernels import SLACK
from densitystack.core.arrays import Floats, Integers
from densitystack.core.compiled import kernel


@kernel()
def weighted_medians(values: Floats, weights: Floats, starts: Integers) -> Floats:
    """For each task and column, the value with half the weight on each side, or the mean of two such."""
    result = np.empty((len(starts) - 1, values.shape[1]))
    for task in range(len(result)):
        order = np.arange(starts[task], starts[task + 1])
        for j in range(values.shape[1]):
            # Neighbouring levels rank the members nearly alike, which suits an insertion sort.
            for i in range(1, len(order)):
                member, place = order[i], i
                while place and values[order[place - 1], j] > values[member, j]:
                    order[place] = order[place - 1]
                    place -= 1
                order[place] = member
            i, reached = 0, weights[order[0]]
            while reached < 0.5 - SLACK:
                i += 1
                reached += weights[order[i]]
            partner = i + 1 if reached <= 0.5 + SLACK else i
            result[task, j] = (values[order[i], j] + values[order[partner], j]) / 2
    return result
