"""Writes a tandem plan as result tables."""

from itertools import count

import numpy as np
import polars as pl

from cellwright.factory.demand import LOT_STEP
from cellwright.schemas.plant import Frames
from cellwright.solvers.tandem.design import design_of, vehicle_load
from cellwright.solvers.tandem.problem import TandemPlan, TandemProblem
from cellwright.tasks.tandem.work import TandemShop


def plan_tables(
    shop: TandemShop, problem: TandemProblem, plan: TandemPlan, given: dict[str, str], vehicles: list[str]
) -> Frames:
    """`cells`, `tandem`, `allocation` and `vehicle_load`. `given` has the site of each cell in `given/tandem`.

    A cell keeps its given name, and the others are numbered by site.
    """
    design, sites = design_of(problem, plan), problem.space.sites
    units = shop.units.with_columns(site=pl.Series(sites)[design.unit_site])
    names = {site: cell for cell, site in given.items() if cell not in shop.cells}
    names |= dict(units.drop_nulls("cell").select("site", "cell").iter_rows())
    unused = (name for number in count(1) if (name := f"C{number}") not in {*given, *shop.cells})
    cell_of = {sites[site]: names.get(sites[site]) or next(unused) for site in np.unique(design.unit_site)}
    done = shop.steps[design.step].with_columns(unit=units["unit"][design.unit], share=design.share)
    busy = vehicle_load(problem, design)
    loads = [(shop.periods[p], vehicles[v], round(float(time), 9)) for (p, v), time in np.ndenumerate(busy)]
    return {
        "cells": units.select("unit", "machine", cell=pl.col("site").replace_strict(cell_of)),
        "tandem": pl.DataFrame({"cell": list(cell_of.values()), "site": list(cell_of)}),
        "allocation": done.select(*LOT_STEP, "unit", (pl.col("quantity") * pl.col("share")).round_sig_figs(12)),
        "vehicle_load": pl.DataFrame(loads, {"period": str, "vehicle": str, "time": float}, orient="row"),
    }
