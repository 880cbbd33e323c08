"""A program that compiles kernels into the cache before a search calls them.

numba needs the types of a kernel's arguments for that. signatures.json has them, and `make signatures` rewrites it.
"""

import gc
import json
import os
import sys
import threading
from importlib import import_module
from pathlib import Path
from queue import SimpleQueue
from typing import Any

import numpy as np

from cellwright.solvers.clock import CLOCK

SIGNATURES = Path(__file__).with_name("signatures.json")


def named(name: str) -> Any:
    """The kernel or class with this name within `solvers`, such as `layout.anneal.anneal`."""
    module, _, member = name.rpartition(".")
    return getattr(import_module(f"cellwright.solvers.{module}"), member)


def example(kind: Any) -> Any:
    """A value of a type in signatures.json: a number, an array, an array of records, or a named tuple of such."""
    match kind:
        case str():
            return np.dtype(kind).type(0)
        case [int(dimensions), str(items)]:
            return np.zeros((1,) * dimensions, items)
        case [int(dimensions), dict(fields)]:
            return np.zeros((1,) * dimensions, list(fields.items()))
        case [str(name), list(fields)]:
            return named(name)(*map(example, fields))
    raise ValueError(f"{kind} is no type of an argument")


def _serve() -> None:
    """Take one kernel's name a line, and answer `done` to each. Say `compiling` at the first that is not cached."""
    signatures = json.loads(SIGNATURES.read_bytes())
    names: SimpleQueue[str] = SimpleQueue()

    def listen() -> None:
        for line in sys.stdin:
            names.put(line.strip())
        # The caller has ended, perhaps by a crash.
        os._exit(0)

    threading.Thread(target=listen, daemon=True).start()
    CLOCK.on_first_pause = lambda: print("compiling", flush=True)
    # The process is short-lived, and compiling makes millions of objects.
    gc.disable()
    while name := names.get():
        kernel = named(name)
        kernel.compile(tuple(kernel.typeof_pyval(example(kind)) for kind in signatures[name]))
        print("done", flush=True)


if __name__ == "__main__":
    _serve()
