"""A hub's replay as a site."""

from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from densitystack.core import files
from densitystack.core.arrays import Booleans
from densitystack.core.parallel import Progress
from densitystack.forecasts import names
from densitystack.forecasts.clock import is_count
from densitystack.forecasts.merging import merge_forecasts
from densitystack.forecasts.output_types import OUTPUT_TYPES
from densitystack.forecasts.teams import ENSEMBLE, model_roles
from densitystack.hub.job.site import SiteData
from densitystack.hub.subsets import of_models, of_target, targets_of
from densitystack.report.site.fans import add_fans, drawn_values
from densitystack.report.site.files import DATA, INDEX, JOB, Site
from densitystack.report.site.grid import Grid, labels
from densitystack.report.site.models import model_entries
from densitystack.report.site.outlook import outlook
from densitystack.report.site.overview import (
    explained_gain,
    lead,
    shadow_rounds,
    summary_table,
    unscored_lead,
)
from densitystack.report.site.scores import Scores
from densitystack.report.site.seasons import seasons
from densitystack.report.site.tails import add_tails
from densitystack.report.site.weights import add_weights
from densitystack.report.site.wording import capital, horizon_name, place_word, target_words
from densitystack.report.verdicts import hindsight_verdict, judged_method
from densitystack.scoring.comparison.leaderboard import Leaderboard


@dataclass(frozen=True)
class Room:
    """How much of one target is kept place by place: values of forecasts, totals of scores, and places."""

    values: int
    totals: int
    places: int


IN_A_FOLDER = Room(values=50_000_000, totals=3_000_000, places=4000)
IN_ONE_PAGE = Room(values=800_000, totals=300_000, places=200)


def build_site(data: SiteData, room: Room, progress: Progress | None = None) -> Site:
    return _Builder(data, room).build(progress)


def check_folder(folder: Path) -> None:
    """Refuse at once a place that could not be written after minutes of work."""
    with files.writing_as(JOB):
        files.check_folder(folder, [INDEX])
    files.check_outputs([folder / DATA / INDEX], [])


