"""`densitystack install-r`."""

from pathlib import Path
from typing import Annotated

import typer

from densitystack.cli.console import print_text


def run(
    library: Annotated[
        Path | None, typer.Option(help="The R library to install in. By default, the one that R would use.")
    ] = None,
) -> None:
    """Install the R package, tied to this Python."""
    from rbridge.installation import install_r_package

    installed_in = install_r_package(library)
    print_text(f"Installed the R package in {installed_in}.")
    where = "" if library is None else " with that folder in R_LIBS or .libPaths()"
    print_text(f"Load it{where} by library(densitystack).")
