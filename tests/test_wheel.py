import shutil
import subprocess
import sys
import zipfile

import pytest

from tests.checkout import ROOT, SOURCE_FOLDERS
from tests.processes import complete

pytestmark = pytest.mark.server


def test_the_wheel_holds_every_source_file_under_one_package_and_runs(tmp_path):
    source, site = tmp_path / "source", tmp_path / "site"
    for folder in SOURCE_FOLDERS:
        shutil.copytree(ROOT / folder, source / folder, ignore=shutil.ignore_patterns("__pycache__"))
    expected = {path.relative_to(source).as_posix() for path in source.rglob("*") if path.is_file()}
    for file in ("pyproject.toml", "setup.py", "README.md", "LICENSE"):
        shutil.copy(ROOT / file, source)
    subprocess.run(
        [sys.executable, "-m", "build", "--wheel", "--no-isolation", source], check=True, capture_output=True
    )
    with zipfile.ZipFile(next(source.glob("dist/*.whl"))) as wheel:
        wheel.extractall(site)
        packed = {name for name in wheel.namelist() if ".dist-info/" not in name}
    assert packed == {f"cellwright/{name.removeprefix('cellwright/')}" for name in expected}

    # Python looks in its working folder first, so these use the wheel's code.
    complete("init", tmp_path / "demo", "--example", "demo", cwd=site)
    complete("run", tmp_path / "demo", "--until", "workload", "--store", tmp_path / "store", cwd=site)
