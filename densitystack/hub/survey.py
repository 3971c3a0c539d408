"""A hub's first settings file: what is inferred about it and what is left open, ready to edit."""

import json
import os
import re
import textwrap
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import pandas as pd

from densitystack.core.errors import InputError
from densitystack.forecasts import names
from densitystack.forecasts.container import Forecasts
from densitystack.forecasts.teams import (
    BASELINE,
    ENSEMBLE,
    MEMBER,
    OTHER,
    UNDECIDED,
    is_called_ensemble,
    team_of,
)
from densitystack.hub.descriptions import benchmarks_line, by_target, observed_until, pool_line, truth_line
from densitystack.hub.designations import BROKEN_METADATA, NOT_DESIGNATED, Designations
from densitystack.hub.layouts import Hub
from densitystack.hub.metadata import DESIGNATED, OF_HUB_MODELS, designation, is_true
from densitystack.hub.notes import noted_warnings
from densitystack.hub.paths import absolute
from densitystack.hub.roles import NO_HOST, official_model
from densitystack.hub.settings import VERSION, OpenQuestion, quoted
from densitystack.hub.settings_model import BaselineSettings, Definition, HubSettings, definitions
from densitystack.hub.takeover_report import Adoption, adopt
from densitystack.hub.truth.derived import derived_comments
from densitystack.hub.truth.truth import Truth

_INTRODUCTION = (
    "What `densitystack init` inferred about this hub. Every command and reader follows this file, and flags "
    "override it. Paths start at its folder. A line that begins with # is not in force."
)
_OPEN = "OPEN QUESTION"
_OF_PATHS = ("observed", "snapshots", "anomalies", "members", "forecasts")


