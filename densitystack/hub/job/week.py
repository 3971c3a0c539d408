"""A hub's week: one round's ensembles, shadows and baseline, and the site, from one reading."""

from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path, PurePosixPath
from typing import Any

import pandas as pd

from densitystack.core.errors import InputError, warn
from densitystack.core.files import atomic_folder, writing_as
from densitystack.core.labels import label
from densitystack.core.parallel import Progress
from densitystack.ensembles.engine.method import parse_method
from densitystack.hub.job.backtest import Replay
from densitystack.hub.job.baseline import HubBaseline, baseline_settings, make_baseline
from densitystack.hub.job.destination import ROUND, check_method_is_stated
from densitystack.hub.job.ensemble import make_ensemble
from densitystack.hub.job.result import HubEnsemble
from densitystack.hub.job.shadow import (
    freeze,
    frozen_rounds,
    knows_later_outcomes,
    shadow_folder,
    shadow_record,
)
from densitystack.hub.job.site import SiteData, replay_for_site, site_data, usual_title
from densitystack.hub.job.workflow import submission_paths
from densitystack.hub.layouts import Hub
from densitystack.hub.load import LoadedHub, load_round
from densitystack.hub.subsets import at_date
from densitystack.io.writing import write_table

# An ensemble that states only these has the hub's own pool.
_BESIDE_THE_POOL = {
    *("shadow", "method", "rounding", "max_age"),
    *("gate_members", "gate_median", "gate_width", "gate_latest"),
}


@dataclass(eq=False)
class Week:
    """All that a week computes. `others` and `shadows` are those of `[ensembles.NAME]`, and `kept` has the
    file of each shadow that was frozen already."""

    loaded: LoadedHub
    ensemble: HubEnsemble | None = None
    baseline: HubBaseline | None = None
    site: SiteData | None = None
    others: dict[str, HubEnsemble] = field(default_factory=dict)
    shadows: dict[str, HubEnsemble] = field(default_factory=dict)
    kept: dict[str, Path] = field(default_factory=dict)

    def write_baseline(self, out: Path) -> str | None:
        """`out` is laid out as the hub is."""
        return (
            self.baseline._write(out / submission_paths(self.loaded.hub)[0], out) if self.baseline else None
        )

    def write_ensembles(self, out: Path) -> list[tuple[HubEnsemble, str, str]]:
        """Each ensemble that is published, with the paths of its submission and its account."""
        hub, written = self.loaded.hub, []
        official = {hub.settings.get("model_id"): self.ensemble} if self.ensemble else {}
        accounts = out / hub.auxiliary_folder.name / "ensemble-accounts"
        for name, ensemble in (official | self.others).items():
            submission, account, *_ = ensemble._write(out / _submission_path(hub, name), accounts, out)
            written.append((ensemble, submission, account))
        return written

    def freeze_shadows(self, out: Path) -> list[tuple[HubEnsemble, Path]]:
        hub, date, written = self.loaded.hub, self.loaded.last_date, []
        for name, shadow in self.shadows.items():
            if is_late := knows_later_outcomes(self.loaded, shadow):
                warn(
                    f"The hub has outcomes from after {label(date)}, so this round of {name} does not count."
                )
            path = shadow_folder(hub, out) / name / _submission_path(hub, name).name
            written.append((shadow, freeze(shadow, path, date, is_late=is_late)))
        return written

    def write_record(self, out: Path) -> pd.DataFrame:
        record = shadow_record(self.loaded, [out])
        if len(record):
            with writing_as("shadow record"), atomic_folder(shadow_folder(self.loaded.hub, out)) as folder:
                write_table(record, folder / "record.csv")
        return record


