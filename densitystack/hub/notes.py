"""Warnings that a report repeats."""

import re
import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from densitystack.core.errors import InputWarning

_RAGGED_ROW = re.compile(r"(Expected \d+ columns, got \d+): .*", re.DOTALL)
_QUOTATION = re.compile(r"""(?<!\w)(?:'(?:[^'\\]|\\.)*'|"(?:[^"\\]|\\.)*")""")


def unquoted(problem: str) -> str:
    """What is wrong with a file, without the text from it, which may be anything and must not be published.

    >>> unquoted("a.csv, row 3: Column 'value' holds 'me@example.org', which can't be read.")
    "a.csv, row 3: Column 'value' holds [...], which can't be read."
    """
    if problem.endswith("[req_vals]"):
        # What a file lacks is quoted from the hub's configuration.
        return problem
    problem = _RAGGED_ROW.sub(r"\1.", problem)
    return _QUOTATION.sub(
        lambda found: found[0] if problem.endswith("Column ", 0, found.start()) else "[...]", problem
    )


@contextmanager
def noted_warnings() -> Iterator[list[str]]:
    """Yield a list that has each `InputWarning` once the block ends. Warnings are then given, once each."""
    notes: list[str] = []
    caught: list[warnings.WarningMessage] = []
    try:
        with warnings.catch_warnings(record=True) as caught:
            warnings.simplefilter("always", InputWarning)
            yield notes
    finally:
        for message, category in {str(each.message): each.category for each in caught}.items():
            warnings.warn(message, category, stacklevel=4)
            if issubclass(category, InputWarning):
                notes.append(unquoted(message) if message.startswith("Skipped ") else message)
