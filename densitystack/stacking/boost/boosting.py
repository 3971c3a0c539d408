"""Gradient boosting of the logits, on xgboost."""

import sys
from collections.abc import Mapping
from typing import Any

import numpy as np

from densitystack.core.arguments import check_integer, check_number
from densitystack.core.arrays import Booleans, Floats
from densitystack.core.errors import InputError, check_choice
from densitystack.stacking.boost.forest import Forest, read_booster
from densitystack.stacking.objective import derivatives, mixture_log_score

_SHARES = ("subsample", "colsample_bytree", "colsample_bylevel")
_MOST = {"max_depth": 64, "nrounds": 100_000}


def check_parameter(name: str, value: Any) -> Any:
    if name == "booster":
        return check_choice(name, value, ("gbtree", "gblinear", "dart"))
    if name in _MOST:
        return check_integer(name, value, at_least=1, at_most=_MOST[name])
    if name in _SHARES:
        return check_number(name, value, above=0, at_most=1)
    return check_number(name, value, at_least=0, at_most=1e30)


def _import_xgboost() -> Any:
    """The packages xgboost and xgboost-cpu overwrite each other's files, so neither is a dependency."""
    try:
        import xgboost
    # A library that xgboost cannot load is reported as its own kind of ValueError.
    except (ImportError, OSError, ValueError) as error:
        remedy = "Install xgboost again."
        if isinstance(error, ModuleNotFoundError) and error.name == "xgboost":
            package = "xgboost" if sys.platform == "darwin" else "xgboost-cpu"
            remedy = (
                f'Run `pip install {package}`, or in R `reticulate::py_install("{package}", pip = TRUE)`.'
            )
        elif sys.platform == "darwin" and not isinstance(error, ModuleNotFoundError):
            remedy = "On macOS it needs the OpenMP library, libomp: run `brew install libomp`."
        reason = (str(error).strip().splitlines() or [type(error).__name__])[0]
        raise InputError(
            f"Boosting needs xgboost, which did not load ({reason}). {remedy} Splines work without it."
        ) from error
    if int(xgboost.__version__.split(".")[0]) < 3:
        raise InputError(f"Boosting needs xgboost 3.0 or later, and {xgboost.__version__} is installed.")
    return xgboost


class Booster:
    """Trees grown on the `training` rows, one round at a time, and scored on the others.

    The gradient and Hessian are those of `objective.derivatives`. The Hessian can be negative; it goes to
    xgboost as it is, unless there is a `curvature_floor`.
    """

    def __init__(
        self,
        matrix: Floats,
        scores: Floats,
        case_weights: Floats,
        training: Booleans,
        offset: Floats,
        parameters: Mapping[str, Any],
        curvature_floor: float = -np.inf,
    ) -> None:
        xgboost = _import_xgboost()
        self._offset, self._floor, self.rounds = offset, curvature_floor, 0
        self._scores, self._counts, self._matrices = {}, {}, {}
        for name, rows in (("training", training), ("held out", ~training)):
            self._scores[name], self._counts[name] = scores[rows], case_weights[rows]
            if rows.any():
                start = np.tile(offset, (rows.sum(), 1))
                threads = parameters["nthread"]
                self._matrices[name] = xgboost.DMatrix(matrix[rows], base_margin=start, nthread=threads)
        settings = {name: value for name, value in parameters.items() if name != "nrounds"}
        fixed = {"num_class": len(offset), "objective": "multi:softprob", "verbosity": 0, "base_score": 0.5}
        # xgboost keeps one random stream a thread, which boosters that take turns would otherwise share.
        fixed["seed_per_iteration"] = True
        self._booster = xgboost.Booster({**settings, **fixed}, list(self._matrices.values()))

    def grow(self) -> None:
        gradient, curvature = derivatives(self._margins("training"), self._scores["training"])
        counts = self._counts["training"][:, None]
        hessian = np.maximum(curvature, self._floor) * counts
        self._booster.boost(self._matrices["training"], self.rounds, grad=-gradient * counts, hess=hessian)
        self.rounds += 1

    def held_out_score(self) -> float:
        return float(
            self._counts["held out"] @ mixture_log_score(self._margins("held out"), self._scores["held out"])
        )

    def forest(self, rounds: int | None = None) -> Forest:
        """The trees so far, or those of the first `rounds`."""
        if rounds == 0:
            return Forest.empty(self._offset)
        return read_booster(self._booster if rounds is None else self._booster[:rounds], self._offset)

    def _margins(self, name: str) -> Floats:
        margins = self._booster.predict(self._matrices[name], output_margin=True, validate_features=False)
        if not np.isfinite(margins).all():
            raise InputError("Boosting diverged: its steps are not finite. Raise lambda, or lower eta.")
        return margins.reshape(-1, len(self._offset)).astype(float)
