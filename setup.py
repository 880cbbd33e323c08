"""Maps each top-level source folder to `cellwright.<folder>`, finding subpackages so that none is left out."""

import tomllib
from pathlib import Path

from setuptools import find_packages, setup

PROJECT = tomllib.loads(Path(__file__).with_name("pyproject.toml").read_text(encoding="utf-8"))
FOLDERS = {"cellwright": "cellwright"} | {
    f"cellwright.{name}": name for name in PROJECT["tool"]["cellwright"]["folders"]
}

setup(
    package_dir=FOLDERS,
    packages=[*FOLDERS, *(f"{name}.{inner}" for name, folder in FOLDERS.items() for inner in find_packages(folder))],
    package_data={
        "cellwright": ["py.typed"],
        "cellwright.data": ["**/*.csv", "**/*.yaml", "**/*.md"],
        "cellwright.intake": ["words/*.toml", "words/*.md"],
        "cellwright.solvers": ["signatures.json"],
        "cellwright.studio": ["static/*"],
        "cellwright.report": ["**/*.html", "**/*.css", "**/*.js"],
    },
)
