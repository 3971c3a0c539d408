"""The weighters `depth` and `imse`, which judge each model by the recent errors of its point forecasts."""

from dataclasses import dataclass

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.depth.rule import Rule
from densitystack.ensembles.engine.protocol import Round
from densitystack.ensembles.steps.depth_windows import RollingWindows, joint_columns, training_errors


@dataclass(eq=False, kw_only=True)
class DepthWeights(Rule):
    """w_m proportional to 1{D_m >= tau} W(D_m), with the settings of `depth_combine` (Lee and Sul, 2021).

    The depth D_m comes from the model's errors at the same target, series and horizon, in the latest
    `window` rounds whose outcomes are known.
    """

    window: int | None = None
    skips_rounds = True
    looks_back = False

    def __post_init__(self) -> None:
        super().__post_init__()
        self.window = self.check_window(self.window)
        self._windows = RollingWindows(self.window)

    def learn_round(self, now: Round) -> None:
        self._windows.update(now)

    def needed_tasks(self, now: Round, closed: Integers) -> Integers:
        """Any open task may yet lose its outcome, so the windows must be full without them."""
        return self._windows.latest_of(closed[~np.isnan(now.observed_at(closed))])

    def weights(self, now: Round) -> Floats:
        windows = self._windows.current(now)
        tasks = windows.tasks
        block = now.forecasts_of(np.union1d(windows.earlier[windows.earlier >= 0], tasks))
        errors, current = training_errors(block, windows, len(now.models))
        group = now.groups(joint_columns(now.tasks, now.series, self.joint))[tasks] if self.joint else None
        return self.weigh(errors, current, group)[0][~np.isnan(current)]


class InverseMseWeights(DepthWeights):
    """w_m proportional to 1 / the model's mean squared error in the same window: their equation 13."""

    def __init__(
        self, *, window: int | None = None, trim: float = 0.0, power: float = 1.0, short_history: str = "drop"
    ) -> None:
        super().__init__(method="imse", window=window, trim=trim, power=power, short_history=short_history)
