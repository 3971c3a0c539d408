import os
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent
REFERENCE = ROOT / "tests" / "reference"


def require(present, reason):
    """Skip a test whose program or data is absent, unless this run promised to have everything."""
    if not present:
        (pytest.fail if os.environ.get("DENSITYSTACK_REQUIRE_ALL") else pytest.skip)(reason)
