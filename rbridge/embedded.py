"""The public interface in an R session inside this Python process, through rpy2."""

import atexit
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import densitystack
from densitystack.core.files import PathLike
from rbridge import wire
from rbridge.decode import decode
from rbridge.encode import encode
from rbridge.installation import SCRIPTS, RError, find_rscript, package_folder
from rbridge.server import handle


def expose() -> Any:
    """Attach every public function in the embedded R, and return rpy2's `robjects.r` to run code there."""
    _session()
    return _robjects().r


def run_script(path: PathLike) -> None:
    """Run an R script in the embedded R, where the variables that it makes remain."""
    if not Path(path).is_file():
        raise densitystack.InputError(f"There is no R script {path}.")
    source = expose()["source"]
    from rpy2.rinterface_lib.embedded import RRuntimeError

    try:
        source(str(path), encoding="UTF-8", **{"print.eval": True})
    except RRuntimeError as error:
        raise RError(f"{path} failed in R. {str(error).strip()}") from None


def to_r(value: Any) -> Any:
    """A Python value or result as an R object, to assign in R or to pass to an R function."""
    code, _ = _session()
    return code["unpack"](_robjects().baseenv["unserialize"](_raw(wire.dumps(encode(value)))))


def from_r(value: Any) -> Any:
    """An R object as a Python value. A result made in R comes back as the Python result."""
    code, _ = _session()
    return decode(wire.loads(_bytes(code["as_bytes"](code["pack"](value)))))


def _robjects() -> Any:
    if find_rscript() is None:
        raise RError("R was not found. Install it, and put Rscript on the PATH or set R_HOME.")
    try:
        from rpy2 import robjects
    # rpy2 raises ValueError where it finds no R, and OSError where it can't load R's library.
    except (ImportError, ValueError, OSError) as error:
        raise RError(
            f"An embedded R needs rpy2, which did not load ({error}). Run `pip install 'rpy2<3.6'`, "
            "or with R 4.5 and later `pip install rpy2`."
        ) from error
    return robjects


def _raw(message: bytearray) -> Any:
    from rpy2.rinterface import ByteSexpVector

    return ByteSexpVector.from_memoryview(memoryview(message))


def _bytes(raw: Any) -> bytes:
    """A copy, since a view would not keep R from freeing the vector."""
    return np.asarray(raw).tobytes()


def _handle(message: Any, answer: Any) -> Any:
    return _raw(handle(_bytes(message), lambda call: _bytes(answer(_raw(call)))))


@cache
def _session() -> tuple[Any, Any]:
    """The package's R code, and R's way into Python, which aborts the process if it is ever collected."""
    robjects = _robjects()
    entry = robjects.rinterface.rternalize(_handle)
    # Released any later, it makes rpy2 print an error as Python exits.
    atexit.register(_session.cache_clear)
    load = robjects.r((SCRIPTS / "embed.R").read_text(encoding="utf-8"))
    return load(str(package_folder()), densitystack.__version__, entry), entry
