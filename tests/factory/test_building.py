"""A polygon as the solvers see it, judged by Shapely on the polygon itself."""

from dataclasses import replace

import numpy as np
import polars as pl
import pytest
import shapely

from cellwright.checks.building import confirm_building
from cellwright.factory.floor.building import building, floor_table, has_walls, own_floor
from cellwright.factory.floor.geometry import Floor, Zone
from cellwright.factory.floor.staircase import MOST_BOXES, boxes_around
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import CheckFailed
from cellwright.schemas.measures import METRES
from cellwright.schemas.overrides import build_settings
from cellwright.schemas.plant import Plant
from cellwright.solvers.tandem.sites import propose_sites
from tests.buildings import free_floor, polygons, star, view_of

ELL = [(0, 0), (40, 0), (40, 10), (15, 10), (15, 25), (0, 25)]


def outlined(corners, **settings):
    outline = pl.DataFrame(np.array(corners, float), ["x", "y"], orient="row")
    return view_of(Plant("hall", {"input.outline": outline}, build_settings(settings)))


def around(hall):
    (low, high), boxes = boxes_around(hall, 1.0)
    return Floor(tuple(low), tuple(high), tuple(Zone("", "blocked", tuple(box)) for box in boxes))


@pytest.mark.parametrize("seed", range(12))
def test_the_floor_of_a_random_outline_is_within_it_and_nearly_all_of_it(seed):
    random, unit = np.random.default_rng(seed), ("m", "mm", "ft")[seed % 3]
    origin = [(0, 0), (-70, -3), (512_000, 5_400_000), (3, 1e5)][seed % 4]
    corners = (star(random, int(random.integers(4, 14))) + origin) / METRES[unit]
    plant, true = outlined(corners[:: (-1) ** (seed // 2)], length_unit=unit), shapely.Polygon(corners)
    floor = building(plant)
    free = free_floor(floor, 1e-5 / METRES[unit])
    assert true.covers(free)
    assert free.area > 0.82 * true.area
    assert len(floor.zones) <= 60
    confirm_building(plant, TABLES["layout"].empty(), own_floor(plant))


def test_a_rectilinear_outline_loses_nothing():
    floor = building(plant := outlined(np.array(ELL) - 20))
    assert (floor.low, floor.high, floor.boxes().tolist()) == ((-20, -20), (20, 5), [[7.5, -2.5, 25, 15]])
    assert has_walls(plant)
    assert not has_walls(outlined(np.zeros((0, 2))))


@pytest.mark.parametrize(("across", "most"), [(9, 81), (20, MOST_BOXES)])
def test_columns_are_joined_only_beyond_the_cap(across, most):
    columns = [shapely.Point(6 * x + 3, 6 * y + 3).buffer(0.25) for x in range(across) for y in range(across)]
    hall = shapely.box(0, 0, 6 * across, 6 * across).difference(shapely.union_all(columns))
    floor = around(hall)
    assert most - 20 < len(floor.zones) <= most
    assert hall.covers(free := free_floor(floor))
    assert free.area > 0.95 * hall.area


def test_a_thin_slanted_wall_leaves_no_way_through_its_stairs():
    hall = shapely.box(0, 0, 30, 30).difference(shapely.LineString([(5, 5), (25, 22)]).buffer(0.01))
    assert shapely.union_all(polygons(around(hall).boxes(), -1e-4)).geom_type == "Polygon"


def test_the_checker_refuses_a_floor_that_lacks_a_wall(monkeypatch):
    plant, layout = outlined(ELL), TABLES["layout"].empty()
    thinner = replace(floor := building(plant), zones=(replace(floor.zones[0], box=(27.5, 17.6, 25, 14.8)),))
    for wrong in (thinner, replace(floor, high=(40.1, 25))):
        # Even where `building` itself has the fault.
        monkeypatch.setattr("cellwright.factory.floor.building.drawn_floor", lambda _, wrong=wrong: wrong)
        with pytest.raises(CheckFailed, match="beyond a wall"):
            confirm_building(plant, layout, floor_table(wrong))


def test_tandem_sites_lie_within_an_outline_far_from_the_origin():
    corners = np.array(ELL) + np.array([-500, 5_400_000])
    centres, _ = propose_sites(building(outlined(corners)), 5, 40)
    assert shapely.contains_xy(shapely.Polygon(corners), *centres.T).all()
