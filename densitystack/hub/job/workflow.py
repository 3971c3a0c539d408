"""A hub's week as a workflow for GitHub Actions."""

import datetime
import re
import shlex
from contextlib import suppress
from pathlib import PurePosixPath

from densitystack import __version__
from densitystack.core.errors import InputError
from densitystack.core.folders import RECORD
from densitystack.forecasts.teams import BASELINE, ENSEMBLE
from densitystack.hub.job.baseline import baseline_settings
from densitystack.hub.job.destination import ROUND
from densitystack.hub.layouts import Hub
from densitystack.hub.roles import official_model

_TEMPLATE = """\
# The hub's week: check the round, make its baseline and ensemble, and publish the site.
# In the repository's settings, set Pages to deploy from GitHub Actions. The variable DENSITYSTACK may name
# another source for pip, such as git+https://HOST/densitystack@TAG.
name: densitystack

on:
  schedule:
    # Noon UTC on the day after the deadline.
    - cron: "<cron>"
  workflow_dispatch:
    inputs:
      date:
        description: The round, or today for the latest that has closed
        default: today

concurrency: densitystack

permissions:
  contents: read

jobs:
  round:
    runs-on: ubuntu-latest
    permissions:
      contents: write
    env:
      ROUND: ${{ inputs.date || 'today' }}
      PACKAGE: ${{ vars.DENSITYSTACK || 'densitystack==<version>' }}
    steps:
      - uses: actions/checkout@v4
        with:
          # The whole history, which holds the target data as they were first reported.
          fetch-depth: 0
      - uses: actions/setup-python@v5
        with:
          python-version: "3.12"
      - name: Install
        run: python -m pip install "$PACKAGE"
      - name: Check
        run: densitystack check . --date "$ROUND"
        # A file with an error is left out of the ensemble, and stops nobody else.
        continue-on-error: true
      - name: Baseline
        run: <baseline>
      - name: Ensemble
        run: <ensemble>
      - name: Site
        run: densitystack site . --out "$RUNNER_TEMP/site"
      - name: Commit
        run: |
          git config user.name "github-actions[bot]"
          git config user.email "github-actions[bot]@users.noreply.github.com"
          git add -- <folders>
          git diff --cached --quiet || git commit --message "Add the baseline and the ensemble"
          git pull --rebase
          git push
      - uses: actions/upload-pages-artifact@v3
        with:
          path: ${{ runner.temp }}/site

  publish:
    needs: round
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - id: pages
        uses: actions/deploy-pages@v4
"""


def workflow_text(hub: Hub) -> str:
    baseline, ensemble = submission_paths(hub)
    folders = [
        baseline.parent,
        ensemble.parent,
        PurePosixPath(hub.auxiliary_folder.name, "ensemble-accounts"),
    ]
    if hub.output_folder != hub.root:
        folders.append(PurePosixPath(RECORD))
    filled = {"cron": _schedule(hub), "version": __version__, "folders": shlex.join(map(str, folders))}
    for command, path in (("baseline", baseline), ("ensemble", ensemble)):
        filled[command] = f'densitystack {command} . --date "$ROUND" --out {shlex.quote(str(path))}'
    return re.sub(r"<(\w+)>", lambda match: filled[match[1]], _TEMPLATE)


def submission_paths(hub: Hub) -> tuple[PurePosixPath, PurePosixPath]:
    """Where the baseline and the ensemble go, from the hub's folder.

    Their names are the settings', or else those of the hub's own baseline and ensemble.
    """
    host, roles = hub.roles()
    stated = {BASELINE: baseline_settings(hub).model_id, ENSEMBLE: hub.settings.get("model_id")}
    formats = hub.config.rounds[-1].file_formats if hub.config and hub.config.rounds else ()
    suffix = "csv" if not formats or "csv" in formats else formats[0]
    folder = "" if hub.output_folder == hub.root else hub.name_of(hub.output_folder)
    paths = []
    for role in (BASELINE, ENSEMBLE):
        model = stated[role] or official_model(roles, role, host) or f"{host or 'hub'}-{role}"
        paths.append(PurePosixPath(folder, model, f"{ROUND}-{model}.{suffix}"))
        if not re.fullmatch(r"\w[\w+.-]*", model) or not re.fullmatch(r"[\w+./ -]*", f"{folder}/{suffix}"):
            raise InputError(f"{paths[-1]} is no plain path. Give the {role} a model_id such as hub-{role}.")
    if paths[0] == paths[1]:
        raise InputError(f"The baseline and the ensemble are both called {model}. Change one model_id.")
    return paths[0], paths[1]


def _schedule(hub: Hub) -> str:
    """Weekly, or monthly where the rounds are. Without dated rounds, on Mondays."""
    last = hub.config.rounds[-1] if hub.config and hub.config.rounds else None
    texts = sorted(last.ids) if last else [str(day.date()) for day in hub.round_dates()]
    with suppress(ValueError, TypeError, IndexError, OverflowError):
        days = [datetime.date.fromisoformat(text) for text in texts[-2:]]
        due = last.due.get("end", 0) if last and last.due.get("relative_to") else 0
        day = days[-1] + datetime.timedelta(due + 1)
        is_monthly = 28 <= (days[-1] - days[0]).days <= 31 and days[0].weekday() != days[-1].weekday()
        return f"0 12 {min(day.day, 28)} * *" if is_monthly else f"0 12 * * {day.isoweekday() % 7}"
    return "0 12 * * 1"
