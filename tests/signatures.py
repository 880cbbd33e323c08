"""Finds the kernels that a plant calls, and the types of their arguments. As a program, it rewrites signatures.json."""

import json
from unittest import mock

import numpy as np
from numba.core.registry import CPUDispatcher

import cellwright
from cellwright.data import examples
from cellwright.flows import pipeline
from cellwright.flows.compiling import likely_kernels
from cellwright.intake import read_plant
from cellwright.solvers.ahead import SIGNATURES


def calls(plant, settings=None):
    """The arguments with which solving the plant first calls each kernel."""
    found, call = {}, CPUDispatcher.__call__

    def watched(kernel, *arguments):
        found.setdefault(_name(kernel.py_func), arguments)
        return call(kernel, *arguments)

    with mock.patch.object(CPUDispatcher, "__call__", watched):
        cellwright.solve(plant, "routing", settings={"effort": 0.05, **(settings or {})})
    return found


def foreseen(plant, settings=None):
    read = read_plant(plant, settings)
    return likely_kernels(read, pipeline.needed(read, "routing"))


def kind_of(value):
    """The reverse of `ahead.example`."""
    if isinstance(value, tuple):
        return [_name(type(value)), [kind_of(field) for field in value]]
    if isinstance(value, np.ndarray):
        items = value.dtype
        return [value.ndim, {name: items[name].name for name in items.names} if items.names else items.name]
    return np.asarray(value).dtype.name


def _name(member):
    return f"{member.__module__}.{member.__name__}".removeprefix("cellwright.solvers.")


if __name__ == "__main__":
    demo, without_aisles = examples()["demo"], {"layout.aisle_width": 0}
    called = calls(demo) | calls(demo, without_aisles)
    entries = (
        f'  "{name}": [\n' + ",\n".join(f"    {json.dumps(kind_of(argument))}" for argument in called[name]) + "\n  ]"
        for name in dict.fromkeys([*foreseen(demo), *foreseen(demo, without_aisles)])
    )
    SIGNATURES.write_text("{\n" + ",\n".join(entries) + "\n}\n", encoding="utf-8")
