"""The hub's checks of a model's metadata."""

import re
from collections.abc import Iterator
from functools import cached_property, partial
from pathlib import Path
from typing import Any

from densitystack.core.errors import InputError
from densitystack.hub.config import read_json
from densitystack.hub.layouts import Hub, Hubverse
from densitystack.hub.paths import absolute
from densitystack.hub.r_yaml import read_yaml
from densitystack.hub.validation.submission import Problem

SUFFIXES = (".yml", ".yaml")
_MOST_FAULTS = 10
_FORMATS = {
    "email": r"[\w.!#$%&'*+/=?^`{|}~-]+@[a-z\d]([a-z\d-]*[a-z\d])?(\.[a-z\d]([a-z\d-]*[a-z\d])?)+",
    "uri": r"[a-z][a-z\d+.-]*:[\w.~:/?#\[\]@!$&'()*+,;=%-]+",
    "date": r"\d{4}-(0\d|1[0-2])-[0-3]\d",
}


class MetadataRules:
    """A hub's `model-metadata-schema.json`."""

    def __init__(self, hub: Hub) -> None:
        self.hub, self.file = hub, hub.root / Hubverse.CONFIG / "model-metadata-schema.json"

    def problems(self, path: Path) -> Iterator[Problem]:
        if not self.file.is_file():
            yield Problem("metadata_schema_exists", f"The hub has no {self.file.name} to check it against.")
        elif path.suffix not in SUFFIXES:
            yield Problem("metadata_file_ext", "The name of a metadata file must end in .yml or .yaml.")
        elif absolute(self.hub.metadata_folder) in absolute(path).parents[1:]:
            yield Problem("metadata_file_location", f"It belongs right in {self.hub.metadata_folder.name}.")
        else:
            yield from self._content_problems(path)

    def _content_problems(self, path: Path) -> Iterator[Problem]:
        from referencing.exceptions import Unresolvable

        try:
            fields = _as_json(read_yaml(path))
        except InputError as error:
            yield Problem("metadata_matches_schema", str(error))
            return
        validator = self._validator
        try:
            faults = sorted(validator.iter_errors(fields), key=lambda fault: fault.json_path)
        except (Unresolvable, re.error, RecursionError) as error:
            raise InputError(f"{self.file}: The schema can't be applied ({error}). Correct it.") from error
        for fault in faults[:_MOST_FAULTS]:
            place = f"{fault.json_path[2:]}: " if fault.path else ""
            text = fault.message if len(fault.message) < 200 else f"...{fault.message[-200:]}"
            yield Problem("metadata_matches_schema", f"{place}{text}.")
        if not faults and isinstance(fields, dict):
            named = [fields["model_id"]] if "model_id" in fields else []
            if {"team_abbr", "model_abbr"} <= fields.keys():
                named.append(f"{fields['team_abbr']}-{fields['model_abbr']}")
            if not named or any(name != path.stem for name in named):
                text = f"The file's model_id, or its team_abbr and model_abbr, must give {path.stem!r}."
                yield Problem("metadata_file_name", text)

    @cached_property
    def _validator(self) -> Any:
        import jsonschema
        from referencing import Registry

        schema = read_json(self.file)
        kind: Any = jsonschema.validators.validator_for(schema, default=jsonschema.Draft7Validator)
        formats = jsonschema.FormatChecker(())
        for name, pattern in _FORMATS.items():
            formats.checks(name)(partial(_has_format, pattern))
        try:
            kind.check_schema(schema, format_checker=formats)
        except jsonschema.SchemaError as error:
            raise InputError(f"{self.file}: This is no JSON schema: {error.message[:200]}.") from error
        # An empty registry, so that no reference is fetched from the network.
        return kind(schema, format_checker=formats, registry=Registry())


def _has_format(pattern: str, value: object) -> bool:
    return not isinstance(value, str) or bool(re.fullmatch(pattern, value, re.IGNORECASE | re.ASCII))


def _as_json(value: Any) -> Any:
    """What is left of a value in R, where a list of one text is that text, and nothing is an empty table."""
    if isinstance(value, dict):
        return {name: _as_json(own) for name, own in value.items()}
    if isinstance(value, list):
        is_single = len(value) == 1 and isinstance(value[0], str | int | float)
        return value[0] if is_single else [_as_json(own) for own in value]
    return {} if value is None else value
