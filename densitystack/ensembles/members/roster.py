"""The forecasters that a step adds to its pool, with the history that they share."""

from collections.abc import Sequence

import numpy as np

from densitystack.core.arrays import Floats
from densitystack.core.errors import InputError
from densitystack.ensembles.engine.protocol import BUILTIN_PREFIX, Round
from densitystack.ensembles.members.forecaster import (
    PRETRAINED,
    Forecaster,
    make_forecaster,
    update,
    values_like,
)
from densitystack.ensembles.members.history import History, Recorder
from densitystack.ensembles.members.pretrained import Pretrained


class Roster:
    """`models` are forecasters' names, and `pretrained` is a pretrained model's name or folder."""

    def __init__(self, models: Sequence[str], pretrained: str | None = None) -> None:
        made = [make_forecaster(model) for model in models]
        if pretrained is not None:
            made.append((PRETRAINED, Pretrained(pretrained)))
        self.recorder = Recorder()
        self.forecasters: dict[str, Forecaster] = {}
        for name, forecaster in made:
            if BUILTIN_PREFIX + name in self.forecasters:
                raise InputError(f"The member {name!r} is asked for twice.")
            self.forecasters[BUILTIN_PREFIX + name] = forecaster

    def forecast(self, now: Round) -> tuple[History, dict[str, Floats]]:
        """The history, and what `builtin_members` returns. To be called once in every round.

        No member enters a task whose time has been observed.
        """
        history, made = self.recorder.update(now), {}
        for name, forecaster in self.forecasters.items():
            update(forecaster, history)
            made[name] = np.where(
                history.ahead[:, None] > 0, values_like(forecaster, history, now.current), np.nan
            )
            now.record(**getattr(forecaster, "details", {}))
        return history, made

    def level(self, history: History) -> Floats:
        """For each task of this round, its series' last value less its recent mean, by the autoregression."""
        autoregression = self.forecasters[BUILTIN_PREFIX + "ar"]
        return np.append(autoregression.prediction.level, np.nan)[history.series]  # type: ignore[attr-defined]