def make_week(
    hub: Hub,
    date: Any,
    *,
    importance: bool,
    n_jobs: int | None,
    progress: Progress | None,
    out: Path | None = None,
    with_site: bool = True,
    checkpoint: Path | None = None,
) -> Week:
    """A shadow that is frozen, in the hub or in `out`, is not made again."""
    hub = hub.updated(model_id=submission_paths(hub)[1].parent.name)
    tables, is_publishing = _declared_ensembles(hub), not hub.settings.get("shadow_only")
    if is_publishing and not any("method" in table for table in hub.settings.targets.values()):
        # The write would refuse too, but only after the replay.
        check_method_is_stated(hub, hub.settings.get("model_id"), hub.settings.default_method([""]))
    loaded = load_round(hub, date, whole=True, n_jobs=n_jobs)

    def kept_in(*parts: str) -> Path | None:
        """Ensembles may share a method and not a pool, so each has a folder."""
        return checkpoint.joinpath(*parts) if checkpoint else None

    replay = _replay(loaded, tables, kept_in("replay"), n_jobs, progress) if with_site else None
    replayed, week = replay.ungated if replay else None, Week(loaded)
    if is_publishing:
        week.ensemble = make_ensemble(
            loaded, importance=importance, n_jobs=n_jobs, replay=replayed, checkpoint=checkpoint
        )
        latest = at_date(loaded.submitted, loaded.last_date)
        week.baseline = make_baseline(hub, baseline_settings(hub), loaded.last_date, latest, loaded)

    def make(name: str) -> HubEnsemble:
        has_same_pool = tables[name].keys() <= _BESIDE_THE_POOL
        variant = _under(loaded, tables[name], has_same_pool)
        reused = replayed if has_same_pool else None
        made = make_ensemble(
            variant,
            importance=importance,
            n_jobs=n_jobs,
            replay=reused,
            checkpoint=kept_in("ensembles", name),
        )
        return replace(made, forecasts=replace(made.forecasts, models=(name,)))

    for name, table in tables.items():
        if not table.get("shadow"):
            week.others |= {name: make(name)} if is_publishing else {}
        elif frozen := frozen_rounds(hub, name, [hub.root, out or hub.root]).get(label(loaded.last_date)):
            week.kept[name] = frozen[0]
        else:
            try:
                week.shadows[name] = make(name)
            except InputError as error:
                if not is_publishing:
                    raise
                warn(f"The shadow {name} was not made, which stops nothing else. {error}")
    if replay:
        week.site = replace(
            site_data(replay, usual_title(loaded, hub.root), None, importance, n_jobs),
            submission=week.ensemble._as_loaded if week.ensemble else None,
            shadow_roots=[out] if out else [],
        )
    return week


def _declared_ensembles(hub: Hub) -> dict[str, dict[str, Any]]:
    tables: dict[str, dict[str, Any]] = hub.settings.get("ensembles") or {}
    official = [path.parent.name.casefold() for path in submission_paths(hub)]
    for name, table in tables.items():
        if name.casefold() in official:
            raise InputError(f"[ensembles.{name}] names the hub's own ensemble or baseline. Rename it.")
        parse_method(table.get("method", "median"))
    if hub.settings.get("shadow_only") and not any(table.get("shadow") for table in tables.values()):
        raise InputError(
            "There is no shadow to make. Declare one under [ensembles.NAME], with shadow = true."
        )
    return tables


def _replay(
    loaded: LoadedHub,
    tables: dict[str, dict[str, Any]],
    checkpoint: Path | None,
    n_jobs: int | None,
    progress: Progress | None,
) -> Replay:
    """With the methods of the other ensembles, unless one of those fails."""
    settings = loaded.hub.settings
    usual = [settings.rules(target).method for target in ("", *settings.targets)]
    if others := [table["method"] for table in tables.values() if "method" in table]:
        with suppress(InputError):
            methods = list(dict.fromkeys([*usual, *others, "median"]))
            return replay_for_site(loaded, methods, checkpoint=checkpoint, n_jobs=n_jobs, progress=progress)
    return replay_for_site(loaded, None, checkpoint=checkpoint, n_jobs=n_jobs, progress=progress)


def _under(loaded: LoadedHub, table: dict[str, Any], has_same_pool: bool) -> LoadedHub:
    """The same forecasts and truth, under one ensemble's settings."""
    hub = loaded.hub.updated(**{key: value for key, value in table.items() if key != "shadow"})
    variant = replace(loaded, hub=hub, notes=list(loaded.notes))
    variant.truth = loaded.truth
    if has_same_pool:
        variant.pool = loaded.pool
    return variant


def _submission_path(hub: Hub, name: str) -> PurePosixPath:
    official = submission_paths(hub)[1]
    return official.parent.with_name(name) / f"{ROUND}-{name}{official.suffix}"
