"""The basis functions of `fit_stack`'s terms, and the coordinates in which their penalties are diagonal."""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
from scipy import linalg

from densitystack.core.arrays import Floats, Integers
from densitystack.stacking import bsplines

# The roughness of the gentlest bend with a mean square of 1, on [0, 1] and on a circle of length 1.
_GENTLEST_BEND = 500.0
_GENTLEST_WAVE = (2 * math.pi) ** 4
# A straight line costs this share of that bend, so that a smooth with no support can vanish altogether.
_COST_OF_A_LINE = 0.1


@dataclass(frozen=True, eq=False)
class Basis:
    """One term's functions: those of a number, for each level of a factor. Either part may be missing.

    `number` and `factor` are columns of the features. The number is scaled from [`low`, `high`] to [0, 1],
    and held constant beyond, or wrapped round if `periodic`. Without `knots` its functions span the lines,
    or those through `origin`. `natural` splines do not bend at their ends. With `second`, the functions are
    products with that basis's. With `times`, a line through 0, they are multiplied by it and by `scale`.
    """

    label: str
    penalised: bool = False
    number: int | None = None
    low: float = 0.0
    high: float = 1.0
    knots: Floats | None = None
    periodic: bool = False
    factor: int | None = None
    levels: int = 1
    degree: int = 3
    natural: bool = False
    origin: float | None = None
    second: Basis | None = None
    times: Basis | None = None
    scale: float = 1.0

    @property
    def per_level(self) -> int:
        return self._margin_size * (self.second.per_level if self.second else 1)

    @property
    def width(self) -> int:
        return self.per_level * self.levels

    @property
    def entries(self) -> int:
        live = self._margin_size if self.knots is None else self.degree + 1
        return live * (self.second.entries if self.second else 1)

    @property
    def _margin_size(self) -> int:
        if self.knots is None:
            return 2 if self.number is not None and self.origin is None else 1
        return len(self.knots) - 1 + (0 if self.periodic else self.degree)

    def rows(self, features: Floats) -> tuple[Integers, Floats]:
        """The columns and values of each row's entries. They are all 0 for an unseen level."""
        first: Integers = np.zeros(len(features), dtype=np.intp)
        values = np.ones((len(features), 1))
        if self.number is not None:
            shifted, span = features[:, self.number] - self.low, self.high - self.low or 1.0
            scaled = np.clip((shifted % span if self.periodic else shifted) / span, 0, 1)
            if self.knots is not None and self.periodic:
                first, values = bsplines.periodic_basis_rows(scaled, self.knots)
            elif self.knots is not None:
                first, values = bsplines.basis_rows(scaled, self.knots, self.degree)
            elif self.origin is None:
                values = np.column_stack([1 - scaled, scaled])
            else:
                values = scaled[:, None] + (self.low - self.origin) / span
        columns = (first[:, None] + np.arange(values.shape[1])) % self._margin_size
        if self.second:
            (more_columns, more), shape = self.second.rows(features), (len(features), self.entries)
            columns = (columns[:, :, None] * self.second.width + more_columns[:, None]).reshape(shape)
            values = (values[:, :, None] * more[:, None]).reshape(shape)
        if self.times:
            values = values * self.times.rows(features)[1] * self.scale
        if self.factor is None:
            return columns, values
        level = features[:, self.factor, None].astype(np.intp)
        return columns + self.per_level * np.maximum(level, 0), values * (level >= 0)

    def coordinates(self, gram: Floats) -> tuple[Floats, Floats]:
        """A transform under which the penalty is the identity, and each coordinate's mean square.

        `gram` is the mean of the functions' products over the training rows. Every term but the intercept is
        centred, and so are the levels' departures, which leaves the pooled weights to an unseen level. A
        tensor product is of centred margins, which leaves their own curves to other terms. A curve that
        multiplies a number is not centred, since its mean is that number's slope.
        """
        if self.number is None and self.factor is None:
            return np.eye(1), np.ones(1)
        pooled = np.einsum("lalb->ab", gram.reshape(self.levels, self.per_level, self.levels, self.per_level))
        if self.second:
            first, second = self._margins(pooled)
            centred = np.kron(self._functions(first), self.second._functions(second))
        else:
            centred = self._functions(gram if self.factor is None and self.times is None else None)
        if self.factor is not None:
            shares = gram.sum(axis=0).reshape(self.levels, self.per_level).sum(axis=1)
            centred = np.kron(linalg.null_space(shares[None]), centred)
        if self.penalised and centred.size:
            penalty = centred.T @ np.kron(np.eye(self.levels), self._penalty(pooled)) @ centred
            size, vectors = linalg.eigh(centred.T @ gram @ centred, penalty)
            return centred @ vectors, np.maximum(size, 0)
        size, vectors = np.linalg.eigh(centred.T @ gram @ centred)
        varies = size > 1e-12
        return centred @ vectors[:, varies] / np.sqrt(size[varies]), np.ones(varies.sum())

    def _functions(self, gram: Floats | None) -> Floats:
        """The coefficients of the number's functions, in columns; with `gram`, of those whose mean is 0."""
        allowed = np.eye(self._margin_size)
        if self.natural and self.knots is not None:
            allowed = bsplines.natural_coefficients(self.knots)
        return allowed if gram is None else allowed @ linalg.null_space(gram.sum(axis=0)[None] @ allowed)

    def _margins(self, gram: Floats) -> tuple[Floats, Floats]:
        """Each margin's own `gram`, given that the other's functions sum to 1."""
        split = gram.reshape(self._margin_size, -1, self._margin_size, len(gram) // self._margin_size)
        return split.sum(axis=(1, 3)), split.sum(axis=(0, 2))

    def _penalty(self, gram: Floats) -> Floats:
        if self.knots is None:
            return np.eye(1)
        bends = self._bends()
        if self.second:
            first, second = self._margins(gram)
            bends = np.add(np.kron(bends, second), np.kron(first, self.second._bends()))
            gram = np.kron(first, second).astype(float)
        # The last part keeps a line's cost above 0 where the training rows have a single value.
        return bends + _COST_OF_A_LINE * gram + 1e-12 * bends.max() * np.eye(self.per_level)

    def _bends(self) -> Floats:
        assert self.knots is not None
        if self.periodic:
            return bsplines.periodic_roughness_matrix(self.knots) / _GENTLEST_WAVE
        return bsplines.roughness_matrix(self.knots) / _GENTLEST_BEND


INTERCEPT = Basis("intercept")


def design_rows(bases: Sequence[Basis], features: Floats) -> tuple[Integers, Floats]:
    """All the terms' entries side by side."""
    shape = (len(features), sum(basis.entries for basis in bases))
    columns, values = np.empty(shape, dtype=np.uint32), np.empty(shape)
    for basis, entries, offset in _layout(bases):
        term_columns, values[:, entries] = basis.rows(features)
        columns[:, entries] = term_columns + offset
    return columns, values


def design_coordinates(
    bases: Sequence[Basis], columns: Integers, values: Floats, case_weights: Floats
) -> tuple[Floats, Floats, Integers]:
    """The whole transform, each coordinate's mean square, and the term that it belongs to."""
    shares = case_weights / case_weights.sum()
    parts = [
        basis.coordinates(
            bsplines.gram_matrix(columns[:, entries] - offset, values[:, entries], shares, basis.width)
        )
        for basis, entries, offset in _layout(bases)
    ]
    transforms, sizes = zip(*parts, strict=True)
    term = np.repeat(np.arange(len(bases)), [len(size) for size in sizes])
    return linalg.block_diag(*transforms), np.concatenate(sizes), term


def apply_design(columns: Integers, values: Floats, coefficients: Floats) -> Floats:
    """The design times `coefficients`, whose first axis runs over its columns."""
    result = np.zeros((len(columns), *coefficients.shape[1:]))
    for column, value in zip(columns.T, values.T, strict=True):
        result += (coefficients[column].T * value).T
    return result


def _layout(bases: Sequence[Basis]) -> list[tuple[Basis, slice, int]]:
    layout, entry, offset = [], 0, 0
    for basis in bases:
        layout.append((basis, slice(entry, entry + basis.entries), offset))
        entry, offset = entry + basis.entries, offset + basis.width
    return layout
