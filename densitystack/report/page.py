"""One self-contained HTML page of text, tables and figures."""

import base64
import io
from dataclasses import dataclass, field
from typing import Any

import jinja2
import pandas as pd
from matplotlib.figure import Figure

from densitystack import __version__
from densitystack.core.files import PathLike, write_text
from densitystack.report.cells import format_cell, is_number_column


@dataclass
class Page:
    """A report, built from top to bottom. All text is escaped."""

    title: str
    parts: list[dict[str, Any]] = field(default_factory=list)

    def heading(self, text: str) -> None:
        self.parts.append({"kind": "heading", "text": text})

    def text(self, text: str) -> None:
        self.parts.append({"kind": "text", "text": text})

    def note(self, text: str) -> None:
        """Text that the reader must not miss."""
        self.parts.append({"kind": "note", "text": text})

    def table(self, frame: pd.DataFrame, caption: str = "") -> None:
        rows = [[format_cell(value) for value in row] for row in frame.itertuples(index=False)]
        numeric = [is_number_column(column) for _, column in frame.items()]
        self.parts.append(
            {"kind": "table", "text": caption, "columns": list(frame), "rows": rows, "numeric": numeric}
        )

    def figure(self, figure: Figure, caption: str) -> None:
        picture = io.BytesIO()
        figure.savefig(picture, format="png", dpi=130, metadata={"Software": None})
        self.parts.append(
            {
                "kind": "figure",
                "text": caption,
                "png": base64.b64encode(picture.getvalue()).decode(),
                "width": round(figure.get_figwidth() * 100),
            }
        )

    def html(self) -> str:
        templates = jinja2.Environment(
            loader=jinja2.PackageLoader("densitystack.report"), autoescape=True, trim_blocks=True
        )
        return templates.get_template("page.html").render(page=self, version=__version__)

    def write(self, path: PathLike) -> None:
        write_text(path, self.html())
