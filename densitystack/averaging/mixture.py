"""The vertical average of whole distributions, for many cases at once."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from scipy.special import ndtr, ndtri

from densitystack.core.arrays import Booleans, Floats, Integers
from densitystack.core.parallel import for_each_slice
from densitystack.distributions.from_scipy import ScipyDistribution
from densitystack.forecasts.block import Block

# Few enough that a slice's work stays in the processor's cache.
_CELLS_A_SLICE = 50_000
_QUICK_STEPS, _MOST_STEPS = 12, 150
# Newton's next step would be about the square of this, in normal scores.
_CONVERGED = 1e-9


class Component:
    """One member's distribution in each of the cases, whose parameters broadcast to `shape`."""

    def __init__(self, source: Any, shape: tuple[int, ...], *, is_scalar: bool, is_discrete: bool) -> None:
        self.source, self.shape, self.is_scalar, self.is_discrete = source, shape, is_scalar, is_discrete
        self.is_frozen = all(hasattr(source, name) for name in ("dist", "args", "kwds"))
        if self.is_frozen and not is_scalar:
            self._args = [self._flat(each) for each in source.args]
            self._kwds = {name: self._flat(each) for name, each in source.kwds.items()}

    @property
    def is_of_counts(self) -> bool:
        """Whether it is known to hold whole numbers only."""
        if not (self.is_discrete and self.is_frozen) or hasattr(self.source.dist, "xk"):
            return False
        loc = self.source.kwds.get("loc", self.source.args[self.source.dist.numargs :] or 0)
        return not np.any(np.asarray(loc) % 1)

    def of(self, cases: Integers) -> ScipyDistribution:
        """Its distribution in these cases, which are in order and may repeat."""
        source = self.source if self.is_scalar else _Wrapped(self.source, self._in_cases(cases))
        chosen = (_Counts if self.is_discrete else ScipyDistribution)(source, len(cases))
        chosen.is_discrete = self.is_discrete
        return chosen

    def _flat(self, parameter: Any) -> Any:
        return np.broadcast_to(parameter, self.shape).ravel() if np.ndim(parameter) else parameter

    def _in_cases(self, cases: Integers) -> Callable[..., Floats]:
        def own_parameters(name: str, *points: Floats) -> Floats:
            args = [each[cases] if np.ndim(each) else each for each in self._args]
            kwds = {key: each[cases] if np.ndim(each) else each for key, each in self._kwds.items()}
            return getattr(self.source.dist, name)(*points, *args, **kwds)

        def all_cases(name: str, points: Floats | None = None) -> Floats:
            if points is None:
                return np.broadcast_to(getattr(self.source, name)(), self.shape).ravel()[cases]
            repeat = np.arange(len(cases)) - np.searchsorted(cases, cases)
            table = np.full((*points.shape[:-1], repeat.max(initial=0) + 1, np.prod(self.shape)), 0.5)
            table[..., repeat, cases] = points
            found = getattr(self.source, name)(table.reshape(*table.shape[:-1], *self.shape))
            return np.reshape(found, table.shape)[..., repeat, cases]

        return own_parameters if self.is_frozen else all_cases


@dataclass(frozen=True)
class _Wrapped:
    """It has the methods that `source` has, and hands each call to `call` with the method's name."""

    source: Any
    call: Callable[..., Floats]

    def __getattr__(self, name: str) -> Callable[..., Floats]:
        getattr(self.source, name)
        return lambda *points: self.call(name, *points)


class _Counts(ScipyDistribution):
    def ppf(self, probability: Floats) -> Floats:
        # scipy puts a discrete family's quantile at level 0 one below its support.
        return super().ppf(np.maximum(probability, 1e-300))


