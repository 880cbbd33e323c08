"""Runs compiled searches on all cores, with results that do not depend on how many there are."""

import threading
from collections.abc import Callable
from queue import Empty, SimpleQueue
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import NDArray

from cellwright.factory.arrays import Floats
from cellwright.solvers.compiler import compiled_kernel, register_helper
from cellwright.solvers.solved import Limits
from cellwright.solvers.threads import thread_count

Found = TypeVar("Found")
Function = TypeVar("Function", bound=Callable[..., Any])
# How the clock and one chain talk: HALT tells it to stop, DUE is the percentage of its cooling that it should have
# behind it by now, and it sets HURRIED once it has skipped ahead to that.
StopFlag = NDArray[np.int8]
HALT, DUE, HURRIED = range(3)


def kernel(function: Function) -> Function:
    """Compile with numba, cached on disk and free of the GIL.

    The cache misses a change in another file, so a kernel and every helper that it calls stay in one module.
    """
    return cast(Function, compiled_kernel(function))


def kernel_helper(function: Function) -> Function:
    """A function that kernels call and that allocates nothing. It compiles far sooner than a kernel would."""
    register_helper(function)
    return function


def inlined_helper(function: Function) -> Function:
    """A `kernel_helper` that is compiled into its callers. A call would copy every array of the tuples it is passed."""
    register_helper(function, forceinline=True)
    return function


def running() -> StopFlag:
    """A flag that asks nothing of the chain."""
    return np.zeros(3, np.int8)


def chain_seeds(limits: Limits, chains: int) -> NDArray[np.uint32]:
    """The seed that `run_chains` gives each chain."""
    return np.asarray(np.random.SeedSequence(limits.seed).generate_state(chains) >> 1, np.uint32)


def run_chains(search: Callable[[int, StopFlag], Found], chains: int, limits: Limits) -> tuple[list[Found], bool]:
    """Call `search(seed, stop)` for each chain. Returns the results in chain order, and whether time ran out.

    A search must look at `stop[HALT]` every few milliseconds, and return its best so far once that is set. One long
    cooling should heed `stop[DUE]` too, because it is worth little if cut off while hot.
    The first chain always runs; the others are left out if time ran out before they began.
    """
    seeds = chain_seeds(limits, chains)
    waiting: SimpleQueue[int] = SimpleQueue()
    for chain in range(chains):
        waiting.put(chain)
    flags, time_at_start = np.stack([running()] * chains), np.zeros(chains)
    flags[:, HALT] = not limits.seconds_left
    found: dict[int, Found] = {}
    failures: list[Exception] = []

    def work() -> None:
        try:
            while (chain := waiting.get_nowait()) == 0 or not flags[:, HALT].any():
                time_at_start[chain] = limits.seconds_left
                found[chain] = search(int(seeds[chain]), flags[chain])
        except Empty:
            pass
        except Exception as failure:
            failures.append(failure)
            flags[:, HALT] = 1

    # Daemon threads, so that Ctrl-C need not wait for a kernel that is still compiling.
    threads = [threading.Thread(target=work, daemon=True) for _ in range(min(chains, thread_count()))]
    try:
        for thread in threads:
            thread.start()
        for thread in threads:
            while thread.is_alive():
                left = limits.seconds_left
                flags[:, HALT] |= not left
                flags[:, DUE] = _due(left, time_at_start)
                thread.join(0.02)
        timed_out = bool(flags[:, [HALT, HURRIED]].any())
    finally:
        flags[:, HALT] = 1
    if failures:
        raise failures[0]
    return [found[chain] for chain in sorted(found)], timed_out


def _due(left: float, time_at_start: Floats) -> Floats:
    """Nothing is due in the first half of a chain's time, so one that is on course to finish is never hurried."""
    return np.asarray(np.interp(left / time_at_start.clip(1e-9), (0.05, 0.5), (100, 0)))
