"""Where R and the R package are, and how the package is installed."""

import os
import re
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

from densitystack.core.errors import InputError
from densitystack.core.files import PathLike

SCRIPTS = Path(__file__).parent / "scripts"

_VIGNETTE = """<!DOCTYPE html>
<html lang="en"><meta charset="utf-8"><title>{title}</title>
<style>
body {{ max-width: 56em; margin: 2em auto; padding: 0 1em; font: 16px/1.5 sans-serif }}
pre {{ padding: 0.8em; background: #f4f4f4; overflow-x: auto }}
th, td {{ padding: 0.2em 1em 0.2em 0; text-align: left; vertical-align: top }}
</style>
<h1>{title}</h1>
{body}</html>
"""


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


def vignettes() -> dict[str, str]:
    """The Markdown of each of the R package's vignettes."""
    files = sorted((package_folder() / "vignettes").glob("*.Rmd"))
    return {file.stem: file.read_text(encoding="utf-8") for file in files}


def code_of(vignette: str) -> str:
    return "\n".join(re.findall(r"(?ms)^```r\n(.*?)^```", vignette))


def _write_vignettes(source: Path) -> None:
    """What `R CMD build` would make of them, without needing knitr or pandoc."""
    from markdown_it import MarkdownIt

    folder = source / "inst" / "doc"
    folder.mkdir()
    for name, vignette in vignettes().items():
        _, header, body = vignette.split("---\n", 2)
        title = re.findall(r"VignetteIndexEntry\{(.*)\}", header)[0]
        page = _VIGNETTE.format(title=title, body=MarkdownIt().enable("table").render(body))
        for suffix, content in (("Rmd", vignette), ("R", code_of(vignette)), ("html", page)):
            (folder / f"{name}.{suffix}").write_text(content, encoding="utf-8")


def install_r_package(library: PathLike | None = None) -> Path:
    """Install the R package, tied to this Python, and return the R library that holds it."""
    with tempfile.TemporaryDirectory() as scratch:
        source = Path(scratch) / "densitystack"
        # This Python has the source already, so the R package needs none of its own.
        without_source = shutil.ignore_patterns("python")
        shutil.copytree(package_folder(), source, ignore=without_source, copy_function=shutil.copyfile)
        # The copy of a read-only installation's folder is read-only too.
        source.chmod(0o700)
        (source / "inst").mkdir(exist_ok=True)
        (source / "inst" / "python-path").write_text(f"{sys.executable}\n", encoding="utf-8")
        _write_vignettes(source)
        chosen = [] if library is None else [Path(library).expanduser().absolute()]
        return Path(run_rscript("install.R", source, *chosen).splitlines()[-1])
