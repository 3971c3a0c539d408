"""The spline that hubEnsembles pools."""

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.forecasts.distribution_interior import interior_cdf
from densitystack.forecasts.distributions import QuantileDistribution

_CHORDS = 21


class ChordedSpline(QuantileDistribution):
    """A spline with 21 chords in place of each cubic, as in distfromq, so that pools agree with the hubverse's."""

    def __init__(self, levels: Floats, values: Floats, *, tails: str) -> None:
        super().__init__(levels, values, interior="spline", tails=tails)
        x, straight = _subdivided(self._values), _subdivided(self._levels)
        heights = interior_cdf(self._levels, self._values, self._slopes, x, True)
        # At a quantile and along a tie, the height is a level, and not the top of the jump.
        np.copyto(
            heights[:, :-1], straight[:, :-1], where=x[:, :-1] == np.repeat(self._values[:, :-1], _CHORDS, 1)
        )
        np.copyto(heights, straight, where=np.isnan(heights))
        self._levels, self._values, self._slopes = np.maximum.accumulate(heights, axis=1), x, np.empty((0, 0))


def _subdivided(knots: Floats) -> Floats:
    inner = knots[:, :-1, None] + np.diff(knots)[..., None] * (np.arange(_CHORDS) / _CHORDS)
    return np.concatenate([inner.reshape(len(knots), -1), knots[:, -1:]], axis=1)
