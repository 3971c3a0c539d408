"""Run every benchmark, each in its own process so that its peak memory is its own."""

import subprocess
import sys
from pathlib import Path

# hub_week.py takes a clone and a checkout as its arguments, so it is run by hand.
NOT_BENCHMARKS = {"hub_week.py", "measure.py", "plain_averaging.py", "run_all.py"}

if __name__ == "__main__":
    failed = []
    for script in sorted(Path(__file__).parent.glob("*.py")):
        if script.name not in NOT_BENCHMARKS:
            print(f"\n== {script.name}", flush=True)
            if subprocess.run([sys.executable, script]).returncode:
                failed.append(script.name)
    sys.exit(f"These did not finish: {', '.join(failed)}" if failed else 0)
