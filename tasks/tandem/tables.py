"""Writes a tandem design as result tables, and reads those back for the evaluator."""

from itertools import count

import numpy as np
import polars as pl

from cellwright.schemas.plant import Frames
from cellwright.solvers.tandem.evaluate import trips_between_stops, vehicle_load
from cellwright.solvers.tandem.problem import Design, TandemProblem
from cellwright.tasks.tandem.work import LOT, Shop


def design_tables(shop: Shop, sites: tuple[str, ...], design: Design, given: dict[str, str]) -> dict[str, pl.DataFrame]:
    """`cells`, `tandem` and `allocation`. A cell keeps its given name, and the others are numbered by site."""
    units = shop.units.with_columns(site=pl.Series(sites)[design.unit_site])
    names = {site: cell for cell, site in given.items() if cell not in shop.cells}
    names |= dict(units.drop_nulls("cell").select("site", "cell").iter_rows())
    unused = (name for number in count(1) if (name := f"C{number}") not in {*given, *shop.cells})
    cell_of = {sites[site]: names.get(sites[site]) or next(unused) for site in np.unique(design.unit_site)}
    done = shop.steps[design.step].with_columns(unit=units["unit"][design.unit], share=design.share)
    return {
        "cells": units.select("unit", "machine", cell=pl.col("site").replace_strict(cell_of)),
        "tandem": pl.DataFrame({"cell": list(cell_of.values()), "site": list(cell_of)}),
        "allocation": done.select(*LOT, "unit", quantity=(pl.col("quantity") * pl.col("share")).round_sig_figs(12)),
    }


def stated_design(shop: Shop, sites: tuple[str, ...], tables: Frames) -> Design:
    units = shop.units.select("unit", number=pl.int_range(pl.len()))
    placed = units.join(tables["cells"], on="unit", maintain_order="left")
    placed = placed.join(tables["tandem"], on="cell", maintain_order="left")
    rows = tables["allocation"].join(shop.steps.select(*LOT, "index", demand="quantity"), on=LOT, maintain_order="left")
    rows = rows.join(units, on="unit", maintain_order="left")
    return Design(
        np.array([sites.index(site) for site in placed["site"]], np.int64),
        rows["index"].cast(pl.Int64).to_numpy(),
        rows["number"].to_numpy(),
        (rows["quantity"] / rows["demand"]).to_numpy(),
    )


def load_table(problem: TandemProblem, design: Design) -> pl.DataFrame:
    load = vehicle_load(problem, trips_between_stops(problem, design))
    rows = [
        (period, vehicle, round(float(time), 9))
        for period, times in zip(problem.work.periods, load, strict=True)
        for vehicle, time in zip(problem.transport.vehicles, times, strict=True)
    ]
    return pl.DataFrame(rows, ["period", "vehicle", "time"], orient="row")
