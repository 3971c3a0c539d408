"""One target's figures from its chosen files: the final ones, and the vintages that lead up to them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import pandas as pd

from densitystack.core.errors import InputError, listing, warn
from densitystack.forecasts import names, vintages
from densitystack.forecasts.merging import stack_tables
from densitystack.forecasts.parsing.labels import label
from densitystack.forecasts.sums import is_daily
from densitystack.hub.paths import tables_in
from densitystack.hub.settings import TargetSettings
from densitystack.hub.truth.editions import Editions
from densitystack.hub.truth.sources import Choice, Source, as_sources, editions_of, tables_at

_LONGEST_NOWCAST = pd.Timedelta(days=90)
_ANOTHER_MEASURE, _FEW_ROWS, _FEW_ROUNDS = 5, 20, 1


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
class Figures:
    """Reads for one `target`, or with "" for all that the files have.

    `names_it` says that a table without targets observes this one. `in_hub` allows a look beside the files
    and into their history, and `final` spares what would give earlier vintages alone.
    """

    target: str
    rules: TargetSettings
    editions: Editions
    names_it: bool
    in_hub: bool
    final: bool

    def read(self, choice: Choice) -> Observed:
        finals = choice.finals
        if choice.oracle and not (finals or choice.editions or choice.triangle):
            finals = (choice.oracle,)
        files = [file for source in finals for file in source.files]
        final = self.own(stacked([source.table for source in finals])) if finals else None
        if final is not None and not len(final):
            return Observed(final)
        history: _History | None
        if final is not None and names.AS_OF in final:
            history = self._before_one_release(choice, finals, final) or _History(final, "its column as_of")
            frame = history.frame
        elif (history := self._history(choice, finals, final)) is not None:
            frame = history.frame if final is None else self._closed(history.frame, final, files[0])
        elif final is None:
            raise InputError(f"None of {listing(source.path for source in choice.editions)} can be read.")
        elif self.rules.vintages in ("git", "snapshots") and not self.final:
            raise InputError(
                f"{files[0]} has no vintages from {self.rules.vintages}. Choose other `vintages`."
            )
        else:
            frame = final
        others = tuple(history.files if history else ())
        files = files or list(others[-1:])
        if choice.oracle and choice.oracle not in finals:
            frame = self._under_oracle(frame, choice.oracle)
            files = [*choice.oracle.files, *files]
        is_used = history is not None and self.rules.vintages != "none"
        steps = () if self.final else (str(history) if is_used else "no vintages",)
        return Observed(frame, tuple(files), others, steps)

    def own(self, frame: pd.DataFrame) -> pd.DataFrame:
        if names.TARGET not in frame and self.target and self.names_it:
            return frame.assign(**{names.TARGET: self.target})
        return of_targets(frame, [self.target])

    def _closed(self, history: pd.DataFrame, final: pd.DataFrame, file: Path) -> pd.DataFrame:
        ends, known, rounds = vintages.period_ends(final), vintages.period_ends(history), self.editions.rounds
        is_used = not self.final and self.rules.vintages != "none"
        if is_used and ends is not None and known is not None and len(rounds):
            due = ends[ends > known.max()].drop_duplicates() + vintages.release_delay(history)
            starved = rounds[(rounds >= due.min()) & (rounds < due.max())] if len(due) else ()
            if len(starved) > _FEW_ROUNDS:
                warn(
                    f"The vintages of {file} stop at {label(history[names.AS_OF].max())}, so {len(starved)} "
                    'later rounds learn nothing new. Add the rest, or set `vintages = "none"` and a `lag`.'
                )
        return vintages.closed_by(history, final)

    def _before_one_release(
        self, choice: Choice, finals: Sequence[Source], final: pd.DataFrame
    ) -> _History | None:
        """A column `as_of` with one value dates the file, whose earlier editions may be kept elsewhere."""
        if self.final or self.rules.vintages == "none" or final[names.AS_OF].nunique() > 1:
            return None
        figures, release = vintages.latest(final), final[names.AS_OF].max()
        history = self._history(choice, finals, figures)
        if history is None:
            return None
        earlier = history.frame[history.frame[names.AS_OF] < release]
        if not len(earlier):
            return None
        # An edition that was corrected keeps its date.
        earlier = earlier.drop_duplicates(earlier.columns.difference([names.OBSERVATION]), keep="last")
        changes = vintages.compare(earlier, figures)
        rows = [changes.new, changes.revised, changes.dropped]
        return replace(history, frame=vintages.with_rows(earlier, rows, release))

    def _history(
        self, choice: Choice, finals: Sequence[Source], final: pd.DataFrame | None
    ) -> _History | None:
        """Snapshots, and after the last of them git; or else a triangle; or else git alone."""
        wanted, history = self.rules.vintages, None
        if wanted != "git" or final is None:
            history = self._snapshots(choice, finals, final)
            if history is None and choice.triangle and not (self.final and final is not None):
                return self._triangle(choice.triangle, final)
        if self.final or not (wanted == "git" or (wanted == "auto" and self.in_hub)):
            return history
        since = None if history is None else history.frame[names.AS_OF].max()
        found = {source: self.editions.in_git(source, since) for source in finals}
        kept = (frame for frame in found.values() if frame is not None)
        if not (later := [own for frame in kept if len(own := self.own(frame))]):
            return history
        if history is None:
            undated = [source for source, frame in found.items() if frame is None]
            frame = vintages.in_order_of_trust([stacked(later), *(self.own(own.table) for own in undated)])
            others = listing(source.path.name for source in undated)
            return _History(frame, "its git history" + f", and as promptly for {others}" * bool(undated))
        return replace(
            history, frame=stacked([history.frame, *later]), origin="dated snapshots and git history"
        )

    def _snapshots(
        self, choice: Choice, finals: Sequence[Source], final: pd.DataFrame | None
    ) -> _History | None:
        sources = list(choice.editions) if not (finals and self.rules.snapshots) else []
        if finals and not sources and (self.rules.snapshots or (self.in_hub and self.rules.observed)):
            places = self.rules.snapshots
            files = [f for path in places for f in tables_at(path)] if places else tables_in(finals[0].folder)
            dated = [source for source in as_sources(files, finals[0].reader) if source.dates]
            alike = [source for source in dated if source.name == finals[0].name]
            sources = (
                alike or [s for s in dated if s.observes(self.target)]
                if places
                else editions_of(finals, alike)
            )
        if final is not None:
            sources = [source for source in sources if self._measures_the_same(source, final, finals[0].path)]
            ends, rounds = vintages.period_ends(final), self.editions.rounds
            if self.final and ends is not None and len(rounds) and ends.min() < rounds[0] - _LONGEST_NOWCAST:
                sources = [Source(own.files[-1:], own.reader, own.dates[-1:]) for own in sources]
        found = [frame for source in sources if (frame := self.editions.snapshots(source)) is not None]
        if not found or not len(frame := self.own(stacked(found))):
            return None
        if final is not None:
            changes = vintages.compare(frame, final)
            _warn_of_changes(finals[0].path, "the newest snapshot", changes)
            if len(changes.dropped):
                warn(
                    f"{finals[0].path} is taken as final, so {len(changes.dropped):,} outcomes that only "
                    "snapshots have are not scored."
                )
        return _History(frame, "dated snapshots", [file for source in sources for file in source.files])

    def _measures_the_same(self, source: Source, final: pd.DataFrame, file: Path) -> bool:
        """Dated files may be raw downloads, by day where the truth is by week, or in other units."""
        newest = self.own(source.table)
        steps = {is_daily(own[names.TARGET_DATE]) for own in (newest, final) if names.TARGET_DATE in own}
        sizes = vintages.compare(newest, final).sizes if len(newest) else (0, 0)
        is_other = len(newest) > _FEW_ROWS and (
            len(steps) > 1 or max(sizes) > _ANOTHER_MEASURE * min(sizes) > 0
        )
        if is_other:
            warn(
                f"Files such as {source.path} are no vintages of {file}: their time step or scale is another."
            )
        return not is_other

    def _triangle(self, source: Source, final: pd.DataFrame | None) -> _History:
        increments, limit = self.own(source.table), self.rules.max_delay
        if (differences := vintages.increments_of_totals(increments)) is not None:
            warn(
                f"The counts in {source.path} do not fall with the delay, so they are taken as totals so far."
            )
            increments = differences
        if limit is None and final is not None:
            limit = vintages.counted_delay(increments, final)
        within = "" if limit is None else f", counting reports up to {limit:g} days late"
        return _History(
            vintages.from_triangle(increments, limit), f"a reporting triangle{within}", source.files
        )

    def _under_oracle(self, series: pd.DataFrame, source: Source) -> pd.DataFrame:
        """The time series has the vintages, and the oracle output the last word, as in hubEvals."""
        oracle = vintages.latest(self.own(source.table))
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


def stacked(frames: Sequence[pd.DataFrame]) -> pd.DataFrame:
    return frames[0] if len(frames) == 1 else stack_tables(frames)


def of_targets(frame: pd.DataFrame, targets: Sequence[str]) -> pd.DataFrame:
    return frame[frame[names.TARGET].isin(targets)] if names.TARGET in frame and all(targets) else frame


def _warn_of_changes(final: Path, earlier: str, changes: vintages.Comparison) -> None:
    if len(changes.revised):
        warn(
            f"{final} is taken as final, and differs from {earlier} in {len(changes.revised):,} of "
            f"{changes.shared:,} observations, as at {changes.example}."
        )
