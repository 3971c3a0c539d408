"""One depth-weighted combination, from arrays."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from densitystack.core.arguments import settings_among
from densitystack.core.arrays import Floats
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError
from densitystack.core.limits import check_limit
from densitystack.core.tables import as_pandas
from densitystack.depth.inputs import as_number_vector, as_numbers, joint_arrays, training_arrays
from densitystack.depth.intervals import check_level, conformal_radius, normal_multiplier
from densitystack.depth.rule import PARAMETERS, SETTINGS_OF_METHOD, Rule, weighted_mean

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class DepthCombination:
    """The result of `depth_combine`.

    `weights`, `depth`, `current` and `names` have an entry for each forecaster. A weight is zero for one
    that was trimmed or dropped, and a depth is NaN for one that was not judged. With several variables,
    `forecast` and `standard_error` have an entry for each, and `current` a column.
    """

    forecast: Any
    standard_error: Any
    weights: Floats
    depth: Floats
    current: Floats
    names: tuple[str, ...]

    def __repr__(self) -> str:
        counted = np.count_nonzero(self.weights)
        forecast = ", ".join(f"{each:.6g}" for each in np.ravel(self.forecast))
        return f"<DepthCombination: {forecast}, from {counted} of {len(self.weights)} forecasters>"

    def interval(self, level: float = 0.95) -> tuple[float, float]:
        """Equation 20: forecast +- z sqrt(sum of weight^2 (own forecast - forecast)^2).

        This is a confidence interval for the combination, **not for the outcome**: it shrinks as
        forecasters are added, however wrong they all are. For the outcome, use `prediction_interval`.
        """
        radius = normal_multiplier(check_level("level", level)) * self.standard_error
        return self.forecast - radius, self.forecast + radius

    def prediction_interval(self, past_errors: ArrayLike, level: float = 0.9) -> tuple[float, float]:
        """An interval for the outcome, by adaptive conformal calibration (Gibbs and Candes, 2021).

        `past_errors` are those of earlier combined forecasts, oldest first, each made before its outcome
        was known. `depth_combine_panel` keeps that record for you.
        """
        self._check_one_variable("A prediction interval")
        errors = as_number_vector("past_errors", past_errors)
        if not len(errors) or np.isnan(errors).any():
            raise InputError("past_errors must hold at least one earlier error, and no missing values.")
        radius = conformal_radius(errors, check_level("level", level))
        return self.forecast - radius, self.forecast + radius

    def summary(self) -> pd.DataFrame:
        """Each forecaster's current forecast, depth and weight."""
        several = {f"forecast_{number}": each for number, each in enumerate(self.current.T, start=1)}
        forecasts = several if self.current.ndim == 2 else {"forecast": self.current}
        return pd.DataFrame(
            {"forecaster": self.names, **forecasts, "depth": self.depth, "weight": self.weights}
        )

    def plot(self) -> "Figure":
        """Each forecaster's weight against its forecast, with the combination."""
        from densitystack.report.plots.depth import plot_combination

        self._check_one_variable("The plot")
        return plot_combination(self)

    def _check_one_variable(self, what: str) -> None:
        if self.current.ndim == 2:
            raise InputError(f"{what} is of one variable. For several, use depth_combine_panel with joint.")


