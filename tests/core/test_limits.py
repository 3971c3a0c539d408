import os
import subprocess
import sys
from pathlib import Path

import pytest

from tests.support import require


@pytest.mark.slow
def test_oversized_input_is_refused_within_caps_on_memory_and_time(tmp_path):
    require(sys.platform == "linux", "the cap on memory needs Linux")
    script = Path(__file__).with_name("oversized.py")
    one_thread = os.environ | {"OPENBLAS_NUM_THREADS": "1", "OMP_NUM_THREADS": "1"}
    done = subprocess.run(
        [sys.executable, script, tmp_path], capture_output=True, text=True, timeout=120, env=one_thread
    )
    assert done.returncode == 0, done.stderr
    assert len(done.stdout.splitlines()) == 12
