"""Where compiled kernels are kept. This is known without loading numba."""

import os
from collections.abc import Iterator
from contextlib import suppress
from functools import cache
from pathlib import Path

from cellwright import operating_system


@cache
def cache_folder() -> Path | None:
    """The first usual place that can be written. Where there is none, every process compiles for itself."""
    for folder in _places():
        with suppress(OSError):
            folder.mkdir(parents=True, exist_ok=True)
            # On Windows, `tempfile` tries again without end in a folder that refuses it.
            probe = folder / f"probe-{os.urandom(8).hex()}"
            probe.touch()
            probe.unlink()
            return folder.absolute()
    return None


def _places() -> Iterator[Path]:
    if chosen := os.environ.get("NUMBA_CACHE_DIR"):
        yield Path(chosen)
    yield Path(__file__).with_name("__pycache__") / "kernels"
    with suppress(RuntimeError):
        caches = os.environ.get("LOCALAPPDATA") or os.environ.get("XDG_CACHE_HOME") or Path.home() / ".cache"
        yield Path(caches, "cellwright")
    with suppress(OSError):
        # What is in the cache gets run, so no other user may be able to put anything there.
        yield operating_system.private_temporary_folder() / "kernels"