@dataclass
class Survey:
    """A settings file for `folder`, with what is inferred and what reproduces the hub's published ensemble.

    Writing its `text` gathers the `questions` that are left open, what the `truths` are by target, and what
    is `adopted` from that ensemble.
    """

    hub: Hub
    folder: Path
    questions: list[str] = field(default_factory=list)
    truths: dict[str, str] = field(default_factory=dict)
    adopted: Adoption = field(default_factory=Adoption)

    def text(self) -> str:
        lines = [*_comment(_INTRODUCTION), f"version = {VERSION}", ""]
        try:
            forecasts = self.hub.output_folder
        except OpenQuestion as error:
            question = f"{error.question} Nothing more can be inferred until that is settled."
            return "\n".join([*lines, *self._ask(question, self._answers(error)), ""])
        self.adopted = adopt(self.hub)
        lines += self._published()
        lines += self._host()
        lines += self._top(forecasts)
        lines += self._targets(has_tables=False)
        lines += ["", "[baseline]"]
        for setting in definitions(BaselineSettings).values():
            lines += _described(setting)
        lines += self._roles()
        lines += self._targets(has_tables=True)
        lines += ["", derived_comments(self.hub)]
        return "\n".join(lines).rstrip() + "\n"

    def gist(self) -> list[str]:
        asked = [
            f"To answer in the file, at {_OPEN}: {question}" for question in dict.fromkeys(self.questions)
        ]
        if not self.truths:
            return asked
        roles = self.hub.roles()[1]
        models = Forecasts(pd.DataFrame(), tuple(self.hub.model_names()), ())
        fields = {model: self.hub.fields(model) for model in models.models}
        others = Designations(self.hub, models).undesignated("")
        others |= {model: ENSEMBLE for model in fields if is_true(fields[model].get(OF_HUB_MODELS))}
        pool = self.adopted.top
        roles = (others if pool.get("designated", True) else {}) | roles
        roles |= dict.fromkeys([*self.adopted.members, *pool.get("include", ())], MEMBER)
        roles |= dict.fromkeys(pool.get("exclude", ()), "excluded")
        not_pooled = [model for model, role in roles.items() if role != MEMBER]
        members = [model for model in self.hub.model_names() if model not in not_pooled]
        return [
            f"Layout: {self.hub.layout}, with {len(self.hub.files):,} submissions.",
            f"Members: {pool_line(members)}",
            f"Not pooled: {benchmarks_line(not_pooled, roles)}",
            *by_target("Truth", self.truths),
            *self.adopted.lines,
            *asked,
        ]

    def _published(self) -> Iterator[str]:
        for line in self.adopted.lines:
            yield from _comment(line)
        yield from self._stated(self.adopted.top)
        yield from [""] * bool(self.adopted.lines)

    def _stated(self, settings: dict[str, Any]) -> list[str]:
        return [f"{key} = {self._toml(value)}" for key, value in settings.items()]

    def _toml(self, value: Any) -> str:
        if isinstance(value, dict):
            return f"{{ {', '.join(f'{quoted(key)} = {self._toml(value[key])}' for key in value)} }}"
        if isinstance(value, list):
            return f"[{', '.join(map(self._toml, value))}]"
        if isinstance(value, Path):
            return self._path(value)
        return quoted(value) if isinstance(value, str) else json.dumps(value)

    def _host(self) -> Iterator[str]:
        host, roles = self.hub.roles()
        if teams := sorted({team_of(model) for model, role in roles.items() if role == UNDECIDED}):
            question = "Which team runs the hub? Its ensembles and baselines are never pooled."
            yield from self._ask(question, [f"host = {quoted(team)}" for team in (*teams, NO_HOST)])
        else:
            yield from _comment(f"The host's team is {host}." if host else "No team is taken for the host.")
            yield f"# host = {quoted(host or 'TEAM')}"

    def _top(self, forecasts: Path) -> Iterator[str]:
        inferred = {"layout": quoted(self.hub.layout), "forecasts": self._path(forecasts)}
        if encoding := self.hub.settings.get("encoding"):
            inferred["encoding"] = quoted(encoding)
        for setting in definitions(HubSettings).values():
            if setting.key in inferred:
                yield from ["", *_comment(setting.help), f"{setting.key} = {inferred[setting.key]}"]
            elif setting.key not in ("host", *self.adopted.top) and setting.example:
                yield from ["", *_described(setting)]

    def _roles(self) -> Iterator[str]:
        host, roles = self.hub.roles()
        roles |= dict.fromkeys(self.adopted.members, MEMBER)
        yield ""
        yield from _comment(
            f'{definitions(HubSettings)["roles"].help} Patterns are such as "team-*". A model that is not '
            "named is a member, if its designation allows."
        )
        yield "[roles]"
        for role in (ENSEMBLE, BASELINE):
            try:
                official_model(roles, role, host)
            except OpenQuestion as error:
                yield from self._ask(f"{error.question} They are {', '.join(error.candidates)}.", [])
        for model in sorted(self.hub.model_names(), key=lambda name: (name not in roles, name)):
            role = roles.get(model, UNDECIDED)
            remark = "; ".join(self._remarks(model, roles.get(model)))
            line = f"{quoted(model)} = {quoted(MEMBER if role == UNDECIDED else role)}"
            line += f"  # {remark}" if remark else ""
            yield f"# {line}" if role == UNDECIDED else line

    def _remarks(self, model: str, role: str | None) -> Iterator[str]:
        fields = self.hub.fields(model)
        if role == UNDECIDED:
            yield "depends on the host"
        if role is None and (is_true(fields.get(DESIGNATED)) is False or designation(fields) == OTHER):
            yield NOT_DESIGNATED
        if role is None and self.hub.has_broken_metadata(model):
            yield BROKEN_METADATA
        if model in self.adopted.members:
            yield "not designated, but pooled in the published ensemble"
        if role is None and is_called_ensemble(model):
            yield "called an ensemble"
        if is_true(fields.get(OF_HUB_MODELS)):
            yield "an ensemble of the hub's models, by its metadata"

    def _targets(self, *, has_tables: bool) -> Iterator[str]:
        """Each target's table, or where the hub names no target, its one truth at the top of the file."""
        targets = sorted({*self.hub.all_targets(), *self.adopted.targets, *self.adopted.nearest}) or [""]
        truth = Truth(self.hub)
        for target in (target for target in targets if bool(target) == has_tables):
            yield ""
            if target:
                yield f"[targets.{quoted(target)}]"
            yield from self._stated(self.adopted.targets.get(target, {}))
            if nearest := self.adopted.nearest.get(target):
                yield from _comment("These come nearest to the published ensemble, and don't reproduce it:")
                yield from (f"#   {line}" for line in self._stated(nearest))
            with noted_warnings() as notes:
                lines = list(self._truth(truth, target))
            yield from lines
            for note in notes:
                yield from _comment(self.hub.without_root(note))

    def _truth(self, truth: Truth, target: str) -> Iterator[str]:
        try:
            observed = truth.of(target)
            truth.check_fit(target)
        except InputError as error:
            self.truths[target] = "to be settled."
            if isinstance(error, OpenQuestion) and error.candidates:
                yield from self._ask(error.question, self._answers(error))
            else:
                yield from self._ask(str(error), [])
            return
        self.truths[target] = found = self.hub.without_root(truth_line(truth, target))
        if observed is not None:
            frame = observed.frame
            rows = frame[frame[names.TARGET] == target] if target and names.TARGET in frame else frame
            found += f" It has {observed_until(rows)}"
        yield from _comment(f"Truth: {found}")
        if observed is not None and len(observed.files) == 1:
            yield f"# observed = {self._path(observed.files[0])}"

    def _answers(self, error: OpenQuestion) -> list[str]:
        if error.setting not in _OF_PATHS:
            return error.answers
        return [f"{error.setting} = {self._path(self.hub.root / path)}" for path in error.candidates]

    def _ask(self, question: str, answers: list[str]) -> Iterator[str]:
        question = self.hub.without_root(question)
        self.questions.append(question)
        advice = " Remove the # before one line:" if answers else ""
        yield from _comment(f"{_OPEN}: {question}{advice}")
        yield from (f"# {answer}" for answer in answers)

    def _path(self, path: Path) -> str:
        return quoted(Path(os.path.relpath(absolute(path), absolute(self.folder))).as_posix())


def _described(setting: Definition) -> list[str]:
    return [*_comment(setting.help), f"# {setting.key} = {setting.example}"]


def _comment(text: str) -> list[str]:
    plain = re.sub(r"[\x00-\x1f\x7f]", " ", text)
    return [f"# {line}" for line in textwrap.wrap(plain, 108, break_long_words=False, break_on_hyphens=False)]
