"""`densitystack baseline`: a hub's baseline submission for one round."""

from pathlib import Path
from typing import TYPE_CHECKING, Any

from densitystack.cli import options
from densitystack.cli.console import print_text
from densitystack.cli.ensemble import Hub, Round, Submission
from densitystack.cli.setting_flags import with_settings

if TYPE_CHECKING:
    from densitystack.hub.job.baseline import HubBaseline


@with_settings(
    *("target", "where", "observed", "max_age", "lag", "cutoff", "columns", "series", "encoding"),
    baseline=("model", "output_type", "seed"),
)
def run(
    hub: Hub, out: Submission, date: Round = None, settings: options.Settings = None, **overrides: Any
) -> None:
    """Make a hub's baseline for one round: a valid submission, as quantiles and sample paths."""
    from densitystack.hub.job.baseline import hub_baseline

    baseline = hub_baseline(hub, date=date, settings=settings, **overrides)
    file = baseline.write(out)
    print_text("\n".join(baseline.briefing))
    print_baseline(baseline, file)


def print_baseline(baseline: "HubBaseline", file: Path | str) -> None:
    made = baseline.forecasts
    kinds = ", ".join(made.output_types)
    print_text(
        f"Wrote {file}: the baseline of round {baseline.round_id}, {len(made.tasks):,} tasks ({kinds})."
    )
