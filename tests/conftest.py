import gc
import json
import os
import shutil
import sys
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pytest

from cellwright.cli import invoke
from tests.plants import write_workshop

SHARED = Path(os.environ.get("CELLWRIGHT_SHARED", Path(__file__).resolve().parents[2] / "shared"))
# While one worker starts the server and compiles the demo's kernels, the other has tests that need neither. The long
# tests follow, so that the workers end together.
FIRST = ("change_a_table[demo]", "tests/intake/", "tests/flows/", "tests/test_", "tests/store/")


def pytest_configure(config):
    """All tests share one local Prefect server of their own, started by the first that needs it."""
    if not hasattr(config, "workerinput"):
        for name in [name for name in os.environ if name.startswith("PREFECT_") or name == "CELLWRIGHT_STORE"]:
            del os.environ[name]
        os.environ["PREFECT_HOME"] = tempfile.mkdtemp(prefix="cellwright-tests-")
    gc.set_threshold(100_000, 20, 50)  # As the command does.
    # Before any test module imports Prefect, this turns its telemetry off.
    import cellwright.flows  # noqa: F401


@pytest.hookimpl(tryfirst=True)
def pytest_collection_modifyitems(items):
    for item in items:
        if "visit" in item.fixturenames:
            item.add_marker(pytest.mark.browser)
    items.sort(key=lambda item: next((turn for turn, path in enumerate(FIRST) if path in item.nodeid), len(FIRST)))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_protocol(item):
    """Keeps `make quick` free of servers."""
    with pytest.MonkeyPatch.context() as patch:
        if not item.get_closest_marker("server"):
            patch.setattr("cellwright.flows.server.ensure", lambda *_, **__: pytest.fail("mark this test `server`"))
        return (yield)


def pytest_unconfigure(config):
    if not hasattr(config, "workerinput"):
        from cellwright.flows import server

        if connection := sys.modules.get("cellwright.flows.connection"):
            connection.finish_reporting(30)
        server.stop()
        shutil.rmtree(os.environ["PREFECT_HOME"], ignore_errors=True)


@pytest.fixture(scope="session")
def shared():
    """Public plants and benchmark instances, which stand beside the repository and not in it."""
    if not (SHARED / "plants").is_dir():
        pytest.skip("the folder of public plants and instances is not beside the repository")
    return SHARED


@pytest.fixture
def workshop(tmp_path):
    return write_workshop(tmp_path / "workshop")


@pytest.fixture
def store(tmp_path):
    return tmp_path / "store"


@dataclass
class Answer:
    code: int
    out: str
    err: str

    @property
    def json(self):
        return json.loads(self.out)


@pytest.fixture
def cli(capfd, store, monkeypatch):
    """Runs a command in this process, on the test's store, and insists on its exit code."""
    monkeypatch.setenv("CELLWRIGHT_STORE", str(store))

    def call(*arguments, code=0):
        capfd.readouterr()
        answer = Answer(invoke([str(argument) for argument in arguments]), *capfd.readouterr())
        assert answer.code == code, answer
        return answer

    return call
