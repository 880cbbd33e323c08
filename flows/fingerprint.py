"""What a stage's result depends on besides its tables: its settings, the code behind it, and the solver."""

import hashlib
import re
from functools import cache, reduce
from importlib.metadata import version
from pathlib import Path
from typing import Any

from pydantic import BaseModel

from cellwright.schemas.settings import Settings
from cellwright.tasks import Stage

# In a checkout the source folders stand beside `cellwright/`; once installed they are inside it.
_SOURCE = Path(__file__).parent.parent
_IMPORT = re.compile(r"^\s*(?:from (cellwright[\w.]*) import (\([^)]*\)|.*)|import (cellwright[\w.]*))", re.MULTILINE)


def declared_settings(stage: Stage, settings: Settings) -> dict[str, Any]:
    """The values of the settings that the stage declares, by dotted key; none if they rule it out."""
    if stage.inactive(settings):
        return {}
    values: dict[str, Any] = {}
    for key in sorted(stage.settings):
        value = reduce(getattr, key.split("."), settings)
        if isinstance(value, BaseModel):
            values |= {f"{key}.{name}": inner for name, inner in value.model_dump(mode="json").items()}
        else:
            values[key] = value
    return values


def stage_code(stage: Stage) -> str:
    """A hash of the stage's module and every module of ours that it imports, however indirectly."""
    return code_hash(f"cellwright.tasks.{stage.name}", "cellwright.flows.execute")


@cache
def code_hash(*modules: str) -> str:
    """A hash of these modules and of all of ours that they import."""
    found: dict[str, str] = {}
    waiting = list(modules)
    while waiting:
        module = waiting.pop()
        if module not in found and (source := _source(module)) is not None:
            found[module] = source
            waiting += _imports(module)
    return hashlib.sha256("\0".join(f"{name}\0{found[name]}" for name in sorted(found)).encode()).hexdigest()


@cache
def solver_version(name: str) -> str:
    """The solver's name and version, for the cache key."""
    if name == "highs":
        return f"highs {version('highspy')}"
    import pyomo.environ as pyo

    return f"{name} {pyo.SolverFactory(name).version()}"


@cache
def _source(module: str) -> str | None:
    """Read as text, so that line endings do not count. The front door's own files hold no maths, and are left out."""
    path = _SOURCE.joinpath(*module.split(".")[1:])
    if module == "cellwright" or (path.parent == _SOURCE and not path.is_dir()):
        return None
    file = path / "__init__.py" if path.is_dir() else path.with_suffix(".py")
    return file.read_text(encoding="utf-8") if file.is_file() else None


@cache
def _imports(module: str) -> list[str]:
    """The module's package and what it imports, also inside functions. Names that are not modules drop out later."""
    named = [module.rpartition(".")[0]]
    for package, members, plain in _IMPORT.findall(_source(module) or ""):
        named += [plain] if plain else [package, *(f"{package}.{name}" for name in re.findall(r"\w+", members))]
    return named
