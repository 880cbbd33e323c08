"""Starts, finds and stops the user's local Prefect server. Prefect's temporary one would cost 15 s on every run."""

import json
import os
import secrets
import subprocess
import sys
import time
from collections.abc import Callable
from dataclasses import asdict, dataclass
from pathlib import Path

import psutil
from filelock import FileLock, Timeout

from cellwright import operating_system
from cellwright.flows import NO_TELEMETRY
from cellwright.flows.server_database import database_in, free_slots
from cellwright.schemas.errors import CellwrightError

IDLE_MINUTES = 30.0
STARTING = "Starting a local Prefect server, which stops when idle; `cellwright server status` has its address."
_START_SECONDS = 300


@dataclass(frozen=True)
class Server:
    """A local server. A `pid` of 0 means that it does not answer at present."""

    pid: int
    port: int
    token: str

    @property
    def url(self) -> str:
        """The address of its UI."""
        return f"http://127.0.0.1:{self.port}"

    @property
    def environment(self) -> dict[str, str]:
        """What Prefect's own commands need to reach it."""
        exempt = os.environ.get("no_proxy") or os.environ.get("NO_PROXY") or ""
        if exempt != "*" and "127.0.0.1" not in exempt.split(","):
            exempt = f"{exempt},127.0.0.1".lstrip(",")
        reach = {"PREFECT_API_URL": f"{self.url}/api", "PREFECT_API_AUTH_STRING": self.token}
        return reach | NO_TELEMETRY | {"no_proxy": exempt, "NO_PROXY": exempt}


def home() -> Path:
    """The server's own folder, apart from any other Prefect database of the user's."""
    try:
        folder = _home()
        folder.mkdir(mode=0o700, parents=True, exist_ok=True)
        if not _writable(folder):
            raise PermissionError(f"{folder} is read-only")
    except OSError as error:
        cure = "Set PREFECT_HOME to a folder that you can write to."
        raise CellwrightError(f"The local Prefect server has no place for its files: {error}. {cure}") from None
    return folder


def _home() -> Path:
    if named := os.environ.get("PREFECT_HOME"):
        return Path(named).expanduser().absolute() / "cellwright"
    usual = Path.home() / ".prefect" / "cellwright"
    return usual if _writable(usual) else operating_system.private_temporary_folder() / "cellwright"


def _writable(folder: Path) -> bool:
    """Whether files can be made in it, once it has been made itself."""
    return os.access(next(path for path in (folder, *folder.parents) if os.access(path, os.F_OK)), os.W_OK)


def life_lock() -> FileLock:
    """The server holds this for as long as it lives, which a process id alone could not prove."""
    return FileLock(home() / "alive.lock", thread_local=False)


def last_server() -> Server | None:
    """What the last server announced, whether or not it still runs."""
    try:
        return Server(**json.loads(operating_system.read(_home() / "server.json")))
    except (OSError, ValueError, TypeError):
        return None


def announce(server: Server) -> None:
    """Called by the server once it answers. Only the user can read the file."""
    scratch = home() / "server.new"
    with open(scratch, "w", encoding="utf-8", opener=lambda path, flags: os.open(path, flags, 0o600)) as file:
        json.dump(asdict(server), file)
    operating_system.replace(scratch, home() / "server.json")


def running() -> Server | None:
    """The server that answers now, if any."""
    with _changing():
        return _running()


def ensure(idle_minutes: float = IDLE_MINUTES, starting: Callable[[], None] = lambda: None) -> Server:
    """The running server, started first if there is none."""
    with _changing():
        if server := _running():
            (home() / "server.json").touch()
            return server
        starting()
        _wait_until(lambda: not _alive() or _running() is not None, _START_SECONDS)
        return _running() or _start(idle_minutes)


def stop() -> bool:
    """Returns whether there was a server to stop."""
    with _changing():
        server = _running()
        if server is None:
            return False
        process = psutil.Process(server.pid)
        process.terminate()
        if not _wait_until(lambda: not _alive(), 15):
            process.kill()
            _wait_until(lambda: not _alive(), 15)
        return True


def _changing() -> FileLock:
    # Two first starts at once would race in Prefect's database migrations.
    return FileLock(home() / "start.lock")


def _alive() -> bool:
    try:
        with life_lock().acquire(timeout=0):
            return False
    except Timeout:
        return True


def _running() -> Server | None:
    """A server that is still starting, or is shutting down, has announced process id 0."""
    server = last_server() if _alive() else None
    return server if server and server.pid else None


def _start(idle_minutes: float) -> Server:
    # The port and token outlast a restart, so that a worker or an open page carries on.
    last = last_server() or Server(0, 0, f"cellwright:{secrets.token_urlsafe(24)}")
    announce(Server(0, last.port, last.token))
    log, database = home() / "server.log", database_in(home())
    free_slots(database)
    with log.open("wb") as output:
        process = subprocess.Popen(
            [sys.executable, "-m", "cellwright.flows.serve", str(idle_minutes)],
            cwd=home(),
            env=_server_environment(last.token, database),
            stdin=subprocess.DEVNULL,
            stdout=output,
            stderr=output,
            **operating_system.apart_from_terminal(),
        )
    _wait_until(lambda: process.poll() is not None or _running() is not None, _START_SECONDS)
    if server := _running():
        return server
    process.kill()
    raise CellwrightError(
        f"The local Prefect server did not start; {log} says why. If {database} is damaged, move it aside. "
        "No stored run is lost by that, but its automations and what `prefect deploy` scheduled must be made again."
    )


def _server_environment(token: str, database: Path) -> dict[str, str]:
    inherited = {name: value for name, value in os.environ.items() if not name.startswith("PREFECT_")}
    return inherited | {
        **NO_TELEMETRY,
        "PREFECT_HOME": str(home().parent),
        "PREFECT_PROFILES_PATH": str(home() / "profiles.toml"),
        "PREFECT_SERVER_DATABASE_CONNECTION_URL": f"sqlite+aiosqlite:///{database}",
        "PREFECT_SERVER_API_AUTH_STRING": token,
        "PREFECT_SERVER_UI_API_URL": "/api",
        "PREFECT_SERVER_UI_STATIC_DIRECTORY": str(home() / "ui"),
        "PREFECT_SERVER_UI_SHOW_PROMOTIONAL_CONTENT": "false",
        "PREFECT_SERVER_REGISTER_BLOCKS_ON_START": "false",
        # Recording task states one at a time would cost a sweep a tenth of its processor time.
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_BATCH_SIZE": "200",
        "PREFECT_SERVER_SERVICES_TASK_RUN_RECORDER_FLUSH_INTERVAL": "2",
    }


def _wait_until(condition: Callable[[], bool], seconds: float) -> bool:
    deadline = time.monotonic() + seconds
    while not condition():
        if time.monotonic() > deadline:
            return False
        time.sleep(0.1)
    return True
