"""The Prefect worker of `cellwright schedule`, in a process of its own."""

import asyncio
import multiprocessing
import os
from collections.abc import Mapping
from contextlib import suppress

import psutil

from cellwright.flows.workers import follow_parent


class ScheduleWorker:
    """Runs the pool's flow runs, one at a time, each in a further process."""

    def __init__(self, pool: str, environment: Mapping[str, str]) -> None:
        self._environment = environment
        self._process = multiprocessing.get_context("spawn").Process(target=_work, args=(pool, environment))
        self._process.start()

    def serves(self, environment: Mapping[str, str]) -> bool:
        """Whether it is alive, and was given this way to the server."""
        return self._process.is_alive() and environment == self._environment

    def stop(self) -> None:
        """End it, and the run that it has under way."""
        if self._process.is_alive():
            runs = psutil.Process(self._process.pid).children(recursive=True)
            self._process.kill()
            for process in runs:
                with suppress(psutil.NoSuchProcess):
                    process.kill()
        self._process.join()


def _work(pool: str, environment: Mapping[str, str]) -> None:
    follow_parent()
    os.environ.update(environment)
    # Prefect reads the environment as it is imported.
    from prefect.workers.process import ProcessWorker

    asyncio.run(ProcessWorker(pool, name=pool, limit=1).start(printer=lambda *_: None))
