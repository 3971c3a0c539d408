"""A site's data, and its two forms: a folder, and a single page."""

import base64
import hashlib
import json
import zlib
from dataclasses import dataclass, field
from functools import cache
from importlib import resources
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from densitystack.core.errors import InputError
from densitystack.core.files import PathLike, atomic_folder, write_text, writing_as
from densitystack.report.layout import POLICY, render

INDEX, DATA = "index.html", "data"
JOB = "site"

_VIEWS = ("outlook", "forecasts", "leaderboard", "calibration", "weights", "models", "overview", "about")
_SCRIPTS = (
    *("data", "parts", "scores", "outlook", "overview", "shadows", "forecasts", "leaderboard"),
    *("calibration", "tails", "weights", "models", "main"),
)
_NO_BYTE = 255


@dataclass
class Site:
    """`contents` is in the page, with the `results` for readers without JavaScript. `chunks` load later.

    A chunk is named by its hash. So no cache serves a stale one, and an earlier site stays whole until
    its index is replaced.
    """

    contents: dict[str, Any] = field(default_factory=dict)
    results: list[tuple[dict[str, Any], dict[str, Any] | None]] = field(default_factory=list)
    chunks: dict[str, str] = field(default_factory=dict)
    views: tuple[str, ...] = _VIEWS

    def add(self, **content: Any) -> str:
        """Store plain values and arrays together, and return the name that loads them."""
        text = json.dumps(content, default=_packed, separators=(",", ":"), allow_nan=False)
        name = _digest(text.encode())
        self.chunks[name] = text.replace("<", r"\u003c")
        return name

    def write(self, path: PathLike) -> None:
        """One page that holds everything."""
        write_text(path, self._html(None, self.chunks))

    def write_folder(self, folder: PathLike) -> Path:
        """The index and its data. An earlier site's data is removed last, and other files are left alone."""
        library = f"plotly-{_digest(plotly_script())}.js"
        files = {
            f"{name}.js": f'densitystack("{name}",{text})\n'.encode() for name, text in self.chunks.items()
        }
        files[library] = plotly_script()
        with writing_as(JOB), atomic_folder(folder) as staging:
            (staging / DATA).mkdir()
            for name, content in files.items():
                (staging / DATA / name).write_bytes(content)
            (staging / INDEX).write_bytes(self._html(f"{DATA}/{library}", {}).encode())
        return Path(folder, INDEX)

    def _html(self, plotly_at: str | None, inline: dict[str, str]) -> str:
        """The policy lets only the site's script and plotly run. Without a path, plotly is in the page."""
        script = _site_script()
        # Not every browser counts a neighbouring file as 'self'.
        library = "'self' file:" if plotly_at else _policy_hash(plotly_script())
        return render(
            "site/index.html",
            self.contents["title"],
            f"{POLICY}; script-src {_policy_hash(script.encode())} {library}",
            contents=self.contents | {"views": self.views},
            results=self.results,
            inline=inline,
            script=script,
            plotly_at=plotly_at,
            plotly=None if plotly_at else deflated(plotly_script(), level=6),
        )


def _site_script() -> str:
    folder = resources.files("densitystack.report") / "templates" / "site"
    code = "\n".join((folder / f"{name}.js").read_text(encoding="utf-8") for name in _SCRIPTS)
    return f'(() => {{\n"use strict";\n{code}}})();\n'


@cache
def plotly_script() -> bytes:
    """The plotly.js that the plotly package ships, found without the cost of importing that."""
    package = find_spec("plotly")
    file = Path(package.origin).parent / "package_data/plotly.min.js" if package and package.origin else None
    if file is None or not file.is_file():
        raise InputError("The page's charts need the package plotly. Install it with: pip install plotly")
    return file.read_bytes()


def deflated(data: bytes, level: int = 1) -> str:
    return base64.b64encode(zlib.compress(data, level)).decode()


def _policy_hash(script: bytes) -> str:
    return f"'sha256-{base64.b64encode(hashlib.sha256(script).digest()).decode()}'"


def compact(values: np.ndarray) -> np.ndarray:
    """Small counts as bytes, and other numbers with seven digits, unless they are out of that range."""
    with np.errstate(over="ignore", invalid="ignore"):
        absent = np.isnan(values)
        small = np.where(absent, _NO_BYTE, values).astype(np.uint8)
        if (((small == values) & (small != _NO_BYTE)) | absent).all():
            return small
        single = values.astype(np.float32)
    is_lost = (np.isinf(single) & np.isfinite(values)) | ((np.abs(single) < 1e-37) & (values != 0))
    return values if is_lost.any() else single


def _packed(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    array = value.astype(np.int32) if value.dtype.kind == "i" else value
    return {
        "dtype": array.dtype.name,
        "data": deflated(array.astype(array.dtype.newbyteorder("<")).tobytes()),
    }


def _digest(content: bytes) -> str:
    return hashlib.sha256(content).hexdigest()[:20]
