"""The plant as it is made: each part by the routing that the table `variants` chooses for it.

A part that is divided among several routings becomes a product whose components are its shares, such as `Shaft (A)`.
"""

from collections import ChainMap

import polars as pl

from cellwright.factory.derived import derived_from
from cellwright.factory.view import Declaration, PlantView
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.plant import Frames, Plant
from cellwright.schemas.settings import Settings

VARIANT = ["part", "variant"]
_IS_DIVIDED = pl.len().over("part") > 1
_DECLARED = Declaration("variants", ("variants", "input.routings", "input.parts", "input.bom"), ())


def has_variants(plant: Plant) -> bool:
    """Whether any part has alternative routings."""
    return plant.table("input.routings")["variant"].count() > 0


def with_variants(tables: Frames) -> Frames:
    """The tables as every stage after `variants` sees them."""
    if "variants" not in tables or tables["variants"].is_empty():
        return tables
    plant = PlantView(_DECLARED, tables, Settings())
    made = {"input.routings": _routings(plant)}
    if tables["variants"]["part"].is_duplicated().any():
        made |= {"input.parts": _parts(plant), "input.bom": _bom(plant)}
    return ChainMap(made, tables)  # type: ignore[arg-type]


def with_names(variants: pl.DataFrame) -> pl.DataFrame:
    """The table `variants` with `name`: the part's own, or that of its share."""
    return variants.with_columns(name=pl.when(_IS_DIVIDED).then(pl.format("{} ({})", *VARIANT)).otherwise("part"))


def _shares(plant: PlantView) -> pl.DataFrame:
    return with_names(plant["variants"]).filter(_IS_DIVIDED).select("part", "name", "share")


@derived_from(("variants", "input.routings"))
def _routings(plant: PlantView) -> pl.DataFrame:
    """The steps of a share keep the operations of the part's, by which tooling and loading know them."""
    rows = plant["input.routings"].join(with_names(plant["variants"]).drop("share"), on=VARIANT, how="left")
    rows = rows.filter(pl.col("variant").is_null() | pl.col("name").is_not_null())
    own_operation = pl.when(pl.col("name") != pl.col("part")).then(pl.format("{}/{}", "part", "step"))
    rows = rows.with_columns(pl.coalesce("operation", own_operation), part=pl.coalesce("name", "part"))
    return TABLES["input.routings"].conform(rows.drop("name"))


@derived_from(("variants", "input.parts"))
def _parts(plant: PlantView) -> pl.DataFrame:
    copies = plant["input.parts"].join(_shares(plant), on="part").with_columns(part="name").drop("name", "share")
    return TABLES["input.parts"].conform(pl.concat([plant["input.parts"], copies]))


@derived_from(("variants", "input.bom"))
def _bom(plant: PlantView) -> pl.DataFrame:
    bom, shares = plant["input.bom"], _shares(plant).rename({"part": "product"})
    lines = bom.join(shares, on="product", how="left").with_columns(product=pl.coalesce("name", "product"))
    division = shares.select("product", part="name", quantity="share")
    return TABLES["input.bom"].conform(pl.concat([lines.drop("name", "share"), division], how="diagonal"))
