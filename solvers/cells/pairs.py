"""The model for efficacy, exceptional elements and moves. It says who shares a cell, so cells need no numbers.

`same[u, v]` is 1 when two units share a cell, and `near[u, p]` when unit u is in part p's cell (Bychkov and Batsyn's
two-index model). Each family of constraints is a function that yields its rows, and a component of the same name.
"""

from collections import defaultdict
from collections.abc import Iterator
from itertools import combinations
from typing import Any

import numpy as np
import pyomo.environ as pyo

from cellwright.solvers.cells.bounds import CellBounds
from cellwright.solvers.cells.problem import FREE, CellsProblem
from cellwright.solvers.cells.sublots import in_units


class PairModel:
    """A model without an objective, and the expressions from which one is made.

    - `cost`: the exceptional elements or the moves. For efficacy there are also the ones `inside` and the `area`
    - `shares[period, step][unit]`: the share of the step that the unit does; a variable only where there is a choice
    - `loads[period, unit]`: the shares of the unit's time that its steps take
    - `away[part, machine]`: 1 for an exceptional element
    """

    def __init__(self, problem: CellsProblem, bounds: CellBounds) -> None:
        self.problem, self.bounds = problem, bounds
        self.units = range(problem.units)
        self.parts = range(problem.parts if problem.objective != "moves" else 0)
        self.model = model = pyo.ConcreteModel()
        model.same = pyo.Var(list(combinations(self.units, 2)), domain=pyo.Binary)
        model.near = pyo.Var(self.units, self.parts, domain=pyo.Binary)
        model.away = pyo.VarList(domain=pyo.Binary)
        model.fractions = pyo.VarList(bounds=(0, 1))
        self.shares: dict[tuple[int, int], dict[int, Any]] = defaultdict(dict)
        self.loads: dict[tuple[int, int], list[Any]] = defaultdict(list)
        self.away: dict[tuple[int, int], Any] = defaultdict(model.away.add)
        self._add_shares()
        for family in (*_OF_CELLS, *_OF_WORK):
            # A row that pins leave without a variable is simply True.
            rows = (row for row in family(self) if row is not True)
            model.add_component(family.__name__, pyo.ConstraintList(rule=rows))
        model.passed_within_a_cell, model.machine_is_present = pyo.ConstraintList(), pyo.ConstraintList()
        weight = problem.weight.tolist()
        self.cost = _moves(self) if not self.parts else sum(weight[p] * away for (p, _), away in self.away.items())
        self.inside, self.area = _blocks(self)

    def same(self, a: int, b: int) -> Any:
        """Whether two units share a cell, in either order."""
        return 1 if a == b else self.model.same[min(a, b), max(a, b)]

    def _add_shares(self) -> None:
        problem, options, load = self.problem, self.problem.options, in_units(self.problem)
        left = problem.open_share
        choices = problem.by_step((left > 0) * problem.group_size[options.group])
        for period, option in np.argwhere(left + options.pinned > 0).tolist():
            step, rest = int(options.step[option]), float(left[period, option])
            for unit in problem.units_of_group[options.group[option]].tolist():
                share = self.model.fractions.add() if rest and choices[period, step] > 1 else 1
                share = self.shares[period, step][unit] = rest * share + float(options.pinned[period, option])
                self.loads[period, unit].append(float(load[period, option]) * share)


def cells_are_disjoint(pairs: PairModel) -> Iterator[Any]:
    """Two units that share a cell with a third share it with each other."""
    for a, b, c in combinations(pairs.units, 3):
        yield from _transitive(pairs.same(a, b), pairs.same(a, c), pairs.same(b, c))


def size_of_cells(pairs: PairModel) -> Iterator[Any]:
    """No unit's cell, and no part's, has too many units."""
    yield from (sum(pairs.same(unit, other) for other in pairs.units) <= pairs.bounds.size for unit in pairs.units)
    yield from (sum(pairs.model.near[:, part]) <= pairs.bounds.size for part in pairs.parts)


def number_of_cells(pairs: PairModel) -> Iterator[Any]:
    """A cell is counted at its first unit."""
    firsts = [pairs.model.fractions.add() for _ in pairs.units]
    for unit, first in enumerate(firsts):
        yield first + sum(pairs.same(earlier, unit) for earlier in range(unit)) >= 1
        yield from (first + pairs.same(earlier, unit) <= 1 for earlier in range(unit))
    yield pairs.bounds.least, sum(firsts), pairs.bounds.most


def part_joins_a_whole_cell(pairs: PairModel) -> Iterator[Any]:
    """A part is near all the units of one cell, and no others."""
    near = pairs.model.near
    for part in pairs.parts:
        yield sum(near[:, part]) >= 1
        for a, b in combinations(pairs.units, 2):
            yield from _transitive(pairs.same(a, b), near[a, part], near[b, part])


def each_cell_has_a_part(pairs: PairModel) -> Iterator[Any]:
    """Only efficacy asks for this."""
    return (sum(pairs.model.near[unit, :]) >= 1 for unit in pairs.units if pairs.bounds.families)


