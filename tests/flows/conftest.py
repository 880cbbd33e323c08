import shutil
import sqlite3
import threading
from contextlib import closing
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer

import pytest

from cellwright.flows import server
from cellwright.flows.connection import finish_reporting


@pytest.fixture
def own_server(tmp_path, monkeypatch):
    """A Prefect home for a test that stops its server. A copy of the shared one's database saves the migrations."""
    server.ensure()
    database = server.home() / "prefect.db"
    monkeypatch.setenv("PREFECT_HOME", str(tmp_path / "prefect"))
    with closing(sqlite3.connect(database)) as source, closing(sqlite3.connect(server.home() / "prefect.db")) as copy:
        source.backup(copy)
        copy.execute("DELETE FROM deployment")
        copy.execute("DELETE FROM flow_run")
        copy.commit()
    yield
    # Records that are still on their way to a stopped server would hold up Python's exit.
    finish_reporting(30)
    server.stop()
    shutil.rmtree(tmp_path / "prefect", ignore_errors=True)


@pytest.fixture
def listener():
    """Stands in for a proxy or a webhook, on loopback. `heard` has each request's first line and body."""

    class Handler(BaseHTTPRequestHandler):
        def answer(self):
            body = self.rfile.read(int(self.headers.get("Content-Length", 0))).decode()
            self.server.heard.append(f"{self.requestline} {body}")
            self.send_response(200 if self.path == "/hook" else 502)
            self.end_headers()

        do_GET = do_POST = do_PATCH = do_CONNECT = answer

        def log_message(self, *_):
            pass

    with ThreadingHTTPServer(("127.0.0.1", 0), Handler) as listening:
        listening.heard, listening.address = [], f"127.0.0.1:{listening.server_port}"
        threading.Thread(target=listening.serve_forever, daemon=True).start()
        yield listening
        listening.shutdown()
