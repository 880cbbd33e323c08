"""All that Cellwright does differently on Windows. Any folder may import this, and it imports nothing of ours."""

import os
import shlex
import sys
import tempfile
import time
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

Made = TypeVar("Made")

WINDOWS = sys.platform == "win32"

# Flags of CreateProcess, which `subprocess` names only on Windows.
_NEW_PROCESS_GROUP, _NO_WINDOW = 0x200, 0x8000000
# Windows waits on at most 63 handles at once, and a process pool needs two for itself.
_MOST_WORKERS = 61
# Ten seconds in all, which outlasts a reader or a virus scanner.
_PAUSES = (0.01, 0.04, 0.15, 0.3, *[0.5] * 19)


def replace(scratch: Path, path: Path) -> None:
    """Rename `scratch` to `path`, in a way that survives a power cut where the system offers one."""
    _when_closed(lambda: scratch.replace(path))
    if not WINDOWS:
        descriptor = os.open(path.parent, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)


def remove(path: Path) -> None:
    """Delete a file that another process may be reading."""
    _when_closed(lambda: path.unlink(missing_ok=True))


def read(path: Path) -> bytes:
    """The bytes of a file that another process may be replacing."""
    return _when_closed(path.read_bytes)


def _when_closed(action: Callable[[], Made]) -> Made:
    """Windows refuses to rename, replace or delete an open file, and to open one that is being replaced."""
    for pause in _PAUSES if WINDOWS else ():
        with suppress(PermissionError):
            return action()
        time.sleep(pause)
    return action()


def apart_from_terminal() -> dict[str, Any]:
    """Arguments of `Popen` for a process that neither hears Ctrl-C nor ends with the terminal, and has no window."""
    # DETACHED_PROCESS would not do: a virtual environment's python.exe starts another, which then opens a console.
    return {"creationflags": _NEW_PROCESS_GROUP | _NO_WINDOW} if WINDOWS else {"start_new_session": True}


def pool_size(wanted: int) -> int:
    """As many of the wanted processes as one pool can have."""
    return min(wanted, _MOST_WORKERS) if WINDOWS else wanted


def assignment(name: str, value: str) -> str:
    """The command that sets an environment variable: for PowerShell on Windows, and for sh elsewhere."""
    if not WINDOWS:
        return f"export {name}={shlex.quote(value)}"
    # PowerShell takes curly quotes for straight ones.
    doubled = "".join(character * 2 if character in "'‘’‚‛" else character for character in value)
    return f"$env:{name} = '{doubled}'"


def private_temporary_folder() -> Path:
    """The same folder at every call, which no other user can read. Raises `PermissionError` if its name is taken."""
    # On Windows each user has a temporary folder of their own.
    folder = Path(tempfile.gettempdir()) / ("cellwright" if WINDOWS else f"cellwright-{os.getuid()}")
    folder.mkdir(mode=0o700, exist_ok=True)
    status = folder.lstat()
    if not WINDOWS and (status.st_uid != os.getuid() or status.st_mode & 0o077):
        raise PermissionError(f"{folder} is not private")
    return folder
