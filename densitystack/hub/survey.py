"""A hub's first settings file: all that is inferred about it, with comments, ready to edit."""

import json
import os
import re
import textwrap
from collections.abc import Iterator
from pathlib import Path

from densitystack.core.errors import InputError
from densitystack.forecasts import names
from densitystack.forecasts.teams import (
    DESIGNATED,
    DESIGNATION,
    MEMBER,
    OF_HUB_MODELS,
    OTHER,
    is_called_ensemble,
    is_true,
)
from densitystack.hub.briefing import benchmarks_line, by_target, observed_until, pool_line, truth_line
from densitystack.hub.layouts import Hub
from densitystack.hub.notes import noted_warnings
from densitystack.hub.paths import absolute
from densitystack.hub.settings import VERSION
from densitystack.hub.truth.derived import derived_comments
from densitystack.hub.truth.truth import Truth

_CHOICES = """
# The ensemble
# method = "auto"
# min_models = 2
# max_age = 21                  # days by which the observations may end before a round
# rounding = "auto"             # or none, nearest, outward
# where.horizon = [1, 2, 3, 4]  # the tasks to keep

# The pool, beyond the roles below
# members = "members.csv"       # a roster: model_id, and optionally included, start, end
# designated = true             # pool designated models alone: by default `ensemble` does, `backtest` not
# exclude = ["team-*"]
# complete = true               # pool only forecasts with all of a round's horizons and levels

# The truth. Each of these may also stand in a target's own table.
{observed}
# vintages = "auto"             # or snapshots, git, none
# sum_over = "week"             # to sum daily counts; or week-sunday, month, none
# anomalies = "anomalies.csv"   # outcomes to leave unscored, or false
# ignore_anomalies = ["REASON"]
# lag = "7D"                    # without vintages, how long an outcome takes to be known
# columns.observation = "NAME"  # a table's own name for a role

# Submissions
# skip_broken = true            # go on without a file that can't be read
# ignore = ["drafts/*"]         # files and folders among the forecasts that are not read
"""


def settings_text(hub: Hub, folder: Path) -> tuple[str, list[str]]:
    """A settings file for that folder, which changes no result until it is edited, and its gist."""
    observed = (
        f"observed = {_path(hub.truth_folder, folder) if hub.truth_folder.is_dir() else _quoted('truth.csv')}"
    )
    found: dict[str, str] = {}
    lines = [
        *_comment(
            "What `densitystack init` inferred about this hub. Every command and reader follows this file, "
            "and flags override it. Paths start at its folder. A line that begins with # is not in force."
        ),
        f"version = {VERSION}",
        f"layout = {_quoted(hub.layout)}  # hubverse, covid or teams",
        f"forecasts = {_path(hub.output_folder, folder)}",
        _CHOICES.format(observed=f"# {observed:<29} # a file or folder, or a list of them in order of trust"),
        *_roles(hub),
        *_targets(hub, folder, found),
        *(["", derived.rstrip()] if (derived := derived_comments(hub)) else []),
    ]
    roles = hub.roles()[1]
    own = [model for model, role in roles.items() if role != MEMBER]
    gist = [
        f"Layout: {hub.layout}, with {len(hub.files):,} submissions.",
        f"Members: {pool_line([model for model in hub.model_names() if model not in own])}",
        f"Not pooled: {benchmarks_line(own, roles)}",
        *by_target("Truth", found),
    ]
    return "\n".join([*lines, ""]), gist


def _roles(hub: Hub) -> Iterator[str]:
    host, roles = hub.roles()
    yield from _comment(
        f"The host's team is {host}."
        if host
        else "No team stands out as the host's: name its ensemble below."
    )
    yield from _comment(
        "A model is a member, the hub's ensemble, its baseline, or other (never pooled). Patterns such as "
        '"team-*" work too. A model that is not named is a member, if its designation allows.'
    )
    yield "[roles]"
    for model in sorted(hub.model_names(), key=lambda name: (name not in roles, name)):
        fields = hub.fields(model)
        is_held_back = is_true(fields.get(DESIGNATED)) is False or fields.get(DESIGNATION) == OTHER
        remarks = {
            "not designated": model not in roles and is_held_back,
            "called an ensemble": model not in roles and is_called_ensemble(model),
            "an ensemble of the hub's models, by its metadata": is_true(fields.get(OF_HUB_MODELS)),
        }
        remark = "; ".join(text for text, holds in remarks.items() if holds)
        line = f"{_quoted(model)} = {_quoted(roles.get(model, MEMBER))}{f'  # {remark}' * bool(remark)}"
        yield line if model in roles else f"# {line}"


def _targets(hub: Hub, folder: Path, gist: dict[str, str]) -> Iterator[str]:
    truth = Truth(hub)
    stated = sorted(hub.all_targets())
    for target in stated or [""]:
        with noted_warnings() as notes:
            try:
                observed = truth.of(target)
                found = truth_line(truth, target)
            except InputError as error:
                observed, found = None, f"to be settled. {error}"
        gist[target] = hub.without_root(found)
        if observed is not None:
            frame = observed.frame
            own = frame[frame[names.TARGET] == target] if target and names.TARGET in frame else frame
            found += f" It has {observed_until(own)}"
        yield ""
        yield from [f"[targets.{_quoted(target)}]"] * bool(target)
        for text in (f"Truth: {found}", *notes):
            yield from _comment(hub.without_root(text))
        if observed is not None and len(observed.files) == 1 and target:
            yield f"# observed = {_path(observed.files[0], folder)}"


def _path(path: Path, folder: Path) -> str:
    return _quoted(Path(os.path.relpath(absolute(path), absolute(folder))).as_posix())


def _quoted(text: str) -> str:
    """JSON's strings are TOML's, but for the delete character."""
    return json.dumps(text, ensure_ascii=False).replace("\x7f", "\\u007f")


def _comment(text: str) -> list[str]:
    plain = re.sub(r"[\x00-\x1f\x7f]", " ", text)
    return [f"# {line}" for line in textwrap.wrap(plain, 108, break_long_words=False, break_on_hyphens=False)]
