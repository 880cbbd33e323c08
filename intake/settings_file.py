"""Reads plant.yaml. Values stay text until the settings type them, so `0010`, `NO` and `1:30` are not reinterpreted."""

from collections.abc import Iterator, Mapping
from typing import Any

import yaml

from cellwright.intake import limits
from cellwright.intake.files import Folder
from cellwright.intake.findings import Log, Place
from cellwright.intake.formats.encoding import as_utf8
from cellwright.intake.text import shown
from cellwright.schemas.overrides import build_settings
from cellwright.schemas.settings import Settings

_TAG = "tag:yaml.org,2002:"
_PLAIN_KINDS = ("str", "int", "float", "bool", "null", "timestamp", "merge", "value", "map", "seq")


def read_settings(folder: Folder, overrides: Mapping[str, Any] | None, log: Log) -> Settings:
    """The settings in the folder's plant.yaml, or the defaults, with `overrides` applied. Raises `InputError`."""
    name = folder.settings_file
    written = read_yaml(folder, name, log) if name else None
    if name and not isinstance(written, dict | None):
        raise Place(name).error("The file does not hold settings.", "Write one a line, such as `time_unit: hours`.")
    if name and written is None:
        log.warn_of(Place(name), "The file holds no settings, so the defaults apply.")
    elif name and folder.lone:
        log.note(name, f"The settings beside {folder.lone} apply to it.")
    return build_settings(written or {}, overrides, name)


def read_yaml(folder: Folder, name: str, log: Log) -> Any:
    """A YAML file as dicts, lists, text and None, within the limits on size, nesting and aliases."""
    place = Place(name)
    return _parse(place, as_utf8(place, folder.read(name, limits.YAML_BYTES), None, log).decode().replace("\xa0", " "))


def _parse(place: Place, text: str) -> Any:
    try:
        depth = 0
        for event in yaml.parse(text, yaml.SafeLoader):
            depth += isinstance(event, yaml.CollectionStartEvent) - isinstance(event, yaml.CollectionEndEvent)
            _require_depth(place, depth)
        root = yaml.compose(text, yaml.SafeLoader)
    except (yaml.YAMLError, ValueError, OverflowError) as error:
        mark, reason = getattr(error, "problem_mark", None), getattr(error, "problem", None) or shown(str(error))
        cure = "Indent with spaces, and put quotes around text that holds a colon or a sign."
        raise place.error(f"This is not valid YAML: {reason}.", cure, mark and mark.line + 1) from None
    return root and _value(place, root, 0, iter(range(limits.YAML_VALUES)))


def _require_depth(place: Place, depth: int) -> None:
    if depth > limits.YAML_DEPTH:
        raise place.error(f"Settings nest deeper than the limit of {limits.YAML_DEPTH} levels.", "Flatten them.")


def _value(place: Place, node: yaml.Node, depth: int, allowance: Iterator[int]) -> Any:
    """A node as plain data. Each value takes one from `allowance`, so that aliases cannot expand without end."""
    _require_depth(place, depth)
    if next(allowance, None) is None:
        message = f"With its aliases expanded, the file passes the limit of {limits.YAML_VALUES:,} values."
        raise place.error(message, "Use fewer aliases.")
    if node.tag not in (_TAG + kind for kind in _PLAIN_KINDS):
        row = node.start_mark.line + 1
        raise place.error(f"The tag {shown(node.tag)} is not allowed.", "Write a plain value.", row)
    if isinstance(node, yaml.ScalarNode):
        return None if node.tag == _TAG + "null" else node.value
    if isinstance(node, yaml.SequenceNode):
        return [_value(place, item, depth + 1, allowance) for item in node.value]
    mapping: dict[str, Any] = {}
    for name, value in node.value:
        row = name.start_mark.line + 1
        if not isinstance(name, yaml.ScalarNode) or name.value.count(".") > limits.YAML_DEPTH:
            raise place.error("This key is not a plain name.", "Write `name: value`.", row)
        if name.value in mapping:
            raise place.error(f"{shown(name.value)} is set twice.", "Join the two, or remove one.", row)
        mapping[name.value] = _value(place, value, depth + 1, allowance)
    return mapping.pop("<<") | mapping if isinstance(mapping.get("<<"), dict) else mapping