class _Builder:
    def __init__(self, data: SiteData, room: Room) -> None:
        self.data = data
        self.result = data.replay.result
        self.room = room
        self.site = Site()
        if not data.has_outlook:
            others = (view for view in self.site.views if view not in ("outlook", "overview"))
            self.site.views = ("overview", *others)
        submitted = data.submitted
        # Probabilities don't say which place is the largest, so they open on the first target's.
        self.usual_place = ""
        # A team may have called its model "median" too.
        named = {
            *submitted.models,
            *self.result.weights[names.MODEL].unique(),
            *data.replay.left_out[names.MODEL],
        }
        self.renamed = {name: f"{name} (submitted)" for name in named & set(self.result.forecasts.models)}
        self.submitted = replace(
            submitted, models=tuple(self.renamed.get(name, name) for name in submitted.models)
        )

    def build(self, progress: Progress | None) -> Site:
        data = self.data
        ranked = {(each.target, each.output_type): each for each in data.leaderboards}
        groups, notes = self._groups(list(ranked))
        targets = []
        for done, (target, output_type) in enumerate(groups, start=1):
            is_first = not target or all(other != target for other, _ in groups[: done - 1])
            name = (target if is_first else f"{target} ({output_type})") or f"{output_type} forecasts"
            content = self._target(target, output_type, ranked.get((target, output_type)))
            title = capital(name.replace(target, self._name_of(target), 1))
            targets.append({"id": name, "title": title, "file": self.site.add(title=title, **content)})
            self.site.results.append((content["lead"], content["board"]))
            if progress:
                progress(done, len(groups))
        weighted = self.result.weights[names.MODEL].unique()
        self.site.contents = {
            "title": data.title,
            "targets": targets,
            "models": model_entries(data, weighted, self.renamed),
            "notes": list(dict.fromkeys(map(data.public, [*data.replay.loaded.notes, *notes]))),
            "briefing": list(map(data.public, data.replay.lines)),
            "story": None,
            "hasVintages": data.observations.has_vintages,
        }
        return self.site

    def _name_of(self, target: str) -> str:
        """The hub's name for a target, if that tells it from the others."""
        given = {key: each.name for key, each in self.data.targets.items()}
        name = given.get(target)
        return name if target and name and list(given.values()).count(name) == 1 else target

    def _groups(self, ranked: list[tuple[str, str]]) -> tuple[list[tuple[str, str]], list[str]]:
        """Each target and output type to show, the largest scored one first, and a note on the rest."""
        sizes: dict[tuple[str, str], int] = {}
        for forecasts in (self.result.forecasts, self.submitted):
            for block in forecasts.blocks:
                for target, count in targets_of(forecasts).take(block.task).value_counts().items():
                    sizes[target, block.output_type] = sizes.get((target, block.output_type), 0) + count
        with_levels = {target for target, name in sizes if OUTPUT_TYPES[name].has_levels}
        spare = [
            key
            for key in sizes
            if OUTPUT_TYPES[key[1]].has_draws and key[0] in with_levels and key not in ranked
        ]
        shown = [key for key, count in sizes.items() if count and key not in spare]
        shown.sort(key=lambda key: (key not in ranked, not OUTPUT_TYPES[key[1]].is_distribution, -sizes[key]))
        return shown, ["Samples are not shown for a target that has quantiles."] * bool(spare)

    def _target(self, target: str, output_type: str, board: Leaderboard | None) -> dict[str, Any]:
        parts = [
            of_target(each, target, [output_type])
            for each in (self.result.forecasts, self.submitted)
            if len(each)
        ]
        merged = merge_forecasts(
            [replace(part, observations=None, metadata=None) for part in parts if len(part)]
        )
        grid, models = Grid(merged, target, self.data.observations), merged.models
        values, about = drawn_values(grid)
        words = target_words(self.data.targets.get(target))
        drawn = grid.spread_of_places(
            min(self.room.values / values.size * len(grid.places), self.room.places)
        )
        sent = np.bincount(
            grid.block.model * len(grid.dates) + grid.round[grid.block.task],
            minlength=len(models) * len(grid.dates),
        )
        content = about | add_fans(
            self.site, grid, values, drawn, self.data.replay.loaded.hub.settings.rules(target).lag
        )
        content |= words | {
            "target": target,
            "outputType": output_type,
            "models": models,
            "rounds": labels(grid.dates),
            "seasons": [""] * len(grid.dates) if is_count(grid.dates) else seasons(grid.dates).tolist(),
            "horizons": grid.horizons,
            "horizonNames": [horizon_name(each, str(words["step"])) for each in grid.horizons],
            "placeWord": place_word(grid.place_columns),
            "places": grid.place_labels(drawn, {}),
            "placeNames": grid.place_labels(drawn, self.data.place_names),
            "usualPlace": _usual_place(grid, drawn),
            "submitted": sent,
            "notes": {},
            "featured": [self._most_prominent(grid)],
            "lead": unscored_lead(grid, self._name_of(target)),
            "ranking": [],
            "board": None,
            "shadows": shadow_rounds(self.data, grid),
        }
        if about["holdsProbabilities"] and self.usual_place in content["places"]:
            content["usualPlace"] = content["places"].index(self.usual_place)
        self.usual_place = self.usual_place or content["places"][content["usualPlace"]]
        if not drawn.all():
            content["notes"]["fans"] = (
                f"The forecasts of {drawn.sum():,} of the {len(drawn):,} places are shown, from the "
                "largest to the smallest. The scores count them all."
            )
        leader = self.data.leaders.get(target)
        if leader in models:
            content["featured"] = [leader]
        if board:
            method = judged_method(board, leader)
            content |= self._scores(grid, board, method, drawn, bool(about["bands"]))
            leader = leader or method
        if self.data.has_outlook:
            content["outlook"] = self._outlook(grid, content["featured"][0])
        return content | add_weights(self.site, grid, self.data, leader, self.renamed)

    def _outlook(self, grid: Grid, featured: str) -> dict[str, Any]:
        """Of the hub's published ensemble, or for want of one, of the featured model."""
        published = self.data.published(grid.target, grid.block.output_type)
        forecasts = of_models(grid.forecasts, [featured]) if published is None else published
        shown = Grid(forecasts, grid.target, grid.observations)
        has_series = shown.is_dated and not shown.block.kind.holds_probabilities
        if not has_series and forecasts.models[0] not in grid.forecasts.models:
            # Such an outlook is drawn from the site's forecasts, which lack a hub's first submission.
            return {"model": featured, "isPublished": False, "file": None}
        return {
            "model": forecasts.models[0],
            "isPublished": published is not None,
            "file": self.site.add(**outlook(shown, self.data.place_names)) if has_series else None,
        }

    def _most_prominent(self, grid: Grid) -> str:
        """Of the last round's models, the hub's own ensemble, or else the one with the most forecasts."""
        block, models, roles = grid.block, grid.forecasts.models, model_roles(self.data.submitted)
        counts = np.bincount(block.model[grid.round[block.task] == grid.round.max()])
        present = np.flatnonzero(counts)
        return models[max(present, key=lambda own: (roles.get(models[own]) == ENSEMBLE, counts[own]))]

    def _scores(
        self, grid: Grid, board: Leaderboard, method: str | None, drawn: Booleans, has_intervals: bool
    ) -> dict[str, Any]:
        scores = Scores(grid, has_intervals)
        share = self.room.totals / (len(grid.tasks) * len(grid.forecasts.models))
        apart = grid.spread_of_places(share * len(drawn), among=drawn)
        return scores.add_to(self.site, apart, np.cumsum(drawn) - 1) | {
            "baseline": board.baseline,
            "featured": [name for name in (method, board.baseline) if name],
            "ranking": scores.ranking(board.baseline, board.compared),
            "compared": board.compared,
            "tails": add_tails(self.site, grid) if grid.block.kind.is_distribution else None,
            "lead": lead(board, method, self._name_of(grid.target)),
            "board": summary_table(board),
            "gain": explained_gain(self.data, board, method),
            "hindsight": hindsight_verdict(board, method),
        }


def _usual_place(grid: Grid, drawn: Booleans) -> int:
    """The position among those drawn of the first place by size that was forecast most lately."""
    latest = pd.Series(grid.round).groupby(grid.place).max().to_numpy()
    places = grid.places_by_size[drawn[grid.places_by_size]]
    return int(drawn[: places[latest[places].argmax()]].sum())