class Mixture:
    """`weights` has a row for each case, which sums to 1. Points have a row for each case too."""

    def __init__(self, components: Sequence[Component], weights: Floats) -> None:
        self.components, self.weights = components, weights
        self._has_atoms = any(each.is_discrete for each in components)
        self._is_of_counts = all(each.is_of_counts for each in components)

    def total(self, method: str, x: Floats) -> Floats:
        """The weighted sum of a method of the components."""
        result = np.zeros(x.shape)
        for rows, weights, part in self._parts(np.arange(len(x))):
            result[rows] += weights[:, None] * getattr(part, method)(x[rows])
        return result

    def log_total(self, method: str, x: Floats, *, discrete: bool | None = None) -> Floats:
        """Likewise in logarithms, over the components that are `discrete` or not, or over all."""
        result = np.full(x.shape, -np.inf)
        for rows, weights, part in self._parts(np.arange(len(x))):
            if discrete in (None, part.is_discrete):
                weighted = np.log(weights)[:, None] + getattr(part, method)(x[rows])
                result[rows] = np.logaddexp(result[rows], weighted)
        return result

    def of_members(self, method: str) -> Floats:
        """A moment of each component (case, component), and 0 where it has no weight."""
        result = np.zeros(self.weights.shape)
        for column, component in enumerate(self.components):
            if len(cases := np.flatnonzero(self.weights[:, column])):
                result[cases, column] = getattr(component.of(cases), method)()
        return result

    def ppf(self, probability: Floats, n_jobs: int | None = None) -> Floats:
        result = np.empty(probability.shape)

        @np.errstate(all="ignore")
        def fill(part: slice) -> None:
            result[part] = self._quantiles(np.arange(part.start, part.stop), probability[part])

        is_sliced = all(each.is_frozen or each.is_scalar for each in self.components)
        size = max(_CELLS_A_SLICE // max(probability.shape[1], len(self.components)), 1)
        for_each_slice(fill, len(result), size=size if is_sliced else len(result), n_jobs=n_jobs)
        return result

    def _parts(self, cases: Integers) -> Iterator[tuple[Booleans | slice, Floats, ScipyDistribution]]:
        for column, component in enumerate(self.components):
            weights = self.weights[cases, column]
            rows = slice(None) if weights.all() else weights > 0
            if weights.any():
                yield rows, weights[rows], component.of(cases[rows])

    def _quantiles(self, cases: Integers, probability: Floats) -> Floats:
        inner = (probability > 0) & (probability < 1)
        levels = np.where(inner, probability, 0.5)
        grid = self._grid(cases, levels)
        result = np.empty(levels.shape)
        for side, cells in ((-1, inner & (levels <= 0.5)), (1, inner & (levels > 0.5))):
            if cells.any():
                # A probability that is this near a level reaches it, so that a flat stretch gives its start.
                beyond = levels[cells] * (1 - 5e-15) if side < 0 else 1 - levels[cells] + 3e-16
                row = np.nonzero(cells)[0]
                start = self._bracket(cases, grid, row, beyond, side)
                result[cells] = self._solve(cases[row], beyond, side, *start)
        if not inner.all():
            ends = self._member_quantiles(cases, np.tile([0.0, 1.0], (len(cases), 1)))
            end = np.where(probability == 0, np.nanmin(ends, 1)[:, None], np.nanmax(ends, 1)[:, None])
            result[~inner] = end[~inner]
        return result

    def _member_quantiles(self, cases: Integers, levels: Floats) -> Floats:
        found = []
        for rows, _, part in self._parts(cases):
            found.append(np.full(levels.shape, np.nan))
            found[-1][rows] = part.ppf(levels[rows])
        return np.hstack(found)

    def _grid(self, cases: Integers, levels: Floats) -> Floats:
        """Rising points that span each case's quantiles. Members' quantiles are dear, so few are found."""
        least, most = levels.min(axis=1), levels.max(axis=1)
        spaced = ndtr(np.linspace(ndtri(least), ndtri(most), min(levels.shape[1], 5), axis=1))
        spaced[:, 0], spaced[:, -1] = least, most
        points = np.sort(self._member_quantiles(cases, spaced), axis=1)
        count = min(points.shape[1], max(levels.shape[1], 4), 16)
        last = (~np.isnan(points)).sum(axis=1, keepdims=True) - 1
        return np.take_along_axis(points, np.arange(count) * last // max(count - 1, 1), 1)

    def _bracket(
        self, cases: Integers, grid: Floats, row: Integers, beyond: Floats, side: int
    ) -> tuple[Floats, Floats, Floats]:
        """The grid points around each quantile, and a guess between them."""
        tails = np.zeros(grid.shape)
        for rows, weights, part in self._parts(cases):
            tails[rows] += weights[:, None] * (part.cdf if side < 0 else part.sf)(grid[rows])
        short = (side * (tails[row] - beyond[:, None]) > 0).sum(axis=1)
        below, above = (row, np.maximum(short - 1, 0)), (row, np.minimum(short, grid.shape[1] - 1))
        scores = ndtri(tails)
        share = (ndtri(beyond) - scores[below]) / (scores[above] - scores[below])
        return grid[below], grid[above], grid[below] + share * (grid[above] - grid[below])

    def _solve(
        self, cases: Integers, beyond: Floats, side: int, low: Floats, high: Floats, x: Floats
    ) -> Floats:
        """Newton's method on the normal score, inside a bracket whose `high` end reaches the level."""
        result, cell, goal = high.copy(), np.arange(len(cases)), ndtri(beyond)
        open_ = np.ones(len(cell), bool)
        for step in range(_MOST_STEPS):
            middle = (low + high) / 2 if step < _QUICK_STEPS else _middle_float(low, high)
            x = np.where((low < x) & (x < high) & (step < _QUICK_STEPS or step % 2 > 0), x, middle)
            if self._is_of_counts:
                x = np.maximum(np.floor(x), low + 1)
            open_ &= (low < x) & (x < high)
            cell, low, high, x = cell[open_], low[open_], high[open_], x[open_]
            if not len(cell):
                break
            tail, density, mixed = self._at(cases[cell], x, side)
            reached = side * (tail - beyond[cell]) <= 0
            low, high = np.where(reached, low, x), np.where(reached, x, high)
            score = ndtri(tail)
            gap = score - goal[cell]
            x = x + side * gap * np.exp(-(score**2) / 2) / (np.sqrt(2 * np.pi) * density)
            # Between members that hardly overlap, any point of the flat would seem to have converged.
            open_ = ~((np.abs(gap) < _CONVERGED) & (mixed > 1e-7 * tail) & (low <= x) & (x <= high))
            result[cell] = np.where(open_, high, x)
        return result + 0.0

    def _at(self, cases: Integers, x: Floats, side: int) -> Floats:
        """The probability beyond x, the density (0 if there are point masses), and the mean F (1 - F)."""
        tail, density, mixed = result = np.zeros((3, len(x)))
        for rows, weights, part in self._parts(cases):
            beyond = (part.cdf if side < 0 else part.sf)(x[rows])
            tail[rows] += weights * beyond
            if not self._has_atoms:
                density[rows] += weights * part.pdf(x[rows])
                mixed[rows] += weights * beyond * (1 - beyond)
        return result


def parametric_mixture(block: Block, weights: Floats) -> Mixture:
    """A case for each task, with a component for each family's first, second, ... member there."""
    forecasts: Any = block.kind.distribution(block)
    case, components, shares = block.by_task.run_of_row, [], []
    for part, rows in zip(forecasts.parts, forecasts.rows, strict=True):
        place = np.arange(len(rows)) - np.searchsorted(case[rows], case[rows])
        for chosen in (np.flatnonzero(place == number) for number in range(place.max() + 1)):
            source, share = np.full(len(block.tasks), chosen[0]), np.zeros(len(block.tasks))
            source[case[rows[chosen]]], share[case[rows[chosen]]] = chosen, weights[rows[chosen]]
            frozen = _Frozen(part.source.dist, (), {k: v[source] for k, v in part.parameters.items()})
            components.append(Component(frozen, share.shape, is_scalar=False, is_discrete=part.is_discrete))
            shares.append(share)
    return Mixture(components, np.column_stack(shares))


@dataclass(frozen=True)
class _Frozen:
    """What a `Component` reads of scipy's frozen distribution, which takes a millisecond to make."""

    dist: Any
    args: tuple[Any, ...]
    kwds: dict[str, Floats]

    def __getattr__(self, name: str) -> Any:
        return getattr(self.dist, name)


def _middle_float(low: Floats, high: Floats) -> Floats:
    """The float with as many others on each side, so that 64 halvings close any bracket."""
    first, last = (np.abs(each).view(np.int64) * np.where(each < 0, -1, 1) for each in (low, high))
    middle = (first >> 1) + (last >> 1) + (first & last & 1)
    return np.abs(middle).view(float) * np.sign(middle)
