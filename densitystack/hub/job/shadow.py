"""Shadows: ensembles that are frozen beside the published one, and their record against it."""

import datetime
import json
import warnings
from collections.abc import Iterator, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core.errors import InputError, InputWarning
from densitystack.core.files import together, write_text
from densitystack.core.folders import digest, is_unchanged
from densitystack.core.labels import label
from densitystack.ensembles.backtest_result import METHOD
from densitystack.forecasts import names
from densitystack.forecasts.clock import instants, is_count
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.observations import Observations, has_outcome
from densitystack.forecasts.teams import ENSEMBLE
from densitystack.hub.job.result import HubEnsemble
from densitystack.hub.layouts import Hub
from densitystack.hub.load import LoadedHub, load_hub
from densitystack.hub.roles import hub_model
from densitystack.hub.subsets import targets_of
from densitystack.scoring.comparison.leaderboard import score_tables
from densitystack.scoring.comparison.panel import Panel
from densitystack.scoring.comparison.sequential import confidence_sequence
from densitystack.scoring.score import score_forecasts

COUNTED = "counted"
WAITING = "waiting for outcomes"
LATE = "made after its outcomes were known"
CHANGED = "changed since it was frozen"
UNMATCHED = "no score to compare"

_KEYS = ["shadow", names.TARGET, names.OUTPUT_TYPE]
_COLUMNS = [
    *(*_KEYS, "published", names.REFERENCE_DATE, METHOD, "made", "n", "score", "published_score", "status"),
    *("rounds", "ratio", "ratio_lower", "ratio_upper", "verdict"),
]
_MICROSECONDS_A_DAY = 86_400e6


@dataclass(frozen=True)
class Seal:
    """What is kept beside a shadow's `file`. `methods` has each target's method, by output type."""

    file: str
    sha256: str
    reference_date: str
    made: str
    is_late: bool
    methods: dict[str, dict[str, str]]
    version: int = 1


def shadow_folder(hub: Hub, root: Path) -> Path:
    """`root` is the hub's folder, or one that is laid out as it is."""
    return root / hub.shadow_folder.relative_to(hub.root)


def frozen_rounds(hub: Hub, name: str, roots: Sequence[Path]) -> dict[str, tuple[Path, Seal]]:
    """Each round's file and seal, by its date. Of two folders with a round, the first counts."""
    found: dict[str, tuple[Path, Seal]] = {}
    for path in (each for root in roots for each in sorted(shadow_folder(hub, root).glob(f"{name}/*.seal"))):
        try:
            seal = Seal(**json.loads(path.read_bytes()))
            found.setdefault(seal.reference_date, (path.with_name(seal.file), seal))
        except (ValueError, TypeError) as error:
            raise InputError(f"{path} is damaged, or of a later release. Restore it, or upgrade.") from error
    return found


def knows_later_outcomes(loaded: LoadedHub, ensemble: HubEnsemble) -> bool:
    """Whether the hub already holds an observation of these targets from after its last round's cutoff."""
    day = pd.Series([loaded.last_date])
    cutoff, deadlines = instants(day, day)[0], loaded.submitted.deadlines
    if not is_count(day):
        cutoff += deadlines.get(label(loaded.last_date), deadlines.get("", 0)) * _MICROSECONDS_A_DAY
    for target in ensemble.targets[names.TARGET].unique():
        if (observations := loaded.observations_of(target)) is None:
            continue
        frame = observations.frame[has_outcome(observations.frame)]
        times = [name for name in (names.TARGET_DATE, names.AS_OF) if name in frame]
        later = [frame[name].notna().to_numpy() & (instants(frame[name], day) > cutoff) for name in times]
        if later and np.all(later, axis=0).any():
            return True
    return False


def freeze(ensemble: HubEnsemble, path: Path, date: Any, *, is_late: bool) -> Path:
    """Write a shadow with its account, and then its seal. Until that is there, the round is not frozen."""
    with together():
        file = Path(ensemble._write(path, None)[0])
    methods: dict[str, dict[str, str]] = {}
    for target, kind, method in ensemble.targets[[names.TARGET, names.OUTPUT_TYPE, METHOD]].to_numpy():
        methods.setdefault(target, {})[kind] = method
    made = datetime.datetime.now(datetime.UTC).isoformat(timespec="seconds")
    seal = Seal(file.name, digest(file), label(date), made, is_late, methods)
    write_text(file.with_suffix(".seal"), json.dumps(asdict(seal), indent=1, ensure_ascii=False) + "\n")
    return file


def shadow_record(loaded: LoadedHub, roots: Sequence[Path] = ()) -> pd.DataFrame:
    """A row for each shadow, target, output type and frozen round that was loaded.

    Shadows are sought in the hub, and then in `roots`.
    """
    hub = loaded.hub
    tables = [
        table
        for name in hub.settings.get("ensembles") or ()
        for table in _record_of(loaded, name, frozen_rounds(hub, name, [hub.root, *roots]))
    ]
    return pd.concat(tables, ignore_index=True)[_COLUMNS] if tables else pd.DataFrame(columns=_COLUMNS)


