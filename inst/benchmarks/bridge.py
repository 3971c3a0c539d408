"""A million-row forecast table from R to pandas and back, against saveRDS plus readRDS, on both routes."""

import os
import subprocess
import tempfile
from pathlib import Path

from measure import report

import rbridge
from rbridge.installation import find_rscript

SCRIPT = Path(__file__).with_suffix(".R")


def through_reticulate(scratch: Path) -> None:
    library = rbridge.install_r_package(scratch / "library")
    libraries = os.pathsep.join([str(library), os.environ.get("R_LIBS", "")])
    subprocess.run([str(find_rscript()), SCRIPT], check=True, env={**os.environ, "R_LIBS": libraries})


def main() -> None:
    routes = {"reticulate": through_reticulate, "rpy2": lambda _: rbridge.run_script(SCRIPT)}
    with tempfile.TemporaryDirectory() as scratch:
        times = Path(scratch) / "times"
        os.environ["BRIDGE_TIMES"] = str(times)
        for route, run in routes.items():
            run(Path(scratch))
            bridge, rds = map(float, times.read_text().split())
            report(f"{route}: CPU seconds there and back", bridge)
            report(f"{route}: CPU seconds of saveRDS plus readRDS", rds)
            report(f"{route}: ratio", bridge / rds, at_most=2)


if __name__ == "__main__":
    main()
