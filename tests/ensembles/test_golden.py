import numpy as np
import pytest
from numpy.testing import assert_allclose

from tests.ensembles.golden import FOLDER, METHODS, results

CASES = [(step, method, kind) for step, own in METHODS.items() for method in own for kind in own[method]]


@pytest.mark.slow
@pytest.mark.parametrize(("step", "method", "kind"), CASES)
def test_a_step_gives_its_stored_result(step, method, kind):
    with np.load(FOLDER / f"{step}.npz") as stored:
        for name, values in results(method, kind).items():
            assert_allclose(values, stored[name], rtol=1e-8, atol=1e-14, err_msg=name)