def record_lines(record: pd.DataFrame) -> list[str]:
    """A sentence on where each shadow stands."""
    lines = []
    for (name, target, kind), rows in record.groupby(_KEYS, sort=False):
        counted = rows[rows["status"] == COUNTED]
        text = "No round counts yet."
        if len(counted):
            last = counted.iloc[-1]
            interval = f"{last['ratio_lower']:.3f} to {last['ratio_upper']:.3f}"
            text = (
                f"Its score is {last['ratio']:.3f} times that of {last['published']} "
                f"({interval if np.isfinite(last['ratio_upper']) else 'too soon for an interval'}). "
                f"Verdict: {last['verdict']}."
            )
        counts = ", ".join(f"{n} {status}" for status, n in rows["status"].value_counts(sort=False).items())
        lines.append(f"Shadow {name}, {f'{target} {kind}'.strip()} forecasts: {text} Rounds: {counts}.")
    return lines


def _record_of(loaded: LoadedHub, name: str, frozen: dict[str, tuple[Path, Seal]]) -> Iterator[pd.DataFrame]:
    days = {label(day): day for day in loaded.submitted.tasks[names.REFERENCE_DATE].drop_duplicates()}
    rows, intact = [], []
    for file, seal in (frozen[day] for day in days if day in frozen):
        is_intact = is_unchanged(file, [seal.sha256])
        intact += [file] * is_intact
        status = CHANGED if not is_intact else LATE if seal.is_late else WAITING
        rows += [
            (name, target, kind, days[seal.reference_date], method, seal.made[:10], status)
            for target, methods in seal.methods.items()
            for kind, method in methods.items()
        ]
    if not rows:
        return
    table = pd.DataFrame(rows, columns=[*_KEYS, names.REFERENCE_DATE, METHOD, "made", "status"])
    published = loaded.hub.settings.get("model_id") or hub_model(loaded.submitted, ENSEMBLE)
    panels, ends = {}, pd.DataFrame()
    if intact and loaded.observed is not None and published in loaded.observed[0].models:
        forecasts, observations = loaded.observed
        with warnings.catch_warnings(action="ignore", category=InputWarning):
            shadow = load_hub(loaded.hub, intact, for_pool=False).submitted
            panels = _panels(shadow, forecasts.select(model=published), observations)
        ends = shadow.tasks.assign(**{names.TARGET: targets_of(shadow).fillna("")})
    for (target, kind), part in table.groupby([names.TARGET, names.OUTPUT_TYPE], sort=False):
        scored = part.assign(published=published, n=0).reset_index(drop=True)
        if (panel := panels.get((target, kind))) is not None and name in panel.models:
            scored = _with_scores(scored, panel, ends[ends[names.TARGET] == target])
        yield scored.reindex(columns=_COLUMNS)


def _panels(
    shadow: Forecasts, published: Forecasts, observations: Observations
) -> dict[tuple[str, str], Panel]:
    """The scores of both, by target and output type."""
    scores = score_forecasts(merge_forecasts([shadow, published]), observations)
    panels = [panel for table in score_tables(scores, series=published.series) for panel in table.panels()]
    return {
        (str(each.group.get(names.TARGET, "")), str(each.group[names.OUTPUT_TYPE])): each for each in panels
    }


def _with_scores(rounds: pd.DataFrame, panel: Panel, tasks: pd.DataFrame) -> pd.DataFrame:
    """A round counts once its last horizon has outcomes. `tasks` are all that the shadow forecast."""
    losses = pd.DataFrame(
        {
            names.REFERENCE_DATE: panel.tasks[names.REFERENCE_DATE].to_numpy(),
            "score": panel.scores_of(rounds["shadow"][0]),
            "published_score": panel.scores_of(rounds["published"][0]),
        }
    )
    by_round, days = losses.dropna().groupby(names.REFERENCE_DATE), rounds[names.REFERENCE_DATE]
    rounds = rounds.join(by_round.mean(), on=names.REFERENCE_DATE)
    rounds["n"] = days.map(by_round.size()).fillna(0).astype(int)
    is_over = rounds["n"] > 0
    if names.TARGET_DATE in tasks and tasks[names.TARGET_DATE].notna().any():
        last_dates = tasks.groupby(names.REFERENCE_DATE)[names.TARGET_DATE].max()
        is_over = days.isin(last_dates.index[last_dates <= panel.tasks[names.TARGET_DATE].max()])
    is_due = is_over & (rounds["status"] == WAITING)
    rounds.loc[is_due, "status"] = np.where(rounds["n"][is_due] > 0, COUNTED, UNMATCHED)
    counted = rounds[rounds["status"] == COUNTED]
    totals = counted[["score", "published_score"]].mul(counted["n"], axis=0).to_numpy()
    if not (np.isfinite(totals) & (totals >= 0)).all():
        # A log score can be infinite or negative, and then totals have no ratio.
        return rounds.replace({"status": {COUNTED: UNMATCHED}})
    # All the rounds of a season forecast its peak, which has no date.
    horizons = (
        panel.overlap + 1 if panel.tasks.filter([names.TARGET_DATE]).notna().any(axis=None) else len(days)
    )
    return rounds.join(confidence_sequence(*totals.T, horizons=horizons).set_axis(counted.index))
