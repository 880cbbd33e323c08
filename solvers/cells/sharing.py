"""Simulated annealing of cells where units have duplicates or steps have alternatives.

Each step has a place: its part's home, or for `moves` any cell. Each piece of it chooses a group. Work that its bench
cannot hold must leave the cell, and is priced by an estimate of what that costs, so the search needs no allocation of
its own. A move is made, judged, and undone if it fails.
"""

import math

import numpy as np

from cellwright.factory.arrays import Floats, Ints
from cellwright.solvers.cells.pieces import Pieces
from cellwright.solvers.cells.problem import DUST, FREE
from cellwright.solvers.cells.rules import Rules
from cellwright.solvers.cells.shop import Benches, Seating, Shop, Totals
from cellwright.solvers.chains import DUE, HALT, HURRIED, StopFlag, kernel, kernel_helper

WORK_PER_TEMPERATURE = 1024
_LONG_ROUTE = 32
_COST, _INSIDE, _AREA, _SQUARES = range(4)
_PART, _FIRST, _END, _TARGET, _SOURCE = range(5)


@kernel
def anneal(
    shop: Shop,
    pieces: Pieces,
    rules: Rules,
    now: Seating,
    before: Seating,
    best: Seating,
    benches: Benches,
    totals: Totals,
    schedule: Floats,
    seed: int,
    stop: StopFlag,
) -> float:
    """Cool once from `now`, which `before` equals between moves. Returns the least estimate, and writes `best`."""
    np.random.seed(seed)
    sums, prices, legs, moved = totals.sums, totals.prices, totals.legs, totals.moved
    for part in range(len(now.home)):
        sums[_INSIDE] += _fit(shop, benches.units, part, now.home[part])
    for step in range(len(now.place)):
        for piece in range(pieces.first_piece[step], pieces.first_piece[step + 1]):
            now.choice[piece] = before.choice[piece] = _choose(shop, pieces, benches, piece, now.place[step], 0.0)
            sums[_COST] += _seat(shop, pieces, benches, piece, now.choice[piece], now.place[step], 1)
    record = math.inf
    prices[_COST] = 1
    for turn, temperature in enumerate(schedule):
        if 100 * (turn + 1) < stop[DUE] * len(schedule):
            stop[HURRIED] = 1
            continue
        estimate = -sums[_INSIDE] / max(sums[_AREA] + sums[_COST], DUST) if shop.as_ratio else sums[_COST]
        if estimate < record:
            record = estimate
            for source, target in zip(now, best):  # noqa: B905 (numba knows no strict)
                for index in range(len(source)):
                    target[index] = source[index]
        if stop[HALT]:
            break
        if shop.as_ratio:
            # Dinkelbach's linear form of the ratio.
            prices[_COST], prices[_AREA], prices[_INSIDE] = max(-record, 0.05), max(-record, 0.05), -1
        prices[_SQUARES] = shop.pressure * temperature
        # Parts move whole until the cells have set: a step that follows its unit would hold that unit in place.
        work, apart = 0, temperature < schedule[len(schedule) * 2 // 3]
        while work < WORK_PER_TEMPERATURE:
            ceiling = _energy(totals) - temperature * math.log(1 - np.random.random())
            if np.random.random() < shop.unit_odds:
                movers, count = _shuffle_units(shop, pieces, rules, now, benches, totals)
            else:
                movers, count = 0, _propose(shop, pieces, rules, now, totals, apart)
            carry = movers == 0 and count == 1 and shop.unit_odds > 0 and _pick(4) == 0
            rise = 0.0
            for leg in range(count):
                _rehome(shop, now.home, benches.units, totals, legs[leg, _PART], legs[leg, _TARGET])
                rise += _least_rise(pieces, now, benches, legs[leg, _FIRST], legs[leg, _END], legs[leg, _TARGET])
            tried = count if carry or _energy(totals) + prices[_COST] * rise <= ceiling else 0
            work += 2
            for leg in range(tried):
                first, end = legs[leg, _FIRST], legs[leg, _END]
                work += 3 * (pieces.first_piece[end] - pieces.first_piece[first])
                noise = temperature / prices[_COST] if end - first == 1 else 0.0
                sums[_COST] += _reseat(shop, pieces, now, benches, first, end, legs[leg, _TARGET], noise, before)
                if carry:
                    movers = _carry(shop, pieces, rules, now, benches, totals, first, end, before)
            kept = tried == count and _energy(totals) <= ceiling and _valid(rules, totals)
            for unit in moved[:movers]:
                if not kept:
                    _move_unit(shop, now, benches, totals, unit, before.cell[unit])
                before.cell[unit] = now.cell[unit]
            for leg in range(count):
                first, end = legs[leg, _FIRST], legs[leg, _END]
                if kept:
                    _keep(pieces, now, before, first, end)
                    continue
                if tried:
                    sums[_COST] += _reseat(shop, pieces, now, benches, first, end, FREE, 0.0, before)
                _rehome(shop, now.home, benches.units, totals, legs[leg, _PART], legs[leg, _SOURCE])
    return record


@kernel_helper
def _pick(count: int) -> int:
    return int(np.random.random() * count)


@kernel_helper
def _energy(totals: Totals) -> float:
    energy = 0.0
    for term in range(len(totals.sums)):
        energy += totals.sums[term] * totals.prices[term]
    return energy


@kernel_helper
def _valid(rules: Rules, totals: Totals) -> bool:
    opened = 0
    for cell in range(rules.most):
        size = totals.size[cell]
        opened += size > 0
        if size > rules.size or (size == 0 and cell < rules.pinned):
            return False
        if rules.families and (size > 0) != (totals.parts[cell] > 0):
            return False
    return opened >= rules.least


@kernel_helper
def _keep(pieces: Pieces, now: Seating, before: Seating, first: int, end: int) -> None:
    for step in range(first, end):
        before.place[step] = now.place[step]
    for piece in range(pieces.first_piece[first], pieces.first_piece[end]):
        before.choice[piece] = now.choice[piece]


@kernel_helper
def _propose(shop: Shop, pieces: Pieces, rules: Rules, now: Seating, totals: Totals, apart: bool) -> int:
    """Write the legs of a move: a part or some of its steps to another cell, two parts swapped, or a step that stays
    and chooses its groups anew. Returns how many."""
    part = shop.part[_pick(len(shop.part))] if len(shop.part) and _pick(2) else _pick(len(now.home))
    first, end, target = pieces.first_step[part], pieces.first_step[part + 1], _pick(rules.most)
    kind, pinned = _pick(8), shop.pinned_home[part] != FREE
    if end > first:
        step = first + _pick(end - first)
        low, high = pieces.first_choice[pieces.first_piece[step]], pieces.first_choice[pieces.first_piece[step + 1]]
        if high == low or pinned or (kind < 2 and high - low > 1):
            return _leg(totals.legs, 0, now.home, part, step, step + 1, now.place[step])
        group = pieces.group[low + _pick(high - low)]
        unit = shop.unit[shop.first_unit[group] + _pick(shop.first_unit[group + 1] - shop.first_unit[group])]
        target = now.cell[unit] if _pick(8) else target
        if shop.roaming and (end - first >= _LONG_ROUTE or (apart and kind >= 4)):
            span = 1 + _pick(1 + _pick(12))
            first, end = max(first, step - _pick(span)), min(end, step + 1 + _pick(span))
    if pinned:
        return 0
    _leg(totals.legs, 0, now.home, part, first, end, target)
    source = now.home[part]
    if shop.roaming or source == target or totals.parts[target] == 0 or kind < 6:
        return 1
    return _escort(shop, pieces, now.home, totals.legs, 1, target, source)


@kernel_helper
def _leg(legs: Ints, leg: int, home: Ints, part: int, first: int, end: int, target: int) -> int:
    legs[leg, _PART], legs[leg, _FIRST], legs[leg, _END] = part, first, end
    legs[leg, _TARGET], legs[leg, _SOURCE] = target, home[part]
    return leg + 1


@kernel_helper
def _escort(shop: Shop, pieces: Pieces, home: Ints, legs: Ints, leg: int, source: int, target: int) -> int:
    """Add a leg for a part of the source cell, which must have one."""
    part = _pick(len(home))
    while home[part] != source:
        part = (part + 1) % len(home)
    if shop.pinned_home[part] != FREE:
        return leg
    return _leg(legs, leg, home, part, pieces.first_step[part], pieces.first_step[part + 1], target)


@kernel_helper
def _shuffle_units(
    shop: Shop, pieces: Pieces, rules: Rules, now: Seating, benches: Benches, totals: Totals
) -> tuple[int, int]:
    """Move a unit or swap two, with a part where that opens or closes a cell. Returns (units moved, legs)."""
    unit, other = _pick(len(now.cell)), _pick(len(now.cell))
    source, target = now.cell[unit], now.cell[other] if _pick(4) else _pick(rules.most)
    if source == target or shop.pinned_cell[unit] != FREE:
        return 0, 0
    swap = now.cell[other] == target and shop.pinned_cell[other] == FREE
    movers = 2 if swap and (totals.size[target] >= rules.size or _pick(4) == 0) else 1
    totals.moved[0], totals.moved[1] = unit, other
    for entry in range(movers):
        _move_unit(shop, now, benches, totals, totals.moved[entry], source if entry else target)
    if rules.families and (totals.parts[target] == 0 or totals.size[source] == 0):
        donor = source if totals.size[source] == 0 else now.home[_pick(len(now.home))]
        return movers, _escort(shop, pieces, now.home, totals.legs, 0, donor, target)
    return movers, 0


@kernel_helper
def _carry(
    shop: Shop,
    pieces: Pieces,
    rules: Rules,
    now: Seating,
    benches: Benches,
    totals: Totals,
    first: int,
    end: int,
    before: Seating,
) -> int:
    """Let units follow the steps that left their cell, wherever that helps. Returns how many did."""
    count = 0
    for step in range(first, end):
        source, target = before.place[step], now.place[step]
        for piece in range(pieces.first_piece[step], pieces.first_piece[step + 1]):
            group = pieces.group[now.choice[piece]]
            for entry in range(shop.first_unit[group], shop.first_unit[group + 1]):
                unit = shop.unit[entry]
                if source == target or benches.cost[target, group] == 0 or totals.size[target] >= rules.size:
                    break
                if now.cell[unit] != source or shop.pinned_cell[unit] != FREE:
                    continue
                energy = _energy(totals)
                _move_unit(shop, now, benches, totals, unit, target)
                if _energy(totals) >= energy:
                    _move_unit(shop, now, benches, totals, unit, source)
                    break
                totals.moved[count] = unit
                count += 1
    return count


@kernel_helper
def _least_rise(pieces: Pieces, now: Seating, benches: Benches, first: int, end: int, target: int) -> float:
    """A quick, hopeful estimate of what reseating these steps adds to the cost."""
    rise = 0.0
    for step in range(first, end):
        if step == first and step > 0:
            rise -= pieces.trips[step - 1] * (now.place[step - 1] != now.place[step])
            rise += pieces.trips[step - 1] * (now.place[step - 1] != target)
        if step + 1 < len(now.place):
            rise -= pieces.trips[step] * (now.place[step] != now.place[step + 1])
            rise += pieces.trips[step] * (step + 1 == end and now.place[step + 1] != target)
        for piece in range(pieces.first_piece[step], pieces.first_piece[step + 1]):
            stranded = True
            for choice in range(pieces.first_choice[piece], pieces.first_choice[piece + 1]):
                stranded = stranded and benches.units[target, pieces.group[choice]] == 0
            group = pieces.group[now.choice[piece]]
            cost = benches.cost[now.place[step], group]
            relief = pieces.stake[piece] if benches.units[now.place[step], group] == 0 else cost
            rise += (
                stranded * pieces.stake[piece] - relief - benches.cost[-1, group] - pieces.slowness[now.choice[piece]]
            )
    return rise


@kernel_helper
def _reseat(
    shop: Shop,
    pieces: Pieces,
    now: Seating,
    benches: Benches,
    first: int,
    end: int,
    target: int,
    noise: float,
    before: Seating,
) -> float:
    """Give these steps a new place and their pieces the best choices there; FREE undoes that. Returns the rise."""
    undo = target == FREE
    rise = -_crossings(pieces.trips, now.place, first, end)
    for step in range(first, end):
        for piece in range(pieces.first_piece[step], pieces.first_piece[step + 1]):
            rise += _seat(shop, pieces, benches, piece, now.choice[piece], now.place[step], -1)
    for step in range(first, end):
        place = now.place[step] = before.place[step] if undo else target
        for piece in range(pieces.first_piece[step], pieces.first_piece[step + 1]):
            now.choice[piece] = before.choice[piece] if undo else _choose(shop, pieces, benches, piece, place, noise)
            rise += _seat(shop, pieces, benches, piece, now.choice[piece], place, 1)
    return rise + _crossings(pieces.trips, now.place, first, end)


@kernel_helper
def _crossings(trips: Floats, place: Ints, first: int, end: int) -> float:
    total = 0.0
    for step in range(max(first - 1, 0), min(end, len(place) - 1)):
        total += trips[step] * (place[step] != place[step + 1])
    return total


@kernel_helper
def _choose(shop: Shop, pieces: Pieces, benches: Benches, piece: int, cell: int, noise: float) -> int:
    best, end, least = pieces.first_choice[piece], pieces.first_choice[piece + 1], math.inf
    if end - best == 1:
        return int(best)
    for choice in range(best, end):
        group = pieces.group[choice]
        rise = pieces.slowness[choice] + noise * np.random.random()
        for row in (cell, len(benches.cost) - 1):
            _stack(pieces, benches, piece, choice, row, 1)
            rise += _price(shop, benches, row, group) - benches.cost[row, group]
            _stack(pieces, benches, piece, choice, row, -1)
        if rise < least:
            best, least = choice, rise
    return int(best)


@kernel_helper
def _seat(shop: Shop, pieces: Pieces, benches: Benches, piece: int, choice: int, cell: int, sign: int) -> float:
    """Put a piece on its bench, or with sign -1 take it off. Returns the rise in cost."""
    group, rise = pieces.group[choice], sign * pieces.slowness[choice]
    for row in (cell, len(benches.cost) - 1):
        _stack(pieces, benches, piece, choice, row, sign)
        rise += _reprice(shop, benches, row, group)
    return float(rise)


@kernel_helper
def _stack(pieces: Pieces, benches: Benches, piece: int, choice: int, cell: int, sign: int) -> None:
    group = pieces.group[choice]
    for period in range(pieces.load.shape[1]):
        benches.load[cell, group, period] += sign * pieces.load[choice, period]
    benches.stake[cell, group] += sign * pieces.stake[piece]
    benches.elements[cell, group] += sign * pieces.elements[piece]


@kernel_helper
def _reprice(shop: Shop, benches: Benches, cell: int, group: int) -> float:
    old = benches.cost[cell, group]
    benches.cost[cell, group] = _price(shop, benches, cell, group)
    return float(benches.cost[cell, group] - old)


@kernel_helper
def _price(shop: Shop, benches: Benches, cell: int, group: int) -> float:
    """The cost of the work that a bench cannot hold."""
    units, stake, elements = benches.units[cell, group], benches.stake[cell, group], benches.elements[cell, group]
    if units == 0:
        return float(stake)
    peak, total, excess = 0.0, 0.0, 0.0
    for period in range(benches.load.shape[2]):
        load = benches.load[cell, group, period]
        peak, total, excess = max(peak, load), total + load, excess + max(load - units, 0.0)
    if excess < 1e-7:
        return 0.0
    if cell == len(benches.cost) - 1:
        return float(shop.overload_price * (peak - units))
    # Trips add up over the periods, while an element is exceptional if it leaves in any.
    leaving = excess / total if shop.roaming else 1 - units / peak
    return float(stake * (leaving + (1 - leaving) * shop.lump / max(elements, 1.0)))


@kernel_helper
def _move_unit(shop: Shop, now: Seating, benches: Benches, totals: Totals, unit: int, target: int) -> None:
    group = shop.group[unit]
    machine = shop.machine[group]
    for cell, sign in ((now.cell[unit], -1), (target, 1)):
        had = benches.units[cell, group]
        if shop.as_ratio and min(had, had + sign) == 0:
            for entry in range(shop.first_user[group], shop.first_user[group + 1]):
                part = shop.user[entry]
                if now.home[part] == cell:
                    benches.units[cell, group] = had
                    totals.sums[_INSIDE] -= _fit(shop, benches.units, part, cell)
                    benches.units[cell, group] = had + sign
                    totals.sums[_INSIDE] += _fit(shop, benches.units, part, cell)
        benches.units[cell, group] = had + sign
        twins = totals.machines[cell, machine]
        widening = sign * (shop.crowding + (min(twins, twins + sign) == 0))
        totals.machines[cell, machine] += sign
        totals.sums[_SQUARES] += 2 * sign * totals.size[cell] + 1
        totals.size[cell] += sign
        totals.breadth[cell] += widening
        totals.sums[_AREA] += widening * totals.mass[cell]
        totals.sums[_COST] += _reprice(shop, benches, cell, group)
    now.cell[unit] = target


@kernel_helper
def _rehome(shop: Shop, home: Ints, units: Ints, totals: Totals, part: int, target: int) -> None:
    for cell, sign in ((home[part], -1), (target, 1)):
        totals.parts[cell] += sign
        if shop.as_ratio:
            totals.mass[cell] += sign * shop.weight[part]
            totals.sums[_AREA] += sign * shop.weight[part] * totals.breadth[cell]
            totals.sums[_INSIDE] += sign * _fit(shop, units, part, cell)
    home[part] = target


@kernel_helper
def _fit(shop: Shop, units: Ints, part: int, cell: int) -> float:
    """The part's weight times the machines of the cell that can process it."""
    count, counted = 0, FREE
    for entry in range(shop.first_able[part], shop.first_able[part + 1]):
        group = shop.able[entry]
        if units[cell, group] and shop.machine[group] != counted:
            count, counted = count + 1, shop.machine[group]
    return float(shop.weight[part] * count)
