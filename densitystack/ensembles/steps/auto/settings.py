"""The settings of `auto` that may name models or series, and the constants that no user sets."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np

from densitystack.core.arguments import check_number
from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, listing, warn
from densitystack.core.labels import label
from densitystack.ensembles.engine.protocol import Round


@dataclass(frozen=True)
class Constants:
    """inst/replication/choose_auto.py varies them. A pair is a first value and the penalty on leaving it."""

    # The half-life and the power of the two skill weightings, and the tasks that their prior is worth.
    recent: tuple[float, float] = (2, 5)
    lasting: tuple[float, float] = (30, 10)
    skill_prior: float = 80
    # The first shares of the recent, the lasting and the median average.
    shares: tuple[float, ...] = (0.35, 0.4, 0.25)
    share_penalty: tuple[float, ...] = (0.05, 0.05, 0.05)
    level_shift: tuple[float, float] = (-0.3, 0.3)
    gap_shift: tuple[float, float] = (-0.1, 0.3)
    pull: tuple[float, float] = (0.1, 2)
    pretrained_pull: tuple[float, float] = (0.2, 2)
    # A built-in member's loss ratio before it has a record.
    newcomer: float = 1.0
    pretrained_newcomer: float = 0.9
    half_life: float = 52
    tail_gain: float = 0.01


class WeightCaps:
    """`max_weight`: one cap for all, or caps by name."""

    def __init__(self, given: float | Mapping[str, float]) -> None:
        self.by_name, self.of_others = {}, 1.0
        if isinstance(given, Mapping):
            self.by_name = {
                str(name): check_number(f"max_weight of {name!r}", cap, at_least=0, at_most=1)
                for name, cap in given.items()
            }
        else:
            self.of_others = check_number("max_weight", given, above=0, at_most=1)

    def of_models(self, now: Round) -> Floats:
        return np.array([self.by_name.get(model, self.of_others) for model in now.models])

    def check_names(self, now: Round) -> None:
        if unknown := [name for name in self.by_name if name not in now.models]:
            warn(f"max_weight names {listing(unknown)}, but the pool has only {listing(now.models)}.")


class SeriesWeights:
    """`weights`: how much each series counts in what is learned."""

    def __init__(self, given: str | Mapping[str, float] | None) -> None:
        self.by_size, self.by_name = isinstance(given, str) and given == "size", {}
        if isinstance(given, Mapping):
            self.by_name = {
                label(name): check_number(f"The weight of {name!r}", weight, at_least=0, at_most=1e100)
                for name, weight in given.items()
            }
        elif given is not None and not self.by_size:
            raise InputError(f'weights is "size", or weights by series such as {{"US": 5}}; got {given!r}.')

    def of_tasks(self, now: Round, series: Integers) -> Floats:
        """For each current task, with a mean of 1."""
        current, weights = now.current, np.ones(len(series))
        if self.by_name:
            weights = np.array([self.by_name.get(name, 1) for name in _series_names(now)], float)
        elif self.by_size and current.kind.holds_values:
            sizes = np.abs(current.by_task.lower_median(current.kind.point(current)))
            weights = np.bincount(series, sizes)[series] / np.bincount(series)[series]
        return weights / weights.mean() if weights.any() else weights

    def check_names(self, now: Round) -> None:
        if self.by_name and not self.by_name.keys() & set(present := _series_names(now)):
            warn(f"weights names none of the series, which are {listing(dict.fromkeys(present))}.")


def _series_names(now: Round) -> list[str]:
    """Several columns are joined by a slash."""
    return ["/".join(map(label, row)) for row in now.current_tasks[list(now.series)].to_numpy(object)]
