"""Forecasts and their observations for a command, as its flags and the hub's settings have them."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np

from densitystack.core.errors import InputError, listing, suggestion
from densitystack.core.parallel import Progress
from densitystack.forecasts import names
from densitystack.forecasts.coerce import as_pair
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.meaning import warn_of_scale
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.observations import Observations
from densitystack.forecasts.parsing.building import Rules
from densitystack.forecasts.selection import Selection
from densitystack.hub.briefing import by_target, observed_until, truth_line
from densitystack.hub.job.pools import filter_tasks, keep_tasks, targets_of
from densitystack.hub.layouts import Hub
from densitystack.hub.read_forecasts import read_files
from densitystack.hub.read_observations import observe
from densitystack.hub.truth.truth import Truth


@dataclass(frozen=True, eq=False)
class Paired:
    """Forecasts and observations, keyed alike. `truth` is None if they came in one table."""

    forecasts: Forecasts
    observations: Observations
    truth: Truth | None

    def truth_lines(self) -> list[str]:
        if self.truth is None:
            return ["Truth: the forecasts' own column of outcomes."]
        return by_target("Truth", {name: truth_line(self.truth, name) for name in labels_of(self.forecasts)})

    def latest_lines(self) -> list[str]:
        frame = self.observations.final().frame
        groups = frame.groupby(names.TARGET) if names.TARGET in frame else [("", frame)]
        return by_target("Latest", {str(target): observed_until(own) for target, own in groups})


def select_forecasts(
    paths: list[Path],
    hub: Hub,
    *,
    skip_broken: bool = False,
    n_jobs: int | None = None,
    progress: Progress | None = None,
    **filters: Any,
) -> Forecasts:
    """The targets, output types and tasks that the settings keep. `filters` are those of `Selection.of`."""
    settings = hub.settings
    has_own_types = any("output_type" in table for table in settings.targets.values())
    kinds = settings.given.get("output_type") if has_own_types else settings.get("output_type")
    rules = Rules(hub.naming(), Selection.of(target=settings.get("target"), output_type=kinds, **filters))
    forecasts = read_files(paths, hub, rules, skip_broken=skip_broken, n_jobs=n_jobs, progress=progress)
    if settings.targets.keys() - (known := set(labels_of(forecasts))):
        settings.check_targets(
            known | hub.all_targets() if hub.is_a_folder else known | set(settings.targets)
        )
    parts = []
    for target, own in with_like_settings(forecasts, hub, "where", "output_type"):
        chosen = settings.rules(target)
        if chosen.output_type:
            own = own.with_blocks(block for block in own.blocks if block.output_type in chosen.output_type)
        parts += [filter_tasks(own, chosen.where) if chosen.where else own] * bool(len(own))
    if not parts:
        raise InputError(f"No forecast has the output types that {settings.file} names.")
    return joined(parts, forecasts)


def with_observations(
    forecasts: Forecasts, hub: Hub, *, final: bool = False, required: bool = True
) -> Paired:
    """Those that are named, else the forecasts' own, else the hub's. `final` spares reading vintages."""
    truth = Truth(hub, forecasts, final=final)
    if forecasts.observations is not None and not truth.is_named():
        forecasts, observations = as_pair(forecasts, None)
        warn_of_scale(forecasts, observations)
        return Paired(forecasts, observations, None)
    paired = observe(truth, forecasts)
    if paired is None and not required:
        keys = forecasts.tasks.filter([names.TARGET, names.TARGET_DATE, *forecasts.series]).iloc[:0]
        return Paired(forecasts, Observations(keys.assign(**{names.OBSERVATION: 0.0}), tuple(keys)), truth)
    if not truth.is_kept():
        raise InputError(
            "There are no observations. Give a file of them with --observed FILE, "
            "or name the column of outcomes with --column observation=NAME."
        )
    if paired is None:
        wanted, known = labels_of(forecasts), filter(None, truth.labels())
        raise InputError(
            f"No observation has the target {listing(wanted)}. {suggestion(wanted[0], known)} "
            "Name its truth with --observed, or with `observed` in the settings."
        )
    return Paired(*paired, truth)


def labels_of(forecasts: Forecasts) -> list[str]:
    return sorted(targets_of(forecasts).dropna().unique())


def with_like_settings(
    forecasts: Forecasts, hub: Hub, *settings: str, apart: bool = False
) -> Iterator[tuple[str, Forecasts]]:
    """Parts that share these settings, or a target each if `apart`, each with one of its targets."""
    labels = labels_of(forecasts)
    own = [name for name in labels if apart or hub.settings.targets.get(name, {}).keys() & set(settings)]
    if not own or len(labels) == 1:
        yield labels[0], forecasts
        return
    rest = [name for name in labels if name not in own]
    for group in filter(None, [*([name] for name in own), rest]):
        yield group[0], keep_tasks(forecasts, np.asarray(targets_of(forecasts).isin(group)))


def joined(parts: list[Forecasts], whole: Forecasts) -> Forecasts:
    """Parts of the same forecasts, put together again."""
    if len(parts) == 1:
        return parts[0]
    merged = merge_forecasts([replace(part, observations=None) for part in parts])
    return replace(merged, observations=whole.observations)
