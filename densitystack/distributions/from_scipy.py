"""scipy's distributions, of either of its interfaces, and anything with their methods."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError
from densitystack.distributions.protocol import by_row, log_of


class ScipyDistribution:
    """`length` distributions: one whose parameters are scalars or have that length, or a list of as many.

    Only `cdf` is required of a source. The most precise method that it has is used.
    """

    def __init__(self, source: Any, length: int) -> None:
        self.source = (
            _OneEach(list(map(_stepped, source))) if isinstance(source, list | tuple) else _stepped(source)
        )
        self._length = length

    def __len__(self) -> int:
        return self._length

    @cached_property
    def is_discrete(self) -> bool:
        """Whether any of them has a point mass at its median."""
        return bool(self._method("logpmf") and self.mass_at(self.ppf(np.full(len(self), 0.5))).any())

    def cdf(self, x: Floats) -> Floats:
        return self._call(self.source.cdf, x)

    def cdf_before(self, x: Floats) -> Floats:
        if method := self._method("cdf_before"):
            return self._call(method, x)
        return np.maximum(self.cdf(x) - self.mass_at(x), 0)

    def sf(self, x: Floats) -> Floats:
        method = self._method("sf", "ccdf")
        return self._call(method, x) if method else 1 - self.cdf(x)

    def logcdf(self, x: Floats) -> Floats:
        method = self._method("logcdf")
        return np.minimum(self._call(method, x), 0.0) if method else log_of(self.cdf(x))

    def logsf(self, x: Floats) -> Floats:
        method = self._method("logsf", "logccdf")
        return np.minimum(self._call(method, x), 0.0) if method else log_of(self.sf(x))

    def logsf_before(self, x: Floats) -> Floats:
        if method := self._method("logpmf"):
            return np.minimum(np.logaddexp(self.logsf(x), self._call(method, x)), 0.0)
        return self.logsf(np.nextafter(x, -np.inf))

    def ppf(self, probability: Floats) -> Floats:
        if method := self._method("ppf", "icdf"):
            return self._call(method, probability)
        raise InputError(
            "The distribution has no ppf method, which scores and bins by median or spread need."
        )

    def mass_at(self, x: Floats) -> Floats:
        """P(X = x), for a distribution that says so."""
        method = self._method("logpmf")
        return np.exp(self._call(method, x)) if method else np.zeros(by_row(x, len(self)).shape)

    def pdf(self, x: Floats) -> Floats:
        return self.mass_at(x) if self.is_discrete else self._call(self.source.pdf, x)

    @np.errstate(divide="ignore")
    def logpdf(self, x: Floats) -> Floats:
        method = self._method("logpmf" if self.is_discrete else "logpdf")
        return self._call(method, x) if method else np.log(self.pdf(x))

    @np.errstate(all="ignore")
    def log_count_mass(self, count: Floats) -> Floats:
        """log P(count - 1/2 < X <= count + 1/2), the log probability of a whole number."""
        if self.is_discrete:
            return self.logpdf(count)
        low, high = count - 0.5, count + 0.5
        upper_half = self.cdf(count) > 0.5
        inner = np.where(upper_half, self.logsf(low), self.logcdf(high))
        outer = np.where(upper_half, self.logsf(high), self.logcdf(low))
        # Where the probabilities underflow, or are too close to be subtracted, the density is the mass.
        return np.where(inner - outer > 1e-7, inner + np.log(-np.expm1(outer - inner)), self.logpdf(count))

    def mean(self) -> Floats:
        return np.broadcast_to(np.asarray(self.source.mean(), float), len(self))

    def var(self) -> Floats:
        return np.broadcast_to(np.asarray(self._method("var", "variance")(), float), len(self))

    def _method(self, *names: str) -> Any:
        return next((getattr(self.source, name) for name in names if hasattr(self.source, name)), None)

    def _call(self, method: Callable[[Floats], Any], x: Floats) -> Floats:
        # scipy broadcasts its parameters along the last axis.
        points = by_row(x, len(self)).T
        advice = (
            f"Give parameters that are scalars or have one value for each of the {len(self):,} observations."
        )
        try:
            with np.errstate(all="ignore"):
                values = np.asarray(method(points), float)
        except (TypeError, ValueError) as error:
            raise InputError(f"The distribution could not be evaluated ({error}). {advice}") from error
        if values.shape != points.shape:
            raise InputError(f"The distribution has shape {values.shape}. {advice}")
        if np.isnan(values).any() and (lost := np.isnan(values) & np.isfinite(points)).any():
            raise InputError(
                f"The distribution gives NaN at position {lost.argmax() % len(self)}. Check its parameters."
            )
        return values.T


def _stepped(source: Any) -> Any:
    is_newer_discrete = any(kind.__name__ == "DiscreteDistribution" for kind in type(source).__mro__)
    return _Stepped(source) if is_newer_discrete and type(source).__module__.startswith("scipy.") else source


@dataclass(frozen=True)
class _Stepped:
    """A distribution of whole numbers in scipy's newer interface, whose cdf may slope between them."""

    source: Any

    def __getattr__(self, name: str) -> Any:
        if name == "source" or name.startswith("_"):
            raise AttributeError(name)
        method = getattr(self.source, name)
        return (lambda x: method(np.floor(x))) if name in ("cdf", "ccdf", "logcdf", "logccdf") else method


@dataclass(frozen=True)
class _OneEach:
    """A list of distributions, one for each case, with the methods that all of them have."""

    sources: Sequence[Any]

    def __getattr__(self, name: str) -> Callable[..., Floats]:
        if name == "sources" or name.startswith("_"):
            raise AttributeError(name)
        methods = [getattr(source, name) for source in self.sources]

        def of_each(*points: Floats) -> Floats:
            calls = zip(methods, *(each.T for each in points), strict=True)
            return np.array([method(*arguments) for method, *arguments in calls], float).T

        return of_each
