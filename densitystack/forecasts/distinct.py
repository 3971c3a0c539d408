"""Work on a column's distinct values, of which a table of millions of rows has few."""

from collections.abc import Callable, Iterable, Sequence

import numpy as np
import pandas as pd

from densitystack.core.arrays import Integers
from densitystack.core.errors import InputError


def encode(column: pd.Series) -> tuple[Integers, pd.Index]:
    """Each row's position among the values that occur, -1 where it is missing, and those values."""
    if isinstance(column.dtype, pd.CategoricalDtype):
        codes = column.array.codes
        used = np.zeros(len(column.cat.categories) + 1, bool)
        used[codes] = True
        if not used[:-1].all():
            codes = np.append(np.cumsum(used[:-1]) - 1, -1).astype(codes.dtype)[codes]
        return codes, column.cat.categories[used[:-1]]
    try:
        codes, values = pd.factorize(column)
    except (TypeError, NotImplementedError) as error:
        raise InputError(f"Column {column.name!r} must hold one number, date or label in a cell.") from error
    return codes.astype(np.min_scalar_type(-len(values) - 1)), values


def decode(codes: Integers, values: pd.Index, like: pd.Series) -> pd.Series:
    """The inverse of `encode`. Whole numbers stay whole where some are missing."""
    if values.dtype.kind in "iub" and (codes < 0).any():
        values = values.astype("boolean" if values.dtype.kind == "b" else "Int64")
    return pd.Series(values.array.take(codes, allow_fill=True), index=like.index, name=like.name)


def map_distinct(column: pd.Series, convert: Callable[[pd.Index], pd.Index]) -> pd.Series:
    codes, values = encode(column)
    return decode(codes, convert(values), column)


def number_rows(columns: Iterable[Integers], length: int, *, sort: bool = False) -> Integers:
    """Number the distinct combinations of codes, by first appearance or else in order."""
    key, size = np.zeros(length, np.int64), 1
    for codes in columns:
        radix = int(codes.max(initial=0)) + 2
        if size * radix >= 2**62:
            key, size = pd.factorize(key, sort=sort)[0], length
        key *= radix
        key += codes
        size *= radix
    return pd.factorize(key, sort=sort)[0]


def group_numbers(frame: pd.DataFrame) -> Integers:
    """Number a table's distinct rows by first appearance. Missing values equal each other."""
    return number_rows((encode(column)[0] for _, column in frame.items()), len(frame))


def sorted_group_numbers(frame: pd.DataFrame, columns: Sequence[str]) -> Integers:
    """Number the rows that agree in these columns, in their sorted order."""
    if not columns:
        return np.zeros(len(frame), np.intp)
    return frame.groupby(list(columns), dropna=False, observed=True).ngroup().to_numpy()


def first_rows(numbers: Integers) -> Integers:
    """Where each of the numbers 0, 1, ... first occurs."""
    first = np.full(int(numbers.max(initial=-1)) + 1, len(numbers))
    np.minimum.at(first, numbers, np.arange(len(numbers)))
    return first


def distinct_rows(frame: pd.DataFrame) -> tuple[pd.DataFrame, Integers]:
    """A table's distinct rows, and each row's position among them. Runs of equal rows cost little."""
    columns = [encode(column)[0] for _, column in frame.items()]
    changes = np.zeros(len(frame), bool)
    changes[:1] = True
    for codes in columns:
        changes[1:] |= codes[1:] != codes[:-1]
    starts = np.flatnonzero(changes)
    run = number_rows((codes[starts] for codes in columns), len(starts)).astype(np.int32)
    return frame.take(starts[first_rows(run)]), np.repeat(run, np.diff(starts, append=len(frame)))
