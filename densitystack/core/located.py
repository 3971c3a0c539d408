"""Errors placed in their file and row."""

from collections.abc import Iterator
from contextlib import contextmanager

import pandas as pd

from densitystack.core.errors import InputError


class UnreadableCell(InputError):
    """A value that is not of its column's kind. Whoever holds the table can add the row."""

    def __init__(self, column: object, text: str, problem: str) -> None:
        super().__init__(column, text, problem)
        self.column, self.text, self.problem = column, text, problem

    def __str__(self) -> str:
        return f"Column {self.column!r} holds {self.text[:60]!r}, which {self.problem}."


@contextmanager
def located(source: str | None, table: pd.DataFrame | None = None) -> Iterator[None]:
    """Put the source's name before any error, and the row before that of an unreadable cell."""
    try:
        yield
    except InputError as error:
        places, message = [source] if source else [], str(error)
        if table is not None and isinstance(error, UnreadableCell) and (cell := _find_cell(error, table)):
            places.append(f"row {cell[0]}")
            message = str(UnreadableCell(cell[1], error.text, error.problem))
        if not places:
            raise
        raise InputError(f"{', '.join(places)}: {message}") from error


def _find_cell(cell: UnreadableCell, table: pd.DataFrame) -> tuple[object, object] | None:
    """The cell's row, and its column by the table's own name."""
    for name, column in sorted(table.items(), key=lambda item: item[0] != cell.column):
        for value in column.dropna().unique():
            if str(value).strip() == cell.text:
                return table.index[column.isin([value]).argmax()], name
    return None
