"""`import densitystack` plus `densitystack --help`, against importing pandas twice."""

import subprocess
import sys
import time

from measure import best_time, report


def seconds(*arguments: str) -> float:
    command = [sys.executable, *arguments]
    return best_time(lambda: subprocess.run(command, check=True, capture_output=True), 7, time.perf_counter)


if __name__ == "__main__":
    ours = seconds("-c", "import densitystack") + seconds("-m", "densitystack", "--help")
    report(
        "Import and help, over two imports of pandas", ours / (2 * seconds("-c", "import pandas")), at_most=1
    )