@documented(PARAMETERS)
def depth_combine(
    history: ArrayLike | None,
    observed: ArrayLike | None,
    current: ArrayLike,
    *,
    method: str = "depth",
    discount: str | ArrayLike | Callable[[Any], Any] = "geometric",
    discount_parameter: float | None = None,
    scale: str = "mad",
    trim: float = 0.0,
    threshold: float | None = None,
    smoothing: float | None = None,
    power: float = 1.0,
    weight_function: Callable[[Any], Any] | None = None,
    short_history: str = "drop",
    projection: bool = False,
    variance: str = "simple",
) -> DepthCombination:
    """Average point forecasts, weighting each by the depth of its recent errors.

    A forecaster with training errors e has depth D = 1 / (1 + |m'e| / s), where m is the discount and s
    the scale of m'e over forecasters. Its weight is proportional to 1{D >= tau} W(D). With no usable
    history, all forecasters count equally.

    Parameters
    ----------
    history : array
        Past forecasts: k periods, oldest first, by n forecasters. NaN marks a missing one. With a third
        dimension of d variables, a forecaster gets one depth and one weight for them all.
    observed : array
        The k outcomes, or k by d.
    current : array
        The n forecasts to combine, or n by d. Labels on pandas objects must agree with those of `history`.
    {method}
    {discount}
    {discount_parameter}
    {scale}
    {trim}
    {threshold}
    {smoothing}
    {power}
    {weight_function}
    {short_history}
    {projection}
    {variance}

    Returns
    -------
    DepthCombination

    See Also
    --------
    depth_combine_panel : For a table of many rounds and series.

    Notes
    -----
    The defaults are the paper's smallest window, its geometric discount FD1 ("polynomial" is FD2) and the
    MAD. Prefer `short_history="shorten"` if some rounds have few submissions, since after one "drop" keeps
    only those few.

    A period that nobody forecast is ignored. A perfect forecaster has depth 1, and under "imse" the perfect
    ones share all the weight. With a zero scale, the depth is 1 where m'e = 0 and 0 elsewhere. If nobody
    reaches `threshold` the deepest stay, and if W is zero for all the survivors count equally. NaN in
    `current` gets weight 0, and no part in the scale.

    With several variables, |m'e| / s becomes its root mean square over the variables whose scale is not zero.
    `projection` takes its greatest value over directions instead, and needs more than twice as many
    forecasters as variables. The directions tried are S^-1 u for each forecaster's discounted errors u, where
    S is the mean of u u'.

    It departs from the paper, or adds to it, in these ways:

    - The smooth trimming of footnote 4 is corrected to (exp(-c (1 - D/tau)^2) - exp(-c)) / (1 - exp(-c)).
    - Theorem 1 fixes tau. With `trim` the cutoff is a quantile of the depths, and the full variance uses that
      quantile's influence.
    - S in the Mahalanobis depth is the mean of e e', taken about zero like the other scales. It may be
      singular.

    With the RMSE, an exploding error inflates the scale too, so its depth stays above 1 / (1 + sqrt(n)). As
    in the paper, opposite errors cancel in m'e. Use one period, or "imse", if they should not.

    References
    ----------
    Lee and Sul (2021), "Depth-weighted forecast combination: application to COVID-19 cases".

    Examples
    --------
    >>> result = depth_combine([[11, 12, 16]], [10], [20, 27, 90], trim=0.34)
    >>> result.depth.round(3), result.weights.round(3), round(result.forecast, 3)
    (array([0.667, 0.5  , 0.25 ]), array([0.571, 0.429, 0.   ]), 23.0)
    """
    history, observed, current = map(as_pandas, (history, observed, current))
    is_joint = history is not None and as_numbers("history", history).ndim == 3
    joint = "variables" if is_joint and "joint" in SETTINGS_OF_METHOD.get(method, ()) else None
    rule = Rule(**settings_among(locals(), Rule))
    is_full = rule.check_variance(variance)
    if is_joint and not joint and method != "equal":
        raise InputError(f"method={method!r} takes one variable at a time. Use 'depth' or 'deepest'.")
    errors, forecasts = (joint_arrays if is_joint else training_arrays)(history, observed, current)
    check_limit("cells in one array", errors.size)
    if errors.shape[1]:
        rule.check_window(errors.shape[1])
    weights, depth = rule.weigh(errors, forecasts, np.zeros(len(errors), int))
    forecast, standard_error = weighted_mean(weights, forecasts)
    if is_full:
        standard_error = rule.full_standard_error(errors, forecasts)
    names = _forecaster_names(history, current, forecasts.shape[1])
    if is_joint:
        return DepthCombination(forecast, standard_error, weights[0], depth[0], forecasts.T, names)
    return DepthCombination(
        float(forecast[0]), float(standard_error[0]), weights[0], depth[0], forecasts[0], names
    )


def _forecaster_names(history: Any, current: Any, count: int) -> tuple[str, ...]:
    if isinstance(history, pd.DataFrame):
        return tuple(map(str, history.columns))
    return tuple(map(str, current.index if isinstance(current, pd.Series) else range(count)))
