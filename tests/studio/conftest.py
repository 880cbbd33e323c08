import pytest
from fastapi.testclient import TestClient

from cellwright.store.store import Store
from cellwright.studio.app import create_app
from cellwright.studio.files import PlantFiles


@pytest.fixture
def folder(tmp_path):
    (tmp_path / "shop").mkdir()
    return tmp_path / "shop"


@pytest.fixture
def client(folder, store):
    """Speaks to the studio of `folder` as its page does, with no socket."""
    app = create_app(PlantFiles(folder), Store(store), "secret", 8123)
    with TestClient(app, "http://127.0.0.1:8123", headers={"Authorization": "Bearer secret"}) as opened:
        yield opened
