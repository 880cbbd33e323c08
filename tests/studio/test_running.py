"""A run that fails, and one that is stopped. One that succeeds is in tests/report/test_from_the_studio.py."""

import pytest

from tests.processes import eventually


def ended(client):
    return eventually(lambda: (progress := client.get("/api/run").json())["state"] != "running" and progress)


def test_a_run_that_fails_says_why(client):
    client.post("/api/run")
    progress = ended(client)
    assert progress["state"] == "failed"
    assert "no routings and no flows" in progress["message"]


@pytest.mark.server
def test_a_run_is_stopped_within_a_stage(client, folder):
    (folder / "flows.csv").write_text("origin,destination,trips\n" + "".join(f"M{i},M{i + 1},1\n" for i in range(30)))
    (folder / "plant.yaml").write_text("effort: 100000\ntime_limit: 600\n")
    client.post("/api/run")
    eventually(lambda: {"stage": "layout", "status": "running"} in client.get("/api/run").json()["stages"])
    client.delete("/api/run")
    assert ended(client)["state"] == "stopped"
    assert client.get("/api/plant").json()["result"] is None
