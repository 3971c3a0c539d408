"""What the commands that make or apply a stacking fit write and print."""

from collections.abc import Sequence
from pathlib import Path

import pandas as pd

from densitystack.cli.console import print_table, print_text
from densitystack.io.writing import write_table
from densitystack.stacking.cross_validation import MEAN_COLUMN
from densitystack.stacking.fit import StackFit
from densitystack.stacking.table import respelled


def beside(table: pd.DataFrame, columns: Sequence[str], results: pd.DataFrame) -> pd.DataFrame:
    """Some of the table's columns, then the results. A column whose name they take becomes NAME_input."""
    kept = table[list(dict.fromkeys(columns))]
    return pd.concat([kept.rename(columns={name: f"{name}_input" for name in results}), results], axis=1)


def write_fit(folder: Path, fit: StackFit, table: pd.DataFrame) -> None:
    """weights.csv, cv_results.csv and fit.json. A table with nothing to say has its header alone."""
    table = respelled(table, [*fit.models, *fit.covariates])
    others = [name for name in table if name not in fit.models]
    if fit.mean_weights is None:
        weights = pd.DataFrame(columns=[*others, *fit.models])
    else:
        weights = beside(table, others, fit.weights(table))
    write_table(weights, folder / "weights.csv")
    write_table(
        pd.DataFrame(columns=[MEAN_COLUMN]) if fit.cv_results is None else fit.cv_results,
        folder / "cv_results.csv",
    )
    fit.save(folder / "fit.json")


def print_summary(fit: StackFit) -> None:
    summary = fit.summary()
    print_text(summary.title)
    for table in (summary.terms, summary.models, summary.gains):
        if len(table):
            print_table(table, " ")
    for note in summary.notes:
        print_text(f"\n{note}")
