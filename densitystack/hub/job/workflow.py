"""A hub's week as a workflow for GitHub Actions."""

import re
from pathlib import PurePosixPath

from densitystack.core.errors import InputError
from densitystack.forecasts.teams import BASELINE, ENSEMBLE
from densitystack.hub.job.baseline import baseline_settings
from densitystack.hub.job.destination import ROUND
from densitystack.hub.job.schedule import Schedule
from densitystack.hub.layouts import Hub
from densitystack.hub.roles import official_model

# Whatever a person or a team wrote reaches a shell only as a quoted variable.
_TEMPLATE = r"""# The hub's week: make what the round lacks, open a pull request, and publish the site.
#
# In the repository's settings:
# - Set the variable DENSITYSTACK to one exact copy of the package: git+https://HOST/PATH@COMMIT with all 40
#   digits, https://HOST/FILE.whl#sha256=DIGEST, or ./FILE.whl in this repository.
# - Allow Actions to create pull requests. One that GitHub's own token opens starts no other workflow. To have
#   it validated, set the secret DENSITYSTACK_TOKEN, or for a GitHub App the variable DENSITYSTACK_APP_ID and
#   the secret DENSITYSTACK_APP_KEY. Either must be allowed to write contents and pull requests.
# - Set Pages to deploy from GitHub Actions, or delete the jobs `site` and `publish`.
name: densitystack

on:
  schedule:
    # <when>
    - cron: "<cron>"
  workflow_dispatch:
    inputs:
      date:
        description: The round, or today for the latest that has closed
        default: today
      replace:
        description: Make the ensemble again though it has been merged, as after a late file
        type: boolean
        default: false

concurrency: densitystack

permissions:
  contents: read

defaults:
  run:
    shell: bash

env:
  PACKAGE: ${{ vars.DENSITYSTACK }}

jobs:
  round:
    runs-on: ubuntu-latest
    permissions:
      contents: write
      pull-requests: write
    outputs:
      round: ${{ steps.due.outputs.round }}
    steps:
<setup>
      - name: What is due
        id: due
        env:
          DATE: ${{ inputs.date || 'today' }}
          REPLACE: ${{ inputs.replace && '--replace' || '--no-replace' }}
        run: densitystack round . --date "$DATE" "$REPLACE" | tee -a "$GITHUB_OUTPUT"
      - name: Check
        if: ${{ steps.due.outputs.round }}
        # A file with an error is left out of the ensemble, and stops nobody else.
        continue-on-error: true
        env:
          ROUND: ${{ steps.due.outputs.round }}
        run: densitystack check . --date "$ROUND"
      # From here on a failure fails the run, but the later steps still save what they can.
      - name: Baseline
        if: ${{ steps.due.outputs.baseline }}
        env:
          ROUND: ${{ steps.due.outputs.round }}
          FILE: ${{ steps.due.outputs.baseline }}
        run: densitystack baseline . --date "$ROUND" --out "$FILE"
      - name: Ensemble
        if: ${{ !cancelled() && steps.due.outputs.ensemble }}
        env:
          ROUND: ${{ steps.due.outputs.round }}
          FILE: ${{ steps.due.outputs.ensemble }}
          ACCOUNTS: ${{ steps.due.outputs.accounts }}
        run: densitystack ensemble . --date "$ROUND" --out "$FILE" --account "$ACCOUNTS" --force
      - name: Shadows
        if: ${{ !cancelled() && steps.due.outputs.shadows }}
        env:
          ROUND: ${{ steps.due.outputs.round }}
        run: densitystack week . --date "$ROUND" --out . --shadow-only --no-site
      - id: app
        if: ${{ !cancelled() && steps.due.outputs.round && vars.DENSITYSTACK_APP_ID }}
        uses: actions/create-github-app-token@v3
        with:
          app-id: ${{ vars.DENSITYSTACK_APP_ID }}
          private-key: ${{ secrets.DENSITYSTACK_APP_KEY }}
      - name: Pull request
        if: ${{ !cancelled() && steps.due.outputs.round }}
        env:
          ROUND: ${{ steps.due.outputs.round }}
          BASE: ${{ github.ref_name }}
          GH_TOKEN: ${{ steps.app.outputs.token || secrets.DENSITYSTACK_TOKEN || github.token }}
        run: |
          git add --all
          if git diff --cached --quiet; then exit 0; fi
          branch="densitystack/$ROUND"
          title="Add the hub's forecasts for $ROUND"
          text="$RUNNER_TEMP/account.md"
          densitystack round . --date "$ROUND" --accounts > "$text"
          git config user.name "github-actions[bot]"
          git config user.email "41898282+github-actions[bot]@users.noreply.github.com"
          git commit --quiet --message "$title"
          gh auth setup-git
          # A rerun replaces the round's branch, and so updates its pull request.
          git push --force origin "HEAD:refs/heads/$branch"
          number=$(gh pr list --head "$branch" --state open --json number,isCrossRepository \
            --jq 'map(select(.isCrossRepository | not))[0].number // empty')
          if [ -n "$number" ]; then
            gh pr edit "$number" --body-file "$text"
          else
            gh pr create --base "$BASE" --head "$branch" --title "$title" --body-file "$text"
          fi

  site:
    needs: round
    if: ${{ !cancelled() && needs.round.outputs.round }}
    runs-on: ubuntu-latest
    steps:
<setup>
      - name: Site
        run: densitystack site . --out "$RUNNER_TEMP/site"
      - uses: actions/upload-pages-artifact@v5
        with:
          path: ${{ runner.temp }}/site

  publish:
    needs: site
    if: ${{ !cancelled() && needs.site.result == 'success' }}
    runs-on: ubuntu-latest
    permissions:
      pages: write
      id-token: write
    environment:
      name: github-pages
      url: ${{ steps.pages.outputs.page_url }}
    steps:
      - id: pages
        uses: actions/deploy-pages@v5
"""
_SETUP = r"""      - uses: actions/checkout@v7
        with:
          # The whole history, which holds the target data as they were first reported.
          fetch-depth: 0
          persist-credentials: false
      - uses: actions/setup-python@v6
        with:
          python-version: "3.12"
      - name: Install
        # The package is not on PyPI, where anybody could take its name.
        run: |
          extras='(densitystack\[[a-z,]+\] @ )?'
          address='(git\+https://[^ ]+@[0-9a-f]{40}|https://[^ ]+#sha256=[0-9a-f]{64})'
          pinned="^($extras$address|\./[^ ]+\.whl)$"
          if [[ ! "$PACKAGE" =~ $pinned ]]; then
            echo "::error::Set DENSITYSTACK to a commit or a wheel. See the top of this workflow."
            exit 1
          fi
          pip install "$PACKAGE"
"""


def workflow_text(hub: Hub, schedule: Schedule) -> str:
    """The settings are read at each run, so only the schedule is particular to the hub."""
    submission_paths(hub)  # A name that can't be used is refused now, and not on the day.
    filled = {"cron": schedule.cron, "when": schedule.description, "setup": _SETUP.rstrip()}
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
