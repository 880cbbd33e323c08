"""The studio writes the user's files, so it answers only its own page, and loses nothing."""

import pytest

from cellwright.studio import files, guards

ROUTINGS = b"part,step,machine\nShaft,10,Saw\nShaft,20,Lathe\n"


def upload(client, name, content=ROUTINGS, headers=None, **query):
    return client.put("/api/file", params={"name": name, **query}, content=content, headers=headers)


def everything(folder):
    return {path.relative_to(folder).as_posix(): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


@pytest.mark.parametrize("token", [None, "", "Bearer ", "Bearer secre", "Bearer sécret".encode()])
def test_every_route_refuses_a_missing_or_wrong_token(client, folder, token):
    del client.headers["Authorization"]
    routes = client.app.openapi()["paths"]
    del routes["/static/{name}"]
    assert len(routes) > 10
    for path, methods in routes.items():
        for method in methods:
            headers = {} if token is None else {"Authorization": token}
            assert client.request(method, f"{path}?name=a.csv", headers=headers).status_code == 401, path
    assert not everything(folder)
    assert client.get("/?token=secret").status_code == 200


@pytest.mark.parametrize(
    "headers",
    [
        {"Host": "elsewhere.invalid:8123"},
        {"Host": "127.0.0.1:8124"},
        {"Host": "elsewhere.invalid:8123", "Origin": "http://elsewhere.invalid:8123"},
        {"Origin": "http://elsewhere.invalid"},
        {"Origin": "http://127.0.0.1:8124"},
        {"Origin": "null"},
    ],
)
def test_a_foreign_host_or_origin_is_refused_even_with_the_token(client, folder, headers):
    assert upload(client, "routings.csv", headers=headers).status_code == 403
    assert client.get("/static/main.js", headers=headers).status_code == 403
    assert not everything(folder)
    assert upload(client, "routings.csv", headers={"Origin": "http://127.0.0.1:8123"}).status_code == 200


@pytest.mark.parametrize(
    "name",
    ["../a.csv", "..\\a.csv", "given/../../a.csv", "{tmp}/a.csv", "C:a.csv", ".studio/a.csv", "a\0.csv", "nul.csv"],
)
def test_a_name_cannot_lead_out_of_the_folder(client, tmp_path, name):
    (tmp_path / "a.csv").write_bytes(b"mine")
    seen, name = files.PlantFiles(tmp_path).version("a.csv"), name.format(tmp=tmp_path)
    assert upload(client, name, seen=seen).status_code == 400
    assert client.delete("/api/file", params={"name": name, "seen": seen}).status_code == 400
    assert everything(tmp_path) == {"a.csv": b"mine"}


def test_nor_can_a_link_a_program_or_the_name_of_an_alternative(client, folder, tmp_path):
    (tmp_path / "other").mkdir()
    (folder / "given").symlink_to(tmp_path / "other")
    assert "leads out of the plant's folder" in upload(client, "given/layout.csv").json()["error"]
    assert "not a table" in upload(client, "sitecustomize.py").json()["error"]
    sketch = {"start": "design", "units": [], "zones": []}
    assert client.put("/api/alternative", params={"name": "../a"}, json=sketch).status_code == 400
    assert not everything(tmp_path)
    assert client.get("/static/..%2Fapp.py").status_code == 404


def test_an_oversized_upload_is_refused(client, folder, monkeypatch):
    monkeypatch.setattr(guards, "UPLOAD_BYTES", len(ROUTINGS))
    assert upload(client, "routings.csv", ROUTINGS + b"\n").status_code == 413
    assert upload(client, "routings.csv", iter([ROUTINGS, ROUTINGS])).status_code == 411
    assert not everything(folder)
    assert upload(client, "routings.csv").status_code == 200


def test_the_page_may_run_only_its_own_scripts_and_none_builds_markup_from_text(client):
    page = client.get("/")
    assert "default-src 'none'; script-src 'self';" in page.headers["Content-Security-Policy"]
    scripts = list(files.Path(files.__file__).with_name("static").glob("*.js"))
    assert scripts
    for script in scripts:
        served = client.get(f"/static/{script.name}")
        assert served.headers["Content-Type"].startswith("text/javascript")
        assert "HTML(" not in served.text and "innerHTML" not in served.text and "outerHTML" not in served.text


def test_a_write_keeps_the_previous_version_and_never_covers_an_unseen_change(client, folder):
    upload(client, "routings.csv")
    seen = client.get("/api/plant").json()["versions"]["routings.csv"]
    (folder / "routings.csv").write_bytes(b"changed in Excel")
    assert upload(client, "routings.csv", b"new", seen=seen).status_code == 409
    assert upload(client, "routings.csv", b"new").status_code == 409
    assert everything(folder) == {"routings.csv": b"changed in Excel"}
    seen = client.get("/api/plant").json()["versions"]["routings.csv"]
    assert upload(client, "routings.csv", b"new", seen=seen).status_code == 200
    assert (folder / "routings.csv").read_bytes() == b"new"
    assert [path.read_bytes() for path in folder.glob(".studio/previous/*/routings.csv")] == [b"changed in Excel"]


def test_a_full_disk_leaves_every_file_of_a_write_as_it_was(folder, monkeypatch):
    plant, room = files.PlantFiles(folder), iter([None])
    plant.write({"a.csv": b"old a", "b.csv": b"old b"}, {})

    def fsync(_):
        if next(room, "full"):
            raise OSError(28, "No space left on device")

    monkeypatch.setattr(files.os, "fsync", fsync)
    with pytest.raises(OSError, match="No space"):
        plant.write({"a.csv": b"new a", "b.csv": b"new b"}, plant.versions())
    assert {path.name: path.read_bytes() for path in folder.iterdir() if path.is_file()} == {
        "a.csv": b"old a",
        "b.csv": b"old b",
    }
