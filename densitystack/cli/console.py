"""Terminal output: results to standard output, progress to standard error."""

from __future__ import annotations

import re
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    import pandas as pd

    from densitystack.core.parallel import Progress

_CONTROL_CHARACTERS = re.compile(r"[\x00-\x08\x0b-\x1f\x7f-\x9f]")


def printable(text: object) -> str:
    """Spell out control characters, so that a name in a file can't steer the terminal."""
    return _CONTROL_CHARACTERS.sub(lambda match: repr(match.group())[1:-1], str(text))


def print_text(text: object) -> None:
    print(printable(text))


def print_lines(lines: Sequence[str]) -> None:
    """A paragraph, if there are any."""
    if lines:
        print_text("\n".join([*lines, ""]))


def print_left_out(reasons: Iterable[tuple[str, str]]) -> None:
    """One line for each reason, from pairs of a model and its reason."""
    models: dict[str, list[str]] = {}
    for model, reason in reasons:
        models.setdefault(reason, []).append(model)
    for reason in sorted(models):
        print_text(f"Not pooled, {reason}: {', '.join(models[reason])}")


def print_table(frame: pd.DataFrame, title: str = "") -> None:
    from rich import box
    from rich.console import Console
    from rich.table import Table
    from rich.text import Text

    from densitystack.report.cells import format_cell, is_number_column

    table = Table(box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False)
    for name, column in frame.items():
        table.add_column(Text(printable(name)), justify="right" if is_number_column(column) else "left")
    for row in frame.itertuples(index=False):
        table.add_row(*(Text(printable(format_cell(value))) for value in row))
    if title:
        print_text(title)
    # Rich would otherwise cut numbers short to fit the window.
    Console(width=10_000).print(table)


@contextmanager
def progress_bar(description: str) -> Iterator[Progress]:
    """Yield a `progress` callback that draws a bar."""
    from rich.console import Console
    from rich.progress import Progress as Bar

    with Bar(console=Console(stderr=True), redirect_stdout=False) as bar:
        task = bar.add_task(description, total=None)
        try:
            yield lambda done, total: bar.update(task, completed=done, total=total)
        except BaseException:
            # The error's message then stands alone.
            bar.live.transient = True
            bar.console.quiet = not bar.console.is_terminal
            raise
