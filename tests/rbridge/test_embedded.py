import json

import numpy as np
import pandas as pd
import pytest

import densitystack
import rbridge
from rbridge import exports
from tests.support import REFERENCE

pytestmark = pytest.mark.slow

CASES = sorted((REFERENCE / "densitystackr" / "cases").iterdir())


@pytest.fixture(scope="module")
def r(rpy2):
    return rbridge.expose()


def test_every_public_function_is_in_r(r):
    public = {name: getattr(densitystack, name) for name in densitystack.__all__}
    functions = {name for name, member in public.items() if not isinstance(member, type)}
    assert functions | set(exports.function_names()) <= set(r("ls('package:densitystack')"))


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.name)
def test_densitystackrs_recorded_calls_give_its_weights(r, case):
    recorded = json.loads((case / "case.json").read_text())
    data, new, expected = (pd.read_csv(case / f"{name}.csv") for name in ("data", "newdata", "weights"))
    arguments = {
        name: pd.DataFrame(value) if isinstance(value, dict) and name != "smoothers" else value
        for name, value in recorded["arguments"].items()
    }
    if recorded["folds"]:
        arguments["cv_folds"] = recorded["folds"]
    call = r("function(name, formula, arguments) do.call(name, c(as.formula(formula), arguments))")
    fit = call(recorded["function"], recorded["formula"], rbridge.to_r({"data": data, **arguments}))
    weights = rbridge.from_r(r["predict"](fit, rbridge.to_r(new)))
    np.testing.assert_allclose(weights, expected, rtol=0, atol=1e-6)


def test_results_pass_between_the_languages(r):
    data = pd.DataFrame({"a": [0.0, -1, -3], "b": [-1.0, 0, -1], "x": [1, 2, 3]})
    fit = densitystack.fit_stack("a + b ~ x", data, ridge=1)
    in_r = rbridge.to_r(fit)
    pd.testing.assert_frame_equal(rbridge.from_r(r["predict"](in_r, rbridge.to_r(data))), fit.weights(data))
    assert rbridge.from_r(in_r).to_json() == fit.to_json()


def test_errors_warnings_and_r_functions_work_through_rpy2(r):
    with pytest.raises(densitystack.InputError) as in_python:
        densitystack.depth_combine([[1, 2]], [1], [1, 2], scale="é")
    caught = r("""tryCatch(depth_combine(rbind(1:2), 1, 1:2, scale = "\\u00e9"), error = conditionMessage)""")
    assert caught[0] == str(in_python.value)
    assert "spar" in r("tryCatch(density_stack(early + late ~ week, simulated_scores(1), tol = 1), "
                       "densitystack_input_warning = conditionMessage)")[0]  # fmt: skip
    weights = r("depth_combine(rbind(1:2), 1, 1:2, weight_function = function(depth) 1 + 0 * depth)$weights")
    assert list(weights) == [0.5, 0.5]


def test_another_version_of_the_r_package_is_refused(r):
    said = r("""local({
        before <- options(densitystack.version = "0.0.1")
        on.exit(options(before))
        tryCatch(distribution("norm"), error = conditionMessage)
    })""")
    assert "install-r" in said[0]


def test_a_failing_script_raises(r, tmp_path):
    (tmp_path / "script.R").write_text("stop('on purpose')")
    with pytest.raises(rbridge.RError, match="on purpose"):
        rbridge.run_script(tmp_path / "script.R")
