"""`densitystack week` on a hub's clone, against another checkout of this package, such as a release.

    python inst/benchmarks/hub_week.py HUB CHECKOUT

The manual's figure is for CDCgov/rsv-forecast-hub. Each is run as a process of its own, in turn, and timed in
CPU seconds. The best of the runs counts, so that compiling in the first does not.
"""

import os
import resource
import subprocess
import sys
import tempfile
from pathlib import Path

from measure import report

RUNS = 3


def seconds(hub: Path, checkout: Path) -> float:
    before = resource.getrusage(resource.RUSAGE_CHILDREN)
    with tempfile.TemporaryDirectory() as out:
        settings = Path(out, "auto.toml")
        settings.write_text('method = "auto"\n')
        command = [sys.executable, "-m", "densitystack", "week", str(hub), "--out", str(Path(out, "week"))]
        command += ["--settings", str(settings)]
        environment = os.environ | {"PYTHONPATH": str(checkout)}
        subprocess.run(command, cwd=checkout, env=environment, check=True, capture_output=True)
    after = resource.getrusage(resource.RUSAGE_CHILDREN)
    return after.ru_utime + after.ru_stime - before.ru_utime - before.ru_stime


if __name__ == "__main__":
    if len(sys.argv) != 3:
        sys.exit(__doc__)
    hub, other = (Path(argument).resolve() for argument in sys.argv[1:])
    here = Path(__file__).resolve().parents[2]
    runs = [(seconds(hub, here), seconds(hub, other)) for _ in range(RUNS)]
    ours, theirs = map(min, zip(*runs, strict=True))
    report("The week, CPU seconds", ours)
    report("The week in the other checkout, CPU seconds", theirs)
    report("This week over the other", ours / theirs, at_most=0.7)
