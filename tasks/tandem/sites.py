"""The sites on which cells may stand, given or proposed, and the limits on the cells."""

import math
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cellwright.factory.floor.building import building, has_walls
from cellwright.factory.floor.tables import clearance
from cellwright.schemas.errors import InputError, Problem, nearest
from cellwright.schemas.names import listing, sort_rows
from cellwright.solvers.tandem.problem import FREE, TandemSpace
from cellwright.solvers.tandem.sites import propose_sites
from cellwright.tasks import Context
from cellwright.tasks.tandem.work import TandemShop

# Default cells hold this much more than an even share of the units, so that there is a choice.
_SPARE = 1.2
# A plant of more units than this is large. A default size grows by this factor each time that it is too small.
_MANY_UNITS, _GROWTH = 200, 1.5


@dataclass(frozen=True)
class SiteChoices:
    """What we chose where the plant is silent. Each gives way before the plant is called infeasible.

    So many `sites` are proposed, for cells of this `size`, and with `heed_bays` each has only its share of its bay's
    area. With `many_loops` there is a loop for each site, and otherwise for two.
    """

    sites: int
    size: int
    heed_bays: bool = True
    many_loops: bool = False


def first_choices(context: Context, shop: TandemShop) -> SiteChoices:
    """The fewest cells of the allowed size, as in the paper; without a size, about as many cells as units in each."""
    settings, units = context.settings.cells, shop.units.height
    count = max(_fewest_sites(context, shop), len(shop.cells))
    size = settings.max_size or max(math.ceil(_SPARE * units / count), _least_size(shop))
    return SiteChoices(count, size, heed_bays=not shop.cells)


def looser(context: Context, shop: TandemShop, choices: SiteChoices, broken: set[str]) -> SiteChoices:
    """The choices after those limits were broken. They are the same if none of ours is to blame."""
    settings, units = context.settings.cells, shop.units.height
    if broken == {"vehicles"}:
        return replace(choices, many_loops=True)
    if not context["input.sites"].is_empty():
        return choices
    if "site space" in broken:
        return replace(choices, heed_bays=False)
    if "cell size" in broken and settings.max_size is None:
        return replace(choices, size=min(units, math.ceil(_GROWTH * choices.size)))
    return replace(choices, sites=max(choices.sites, _most_sites(context, shop))) if "cell size" in broken else choices


def _least_size(shop: TandemShop) -> int:
    """In a large plant a default cell holds all units of any one machine, as the search cannot divide so many well."""
    return int(shop.units["machine"].unique_counts().to_numpy().max()) if shop.units.height > _MANY_UNITS else 1


def _fewest_sites(context: Context, shop: TandemShop) -> int:
    settings, units = context.settings.cells, shop.units.height
    count = math.ceil(units / (settings.max_size or max(math.sqrt(units), _least_size(shop))))
    return settings.count or min(count, settings.max_count or count)


def _most_sites(context: Context, shop: TandemShop) -> int:
    settings = context.settings.cells
    return min(settings.count or settings.max_count or shop.units.height, 2 * _fewest_sites(context, shop))


def read_sites(context: Context, shop: TandemShop, choices: SiteChoices) -> pl.DataFrame:
    """(site, x, y, max_units, area): the plant's own sites, else those that `given/tandem` locates, else ours."""
    if not context["input.sites"].is_empty():
        return context["input.sites"]
    located = context["given.tandem"]["site", "x", "y"].drop_nulls(["x", "y"]).unique("site", maintain_order=True)
    # An earlier result that is given back stands on one of our proposals, with its empty sites and so its loops.
    for count in (choices.sites, _most_sites(context, shop)):
        proposed = _proposed(context, shop, replace(choices, sites=count))
        if located.join(proposed, on=["site", "x", "y"], how="anti").is_empty():
            return proposed
    others = _proposed(context, shop, choices).join(located, on="site", how="anti", maintain_order="left")
    others = others.head(max(0, choices.sites - located.height))
    return sort_rows(pl.concat([located, others], how="diagonal"), ["site"])


def given_sites(context: Context, shop: TandemShop, sites: pl.DataFrame) -> dict[str, str]:
    """The site of each cell in `given/tandem`."""
    given, known = context["given.tandem"].unique(["cell", "site"], maintain_order=True), sites["site"].to_list()
    problems = []

    def refuse(column: str, value: str, message: str, cure: str) -> None:
        problems.append(Problem(message, cure, "given/tandem", column=column, value=value))

    for site in (site for site in given["site"] if site not in known):
        cure = f"Did you mean {nearest(site, known, 0)}? If not, add it to sites."
        refuse("site", site, f"There is no site {site}.", cure)
    for column, other in (("cell", "site"), ("site", "cell")):
        for name in given.filter(pl.col(column).is_duplicated())[column].unique(maintain_order=True):
            refuse(column, name, f"{name} has more than one {other}.", "Keep one row.")
    for cell in given["cell"]:
        if cell not in shop.cells and not shop.units["cell"].has_nulls():
            refuse("cell", cell, f"given/cells has no cell {cell}.", f"Name one of {listing(shop.cells)}.")
    if problems:
        raise InputError(problems)
    return dict(given.select("cell", "site").iter_rows())


def read_space(
    context: Context, shop: TandemShop, sites: pl.DataFrame, given: dict[str, str], choices: SiteChoices
) -> TandemSpace:
    """Where `given/tandem` places every given cell, its sites are the only ones, and each gets a cell."""
    settings, complete = context.settings.cells, bool(given) and set(shop.cells) <= set(given)
    if complete:
        sites = sites.filter(pl.col("site").is_in(list(given.values())))
    names = sites["site"].to_list()
    size = settings.max_size or math.inf
    if settings.max_size is None and context["input.sites"].is_empty():
        size = max(choices.size, shop.units.drop_nulls("cell")["cell"].unique_counts().to_numpy().max(initial=0))
    fillable = min(len(given), len(shop.cells) + shop.units["cell"].null_count()) if complete else 0
    return TandemSpace(
        tuple(names),
        max_units=np.array(sites["max_units"].cast(pl.Float64).fill_null(math.inf)),
        area=np.array(sites["area"].fill_null(math.inf)),
        max_size=float(size),
        min_cells=settings.count or fillable,
        max_cells=float(settings.count or settings.max_count or math.inf),
        cell_site=tuple(names.index(given[cell]) if cell in given else FREE for cell in shop.cells),
    )


def schematic(context: Context, shop: TandemShop, count: int) -> pl.DataFrame:
    """(x, y, area) of `count` sites. The area is what units may cover, their clearance aside."""
    gap, units = clearance(context), shop.units
    taken = float(((units["width"] + gap) * (units["depth"] + gap)).sum())
    floor = building(context) if has_walls(context) else replace(building(context), low=(0, 0))
    centres, offered = propose_sites(floor, count, _SPARE * taken / count)
    area = offered * float(shop.kinds.area @ shop.kinds.count) / taken
    return pl.DataFrame({"x": centres[:, 0], "y": centres[:, 1], "area": area})


def _proposed(context: Context, shop: TandemShop, choices: SiteChoices) -> pl.DataFrame:
    sites = schematic(context, shop, choices.sites).with_columns(pl.when(choices.heed_bays).then("area"))
    names = pl.Series([f"Site {number + 1}" for number in range(sites.height)])
    return sites.with_columns(site=names, max_units=pl.lit(None, pl.Int64))
