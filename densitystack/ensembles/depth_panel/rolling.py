"""A panel of point forecasts, combined round by round under any rule."""

from collections.abc import Iterator
from dataclasses import dataclass
from itertools import pairwise

import numpy as np

from densitystack.core.arrays import Floats, Integers
from densitystack.core.errors import InputError, check_choice, listing, warn
from densitystack.core.limits import check_limit
from densitystack.depth.intervals import next_radii
from densitystack.depth.measures import row_medians
from densitystack.depth.rule import Rule, weighted_mean
from densitystack.ensembles.engine.stream import Stream
from densitystack.ensembles.steps.depth_windows import RollingWindows, Windows, joint_columns, training_errors
from densitystack.forecasts import names
from densitystack.forecasts.block import Block
from densitystack.forecasts.clock import Lag
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.distinct import group_numbers
from densitystack.forecasts.observations import Observations

POINT_SOURCES = ("median", "mean", "quantile", "sample", "parametric")
_CELLS_AT_ONCE = 100_000


@dataclass(frozen=True, eq=False)
class Combined:
    """`weights` and `depth` have an entry for each forecast, and the rest for each task."""

    weights: Floats
    depth: Floats
    forecast: Floats
    standard_error: Floats
    disagreement: Floats


def as_points(forecasts: Forecasts, output_type: str | None) -> Forecasts:
    """One number for each model and task, from the first of `POINT_SOURCES` that the model gave."""
    sources = (
        POINT_SOURCES if output_type is None else [check_choice("output_type", output_type, POINT_SOURCES)]
    )
    blocks = [block for source in sources for block in forecasts.blocks if block.output_type == source]
    if not blocks:
        raise InputError(
            f"Depth needs forecasts of type {listing(sources)}; these are {listing(forecasts.output_types)}."
        )
    if output_type is None and (unused := set(forecasts.output_types) - set(sources)):
        warn(f"Forecasts of type {listing(sorted(unused))} are left out, since they give no point forecast.")
    models = len(forecasts.models)
    keys = np.concatenate([block.task.astype(np.int64) * models + block.model for block in blocks])
    keys, first = np.unique(keys, return_index=True)
    values = np.concatenate([block.kind.point(block) for block in blocks])[first, None]
    return forecasts.with_blocks([Block("median", np.array([np.nan]), keys // models, keys % models, values)])


class RollingPanel:
    """Point forecasts on the engine's rounds.

    The windows are those of the weighter `depth`. Here all rounds are weighed together, since a comparison
    or an envelope does that under many rules.
    """

    def __init__(self, points: Forecasts, observations: Observations, lag: Lag) -> None:
        self.points = points
        self._stream = Stream(points, observations, lag)

    def __len__(self) -> int:
        return len(self._stream)

    def windows(self, periods: int) -> Windows:
        """Every task's training window, as it stood in that task's own round."""
        check_limit("cells in one array", len(self.points.tasks) * periods)
        rounds = [(each.tasks, each.track, each.earlier, each.observed) for each in self._each_round(periods)]
        return Windows(*map(np.concatenate, zip(*rounds, strict=True)))

    def combine(self, windows: Windows, rule: Rule, full_variance: bool = False) -> Combined:
        """The combination of each task of `windows`, in pieces small enough to stay in the cache."""
        (block,), models = self.points.blocks, len(self.points.models)
        size = max(_CELLS_AT_ONCE // (models * windows.earlier.shape[1]), 1)
        starts = np.arange(0, len(windows.tasks), size)
        group: Integers = np.arange(len(self.points.tasks))
        if rule.joint:
            tasks, rounds = self.points.tasks, self._stream.timeline.task_round[windows.tasks]
            group = group_numbers(
                tasks[[names.REFERENCE_DATE, *joint_columns(tasks, self.points.series, rule.joint)]]
            )
            starts = np.unique(np.searchsorted(rounds, rounds[starts]))
        pieces = (windows.take(slice(*ends)) for ends in pairwise([*starts, len(windows.tasks)]))
        parts = [
            _combine(rule, *training_errors(block, piece, models), group[piece.tasks], full_variance)
            for piece in pieces
        ]
        return Combined(*map(np.concatenate, zip(*parts, strict=True)))

    def prediction_radii(self, combined: Combined, track: Integers, level: float) -> tuple[Floats, Integers]:
        """Each task's conformal half-width, and the number of known errors that it rests on."""
        radii, scales = np.zeros((2, len(track)))
        counts = np.zeros(len(track), int)
        for windows in self._each_round(np.bincount(track).max()):
            counts[windows.tasks] = np.sum(windows.earlier >= 0, axis=1)
            past = windows.latest(max(counts[windows.tasks].max(), 1))
            misses = np.abs(combined.forecast[past.earlier] - past.observed)
            radii[past.tasks], scales[past.tasks] = next_radii(
                combined.disagreement[past.tasks], misses, radii[past.earlier], scales[past.earlier], level
            )
        return radii, counts

    def _each_round(self, periods: int) -> Iterator[Windows]:
        windows = RollingWindows(periods)
        for round in range(len(self)):
            now = self._stream.at(round)
            windows.update(now)
            yield windows.current(now)


def _combine(
    rule: Rule, errors: Floats, current: Floats, group: Integers, full_variance: bool
) -> tuple[Floats, ...]:
    weights, depth = rule.weigh(errors, current, group)
    forecast, standard_error = weighted_mean(weights, current)
    if full_variance:
        standard_error = rule.full_standard_error(errors, current)
    disagreement = row_medians(np.abs(current - forecast[:, None]))
    present = ~np.isnan(current)
    return weights[present], depth[present], forecast, standard_error, disagreement
