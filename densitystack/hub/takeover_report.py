"""Which of a takeover's settings are put in force, and what `init` says about them."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

from densitystack.core.errors import InputError, listing
from densitystack.hub.layouts import Hub
from densitystack.hub.takeover import Takeover, TargetFit, take_over


@dataclass(frozen=True)
class Adoption:
    """The settings in force at the `top` of the file and for `targets`, and the `nearest` for the rest.

    `members` get that role, and `lines` say what was found.
    """

    top: dict[str, Any] = field(default_factory=dict)
    targets: dict[str, dict[str, Any]] = field(default_factory=dict)
    nearest: dict[str, dict[str, Any]] = field(default_factory=dict)
    members: list[str] = field(default_factory=list)
    lines: list[str] = field(default_factory=list)


def adopt(hub: Hub) -> Adoption:
    """A method stands at the top only if it reproduces every target, since the rest would take it too."""
    try:
        found = take_over(hub)
    except InputError as error:
        return Adoption(
            lines=[f"The published ensemble could not be compared. {hub.without_root(str(error))}"]
        )
    if found is None:
        return Adoption()
    good = {target: fit for target, fit in found.fits.items() if fit.is_reproduced}
    nearest = {target: fit.settings for target, fit in found.fits.items() if target not in good}
    top: dict[str, Any] = {}
    if found.is_reproduced:
        first, *others = (fit.settings for fit in good.values())
        top = {key: value for key, value in first.items() if all(each.get(key) == value for each in others)}
    targets = {
        target: {key: value for key, value in fit.settings.items() if key not in top}
        for target, fit in good.items()
    }
    if good:
        top["model_id"] = found.model
    if good and found.unpublished:
        top["target"] = list(found.fits)
    members = sorted({model for fit in good.values() for model in fit.promoted})
    return Adoption(top, targets, nearest, members, list(_lines(found, members)))


def _lines(found: Takeover, members: list[str]) -> Iterator[str]:
    if found.passed_over:
        yield f"No settings reproduce {listing(found.passed_over)}, so these are for {found.model} alone."
    for target, fit in found.fits.items():
        yield " ".join(_of_target(found.model, target, fit))
    if members:
        yield (
            f"The hub pooled {listing(members)}, though not designated today, so [roles] makes them members. "
            "To follow the designations from now on, remove those lines and `exclude`."
        )
    if found.late:
        yield f"These were merged after the ensemble, and were not counted: {listing(found.late)}."
    if found.unpublished:
        yield f"{found.model} has no forecasts of {listing(found.unpublished)}."


def _of_target(model: str, target: str, fit: TargetFit) -> Iterator[str]:
    match, method = fit.match, fit.settings["method"]
    what = f"{model}'s {target!r}" if target else model
    yield f"Reproduced {what} with {method}:" if fit.is_reproduced else f"NOT reproduced: {what}."
    if not fit.is_reproduced:
        yield f"The nearest is {method}:"
    shares = ", ".join(f"{_percent(share)} at {day}" for day, share in match.shares.items())
    printed = f" to the {match.decimals} decimals published" if match.decimals else ""
    yield f"{_percent(match.share)} of {len(match.values):,} values match{printed} ({shares})."
    if fit.one_off:
        yield f"The last round alone differs in pooling {listing(fit.one_off)}, and is not followed."
    elif match.share < 1:
        yield from match.differences()
    if match.extra:
        yield f"These settings also give {match.extra:,} values that the hub did not publish."
    if "designated" in fit.settings:
        yield "Models that are not designated are pooled too."
    if added := fit.settings.get("include", [])[1:]:
        yield f"The pool also has {listing(added)}."
    if dropped := fit.settings.get("exclude"):
        yield f"The pool leaves out {listing(dropped)}."
    if "sample" in fit.settings.get("output_type", ()):
        yield "Samples were not compared."
    if unscreened := fit.settings.get("unscreened"):
        yield (
            f"The hub pooled forecasts of {listing(unscreened)} that we screen out. "
            "Remove `unscreened` to leave those out."
        )
    if "members" in fit.settings:
        yield f"The pool follows {fit.settings['members'].name}, which you must keep up to date."
    if not fit.is_reproduced:
        yield "No method is set, so nothing is written under that name until you state one."


def _percent(share: float) -> str:
    """Rounded down, so that 100% means all."""
    return f"{int(1000 * share) / 10:g}%"
