"""How much of the total falls in the few largest observations."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from densitystack.calibration.cases import as_outcomes
from densitystack.core.docstrings import documented
from densitystack.core.errors import InputError, warn
from densitystack.core.tables import as_pandas
from densitystack.forecasts import names
from densitystack.forecasts.coerce import as_observations
from densitystack.forecasts.observations import Observations

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(frozen=True, eq=False, repr=False)
class LorenzCurve:
    """`curve` has the `share_of_total` that the smallest `share_of_cases` hold, and each `observation`.

    `top_tenth` is the share of the total in the largest tenth of the observations.
    """

    curve: pd.DataFrame
    gini: float
    top_tenth: float

    def __repr__(self) -> str:
        return f"<LorenzCurve: Gini {self.gini:.3f}, the largest tenth holds {self.top_tenth:.0%}>"

    def plot(self) -> Figure:
        """A histogram of the observations, and their Lorenz curve."""
        from densitystack.report.plots.calibration import plot_lorenz

        return plot_lorenz(self)


@documented()
def lorenz_curve(
    observations: Any, *, columns: Mapping[str, str] | None = None, series: Sequence[str] | None = None
) -> LorenzCurve:
    """Show how much of the total falls in the few largest observations.

    L(k / n) is the sum of the k smallest observations over the sum of all, and Gini = 1 - 2 * its area.

    Parameters
    ----------
    observations : array, Observations or DataFrame
        Numbers that are not negative. A table's final values are pooled.
    {columns}
    {series}

    Returns
    -------
    LorenzCurve

    See Also
    --------
    tail_calibration : Checks the forecasts of those large outcomes.

    References
    ----------
    Lorenz (1905), "Methods of measuring the concentration of wealth".

    Examples
    --------
    >>> lorenz_curve([0, 0, 0, 8]).gini
    0.75
    """
    observations = as_pandas(observations)
    if isinstance(observations, Observations | pd.DataFrame):
        final = as_observations(observations, columns=columns, series=series).final()
        observations = final.frame[names.OBSERVATION]
    values = as_outcomes(observations)
    rising = np.sort(values[~np.isnan(values)])
    if not len(rising) or rising[0] < 0 or rising[-1] == 0:
        raise InputError("A Lorenz curve needs observations that are not negative, and not all zero.")
    if len(rising) < len(values):
        warn(f"{len(values) - len(rising):,} missing observations are left out.")
    total = np.append(0, np.cumsum(rising / rising[-1]))
    cases, share = np.arange(len(total)) / len(rising), total / total[-1]
    curve = pd.DataFrame(
        {"share_of_cases": cases, "share_of_total": share, names.OBSERVATION: np.append(0, rising)}
    )
    return LorenzCurve(
        curve, float(1 - 2 * np.trapezoid(share, cases)), float(1 - np.interp(0.9, cases, share))
    )
