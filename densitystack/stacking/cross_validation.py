"""Cross-validation: which rows each fold holds out, the table of results, and the held-out scores."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError
from densitystack.stacking.table import read_labels, with_column

# These are densitystackr's names, which its scripts read. Its log score is the log density.
FOLD_PREFIX = "cv_log_score_fold_"
MEAN_COLUMN = "cv_log_score_mean"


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
    codes, labels = read_labels(*with_column(table, argument, groups), in_training=True)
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
    return Folds(np.random.default_rng(seed).permutation(ordered), numbered(count), random=True)


def numbered(count: int) -> tuple[str, ...]:
    return tuple(str(fold + 1) for fold in range(count))


def results_table(grid: pd.DataFrame, fold_sums: Floats) -> pd.DataFrame:
    """The grid, each fold's summed log density, and the mean of those sums."""
    sums = pd.DataFrame(fold_sums, columns=[f"{FOLD_PREFIX}{k + 1}" for k in range(fold_sums.shape[1])])
    return pd.concat([grid, sums.assign(**{MEAN_COLUMN: fold_sums.mean(axis=1)})], axis=1)


def split_results(cv_results: pd.DataFrame) -> tuple[pd.DataFrame, Floats]:
    """The grid and the fold sums in a table of results."""
    first = list(cv_results.columns).index(f"{FOLD_PREFIX}1")
    return cv_results.iloc[:, :first], cv_results.iloc[:, first:-1].to_numpy(dtype=float)


def best_point(fold_sums: Floats) -> int:
    return int(np.argmax(fold_sums.mean(axis=1)))


@dataclass(frozen=True, eq=False, repr=False)
class HeldOut:
    """Summed log densities of the rows that each fold held out.

    `folds` has the columns `fold`, `rows` (the summed case weight), `stack`, `constant` and `equal`.
    `models` has each `model`'s mean `log_density` over the rows where it was present, and their share.
    """

    folds: pd.DataFrame
    models: pd.DataFrame
    random: bool
    _fingerprint: str

    def __repr__(self) -> str:
        return f"<HeldOut: {len(self.folds)} folds, mean log density {self.mean('stack'):.4f}>"

    def mean(self, column: str) -> float:
        return float(self.folds[column].sum() / self.folds["rows"].sum())

    def gain_over(self, other: "str | HeldOut") -> tuple[float, float]:
        """The gain in mean log density, and its standard error with each fold as one cluster."""
        if isinstance(other, HeldOut):
            self._check_same_rows(other)
        theirs = self.folds[other] if isinstance(other, str) else other.folds["stack"]
        counted = self.folds["rows"].to_numpy() > 0
        rows, gains = (
            self.folds["rows"].to_numpy()[counted],
            (self.folds["stack"] - theirs).to_numpy()[counted],
        )
        gain = gains.sum() / rows.sum()
        variance = np.sum((gains - gain * rows) ** 2) * len(rows) / max(len(rows) - 1, 1)
        return float(gain), float(np.sqrt(variance) / rows.sum())

    def _check_same_rows(self, other: "HeldOut") -> None:
        shared = self.models.merge(other.models, on="model")
        same_scores = np.allclose(shared["log_density_x"], shared["log_density_y"], rtol=1e-9, equal_nan=True)
        if self._fingerprint != other._fingerprint or not same_scores:
            raise InputError(
                "The two fits did not hold out the same rows, so their scores can't be paired. "
                "Fit both to one table, with the same groups and case weights."
            )
