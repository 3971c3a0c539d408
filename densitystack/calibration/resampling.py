"""Bands and tests for every group of a partition."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from densitystack.calibration.cases import Cases
from densitystack.calibration.consistency import (
    FEWEST_BLOCKS,
    Consistency,
    block_consistency,
    independent_consistency,
)
from densitystack.core.arguments import check_integer, check_number, check_seed
from densitystack.core.arrays import Floats, Integers
from densitystack.core.limits import check_limit
from densitystack.core.parallel import parallel_map
from densitystack.forecasts import names

TOO_SHORT = -1
"""In place of a block length: the group has too few periods to resample."""


@dataclass(frozen=True)
class Resampling:
    """`block_length` counts periods: 0 takes cases as independent, and None chooses."""

    resamples: int
    block_length: int | None
    confidence: float
    seed: int
    n_jobs: int | None

    @classmethod
    def checked(
        cls, resamples: Any, block_length: Any, confidence: Any, seed: Any, n_jobs: Any
    ) -> "Resampling":
        resamples = check_integer("resamples", resamples, at_least=0)
        check_limit("bootstrap resamples", resamples, "The call")
        return cls(
            resamples,
            None if block_length is None else check_integer("block_length", block_length, at_least=0),
            check_number("confidence", confidence, above=0, below=1),
            check_seed(seed),
            n_jobs,
        )

    def run(
        self, cases: Cases, group: Integers, probability: Floats, pit: Floats
    ) -> list[tuple[Consistency, int]]:
        """Each group's bands and tests, and the block length used. `pit` is NaN without an exceedance."""
        period, overlap = self._periods(cases)
        members = np.split(np.argsort(group, kind="stable"), np.cumsum(np.bincount(group))[:-1])
        work = [
            (probability[rows], pit[rows], None if period is None else period[rows], overlap, number)
            for number, rows in enumerate(members)
        ]
        return list(parallel_map(self._one_group, work, n_jobs=self.n_jobs))

    def _periods(self, cases: Cases) -> tuple[Integers | None, int]:
        """When each observed case's outcome fell, and over how many periods forecasts overlap."""
        times = [column for column in (names.TARGET_DATE, names.REFERENCE_DATE) if column in cases.tasks]
        if self.block_length == 0 or not (times or self.block_length):
            return None, 0
        period = cases.groups(times[:1]) if times else cases.task
        overlap = cases.tasks[names.HORIZON].nunique() if names.HORIZON in cases.tasks else 1
        return period[cases.seen], overlap

    def _one_group(
        self, probability: Floats, pit: Floats, period: Integers | None, overlap: int, number: int
    ) -> tuple[Consistency, int]:
        exceeds = ~np.isnan(pit)
        rng = np.random.default_rng([self.seed, 1 + number])
        settings: dict[str, Any] = {"resamples": self.resamples, "confidence": self.confidence, "rng": rng}
        independent = independent_consistency(probability, pit[exceeds], **settings)
        if period is None:
            return independent, 0
        period, distinct = pd.factorize(period, sort=True)
        length = self.block_length or _default_length(len(distinct), overlap)
        if len(distinct) < FEWEST_BLOCKS * length:
            return independent, TOO_SHORT
        blocks = block_consistency(
            probability, pit[exceeds], period, period[exceeds], block_length=length, **settings
        )
        return independent.widened(blocks), length


def _default_length(n_periods: int, overlap: int) -> int:
    """Blocks only as long as the overlap lose dependence at their ends, so twice that if it fits."""
    wanted = max(2 * overlap, int(np.ceil(n_periods ** (1 / 3))))
    return max(overlap, min(wanted, n_periods // FEWEST_BLOCKS))
