"""The file of a saved fit: its dataclasses as JSON, under a version and a checksum."""

import hashlib
import json
from typing import Any

from densitystack import __version__
from densitystack.core.codec import to_json
from densitystack.core.limits import check_limit

FORMAT = "densitystack fit"
VERSION = 3
SIZE_LIMIT = "bytes in a saved fit or settings file"


def fit_to_json(fit: Any) -> str:
    text = fit_file(fit.kind, to_json(fit), VERSION)
    check_limit(SIZE_LIMIT, len(text), "The fit")
    return text


def fit_file(kind: str, body: Any, version: int) -> str:
    head = {"format": FORMAT, "version": version, "written_by": __version__, "kind": kind}
    content = {**head, "sha256": checksum(body), "fit": body}
    return json.dumps(content, separators=(",", ":"), allow_nan=False) + "\n"


def checksum(body: Any) -> str:
    """Of the content, so that indenting the file or changing its line ends does no harm."""
    return hashlib.sha256(json.dumps(body, sort_keys=True).encode()).hexdigest()
