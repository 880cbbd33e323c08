"""The best floors that a few moves make of a standing one. Options, replans and `layout.max_moves` all come here."""

from collections.abc import Collection
from dataclasses import replace
from functools import partial

import numpy as np
import polars as pl

from cellwright.checks.access import unreachable
from cellwright.checks.layout import overfull_sites
from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.factory.floor.building import standing_floor, stands_on_sites
from cellwright.factory.floor.closeness import least_distances
from cellwright.factory.floor.geometry import SLACK, apart, gaps
from cellwright.factory.floor.tables import BOX, boxes_of, clearance, doors, floor_distances, with_metric
from cellwright.factory.travel import point_distances
from cellwright.schemas.catalog import TABLES
from cellwright.solvers.relocation import best_moves
from cellwright.solvers.relocation.places import candidate_boxes
from cellwright.solvers.relocation.problem import RelocationProblem
from cellwright.tasks import Context
from cellwright.tasks.layout.facing import faced
from cellwright.tasks.layout.on_sites import redrawn
from cellwright.tasks.layout.request import LayoutRequest

# A site that holds many units offers at most so many free seats.
_FREE_SEATS = 12


class FewMoves:
    """Moves of the `movable` units of a `layout` and `floor`, for the trips of the request."""

    def __init__(
        self,
        context: Context,
        request: LayoutRequest,
        layout: pl.DataFrame,
        floor: pl.DataFrame,
        movable: Collection[str],
    ) -> None:
        self._context, self._request, self._layout, self._floor = context, request, layout, floor
        self._plan = with_metric(context, standing_floor(context, floor))
        self._least = least_distances(context, layout)
        self._faults = self._broken(layout)
        may_move: Flags = layout["unit"].is_in(list(movable)).to_numpy()
        self._places, fits, clashes = self._seats() if stands_on_sites(context) else self._boxes(may_move)
        fits[:, : len(fits)] &= ~np.eye(len(fits), dtype=bool)
        between = point_distances if stands_on_sites(context) else partial(floor_distances, vacant=True)
        distance, stations = np.nan_to_num(between(context, self._places, floor)), len(request.stations)
        # The request has a row for each end of a route, even where one station serves both.
        points = np.append(np.arange(len(clashes) + 1), len(clashes) + stations - 1)
        distance = distance if stations == 2 else distance[np.ix_(points, points)]
        self._problem = RelocationProblem(
            request.weights, distance, fits & may_move[:, None], clashes, np.zeros(len(fits))
        )

    def least_travel(self, most: int) -> list[pl.DataFrame]:
        """Item k is the layout of least travel that moves at most k units. The list may end before `most`."""
        layouts = [self._layout]
        for plan in best_moves(self._problem, most, self._context.limits)[1:]:
            layouts.append(next(iter(self._sound(plan)), layouts[-1]))
        return layouts

    def best_value(self, price: Floats, most: int) -> pl.DataFrame:
        """The layout of least travel plus the `price`, which is by unit and in travel, of each unit moved."""
        plans = best_moves(replace(self._problem, price=price), most, self._context.limits)
        return next(layout for plan in reversed(plans) for layout in self._sound(plan))

    def _sound(self, plan: Ints) -> list[pl.DataFrame]:
        """The plan's layout, unless its units overfill a site's area, or it breaks a rule that today's keeps."""
        if not self._problem.moved(plan):
            return [self._layout]
        places = self._places[plan]
        if not stands_on_sites(self._context):
            stays = pl.Series(plan == self._problem.today)
            layout = self._layout.with_columns(*places.select(BOX), facing=pl.when(stays).then("facing"))
            layout = faced(self._context, layout, self._plan)
            return [] if self._broken(layout) - self._faults else [layout]
        layout = TABLES["layout"].conform(redrawn(self._context, self._request, places["site"]))
        before, after = (len(list(overfull_sites(self._context, each))) for each in (self._layout, layout))
        return [layout] if after <= before else []

    def _broken(self, layout: pl.DataFrame) -> set[object]:
        """The units without a way, and the pairs that are nearer than `closeness` allows."""
        boxes, least = boxes_of(layout), self._least
        near = (
            pair for pair, gap in least.items() if np.hypot(*gaps(*boxes[list(pair), None]).clip(0).flat) < gap - SLACK
        )
        return {*near, *unreachable(layout, self._floor)}

    def _boxes(self, may_move: Flags) -> tuple[pl.DataFrame, Flags, Flags]:
        """(places, fits, clashes) on a floor."""
        settings, today, gap = self._context.settings, boxes_of(self._layout), clearance(self._context)
        floor, row = self._plan, settings.layout.shape in ("row", "double_row")
        ends = doors(floor, (settings.stations.input, settings.stations.output))
        turn = settings.layout.rotate and not row
        spots = partial(candidate_boxes, floor, today, self._request.weights, ends, may_move, turn=turn, row=row)
        further = np.concatenate([spots(each) for each in sorted({gap, max([gap, *self._least.values()])})])
        boxes = np.concatenate([today, further])
        upright, turned = (
            (np.abs(size[:, :1] - further[:, 2]) < SLACK) & (np.abs(size[:, 1:] - further[:, 3]) < SLACK)
            for size in (today[:, 2:], today[:, :1:-1])
        )
        fits = np.hstack([np.zeros((len(today), len(today)), bool), upright | (turned & turn)])
        for pair, least in self._least.items():
            fits[list(pair)] &= apart(today[list(pair[::-1])], boxes) >= least - SLACK
        places = pl.DataFrame(boxes, BOX).with_columns(site=pl.lit(None, pl.String))
        return places, fits, apart(boxes, boxes) < gap - SLACK

    def _seats(self) -> tuple[pl.DataFrame, Flags, Flags]:
        """(places, fits, clashes) on sites, each of which has a seat for each unit that it holds."""
        sites = self._context["input.sites"].filter(~pl.col("site").is_in(self._request.stations))
        sites = sites.join(self._layout.group_by("site").len(), on="site", how="left", maintain_order="left")
        free = (pl.col("max_units").fill_null(1) - pl.col("len").fill_null(0)).clip(0, _FREE_SEATS)
        free_seats = sites.select(pl.col("site").repeat_by(free).explode()).drop_nulls()
        seats = pl.concat([self._layout.select("site"), free_seats]).join(sites, "site", "left", maintain_order="left")
        footprints = (self._layout["width"] * self._layout["depth"]).to_numpy()
        fits = footprints[:, None] <= seats["area"].fill_null(np.inf).to_numpy() + SLACK
        fits &= self._layout["site"].to_numpy()[:, None] != seats["site"].to_numpy()
        return seats.select("site", "x", "y", width=0.0, depth=0.0), fits, np.eye(seats.height, dtype=bool)
