"""Where a sweep's stages are solved: local processes, or a Dask cluster.

A worker gets a stage's tables and sends its result back. It needs Cellwright, but neither the store's file system nor
the Prefect server, which listens on this machine's loopback alone.
"""

import multiprocessing
import os
import signal
import threading
from collections.abc import Callable, Iterator
from concurrent.futures import BrokenExecutor, ProcessPoolExecutor
from contextlib import contextmanager
from dataclasses import dataclass
from multiprocessing.connection import wait

from cellwright import operating_system
from cellwright.flows.execute import StageRun, execute
from cellwright.flows.fingerprint import stage_code
from cellwright.flows.pipeline import stage_named
from cellwright.schemas.errors import CellwrightError, InputError
from cellwright.schemas.plant import Frames
from cellwright.schemas.settings import Settings
from cellwright.solvers.threads import thread_count, using_threads
from cellwright.tasks import Stage


class WorkersLost(CellwrightError):
    """The sweep cannot go on, through no fault of a scenario."""


@dataclass(frozen=True)
class StageJob:
    """A stage to compute. `code` is the hash that the worker's own code must have."""

    stage: str
    code: str
    tables: Frames
    settings: Settings
    round: int


@dataclass(frozen=True)
class Workers:
    """`solve` sends a job to one of `count` workers, and waits for it."""

    count: int
    solve: Callable[[StageJob], StageRun]

    def execute(self, stage: Stage, tables: Frames, settings: Settings, round: int) -> StageRun:
        """An `Executor` that computes the stage on a worker."""
        return self.solve(StageJob(stage.name, stage_code(stage), tables, settings, round))


def solve(job: StageJob) -> StageRun:
    """Runs on a worker, on one core: the other cores have scenarios of their own."""
    stage = stage_named(job.stage)
    if stage_code(stage) != job.code:
        raise WorkersLost("A worker has another version of Cellwright. Install the same one everywhere.")
    with using_threads(1):
        return execute(stage, job.tables, job.settings, job.round)


@contextmanager
def local_workers(count: int | None) -> Iterator[Workers]:
    """A pool of processes, by default one for each core."""
    count = operating_system.pool_size(count or thread_count())
    pool = ProcessPoolExecutor(count, multiprocessing.get_context("spawn"), initializer=follow_parent)

    def solve_in_pool(job: StageJob) -> StageRun:
        try:
            return pool.submit(solve, job).result()
        except BrokenExecutor:
            raise WorkersLost(
                "A worker process died, perhaps for lack of memory. Run the sweep again to resume."
            ) from None

    try:
        yield Workers(count, solve_in_pool)
    except BaseException:
        for process in list(pool._processes.values()):
            process.kill()
        raise
    finally:
        pool.shutdown(cancel_futures=True)


def follow_parent() -> None:
    """Leave Ctrl-C to the parent, and end when it does, however that happens."""
    signal.signal(signal.SIGINT, signal.SIG_IGN)

    def watch() -> None:
        if parent := multiprocessing.parent_process():
            wait([parent.sentinel])
            os._exit(1)

    threading.Thread(target=watch, daemon=True).start()


@contextmanager
def dask_workers(address: str) -> Iterator[Workers]:
    """The workers of the Dask scheduler at this address."""
    try:
        from prefect_dask.client import PrefectDaskClient
    except ImportError:
        raise InputError("--dask needs prefect-dask. Install Cellwright with its extra, `dask`.") from None
    try:
        client = PrefectDaskClient(address, timeout=15, set_as_default=False)
    except (OSError, ValueError) as error:
        raise WorkersLost(f"No Dask scheduler answers at {address} ({error}). Check --dask.") from None

    def solve_on_cluster(job: StageJob) -> StageRun:
        try:
            run: StageRun = client.submit(solve, job, pure=False).result()
        except CellwrightError:
            raise
        except Exception as error:
            raise WorkersLost(f"The Dask cluster failed: {error!r}. Run the sweep again to resume.") from error
        return run

    with client:
        yield Workers(max(1, sum(client.nthreads().values())), solve_on_cluster)
