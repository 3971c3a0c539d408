"""Which team's models are a hub's own."""

import re
from collections.abc import Iterable


def find_hub_team(models: Iterable[str], hub_names: Iterable[str] = ()) -> str | None:
    """The team of the hub's baselines and ensembles, or None if no one team stands out.

    No file states it. Hubs call that team after themselves (FluSight, respicast) or end it in "hub"
    (CovidHub, RSVHub, hub), and call its models "baseline" and "ensemble".

    >>> find_hub_team(["UMass-ensemble", "CovidHub-baseline"]), find_hub_team(["UMass-ensemble", "b-c"])
    ('CovidHub', None)
    """
    words = {word for name in hub_names for word in re.findall(r"[a-z0-9]+", name.lower())}
    teams: dict[str, set[str]] = {}
    for team, _, model in (name.partition("-") for name in models):
        teams.setdefault(team, set()).add(model.lower())
    evidence = {}
    for team, own in teams.items():
        if any("baseline" in model or "ensemble" in model for model in own):
            has_both = "baseline" in own and any(model.startswith("ensemble") for model in own)
            is_named = team.lower() in words or team.lower().endswith("hub")
            evidence[team] = 2 * is_named + (has_both and len(teams) > 1)
    best = [team for team, weight in evidence.items() if weight == max(evidence.values()) > 0]
    return best[0] if len(best) == 1 else None
