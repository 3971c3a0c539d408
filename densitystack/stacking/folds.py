"""Which rows each fold of a cross-validation holds out."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arguments import check_integer, check_seed
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError
from densitystack.stacking.table import read_labels, with_column

_NEVER_HELD_OUT = -1


@dataclass(frozen=True, eq=False)
class Folds:
    """The fold that holds out each row, and the folds' labels. `random` folds ignore any grouping."""

    of_row: Integers
    labels: tuple[str, ...]
    random: bool = False

    def __len__(self) -> int:
        return len(self.labels)

    def rows(self) -> list[Integers]:
        return [np.flatnonzero(self.of_row == fold) for fold in range(len(self))]

    def sums(self, values: Floats) -> Floats:
        return np.bincount(self.of_row + 1, values, len(self) + 1)[1:].astype(float)


def folds_by_group(table: pd.DataFrame, argument: str, groups: Any, *, most: int | None = None) -> Folds:
    """One fold a group, in order of appearance. Past `most` groups, neighbours share a fold."""
    codes, labels = read_labels(*with_column(table, argument, groups))
    if len(labels) < 2:
        raise InputError(f"{argument} has one group, {labels[0]!r}. Leaving groups out takes two or more.")
    if most is None or len(labels) <= most:
        return Folds(codes, tuple(labels))
    fold_of_group = np.arange(len(labels)) * most // len(labels)
    members = [np.flatnonzero(fold_of_group == fold) for fold in range(most)]
    names = [" to ".join(dict.fromkeys([labels[each[0]], labels[each[-1]]])) for each in members]
    return Folds(fold_of_group[codes], tuple(names))


def random_folds(rows: int, count: int, seed: int) -> Folds:
    """Shuffled folds of the sizes that R's `cut(1:rows, count)` gives.

    >>> np.bincount(random_folds(23, 5, seed=0).of_row)
    array([5, 4, 5, 4, 5])
    """
    ordered = np.maximum(-(-np.arange(rows) * count // (rows - 1)) - 1, 0)
    return Folds(np.random.default_rng(seed).permutation(ordered), _numbered(count), random=True)


def read_folds(table: pd.DataFrame, cv_folds: Any, cv_nfolds: Any, seed: Any) -> Folds:
    """densitystackr's folds: a column's name, lists of held-out row positions, or a number to draw."""
    if isinstance(cv_folds, str):
        return folds_by_group(table, "cv_folds", cv_folds)
    if cv_folds is None:
        count = check_integer("cv_nfolds", cv_nfolds, at_least=2, at_most=len(table))
        return random_folds(len(table), count, check_seed(seed))
    lists = (
        list(cv_folds.values() if isinstance(cv_folds, dict) else cv_folds) if np.iterable(cv_folds) else []
    )
    if len(lists) < 2:
        raise InputError("cv_folds must be a column's name, or two or more lists of held-out row positions.")
    of_row = np.full(len(table), _NEVER_HELD_OUT)
    for fold, given in enumerate(lists):
        rows = _positions(given, fold + 1, len(table))
        shared = rows[(of_row[rows] != _NEVER_HELD_OUT) | (np.bincount(rows)[rows] > 1)]
        if len(shared):
            raise InputError(
                f"cv_folds overlap: fold {fold + 1} holds out row {shared[0] + 1} (counting from 1) a "
                "second time. Put each row in one fold at most."
            )
        of_row[rows] = fold
    return Folds(of_row, _numbered(len(lists)))


def _numbered(count: int) -> tuple[str, ...]:
    return tuple(str(fold + 1) for fold in range(count))


def _positions(given: Any, fold: int, rows: int) -> Integers:
    positions = pd.Series(list(given) if pd.api.types.is_list_like(given) else [given])
    if positions.empty:
        raise InputError(f"Fold {fold} of cv_folds is empty. Give it rows, or leave it out.")
    valid = positions.isin(range(rows)) & (positions.dtype.kind in "iuf")
    if not valid.all():
        raise InputError(
            f"Fold {fold} of cv_folds holds {positions[~valid].tolist()[0]!r}, which is not the position of "
            f"one of the {rows} rows. Positions are whole numbers, from 0 in Python and from 1 in R."
        )
    return positions.to_numpy(dtype=np.intp)