def pins(pairs: PairModel) -> Iterator[Any]:
    """Each pinned cell is known by one of its members, and holds the others and no member of another."""
    problem = pairs.problem
    anchors: dict[int, list[Any]] = {}
    for unit in np.flatnonzero(problem.pinned_cell != FREE).tolist():
        members = anchors.setdefault(problem.pinned_cell[unit], [pairs.same(unit, other) for other in pairs.units])
        yield members[unit] == 1
    for part in np.flatnonzero(problem.pinned_home != FREE).tolist():
        own = [pairs.model.near[unit, part] for unit in pairs.units]
        for near, member in zip(own, anchors.setdefault(problem.pinned_home[part], own), strict=True):
            yield near is member or near == member
    yield from (sum(members[unit] for members in anchors.values()) <= 1 for unit in pairs.units)


def demand_is_met(pairs: PairModel) -> Iterator[Any]:
    """The shares of each step with a choice add up."""
    whole = pairs.problem.unpinned + pairs.problem.by_step(pairs.problem.options.pinned)
    for key, shares in pairs.shares.items():
        if not isinstance(total := sum(shares.values()), float):
            yield total == float(whole[key])


def capacity(pairs: PairModel) -> Iterator[Any]:
    """In each period, a unit whose work is still open has no more than its usable time."""
    return (total <= 1 for total in map(sum, pairs.loads.values()) if not isinstance(total, float))


def work_away_is_exceptional(pairs: PairModel) -> Iterator[Any]:
    """So is work on a unit outside the part's cell, and a step without demand that no unit inside can do."""
    problem, near = pairs.problem, pairs.model.near
    machine, part_of = problem.machine_of_unit.tolist(), problem.part_of_step.tolist()
    for (_, step), shares in pairs.shares.items() if pairs.parts else ():
        for unit, share in shares.items():
            used = 1 if isinstance(share, float) else share
            yield used <= near[unit, part_of[step]] + pairs.away[part_of[step], machine[unit]]
    for step in np.flatnonzero(problem.dormant).tolist() if pairs.parts else ():
        groups = problem.options.group[problem.first_option[step] : problem.first_option[step + 1]]
        units = [unit for group in groups for unit in problem.units_of_group[group].tolist()]
        yield sum(near[unit, part_of[step]] for unit in units) + pairs.away[part_of[step], machine[units[0]]] >= 1


_OF_CELLS = cells_are_disjoint, size_of_cells, number_of_cells, part_joins_a_whole_cell, each_cell_has_a_part, pins
_OF_WORK = demand_is_met, capacity, work_away_is_exceptional


def _transitive(x: Any, y: Any, z: Any) -> list[Any]:
    """Any two of the three imply the third."""
    return [a + b - c <= 1 for a, b, c in ((x, y, z), (y, z, x), (z, x, y))]


def _blocks(pairs: PairModel) -> tuple[Any, Any]:
    """For efficacy: the weighted ones inside cells, and the ones and zeros inside them. Duplicates count once."""
    problem, inside, area = pairs.problem, 0, 0
    for machine in np.unique(problem.machine_of_unit) if problem.objective == "efficacy" else ():
        units = np.flatnonzero(problem.machine_of_unit == machine).tolist()
        for part in pairs.parts:
            able = [pairs.model.near[u, part] for u in units if problem.able[part, problem.group_of_unit[u]]]
            present = _machine_is_present(pairs, [pairs.model.near[unit, part] for unit in units])
            usable = present if len(able) == len(units) else _machine_is_present(pairs, able)
            area += float(problem.weight[part]) * present
            inside += float(problem.weight[part]) * usable
    return inside, area


def _machine_is_present(pairs: PairModel, near: list[Any]) -> Any:
    """1 exactly if any of these units of a machine is near the part."""
    if len(near) < 2:
        return sum(near)
    present = pairs.model.fractions.add()
    for row in (present <= sum(near), *(present >= unit for unit in near)):
        pairs.model.machine_is_present.add(row)
    return present


def _moves(pairs: PairModel) -> Any:
    """The trips between cells: of the routes, or without parts of the from-to chart."""
    problem, moves = pairs.problem, 0
    if not problem.parts:
        return sum(float(problem.links[pair]) * (1 - same) for pair, same in pairs.model.same.items())
    for period, step, onward, trips in zip(*(column.tolist() for column in problem.moves), strict=True):
        moves += trips * (1 - _passed_within_a_cell(pairs, pairs.shares[period, step], pairs.shares[period, onward]))
    return moves


def _passed_within_a_cell(pairs: PairModel, leaving: dict[int, Any], arriving: dict[int, Any]) -> Any:
    """The share that stays in its cell from one step to the next, given each unit's share of both."""
    if len(leaving) == len(arriving) == 1:
        return pairs.same(*leaving, *arriving)
    rows = pairs.model.passed_within_a_cell
    passed = {(a, b): pairs.model.fractions.add() for a in leaving for b in arriving}
    for (a, b), share in passed.items():
        rows.add(share <= pairs.same(a, b))
    for a, share in leaving.items():
        rows.add(sum(passed[a, b] for b in arriving) <= share)
    for b, share in arriving.items():
        rows.add(sum(passed[a, b] for a in leaving) <= share)
    return sum(passed.values())
