"""One view of quantile, pmf, sample and scipy forecasts: their survival functions, in logs."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any, Protocol

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError


class Predictive(Protocol):
    """n distributions. Each method takes and gives one value for each of them."""

    def log_above(self, x: Floats) -> Floats:
        """log P(X > x)."""

    def log_from(self, x: Floats) -> Floats:
        """log P(X >= x)."""

    def quantile(self, level: Floats) -> Floats: ...


def _log(probability: Floats) -> Floats:
    with np.errstate(divide="ignore"):
        return np.log(np.clip(probability, 0, 1))


@dataclass(frozen=True)
class PointMasses:
    """A pmf or a sample: `support` and `mass` have a row for each distribution, and mass may be 0."""

    support: Floats
    mass: Floats

    def log_above(self, x: Floats) -> Floats:
        return self._log_share(self.support > x[:, None])

    def log_from(self, x: Floats) -> Floats:
        return self._log_share(self.support >= x[:, None])

    def quantile(self, level: Floats) -> Floats:
        order = np.argsort(self.support, axis=1)
        below = np.take_along_axis(self.mass, order, axis=1).cumsum(axis=1)
        rows = np.arange(len(order))
        return self.support[rows, order[rows, (below < level[:, None] * below[:, -1:]).sum(axis=1)]]

    def _log_share(self, included: np.ndarray) -> Floats:
        return _log((self.mass * included).sum(axis=1) / self.mass.sum(axis=1))


@dataclass(frozen=True)
class Distribution:
    """Anything with scipy's methods, old or new. The most precise one that it has is used."""

    source: Any

    def log_above(self, x: Floats) -> Floats:
        if method := self._method("logsf", "logccdf"):
            return np.minimum(self._call(method, x), 0.0)
        if method := self._method("sf", "ccdf"):
            return _log(self._call(method, x))
        return _log(1 - self._call(self.source.cdf, x))

    def log_from(self, x: Floats) -> Floats:
        if method := self._method("logpmf"):
            return np.minimum(np.logaddexp(self.log_above(x), self._call(method, x)), 0.0)
        return self.log_above(np.nextafter(x, -np.inf))

    def quantile(self, level: Floats) -> Floats:
        if method := self._method("ppf", "icdf"):
            return self._call(method, level)
        raise InputError(
            "The distribution has no ppf method, which scores and bins by median or spread need."
        )

    def mass_at(self, x: Floats) -> Floats:
        """P(X = x), for a distribution that says so."""
        method = self._method("logpmf")
        return np.exp(self._call(method, x)) if method else np.zeros(len(x))

    def _method(self, *names: str) -> Any:
        return next((getattr(self.source, name) for name in names if hasattr(self.source, name)), None)

    @staticmethod
    def _call(method: Any, x: Floats) -> Floats:
        advice = (
            f"Give parameters that are scalars or have one value for each of the {len(x):,} observations."
        )
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(method(x), float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The distribution could not be evaluated ({error}). {advice}") from error
        if values.shape != x.shape:
            raise InputError(f"The distribution has shape {values.shape}. {advice}")
        if np.isnan(values).any():
            raise InputError(
                f"The distribution gives NaN at position {np.isnan(values).argmax()}. Check its parameters."
            )
        return values


@dataclass(frozen=True)
class OneEach:
    """A list of distributions, one for each case, with the methods that all of them have."""

    sources: Sequence[Any]

    def __getattr__(self, name: str) -> Callable[[Floats], list[Any]]:
        if name == "sources" or name.startswith("_"):
            raise AttributeError(name)
        methods = [getattr(source, name) for source in self.sources]
        return lambda points: [method(x) for method, x in zip(methods, points, strict=True)]


@dataclass(frozen=True)
class Rounded:
    """The distribution of X rounded to a whole number, for continuous forecasts of counts."""

    continuous: Predictive

    def log_above(self, x: Floats) -> Floats:
        return self.continuous.log_above(np.floor(x) + 0.5)

    def log_from(self, x: Floats) -> Floats:
        return self.continuous.log_above(np.ceil(x) - 0.5)

    def quantile(self, level: Floats) -> Floats:
        return np.ceil(self.continuous.quantile(level) - 0.5)
