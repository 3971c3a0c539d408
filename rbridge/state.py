"""Results as plain data, so that an R object can hold one whole and outlive its Python process.

A result is stored as a record: the name of its public type, and fields that are plain data or other results.
A dataclass's record has its own fields, by name. A new field needs only a default. For any other change of
them, raise `VERSION` and add a step to `rbridge.migrations`.
"""

import dataclasses
import uuid
from functools import lru_cache
from typing import Any

import densitystack
from densitystack.core import codec
from densitystack.core.codec import Record
from densitystack.core.errors import InputError, warn
from rbridge.distributions import is_distribution, scipy_family
from rbridge.migrations import FirstReader

VERSION = 2

_FITS = ("SplineFit", "BoostFit", "DensityStackFit", "XgbStackFit")

# What has no form as data, such as a user's function, stays here and lasts as long as the process.
_held: dict[str, object] = {}


def freeze(value: object) -> bytes:
    return codec.to_bytes(value, VERSION, _describe)


def thaw(state: bytes) -> Any:
    try:
        reader = codec.Reader(state)
        if reader.version > VERSION:
            raise InputError("This object was made by a later version of densitystack. Upgrade densitystack.")
        return _built((FirstReader(state) if reader.version == 1 else reader).value())
    except InputError:
        raise
    except codec.DAMAGE as error:
        reason = f"{error} is missing or unknown" if isinstance(error, KeyError) else str(error)[:200]
        raise InputError(f"This object is damaged ({reason}). Make it again.") from error


def is_stored(value: object) -> bool:
    """Whether `value` is a result that has a record."""
    name = type(value).__name__
    # A Round is a view of a run that is under way.
    return name != "Round" and _stored_class(name) is type(value)


def _stored_class(name: str) -> type | None:
    if name == "SmootherFit":
        # The manual shows these, in a fit's `smoother_fits`.
        from densitystack.stacking.densitystackr.backfit import SmootherFit

        return SmootherFit
    member: Any = getattr(densitystack, name) if name in densitystack.__all__ else None
    has_record = name == "QuantileDistribution" or hasattr(member, "__dataclass_fields__")
    return member if has_record else None


def _describe(value: Any) -> Record:
    name = type(value).__name__
    if is_distribution(value):
        return Record("distribution", {"family": value.dist.name, "args": value.args, "kwds": value.kwds})
    if not is_stored(value):
        return _hold(value)
    if name in _FITS:
        return _describe_fit(value)
    if name == "SmootherFit":
        return Record(name, codec.to_json(value))
    if name == "QuantileDistribution":
        arguments = {key: getattr(value, key) for key in ("levels", "interior", "tails", "lower")}
        return Record(name, {**arguments, "values": value.values[0] if value._single else value.values})
    return Record(name, codec.saved_fields(value))


def _describe_fit(fit: Any) -> Record:
    try:
        return Record(type(fit).__name__, {"json": fit.to_json(), "training": fit._training})
    except InputError as error:
        warn(f"This fit can't be saved, so its methods will work only in this R process. {error}")
        return _hold(fit)


def _built(value: Any) -> Any:
    if isinstance(value, Record):
        return _build(value.name, _built(value.fields))
    if type(value) is dict:
        return {key: _built(item) for key, item in value.items()}
    return type(value)(map(_built, value)) if type(value) in (list, tuple) else value


def _build(name: str, fields: dict[str, Any]) -> Any:
    if name == "distribution":
        return scipy_family(fields["family"])(*fields["args"], **fields["kwds"])
    if name == "held":
        return _find_held(**fields)
    kind = _stored_class(name)
    if kind is None:
        raise ValueError(f"{name} is not a result of densitystack")
    if name in _FITS:
        return dataclasses.replace(_fit_from_json(fields["json"]), _training=fields["training"])
    if name == "SmootherFit":
        return codec.from_json(kind, fields)
    if name == "QuantileDistribution":
        return kind(**fields)
    return codec.from_saved_fields(kind, fields)


@lru_cache(maxsize=2)
def _fit_from_json(text: str) -> Any:
    """R sends the whole fit with every call, and a large one is slow to read."""
    return densitystack.fit_from_json(text)


def _hold(value: object) -> Record:
    token = next((token for token, held in _held.items() if held is value), uuid.uuid4().hex)
    _held[token] = _without_cache(value)
    return Record("held", {"token": token, "kind": type(value).__name__})


def _without_cache(value: Any) -> Any:
    """What a Round caches is as long as the history, and every round of a run is held."""
    return dataclasses.replace(value) if isinstance(value, densitystack.Round) else value


def _find_held(token: str, kind: str) -> object:
    if token not in _held:
        raise InputError(
            f"This object holds a {kind}, which lasts only as long as the R process that made it. "
            "Its fields are intact; to call its methods or pass it on, make it again."
        )
    return _without_cache(_held[token])
