"""How regrets become weights. Each rule tunes its own learning rate, so units play no part.

A regret r is the ensemble's loss less an expert's. R is their sum, V that of their squares, and E the
largest in size. The arrays are (..., expert, level), and K is the number of experts seen so far.
"""

from typing import ClassVar

import numpy as np

from densitystack.core.arrays import Floats

RULES = ("boa", "mlpol", "ewa")
# So that a square can't overflow.
_LARGEST = 1e150
# The log weight that stands for 0. Such experts count only where no other is present.
_NOTHING = -1e4


class Regrets:
    """R, V and E."""

    model_axes: ClassVar = {"sums": 4}

    def __init__(self, rule: str, shape: tuple[int, ...]) -> None:
        self.rule = rule
        self.sums = np.zeros((3, *shape))

    def add(self, regrets: Floats, n_experts: int, kept: Floats | float = 1) -> None:
        """One round, in which a share of the past is `kept`. An expert that was absent has regret 0."""
        regrets = np.clip(regrets, -_LARGEST, _LARGEST)
        self.sums *= kept
        total, squares, largest = self.sums
        squared = regrets**2
        squares += squared
        np.maximum(largest, np.abs(regrets), out=largest)
        total += regrets
        if self.rule == "boa":
            total -= np.where(squared > 0, _bernstein_rate(squares, largest, n_experts), 0) * squared

    def log_weights(self, n_experts: int) -> Floats:
        """Up to a constant for each level.

        boa: w = eta exp(eta R), with eta = min(1 / 2E, sqrt(log K / V)), and R a sum of r - eta r^2.
        mlpol: w = max(R, 0) / (E^2 + V), with the largest E of all experts.
        ewa: w = exp(eta R), with eta = 2 sqrt(log K / V) for the largest V of all experts.
        """
        total, squares, largest = self.sums
        if self.rule == "boa":
            rate = _bernstein_rate(squares, largest, n_experts)
            # An expert without a record gets the others' most cautious rate.
            least = rate.min(axis=-2, keepdims=True)
            rate = np.where(squares > 0, rate, np.where(least < np.inf, least, 1))
            return np.asarray(np.log(rate) + rate * total)
        with np.errstate(divide="ignore", invalid="ignore"):
            if self.rule == "mlpol":
                scale = largest.max(axis=-2, keepdims=True) ** 2 + squares
                return np.where((total > 0) & (scale > 0), np.log(total) - np.log(scale), _NOTHING)
            most = squares.max(axis=-2, keepdims=True)
            return np.where(most > 0, 2 * np.sqrt(np.log(max(n_experts, 2))) * total / np.sqrt(most), 0)


def _bernstein_rate(squares: Floats, largest: Floats, n_experts: int) -> Floats:
    with np.errstate(divide="ignore"):
        return np.asarray(1 / np.maximum(2 * largest, np.sqrt(squares / np.log(max(n_experts, 2)))))
