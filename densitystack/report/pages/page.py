"""A report of text, tables and figures: one file in the site's style, with no script."""

import base64
import io
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import pandas as pd

from densitystack.core.files import PathLike, write_text
from densitystack.report.cells import format_cell, format_column, is_number_column
from densitystack.report.layout import render

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass
class Page:
    """A report, built from top to bottom. All text is escaped."""

    title: str
    parts: list[dict[str, Any]] = field(default_factory=list)

    def heading(self, text: str) -> None:
        self.parts.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        self.parts.append({"kind": "text", "text": text})

    def lines(self, lines: Sequence[str]) -> None:
        self.parts.append({"kind": "lines", "lines": lines})

    def note(self, text: str) -> None:
        """Text that the reader must not miss."""
        self.parts.append({"kind": "note", "text": text})

    def table(self, frame: pd.DataFrame, caption: str = "", *, bars: str | None = None) -> None:
        """`bars` names a column that is also drawn. The numbers of such a table are aligned."""
        columns = [format_column(each) if bars else map(format_cell, each) for _, each in frame.items()]
        rows = list(zip(*columns, strict=True))
        numeric = [is_number_column(column) for _, column in frame.items()]
        self.parts.append(
            {"kind": "table", "text": caption, "columns": list(frame), "rows": rows, "numeric": numeric}
        )
        if bars:
            lengths = (100 * frame[bars] / frame[bars].max()).fillna(0).clip(0, 100).round()
            self.parts[-1] |= {"bar_column": list(frame).index(bars), "bars": lengths.tolist()}

    def figure(self, figure: "Figure", caption: str) -> None:
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
        source = f"data:image/png;base64,{base64.b64encode(picture.getvalue()).decode()}"
        width = round(figure.get_figwidth() * 100)
        self.parts.append({"kind": "figure", "text": caption, "source": source, "width": width})

    def link(self, text: str, file: str) -> None:
        self.parts.append({"kind": "link", "text": text, "file": file})

    def html(self) -> str:
        return render("page.html", self.title, parts=self.parts)

    def write(self, path: PathLike) -> None:
        write_text(path, self.html())
