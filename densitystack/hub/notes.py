"""Warnings that a report repeats."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager

from densitystack.core.errors import InputWarning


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
                notes.append(message)
