"""What every kind of distribution offers, and distributions made of others."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import partialmethod
from typing import Any, Protocol

import numpy as np

from densitystack.core.arrays import Floats, Integers


class Distribution(Protocol):
    """n distributions. The methods take one point for each, shape (n,), or several, (n, m) or (1, m)."""

    def __len__(self) -> int: ...

    def cdf(self, x: Floats, /) -> Floats:
        """P(X <= x)."""

    def cdf_before(self, x: Floats, /) -> Floats:
        """P(X < x)."""

    def logsf(self, x: Floats, /) -> Floats:
        """log P(X > x)."""

    def logsf_before(self, x: Floats, /) -> Floats:
        """log P(X >= x)."""

    def ppf(self, probability: Floats, /) -> Floats:
        """The least x with P(X <= x) at least the probability."""

    def logpdf(self, x: Floats, /) -> Floats:
        """The log density; at a point mass, the logarithm of its probability."""


def by_row(points: Floats, length: int) -> Floats:
    """The points with a row for each of `length` distributions."""
    return np.broadcast_to(points, (length, *np.shape(points)[1:]))


def log_of(probability: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(np.clip(probability, 0, 1))


class Joined:
    """Distributions of several kinds as one. `parts[i]` answers for `rows[i]`; by default they follow on."""

    def __init__(self, parts: Sequence[Any], rows: Sequence[Integers] | None = None) -> None:
        stops = np.cumsum([len(part) for part in parts])
        self.parts, self._length = parts, int(stops[-1])
        self.rows = np.split(np.arange(self._length), stops[:-1]) if rows is None else rows

    def __len__(self) -> int:
        return self._length

    def mean(self) -> Floats:
        return self.gather([part.mean() for part in self.parts])

    def var(self) -> Floats:
        return self.gather([part.var() for part in self.parts])

    def gather(self, of_parts: Sequence[Floats]) -> Floats:
        """The parts' answers, each in its own rows."""
        result = np.empty((len(self), *of_parts[0].shape[1:]))
        for rows, values in zip(self.rows, of_parts, strict=True):
            result[rows] = values
        return result

    def _at(self, method: str, points: Floats) -> Floats:
        points = by_row(points, len(self))
        pairs = zip(self.parts, self.rows, strict=True)
        return self.gather([getattr(part, method)(points[rows]) for part, rows in pairs])

    cdf = partialmethod(_at, "cdf")
    cdf_before = partialmethod(_at, "cdf_before")
    logsf = partialmethod(_at, "logsf")
    logsf_before = partialmethod(_at, "logsf_before")
    ppf = partialmethod(_at, "ppf")
    logpdf = partialmethod(_at, "logpdf")
    pdf = partialmethod(_at, "pdf")
    log_count_mass = partialmethod(_at, "log_count_mass")


@dataclass(frozen=True)
class Rounded:
    """The distribution of X rounded to a whole number, for continuous forecasts of counts."""

    continuous: Distribution

    def __len__(self) -> int:
        return len(self.continuous)

    def cdf(self, x: Floats) -> Floats:
        return self.continuous.cdf(np.floor(x) + 0.5)

    def cdf_before(self, x: Floats) -> Floats:
        return self.continuous.cdf(np.ceil(x) - 0.5)

    def logsf(self, x: Floats) -> Floats:
        return self.continuous.logsf(np.floor(x) + 0.5)

    def logsf_before(self, x: Floats) -> Floats:
        return self.continuous.logsf(np.ceil(x) - 0.5)

    def ppf(self, probability: Floats) -> Floats:
        return np.ceil(self.continuous.ppf(probability) - 0.5)

    @np.errstate(all="ignore")
    def logpdf(self, x: Floats) -> Floats:
        reached, passed = self.logsf_before(x), self.logsf(x)
        return np.where(reached > passed, reached + np.log(-np.expm1(passed - reached)), -np.inf)
