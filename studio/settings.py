"""The form of the settings, made from their schema, and changes to plant.yaml that keep the user's comments."""

import io
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from typing import Any, Literal, get_args, get_origin

from pydantic import BaseModel, Field, JsonValue
from pydantic.fields import FieldInfo
from ruamel.yaml import YAML
from ruamel.yaml.comments import CommentedMap
from ruamel.yaml.error import YAMLError
from ruamel.yaml.resolver import VersionedResolver

from cellwright.intake import limits
from cellwright.intake.files import open_folder
from cellwright.intake.findings import Log, Place
from cellwright.intake.formats.encoding import as_utf8
from cellwright.intake.settings_file import read_yaml
from cellwright.schemas.errors import InputError, Problem
from cellwright.schemas.overrides import build_settings, setting_fields
from cellwright.studio.files import PlantFiles

# Those that the form shows at once, under their headings and labels.
_USUAL = {
    "The plant": {
        "time_unit": "Unit of time",
        "length_unit": "Unit of length",
        "currency": "Currency",
        "period_length": "Working time per period",
    },
    "The floor": {
        "layout.width": "Building's width",
        "layout.depth": "Building's depth",
        "layout.clearance": "Clearance",
        "layout.aisle_width": "Aisle width",
    },
    "The design": {
        "cells.max_size": "Largest cell",
        "layout.keep_cells": "Keep cells together",
        "selection.budget": "Budget",
        "layout.max_moves": "Most machines to move",
    },
    "Transport and money": {
        "transport.speed": "Vehicle speed",
        "transport.handling_time": "Handling time",
        "transport.run_cost": "Vehicle's running cost",
        "economics.horizon": "Periods to pay back",
    },
}
# The view Data has the other two.
_FIELDS = {key: field for key, field in setting_fields() if key not in ("sources", "layout.drawing")}


class SettingChange(BaseModel):
    """The value for the setting at the end of these keys. With `reset`, it takes its default instead."""

    path: list[str | int] = Field(min_length=1, max_length=limits.YAML_DEPTH)
    value: JsonValue = None
    reset: bool = False


def settings_form(files: PlantFiles) -> list[dict[str, Any]]:
    """A field for each setting, with the value that the file gives it, even where that is wrong."""
    written: dict[str, Any] = {}
    with suppress(InputError):
        written = dict(_flattened(read_yaml(open_folder(files.path), files.settings_name, Log())))
    usual = {key: (group, label) for group, labels in _USUAL.items() for key, label in labels.items()}
    fields = []
    for key in {**usual, **_FIELDS}:
        field, value = _FIELDS[key], written.get(key)
        group, label = usual.get(key) or (key.rpartition(".")[0] or "general", key.rpartition(".")[2].replace("_", " "))
        shown = {"key": key, "group": group, "label": label, "usual": key in usual, "help": field.description or ""}
        values = {"value": _text(value), "default": _text(_default(field)), "choices": _choices(field.annotation)}
        fields.append(shown | values | {"list": _is_list(field.annotation)})
    return fields


def _flattened(written: Any, prefix: str = "") -> Iterator[tuple[str, Any]]:
    for name, value in written.items() if isinstance(written, dict) else ():
        yield prefix + name, value
        yield from _flattened(value, f"{prefix}{name}.")


def _default(field: FieldInfo | None) -> Any:
    return None if field is None or field.is_required() else field.default


def _text(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(_text, value))
    return "" if value is None else str(value).lower() if isinstance(value, bool) else str(value)


def _members(annotation: Any) -> list[Any]:
    """The types that a setting may have, but for None."""
    if get_origin(annotation) in (None, Literal, list, tuple):
        return [annotation] * (annotation is not type(None))
    return [member for inner in get_args(annotation) for member in _members(inner)]


def _choices(annotation: Any) -> list[str]:
    """Empty where any number or text may be typed."""
    each = [(True, False) if m is bool else get_args(m) * (get_origin(m) is Literal) for m in _members(annotation)]
    return [_text(choice) for choices in each for choice in choices] if all(each) else []


def _is_list(annotation: Any) -> bool:
    return any(get_origin(member) in (list, tuple) for member in _members(annotation))


class _TextResolver(VersionedResolver):
    """Values stay text, as when the file is read for a run, so that `0010` and `NO` are written back as they were."""

    def add_version_implicit_resolver(self, version: Any, tag: Any, regexp: Any, first: Any) -> None:
        if tag.endswith((":null", ":merge")):
            super().add_version_implicit_resolver(version, tag, regexp, first)


def changed_settings(files: PlantFiles, changes: Sequence[SettingChange]) -> dict[str, bytes]:
    """The settings file with these changes, by its name. Raises `InputError` for a value that a run would refuse."""
    name, folder, text = files.settings_name, open_folder(files.path), ""
    if folder.settings_file:
        # This refuses a file that is no YAML, or is beyond the limits.
        read_yaml(folder, name, Log())
        text = as_utf8(Place(name), folder.read(name, limits.YAML_BYTES), None, Log()).decode().replace("\xa0", " ")
    yaml, out = YAML(), io.StringIO()
    yaml.Resolver, yaml.preserve_quotes, yaml.width = _TextResolver, True, 4096
    yaml.indent(mapping=2, sequence=4, offset=2)
    try:
        if (document := yaml.load(text)) is None:
            document = CommentedMap()
            out.write("".join(f"{line}\n" for line in text.splitlines() if line.lstrip().startswith("#")))
        before = _problems(document)
        for change in changes:
            _apply(document, change.path, change)
    except (YAMLError, TypeError, LookupError, AttributeError):
        raise Place(name).error("The studio cannot make this change to the file.", "Make it in an editor.") from None
    if problems := [problem for problem in _problems(document) if problem not in before]:
        raise InputError(problems)
    yaml.dump(document, out)
    return {name: out.getvalue().replace("\n", "\r\n" if b"\r" in folder.contents.get(name, b"") else "\n").encode()}


def _problems(document: Mapping[str, Any]) -> Sequence[Problem]:
    try:
        build_settings(document)
    except InputError as error:
        return error.problems
    return ()


def _apply(node: Any, path: Sequence[str | int], change: SettingChange) -> None:
    """Follow the keys, of which the file may have several in one, as in `cells.max_size: 6`."""
    dotted = ((".".join(map(str, path[:count])), path[count:]) for count in range(len(path), 1, -1))
    key, rest = next(((key, rest) for key, rest in dotted if key in node), (path[0], path[1:]))
    if rest:
        if isinstance(node, dict) and not isinstance(node.get(key), dict | list):
            if change.reset:
                return
            node[key] = CommentedMap()
        _apply(node[key], rest, change)
        if not node[key] and key not in node.ca.items:
            del node[key]
    elif not change.reset:
        node[key] = _as_text(change.value)
    elif key in node.ca.items:
        # The comments after a key would go with it.
        node[key] = _as_text(_default(_FIELDS.get(".".join(map(str, change.path)))))
    else:
        node.pop(key, None)


def _as_text(value: Any) -> Any:
    if isinstance(value, dict):
        return CommentedMap({key: _as_text(inner) for key, inner in value.items()})
    if isinstance(value, list | tuple):
        return [_as_text(inner) for inner in value]
    return None if value is None else _text(value)
