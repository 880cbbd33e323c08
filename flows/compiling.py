"""Compiles the kernels that a first run will need, in processes of their own, while the server starts and stages run.

A wrong guess costs only time: a kernel that was not foreseen compiles when it is called.
"""

import hashlib
import os
import subprocess
import sys
import threading
from collections import deque
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager, suppress
from importlib.metadata import version
from pathlib import Path
from typing import Any

from cellwright.flows.fingerprint import code_hash
from cellwright.flows.progress import Progress
from cellwright.schemas.plant import Plant
from cellwright.solvers.clock import CLOCK
from cellwright.solvers.kernel_cache import cache_folder
from cellwright.solvers.threads import thread_count
from cellwright.tasks import Stage

# Each takes about 500 MB, and more could not beat the time of the largest kernel.
_MOST_PROCESSES = 4


def likely_kernels(plant: Plant, stages: Sequence[Stage]) -> list[str]:
    """The kernels that these stages will probably call for this plant, in that order, as signatures.json names them."""
    shape, machines = plant.settings.layout.shape, plant.table("input.machines")
    has_tools = "input.tooling" in plant.tables
    has_choices = (
        plant.table("input.routings")["part", "step"].is_duplicated().any()
        or plant.table("input.capabilities")["operation"].is_duplicated().any()
        or (machines["owned"] > 1).any()
    )
    on_sites = "input.sites" in plant.tables and plant.settings.transport.system != "tandem"
    on_floor = shape == "floor" or (shape is None and not on_sites)
    placing = ["aisles.anneal.anneal"] if _in_rows(plant) else ["layout.anneal.anneal", "layout.settle.rearrange"]
    has_free_orders = "free" in plant.table("input.parts")["step_order"]
    by_stage = {
        "selection": ["selection.annealing.anneal"] * has_tools,
        "loading": ["loading.annealing.anneal"] * has_tools,
        "cells": ["cells.sharing._anneal", "cells.allocate._to_cells", "cells.allocate._to_units"] * has_choices,
        "layout": placing * on_floor,
        "sequencing": ["sequencing.annealing._anneal", "sequencing.pricing._route_parts"] * has_free_orders,
        "routing": ["routing.reroute._anneal", "routing.prices._cheapest_paths"] * has_choices,
    }
    active = (stage.name for stage in stages if not stage.inactive(plant.settings))
    return [kernel for stage in active for kernel in by_stage.get(stage, ())]


def _in_rows(plant: Plant) -> bool:
    """Whether the units will probably stand in rows along aisles."""
    layout, tables = plant.settings.layout, plant.tables
    if layout.aisle_width not in ("auto", None):
        return bool(layout.aisle_width)
    usual = layout.clearance != 0 and layout.weights == "flow" and plant.settings.transport.system == "free"
    routed = "input.routings" in tables and "current.layout" not in tables
    walled = "input.outline" in tables or layout.drawing is not None
    return "aisle" in plant.table("input.zones")["kind"] or (usual and (routed or walled))


@contextmanager
def compiling_ahead(kernels: Sequence[str], progress: Progress) -> Iterator[None]:
    """Compile those that no earlier run has seen to. The processes end with the block, finished or not."""
    folder = cache_folder()
    marks = {kernel: mark for kernel in kernels if folder and not (mark := _mark(folder, kernel)).exists()}
    waiting, finished, compiling = deque(marks), [], threading.Event()

    def feed(process: Any) -> None:
        with suppress(IndexError, OSError), process:
            while kernel := waiting.popleft():
                print(kernel, file=process.stdin, flush=True)
                while (answer := process.stdout.readline().strip()) not in ("done", ""):
                    if answer == "compiling":
                        compiling.set()
                        CLOCK.announce()
                if not answer:
                    return
                marks[kernel].touch()
                finished.append(kernel)
                if compiling.is_set():
                    progress.say(f"Compiled {len(finished)} of {len(marks)} searches.")

    with ExitStack() as stack:
        for _ in range(min(len(marks), thread_count(), _MOST_PROCESSES)):
            with suppress(OSError):
                process = _start()
                thread = threading.Thread(target=feed, args=[process], daemon=True)
                thread.start()
                stack.callback(thread.join)
                stack.callback(process.kill)
        yield
    # The run did without those that are left, so the next one should not start on them again.
    with suppress(OSError):
        for mark in marks.values():
            mark.touch()


def _mark(folder: Path, kernel: str) -> Path:
    """The file that says that this installation's kernel has been seen to. Asking numba would take a second."""
    module = f"cellwright.solvers.{kernel.rpartition('.')[0]}"
    identity = repr((__file__, sys.version, version("numba"), code_hash(module)))
    return folder / f"{kernel}.{hashlib.sha256(identity.encode()).hexdigest()[:16]}.seen"


def _start() -> subprocess.Popen[str]:
    # It finds its modules where this process does, and never in the user's working folder.
    command = [sys.executable, "-P", "-m", "cellwright.solvers.ahead"]
    environment = os.environ | {"PYTHONPATH": os.pathsep.join(sys.path)}
    pipe = subprocess.PIPE
    return subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=subprocess.DEVNULL, env=environment, text=True)
