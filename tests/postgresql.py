"""A real PostgreSQL on loopback, with its files in a folder of its own."""

import os
import shutil
import socket
import subprocess
import tempfile
from contextlib import contextmanager
from pathlib import Path
from urllib.parse import quote

import psycopg
import pytest

# Its signs must be escaped in a URL. WORD is the same in every encoding, so that a search finds it in any.
WORD = "Tr0ubador"
PASSWORD = f"{WORD}@:/%&"


class PostgreSQL:
    def __init__(self, programs, folder):
        self._programs, self._folder = programs, folder
        with socket.create_server(("127.0.0.1", 0)) as free:
            self.port = free.getsockname()[1]
        self.url = f"postgresql://planner:{quote(PASSWORD, safe='')}@127.0.0.1:{self.port}/postgres"
        self.log = folder / "log"
        # The server refuses to run as root.
        self._user = "nobody" if hasattr(os, "geteuid") and os.geteuid() == 0 else None
        if self._user:
            shutil.chown(folder, self._user)
        (folder / "password").write_text(PASSWORD)
        (folder / "password").chmod(0o644)
        self._call(
            "initdb", "-U", "planner", "--pwfile=password", "-A", "scram-sha-256", "-E", "UTF8", "--no-locale", "-N"
        )
        with (folder / "data" / "postgresql.conf").open("a") as settings:
            settings.write(f"listen_addresses='127.0.0.1'\nport={self.port}\nunix_socket_directories=''\nfsync=off\n")

    def start(self):
        self._call("pg_ctl", "start", "-l", self.log)

    def stop(self, check=True):
        self._call("pg_ctl", "stop", "-m", "fast", check=check)

    def sql(self, statement):
        with psycopg.connect(self.url, autocommit=True) as connection:
            cursor = connection.execute(statement)
            return cursor.fetchall() if cursor.description else None

    def _call(self, program, *arguments, check=True):
        command = [self._programs / program, "-D", self._folder / "data", *arguments]
        done = subprocess.run(command, cwd=self._folder, user=self._user, capture_output=True, text=True)
        assert not (check and done.returncode), done.stdout + done.stderr


@contextmanager
def running_postgresql():
    initdb = shutil.which("initdb") or max(Path("/usr/lib/postgresql").glob("*/bin/initdb"), default=None)
    if not initdb:
        pytest.skip("PostgreSQL's server is not installed")
    # Not under pytest's folder, which another user cannot enter.
    with tempfile.TemporaryDirectory() as folder:
        server = PostgreSQL(Path(initdb).resolve().parent, Path(folder))
        try:
            server.start()
            yield server
        finally:
            server.stop(check=False)
