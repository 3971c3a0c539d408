"""The weighter that needs no history."""

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.ensembles.engine.protocol import Round


class EqualWeights:
    """w_m = 1 / M, over the M models that forecast a task."""

    skips_rounds = True
    looks_back = False

    def weights(self, now: Round) -> Floats:
        return np.ones(len(now.current))
