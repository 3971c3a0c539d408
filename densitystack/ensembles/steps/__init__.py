"""The built-in steps, and the names that a user's own step needs."""

from densitystack.ensembles.engine.protocol import Combiner, Recalibrator, Round, Weighter
from densitystack.forecasts.block import Block

__all__ = ["Block", "Combiner", "Recalibrator", "Round", "Weighter"]
