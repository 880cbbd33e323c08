"""Reads given/routes and given/fleet.

Given routes are taken apart into strands: some of a part's pieces, with a unit or machine for each step. Where a
strand names a machine, the solver chooses among its units.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace

import numpy as np
import polars as pl

from cellwright.checks.routing import Facts
from cellwright.factory.plans import unknown_names
from cellwright.schemas.errors import InputError, Problem, Violation
from cellwright.schemas.measures import TOLERANCE, figure
from cellwright.schemas.names import listing
from cellwright.solvers.routing.methods import closest_plan, solve_routing
from cellwright.solvers.routing.problem import Plan
from cellwright.solvers.routing.sizing import plan_of
from cellwright.solvers.solved import Limits
from cellwright.tasks import Context
from cellwright.tasks.routing.shop import Period, Pins, Shop

_CRUMB = 1e-9


class BrokenPlan(Exception):
    """The given routes cannot be followed, and so not scored."""

    def __init__(self, violations: Iterable[Violation]) -> None:
        self.violations = tuple(violations)


@dataclass
class _Share:
    """A row of given/routes. `place` and `origin` name a unit, machine or station."""

    place: str
    origin: str | None
    position: int | None
    pieces: float | None


def check_names(context: Context, facts: Facts) -> None:
    routes, fleet = context["given.routes"], context["given.fleet"]
    periods, machines = facts.moves["period"].unique(), facts.points["machine"].drop_nulls()
    places = [*facts.points["unit"], *machines]
    problems = [
        *unknown_names(routes, "routes", period=periods, part=facts.options["part"].unique(), machine=machines),
        *unknown_names(routes, "routes", unit=places, from_unit=places),
        *unknown_names(fleet, "fleet", period=periods, resource=facts.resources["resource"]),
    ]
    unrouted = routes.drop_nulls("step").join(facts.options, on=["part", "step"], how="anti")
    for part, step in unrouted.join(facts.options, on="part", how="semi").select("part", "step").rows():
        steps = listing(facts.options.filter(part=part)["step"])
        problems.append(
            Problem(f"{part} has no step {step}.", f"Its steps are {steps}.", "given/routes", column="step")
        )
    for part in routes.filter(pl.coalesce("unit", "machine").is_null())["part"].unique(maintain_order=True):
        problems.append(Problem(f"A row of {part} has no machine.", "Fill in machine or unit.", "given/routes"))
    for resource in fleet.filter(pl.struct("period", "resource").is_duplicated())["resource"].unique(
        maintain_order=True
    ):
        problems.append(Problem(f"{resource} stands twice in one period.", "Keep one row.", "given/fleet"))
    if problems:
        raise InputError(problems)


def _of_period(plan: pl.DataFrame, period: str, key: str) -> pl.DataFrame:
    """A row without a period holds for every period that has no rows of its own for that key."""
    own = plan.filter(period=period)
    return pl.concat(
        [own, plan.filter(pl.col("period").is_null()).join(own, on=key, how="anti", maintain_order="left")]
    )


def fleet_pins(context: Context, period: str) -> Pins:
    fleet = _of_period(context["given.fleet"], period, "resource")
    makespans = fleet["makespan"].drop_nulls().unique()
    if len(makespans) > 1:
        raise InputError([Problem(f"Period {period} has several makespans.", "Keep one.", "given/fleet")])
    return Pins(dict(fleet.select("resource", "count").iter_rows()), next(iter(makespans), None) or None)


def named_units(context: Context) -> set[str]:
    return set(context["given.routes"]["unit"].drop_nulls())


def given_plan(context: Context, shop: Shop, period: Period, limits: Limits) -> Plan:
    nodes, quantities = _Reader(context, shop, period).strands()
    strands = period.problem.excerpt(np.array(nodes), np.array(quantities))
    plan = solve_routing(strands, shop.facts.split, "auto", limits).plan or closest_plan(strands, limits)
    # Strands that meet on a branch share its trips, so the plan is sized again.
    return plan_of(period.problem, plan.moves.among(np.array(nodes)))


class _Reader:
    def __init__(self, context: Context, shop: Shop, period: Period) -> None:
        self.period, self.network = period, period.problem.network
        self.names = shop.places.select("unit", "machine").rows()
        self.machine_of = dict(shop.facts.points.select("unit", "machine").iter_rows())
        self.output = shop.facts.stations[1]
        rows = _of_period(context["given.routes"], period.name, "part").with_columns(pl.coalesce("unit", "machine"))
        self.lists_exits = self.output in rows["unit"]
        self.shares: dict[tuple[str, str | int | None], list[_Share]] = {}
        for part, step, *share in rows.select("part", "step", "unit", "from_unit", "position", "quantity").iter_rows():
            key = None if share[0] == self.output else step or share[2] or 0
            self.shares.setdefault((part, key), []).append(_Share(*share))

    def strands(self) -> tuple[list[int], list[float]]:
        """The strands' nodes, end to end, and their pieces."""
        nodes: list[int] = []
        quantities: list[float] = []
        violations: list[Violation] = []
        steps = self.period.layers.select("part", "position", "step").rows()
        for lot, demand in enumerate(self.network.quantity.tolist()):
            layers = range(self.network.first_layer[lot] + 1, self.network.first_layer[lot + 1])
            try:
                route = [self._checked(layer, demand, *steps[layer]) for layer in layers]
                for places, pieces in self._walks(route, steps[layers[0]][0], demand):
                    nodes.append(self.network.first_node[layers[0] - 1])
                    nodes.extend(node for layer, at in zip(layers, places, strict=True) for node in self._at(layer, at))
                    quantities.append(pieces)
            except BrokenPlan as broken:
                violations.extend(broken.violations)
        if violations:
            raise BrokenPlan(violations[:20])
        return nodes, quantities

    def _at(self, layer: int, name: str) -> list[int]:
        nodes = range(self.network.first_node[layer], self.network.first_node[layer + 1])
        return [node for node in nodes if name in self.names[self.network.place[node]]]

    def _checked(self, layer: int, demand: float, part: str, position: int, step: str | None) -> list[_Share]:
        """A step's shares. Those without a quantity divide what the others leave."""
        shares = [*self.shares.get((part, step), ()), *self.shares.get((part, position), ())]
        if step is None and not self.lists_exits:
            return [_Share(self.output, None, None, demand)]
        where = f"{part}, {f'step {step}' if step else 'the move out'}, period {self.period.name}"
        rest = max(0.0, demand - sum(share.pieces or 0 for share in shares))
        unstated = sum(share.pieces is None for share in shares)
        shares = [replace(share, pieces=rest / unstated if share.pieces is None else share.pieces) for share in shares]
        total = sum(share.pieces or 0 for share in shares)
        if not math.isclose(total, demand, rel_tol=TOLERANCE):
            cure = f"given/routes has {figure(total)} pieces here: make them add up to the demand, {figure(demand)}."
            raise BrokenPlan([Violation("demand", where, demand - total, cure)])
        for share in shares:
            if not self._at(layer, share.place):
                places = self.network.place[self.network.first_node[layer] : self.network.first_node[layer + 1]]
                cure = f"{share.place} may not do this step: choose {listing(self.names[p][0] for p in places)}."
                raise BrokenPlan([Violation("loading", where, share.pieces or 0, cure)])
            if step and share.position not in (None, position):
                cure = f"The step comes at position {position}: put it there, or pin your order in given/sequences."
                raise BrokenPlan([Violation("order", where, 1, cure)])
        return shares

    def _walks(self, route: list[list[_Share]], part: str, demand: float) -> Iterator[tuple[list[str], float]]:
        """Follow the shares through the steps until all the pieces are placed."""
        left = demand
        while left > TOLERANCE * demand:
            taken: list[_Share] = []
            for shares in route:
                if not (share := self._next(shares, taken[-1] if taken else None, demand)):
                    cure = f"No row of move {len(taken) + 1} takes pieces on from {taken[-1].place}: mend from_unit."
                    raise BrokenPlan([Violation("route", f"{part}, period {self.period.name}", left, cure)])
                taken.append(share)
            pieces = min(share.pieces or 0 for share in taken)
            for share in taken:
                share.pieces = (share.pieces or 0) - pieces
            left -= pieces
            yield [share.place for share in taken], pieces

    def _next(self, shares: list[_Share], last: _Share | None, demand: float) -> _Share | None:
        """Where `from_unit` leaves it open: the share of the same size, else at the same place, else the largest."""
        waiting = [share for share in shares if (share.pieces or 0) > _CRUMB * demand]
        if last is None:
            return max(waiting, key=lambda share: share.pieces or 0)
        origins = (None, last.place, self.machine_of.get(last.place))
        return max(
            (s for s in waiting if s.origin in origins or self.machine_of.get(s.origin) == last.place),
            key=lambda s: (s.origin is not None, s.pieces == last.pieces, s.place == last.place, s.pieces),
            default=None,
        )
