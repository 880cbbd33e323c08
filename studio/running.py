"""Starts a run in a process of its own, follows it, and stops it."""

import json
import os
import signal
import subprocess
import sys
import threading
from collections import deque
from contextlib import suppress
from pathlib import Path
from typing import Any

from cellwright import operating_system
from cellwright.flows.pipeline import stages
from cellwright.store.store import Store
from cellwright.studio.child import MARK

# The seconds that an interrupted run has to tell Prefect, before it is killed.
_GRACE = 5


class RunProcess:
    """A run that has been started. Its `state` is `running`, and then `done`, `failed` or `stopped`."""

    def __init__(self, plant: Path, store: Store) -> None:
        self.state = "running"
        self._stages = {name: {"stage": name, "status": "waiting"} for name in stages()}
        self._message, self._stopping = "Starting.", False
        # It finds its modules where this process does, and never in the user's working folder.
        self._process = subprocess.Popen(
            [sys.executable, "-P", "-m", "cellwright.studio.child", str(plant), str(store.root)],
            stdin=subprocess.DEVNULL,
            stdout=subprocess.PIPE,
            stderr=subprocess.STDOUT,
            env=os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)},
            text=True,
            errors="replace",
            **operating_system.apart_from_terminal(),
        )
        self._follower = threading.Thread(target=self._follow, daemon=True)
        self._follower.start()

    def progress(self) -> dict[str, Any]:
        """Its state, its latest message or error, and how far each stage is."""
        return {"state": self.state, "message": self._message, "stages": [*self._stages.values()]}

    def stop(self) -> None:
        """End it, and wait for that. The stages that it has finished stay in the cache."""
        if self.state != "running" or self._process.poll() is not None:
            return
        self._stopping = True
        with suppress(OSError):
            os.kill(self._process.pid, signal.SIGINT)
        with suppress(subprocess.TimeoutExpired):
            self._process.wait(_GRACE)
        self._process.kill()
        self._follower.join(_GRACE)

    def _follow(self) -> None:
        last_words: deque[str] = deque(maxlen=3)
        with self._process as process:
            for line in process.stdout or ():
                if line.startswith(MARK):
                    self._hear(json.loads(line.removeprefix(MARK)))
                else:
                    last_words.append(line.strip())
        if self.state == "running" and self._stopping:
            self._message, self.state = "Stopped. The next run reuses the stages that were finished.", "stopped"
        elif self.state == "running":
            self._message, self.state = "\n".join(["The run ended without a result.", *last_words]), "failed"

    def _hear(self, news: dict[str, Any]) -> None:
        self._message = news.pop("message", self._message)
        if news.get("stage") in self._stages:
            self._stages[news["stage"]] = news
        if "run" in news:
            self._message, self.state = "", "done"
        elif "error" in news:
            self._message, self.state = news["error"], "failed"
