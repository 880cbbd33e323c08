"""Reads a sweep's experiment file."""

from pathlib import Path

from pydantic import ValidationError

from cellwright.intake import limits
from cellwright.intake.files import Folder
from cellwright.intake.findings import Log
from cellwright.intake.settings_file import read_yaml
from cellwright.schemas.errors import InputError, Problem, nearest
from cellwright.schemas.experiment import Change, Experiment, Samples
from cellwright.schemas.overrides import path_in


def read_experiment(file: Path) -> tuple[Experiment, bytes]:
    """The experiment in a YAML file, and the file's bytes. Raises `InputError` with every problem."""
    folder = Folder(file.parent, [], None, None)
    written = read_yaml(folder, file.name, Log())
    if not isinstance(written, dict) or not written:
        cure = f"Give at least one of {', '.join(Experiment.model_fields)}."
        raise InputError([Problem("The file holds no experiment.", cure, file.name)])
    try:
        return Experiment.model_validate(written), folder.read(file.name, limits.YAML_BYTES)
    except ValidationError as error:
        raise InputError(_problems(error, written, file.name)) from None


def _problems(error: ValidationError, written: dict[str, object], file: str) -> list[Problem]:
    """One problem for each wrong key, but none for a key that holds a wrong one."""
    problems: dict[str, Problem] = {}
    # A value that fits no member of a union draws one error from each; one about its content says the most.
    for detail in sorted(error.errors(), key=lambda detail: detail["type"].endswith("_type")):
        key = ".".join(path_in(written, detail["loc"]))
        message, cure = f"{key}: {detail['msg']}" + f" ({detail['loc'][-1]})." * (detail["type"] == "missing"), ""
        if detail["type"] == "extra_forbidden":
            group = Samples if key.startswith("samples.") else Change if len(detail["loc"]) > 1 else Experiment
            guess = nearest(str(detail["loc"][-1]), group.model_fields, 0)
            message, cure = f"There is no key {key}.", f"Did you mean {guess}?"
        if not any(known.startswith(f"{key}.") for known in problems):
            problems.setdefault(key, Problem(message, cure, file))
    return list(problems.values())
