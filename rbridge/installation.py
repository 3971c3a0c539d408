"""Where R and the R package are, and how the package is installed."""

import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from densitystack.core.errors import InputError
from densitystack.core.files import PathLike

SCRIPTS = Path(__file__).parent / "scripts"


class RError(InputError):
    """R, or an R package, is absent or has failed. The message says which, and what to do."""


def package_folder() -> Path:
    """The R package's source: inside rbridge in a wheel, and under inst/ in a checkout."""
    shipped = Path(__file__).parent / "densitystack"
    return shipped if shipped.is_dir() else Path(__file__).parent.parent / "inst" / "densitystack"


def find_rscript() -> str | None:
    home = os.environ.get("R_HOME")
    return (home and shutil.which("Rscript", path=Path(home) / "bin")) or shutil.which("Rscript")


def run_rscript(script: str, *arguments: PathLike) -> str:
    """Run one of rbridge's own scripts, and return what it printed. It reads its input as data."""
    rscript = find_rscript()
    if rscript is None:
        raise RError("R was not found. Install it, and put Rscript on the PATH or set R_HOME.")
    finished = subprocess.run(
        [rscript, SCRIPTS / script, *arguments],
        stdin=subprocess.DEVNULL,
        capture_output=True,
        encoding="utf-8",
        errors="replace",
    )
    if finished.returncode:
        raise RError(finished.stderr.strip()[-2000:] or f"R stopped with status {finished.returncode}.")
    return finished.stdout


def install_r_package(library: PathLike | None = None) -> Path:
    """Install the R package, tied to this Python, and return the R library that holds it."""
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "densitystack"
        shutil.copytree(package_folder(), source, copy_function=shutil.copyfile)
        # The copy of a read-only installation's folder is read-only too.
        source.chmod(0o700)
        (source / "inst").mkdir(exist_ok=True)
        (source / "inst" / "python-path").write_text(f"{sys.executable}\n", encoding="utf-8")
        chosen = [] if library is None else [Path(library).expanduser().absolute()]
        return Path(run_rscript("install.R", source, *chosen).splitlines()[-1])
