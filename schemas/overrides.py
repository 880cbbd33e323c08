"""Builds `Settings` from the content of `plant.yaml` and dotted overrides such as `cells.max_size`."""

import copy
from collections.abc import Iterator, Mapping
from typing import Any

from pydantic import BaseModel, ValidationError
from pydantic.fields import FieldInfo

from cellwright.schemas.errors import InputError, Problem, nearest
from cellwright.schemas.settings import Drawing, Settings
from cellwright.schemas.sources import Source


def setting_fields(group: type[BaseModel] = Settings, prefix: str = "") -> Iterator[tuple[str, FieldInfo]]:
    """Every setting by its dotted key."""
    for name, field in group.model_fields.items():
        if isinstance(field.default, BaseModel):
            yield from setting_fields(type(field.default), f"{prefix}{name}.")
        else:
            yield prefix + name, field


def build_settings(
    written: Mapping[str, Any], overrides: Mapping[str, Any] | None = None, file: str | None = None
) -> Settings:
    """Raises `InputError` with every unknown key and unfit value. `file` is where `written` came from."""
    merged: dict[str, Any] = {}
    for source in (written, overrides or {}):
        _merge(merged, source)
    groups = {key.partition(".")[0] for key, _ in setting_fields() if "." in key} | {"sources"}
    try:
        return Settings.model_validate({k: v for k, v in merged.items() if v is not None or k not in groups})
    except ValidationError as error:
        overridden: dict[str, Any] = {}
        _merge(overridden, overrides or {})
        problems: dict[str, Problem] = {}
        for detail in error.errors():
            path = path_in(merged, detail["loc"])
            from_override = path_in(overridden, detail["loc"]) == path
            problem = _problem(".".join(path), detail, None if from_override else file)
            problems.setdefault(".".join(path), problem)
        causes = [p for key, p in problems.items() if not any(other.startswith(f"{key}.") for other in problems)]
        raise InputError(causes) from None


def with_overrides(settings: Settings, overrides: Mapping[str, Any]) -> Settings:
    """These settings with some changed."""
    return build_settings(settings.model_dump(exclude_unset=True), overrides)


def _merge(into: dict[str, Any], source: Mapping[str, Any], *, dotted: bool = True) -> None:
    for key, value in source.items():
        name, _, rest = str(key).partition(".") if dotted else (str(key), "", "")
        inner = {rest: value} if rest else value
        if isinstance(inner, Mapping):
            if not isinstance(into.get(name), dict):
                into[name] = {}
            # Under `sources` the keys are the user's own headers, where a dot is just a dot.
            _merge(into[name], inner, dotted=bool(rest) or (dotted and name != "sources"))
        else:
            into[name] = copy.deepcopy(inner)


def path_in(data: Any, location: tuple[int | str, ...]) -> list[str]:
    """An error's location without the names that pydantic adds for the members of a union."""
    path = []
    for piece in location:
        if (isinstance(data, dict) and piece in data) or (isinstance(data, list) and isinstance(piece, int)):
            data = data[piece]  # type: ignore[index]
            path.append(str(piece))
    return path


def _problem(key: str, detail: Mapping[str, Any], file: str | None) -> Problem:
    if detail["type"] != "extra_forbidden":
        if key.endswith(".database") or "://" in repr(detail["input"]):
            # A database's URL holds a password, and messages are logged.
            return Problem(f"Setting {key} cannot be used as it is written.", f"{detail['msg']}.", file)
        value = repr(detail["input"])[:80]
        return Problem(f"Setting {key} cannot be {value}.", f"{detail['msg']}.", file, value=value)
    group, _, last = key.rpartition(".")
    if key.startswith("sources."):
        known = [f"{group}.{name}" for name in Source.model_fields]
    elif group == "layout.drawing":
        known = [f"{group}.{name}" for name in Drawing.model_fields]
    else:
        known = [name for name, _ in setting_fields()]
        if isinstance(detail["input"], dict) and detail["input"]:
            key = f"{key}.{next(iter(detail['input']))}"
    same_name = [name for name in known if name.rpartition(".")[2] == last]
    return Problem(f"There is no setting {key}.", f"Did you mean {nearest(key, same_name or known, 0)}?", file)
