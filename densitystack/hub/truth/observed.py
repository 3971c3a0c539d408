"""A target's observations from its chosen tables: the final figures, and the vintages that led to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from densitystack.core.errors import InputError, listing, warn
from densitystack.core.labels import label
from densitystack.forecasts import names, vintages
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.sums import is_daily
from densitystack.hub.settings import OpenQuestion, TargetSettings
from densitystack.hub.truth.candidates import TruthTables
from densitystack.hub.truth.editions import Editions
from densitystack.hub.truth.sources import Source, of_targets, stacked
from densitystack.hub.truth.triangles import TRIANGLE_FORMS, triangle_vintages

_LONGEST_NOWCAST = pd.Timedelta(days=90)
_ANOTHER_SCALE = 5
_FEW_ROWS = 20


@dataclass(frozen=True, eq=False)
class Observed:
    """The rows of some targets. `files` hold the final figures, and `steps` say what was done with them."""

    frame: pd.DataFrame
    files: tuple[Path, ...] = ()
    other_files: tuple[Path, ...] = ()
    steps: tuple[str, ...] = ()


@dataclass(frozen=True, eq=False)
class _History:
    frame: pd.DataFrame
    origin: str
    files: Sequence[Path] = ()

    def __str__(self) -> str:
        dates = self.frame[names.AS_OF]
        first, last = label(dates.min()), label(dates.max())
        span = f"one vintage, of {first}," if first == last else f"vintages of {first} to {last}"
        return f"{span} from {self.origin}"


@dataclass(frozen=True, eq=False)
class TargetReader:
    """Reads one `target`, or with "" all that the `tables` have.

    `in_hub` allows a look into the files' git history, and `final_only` spares what gives only vintages.
    """

    target: str
    tables: TruthTables
    rules: TargetSettings
    editions: Editions
    in_hub: bool
    final_only: bool

    def read(self) -> Observed:
        finals, oracle = self._finals, self.tables.oracle
        files = [file for source in finals for file in source.files]
        final = self._rows(stacked([source.table for source in finals])) if finals else None
        if final is not None and not len(final):
            return Observed(final)

        history: _History | None
        if final is not None and names.AS_OF in final:
            history = self._before_one_release(final) or _History(final, "its column as_of")
            frame = history.frame
        elif history := self._history(final):
            frame = history.frame if final is None else self._closed(history.frame, final)
        elif final is None:
            raise InputError(f"None of {listing(s.path for s in self.tables.snapshots)} can be read.")
        elif self._wants_vintages and self.rules.vintages != "auto":
            raise InputError(
                f"{files[0]} has no vintages from {self.rules.vintages}. Choose other `vintages`."
            )
        else:
            frame = final

        other_files = tuple(history.files if history else ())
        files = files or list(other_files[-1:])
        if oracle and oracle not in finals:
            frame = self._under_oracle(frame, oracle)
            files = [*oracle.files, *files]
        step = str(history) if history and self._wants_vintages else "no vintages"
        return Observed(frame, tuple(files), other_files, () if self.final_only else (step,))

    @property
    def _finals(self) -> tuple[Source, ...]:
        tables = self.tables
        if tables.oracle and not (tables.finals or tables.snapshots or tables.triangle):
            return (tables.oracle,)
        return tables.finals

    @property
    def _wants_vintages(self) -> bool:
        return not self.final_only and self.rules.vintages != "none"

    def _rows(self, frame: pd.DataFrame) -> pd.DataFrame:
        return rows_of(frame, self.target)

    def _before_one_release(self, final: pd.DataFrame) -> _History | None:
        """A column `as_of` with one value dates the file, whose earlier editions may be kept elsewhere."""
        if not self._wants_vintages or final[names.AS_OF].nunique() > 1:
            return None
        figures, release = vintages.latest(final), final[names.AS_OF].max()
        history = self._history(figures)
        if history is None:
            return None
        release = max(release, history.frame[names.AS_OF].max())
        earlier = history.frame[history.frame[names.AS_OF] < release]
        if not len(earlier):
            return None
        # Of an edition and its correction on one day, the correction stands.
        earlier = earlier.drop_duplicates(earlier.columns.difference([names.OBSERVATION]), keep="last")
        changes = vintages.compare(earlier, figures)
        rows = [changes.new, changes.revised, changes.dropped]
        return replace(history, frame=vintages.with_rows(earlier, rows, release))

    def _history(self, final: pd.DataFrame | None) -> _History | None:
        """Snapshots, and after the last of them git; or else a triangle; or else git alone."""
        wanted, triangle = self.rules.vintages, self.tables.triangle
        if final is None:
            return self._from_snapshots(None) or self._from_triangle(None)
        history = None if wanted in ("git", *TRIANGLE_FORMS) else self._from_snapshots(final)
        if not self._wants_vintages:
            return history
        if history is None and triangle and wanted != "git":
            return self._from_triangle(final)
        if wanted == "git" or (wanted == "auto" and self.in_hub):
            return self._from_git(history)
        return history

    def _from_snapshots(self, final: pd.DataFrame | None) -> _History | None:
        sources = list(self.tables.snapshots)
        if final is not None:
            sources = [source for source in sources if self._measures_the_same(source, final)]
            ends, rounds = vintages.period_ends(final), self.editions.rounds
            is_whole = ends is not None and len(rounds) and ends.min() < rounds[0] - _LONGEST_NOWCAST
            if self.final_only and is_whole:  # Older snapshots could then add nothing that is forecast.
                sources = [Source(source.files[-1:], source.reader, source.dates[-1:]) for source in sources]
        found = [frame for source in sources if (frame := self._snapshots(source)) is not None]
        if not found or not len(frame := self._rows(stacked(found))):
            return None
        if final is not None:
            file, changes = self._finals[0].path, vintages.compare(frame, final)
            _warn_of_changes(file, "the newest snapshot", changes)
            if count := len(changes.dropped):
                warn(
                    f"{file} is taken as final, so {count:,} outcomes that only "
                    "snapshots have are not scored."
                )
        return _History(frame, "dated snapshots", [file for source in sources for file in source.files])

    def _snapshots(self, source: Source) -> pd.DataFrame | None:
        history = self.editions.snapshots(source)
        if history is None or not (self.in_hub and self._wants_vintages):
            return history
        return self.editions.as_released(source, history, self._finals)

    def _measures_the_same(self, source: Source, final: pd.DataFrame) -> bool:
        """Dated files may be raw downloads, by day where the truth is by week, or in other units."""
        newest = self._rows(source.table)
        if len(newest) <= _FEW_ROWS:
            return True
        steps = {
            is_daily(frame[names.TARGET_DATE]) for frame in (newest, final) if names.TARGET_DATE in frame
        }
        sizes = vintages.compare(newest, final).sizes
        is_another = len(steps) > 1 or max(sizes) > _ANOTHER_SCALE * min(sizes) > 0
        if is_another and self.rules.vintages != "none":
            question = (
                f"Files such as {source.path} have another time step or scale than {self._finals[0].path}, "
                "so they are not its vintages. Where do those come from?"
            )
            raise OpenQuestion(question, "vintages", ("git", "none"), self.target)
        return not is_another

    def _from_triangle(self, final: pd.DataFrame | None) -> _History | None:
        if (source := self.tables.triangle) is None:
            return None
        frame, limit = triangle_vintages(
            self._rows(source.table), final, self.rules, source.path, self.target
        )
        within = "" if limit is None else f", counting reports up to {limit:g} days late"
        return _History(frame, f"a reporting triangle{within}", source.files)

    def _from_git(self, earlier: _History | None) -> _History | None:
        since = None if earlier is None else earlier.frame[names.AS_OF].max()
        found = {source: self.editions.in_git(source, since) for source in self._finals}
        later = [rows for frame in found.values() if frame is not None and len(rows := self._rows(frame))]
        if not later:
            return earlier
        if earlier is not None:
            frame = stacked([earlier.frame, *later])
            return replace(earlier, frame=frame, origin="dated snapshots and git history")
        undated = [source for source, frame in found.items() if frame is None]
        frame = vintages.in_order_of_trust([stacked(later), *(self._rows(s.table) for s in undated)])
        others = f", and as promptly for {listing(s.path.name for s in undated)}" if undated else ""
        return _History(frame, f"its git history{others}")

    def _closed(self, history: pd.DataFrame, final: pd.DataFrame) -> pd.DataFrame:
        ends, known, rounds = vintages.period_ends(final), vintages.period_ends(history), self.editions.rounds
        if self._wants_vintages and ends is not None and known is not None and len(rounds):
            due = ends[ends > known.max()].drop_duplicates() + vintages.release_delay(history)
            starved = rounds[(rounds >= due.min()) & (rounds < due.max())] if len(due) else ()
            if len(starved) > 1:
                warn(
                    f"The vintages of {self._finals[0].path} stop at {label(history[names.AS_OF].max())}, so "
                    f"{len(starved)} later rounds learn nothing new. "
                    'Add the rest, or set `vintages = "none"` and a `lag`.'
                )
        return vintages.closed_by(history, final)

    def _under_oracle(self, series: pd.DataFrame, source: Source) -> pd.DataFrame:
        """The time series has the vintages, and the oracle output the last word, as in hubEvals."""
        oracle = vintages.latest(self._rows(source.table))
        keys = vintages.keys_of(oracle, series)
        numbers = oracle.dropna(subset=names.OBSERVATION)[[*keys, names.OBSERVATION]].drop_duplicates()
        changes = vintages.compare(series, numbers)
        _warn_of_changes(source.path, "the time series", changes)
        rows = [changes.new, changes.revised]
        categories = oracle[oracle.get(names.CATEGORY, pd.Series(None, oracle.index)).notna()]
        categories = categories.assign(**{names.OBSERVATION: float("nan")})
        if names.AS_OF in series:
            categories = categories.assign(**{names.AS_OF: series[names.AS_OF].max()})
            series = vintages.with_rows(series, rows, vintages.after(series, self.editions.rounds))
        else:
            series = vintages.in_order_of_trust([*filter(len, rows), series])
        return stack_tables([series, categories]) if len(categories) else series


def rows_of(frame: pd.DataFrame, target: str) -> pd.DataFrame:
    """The target's rows, in a table that was chosen for it."""
    if target and names.TARGET not in frame:
        return frame.assign(**{names.TARGET: target})
    return of_targets(frame, [target])


def _warn_of_changes(final: Path, earlier: str, changes: vintages.Comparison) -> None:
    if len(changes.revised):
        warn(
            f"{final} is taken as final, and differs from {earlier} in {len(changes.revised):,} of "
            f"{changes.shared:,} observations, as at {changes.example}."
        )
