"""A hub's week: one round's ensemble and baseline, and the site, from one reading and one replay."""

from dataclasses import dataclass
from pathlib import Path
from typing import Any

from densitystack.core.parallel import Progress
from densitystack.hub.job.baseline import HubBaseline, baseline_settings, make_baseline
from densitystack.hub.job.destination import check_method_is_stated
from densitystack.hub.job.ensemble import make_ensemble
from densitystack.hub.job.result import HubEnsemble
from densitystack.hub.job.site import SiteData, replay_for_site, site_data, usual_title
from densitystack.hub.job.workflow import submission_paths
from densitystack.hub.layouts import Hub
from densitystack.hub.load import load_round
from densitystack.hub.subsets import at_date


@dataclass(frozen=True, eq=False)
class Week:
    """All that a week computes."""

    hub: Hub
    ensemble: HubEnsemble
    baseline: HubBaseline
    site: SiteData

    def write(self, out: Path) -> tuple[str, str, str]:
        """The paths of the baseline, the ensemble and its account, in a folder laid out as the hub is."""
        baseline_path, ensemble_path = (out / path for path in submission_paths(self.hub))
        baseline = self.baseline._write(baseline_path, out)
        accounts = out / self.hub.auxiliary_folder.name / "ensemble-accounts"
        submission, account, *_ = self.ensemble._write(ensemble_path, accounts, out)
        return baseline, submission, account


def make_week(
    hub: Hub, date: Any, *, importance: bool, n_jobs: int | None, progress: Progress | None
) -> Week:
    hub = hub.updated(model_id=submission_paths(hub)[1].parent.name)
    if not any("method" in table for table in hub.settings.targets.values()):
        # The write would refuse too, but only after the replay.
        check_method_is_stated(hub, hub.settings.get("model_id"), hub.settings.default_method([""]))
    loaded = load_round(hub, date, whole=True, n_jobs=n_jobs)
    replay = replay_for_site(loaded, None, n_jobs=n_jobs, progress=progress)
    ensemble = make_ensemble(loaded, importance=importance, n_jobs=n_jobs, replay=replay.result)
    latest = at_date(loaded.submitted, loaded.last_date)
    baseline = make_baseline(hub, baseline_settings(hub), loaded.last_date, latest, loaded)
    site = site_data(replay, usual_title(loaded, hub.root), None, importance, n_jobs)
    return Week(hub, ensemble, baseline, site)
