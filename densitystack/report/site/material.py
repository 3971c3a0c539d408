"""What a site is made from."""

import os
import re
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import cast

import pandas as pd

from densitystack.ensembles.backtest_result import BacktestResult
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.observations import Observations
from densitystack.hub.config import Target
from densitystack.hub.layouts import Hub, forecasts_hub
from densitystack.scoring.comparison.leaderboard import Leaderboard


@dataclass(frozen=True, eq=False)
class Material:
    """A backtest's `result` and its `leaderboards`, and the `submitted` forecasts that are shown beside them.

    `leaders` has the method that each target leads with, where that is not simply the best. `left_out` has
    `model_id`, `reason`, and perhaps `target` and `file`. `importance` is `model_importance` by round, with
    its `method`. `briefing` says what was inferred, and `notes` are the warnings.
    """

    title: str
    result: BacktestResult
    leaderboards: Sequence[Leaderboard]
    submitted: Forecasts
    left_out: pd.DataFrame
    place_names: Mapping[str, str] = field(default_factory=dict)
    leaders: Mapping[str, str] = field(default_factory=dict)
    importance: pd.DataFrame | None = None
    lag: Lag = None
    briefing: Sequence[str] = ()
    notes: Sequence[str] = ()

    @property
    def observations(self) -> Observations:
        """They may be empty."""
        return cast(Observations, self.result.observations)

    @cached_property
    def hub(self) -> Hub | None:
        return forecasts_hub(self.submitted)

    @cached_property
    def targets(self) -> dict[str, Target]:
        """What the hub's configuration says of each target."""
        tasks = self.hub.config.model_tasks() if self.hub and self.hub.config else ()
        return {target.label if target.keys else "": target for task in tasks for target in task.targets}

    def public(self, text: str) -> str:
        """The text without the folders of the files that were read, which are the operator's own business."""
        return self._folders.sub("", text)

    @cached_property
    def _folders(self) -> re.Pattern[str]:
        folders = {self.hub.root} if self.hub else set()
        folders |= {
            path.parent
            for path in (*self.submitted.sources, *self.observations.sources)
            if not (self.hub and path.is_relative_to(self.hub.root))
        }
        spelled = {f"{own}{os.sep}" for each in folders for own in (each, each.absolute(), each.resolve())}
        choices = "|".join(map(re.escape, sorted(spelled, key=len, reverse=True)))
        return re.compile(rf"(?<![\w.\\/-])(?:{choices})")
