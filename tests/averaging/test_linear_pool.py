import subprocess
import sys

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from densitystack.averaging import linear_pool
from densitystack.averaging.members import Members
from densitystack.forecasts.block import Block
from tests.averaging.tables import HUB_LEVELS
from tests.support import ROOT


@pytest.mark.parametrize("unit", [1e-9, 0.3, 3])
def test_numpy_and_the_compiled_loop_agree_to_the_last_bit(unit, monkeypatch):
    rng = np.random.default_rng(1)
    task = np.sort(rng.integers(0, 200, 1500))
    values = np.sort(rng.lognormal(rng.normal(1, 1, (1500, 1)), 0.5, (1500, len(HUB_LEVELS))))
    block = Block("quantile", HUB_LEVELS, task, np.arange(1500), np.round(values / unit) * unit)
    curves = Members.weighted(block, np.where(task % 2, 1, rng.random(1500) ** 9)).polylines()
    levels, found = np.arange(41) / 40, []
    monkeypatch.setattr(linear_pool, "_values_left_for_numpy", 10**9)
    for compiled in (False, True):
        monkeypatch.setattr(linear_pool, "_is_compiled", lambda compiled=compiled: compiled)
        found.append(curves.vertical(levels))
    assert_array_equal(*found)
    assert_allclose(found[0], curves.along_parallels(np.zeros((len(curves), 2)), levels)[:, 0], atol=1e-9)


@pytest.mark.slow
def test_a_small_pool_and_median_compile_nothing(tmp_path, monkeypatch):
    monkeypatch.setenv("NUMBA_CACHE_DIR", str(tmp_path))
    script = (
        "from tests.averaging.tables import *\n"
        "for method in 'vertical', 'median', 'mean':\n"
        "    averaged(normals((0, 1), (3, 2), (1, 1)), method, trim=0.34)"
    )
    subprocess.run([sys.executable, "-c", script], cwd=ROOT, check=True)
    assert not list(tmp_path.rglob("*.nbi"))
