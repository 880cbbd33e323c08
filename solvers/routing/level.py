"""Takes work off a nearly full workstation where another of the same machine has room. That costs only travel."""

import numpy as np

from cellwright.factory.arrays import Flags, Floats, Ints
from cellwright.solvers.routing.problem import RoutingMoves, RoutingPlan, RoutingProblem
from cellwright.solvers.routing.sizing import plan_of

# A workstation is *busy* above the first load, and *full* above the second. One that is relieved ends the margin below
# that mark, or at its machine's mean if that is higher.
BUSY, FULL, _MARGIN = 0.92, 0.97, 0.02


class Leveller:
    """Moves work between the workstations of a machine that are always on. Each method returns whether it moved any."""

    def __init__(self, problem: RoutingProblem, plan: RoutingPlan, *, may_split: bool) -> None:
        self.problem, self.plan, self._may_split = problem, plan, may_split
        resources, each = problem.resources, problem.unit_room
        on = (resources.kind == "machine") & (resources.least == resources.most) & np.isfinite(each)
        self._room = np.where(on, each, 0) * resources.most
        self._machine = machine = np.unique(resources.name, return_inverse=True)[1]
        self._mean = (np.bincount(machine, plan.load * on) / np.bincount(machine, self._room).clip(1e-100))[machine]

    def relieve_busy(self, allowed: Flags) -> bool:
        """Through these nodes: the largest steps that are not far too large, then the smallest, then parts."""
        before, target = self.plan, np.maximum(self._mean, BUSY - _MARGIN)
        for place in self._above(target + _MARGIN):
            nodes = self._largest_first(place)
            for node in nodes:
                self._move(node, allowed, target, most=2)
            for node in reversed(nodes):
                if place in self._above(target + _MARGIN):
                    self._move(node, allowed, target)
            for node in nodes if self._may_split else ():
                if place in self._above(np.maximum(target, FULL)):
                    self._move(node, allowed, target, split=True)
        return self.plan is not before

    def relieve_full(self) -> bool:
        """Through any node, where the machine as a whole is not busy. As few steps as will do are touched."""
        before, anywhere = self.plan, np.ones(len(self.problem.layer), bool)
        target = np.full(len(self._room), FULL - _MARGIN)
        for place in self._above(np.where(self._mean < BUSY - _MARGIN, FULL, np.inf)):
            for node in self._largest_first(place):
                if place in self._above(target + _MARGIN):
                    self._move(node, anywhere, target, split=self._may_split)
        return self.plan is not before

    def _above(self, share: Floats) -> list[int]:
        return np.flatnonzero((self._room > 0) & (self.plan.load / self._room.clip(1e-100) > share)).tolist()

    def _largest_first(self, place: int) -> list[int]:
        network, moves = self.problem.network, self.plan.moves
        work = np.bincount(moves.target, moves.quantity, len(network.place)) * network.piece_time
        nodes = np.flatnonzero((network.place == place) & (work > 0))
        return [int(node) for node in nodes[np.argsort(-work[nodes], kind="stable")]]

    def _move(self, node: int, allowed: Flags, target: Floats, most: float = np.inf, *, split: bool = False) -> None:
        """Give a node's pieces, or whole ones up to the excess, to its roomiest twin, if it and the vehicles can.

        They may be `most` times the excess over the `target` load.
        """
        problem, network, moves = self.problem, self.problem.network, self.plan.moves
        spare, place, each = target * self._room - self.plan.load, network.place[node], network.piece_time[node]
        twins = np.arange(*network.first_node[problem.layer[node] :][:2])
        twins = twins[allowed[twins] & (self._machine[network.place[twins]] == self._machine[place]) & (twins != node)]
        if not len(twins) or spare[place] >= 0:
            return
        twin, excess = twins[spare[network.place[twins]].argmax()], -spare[place] / each
        pieces, fits = moves.quantity[moves.target == node].sum(), spare[network.place[twin]] / each
        if split:
            pieces = min(pieces, min(fits, excess) // problem.gross[node] * problem.gross[node])
        if 0 < pieces <= min(fits, most * excess):
            plan = plan_of(problem, _shifted(problem, moves, node, int(twin), pieces))
            self.plan = self.plan if plan.overload else plan


def _shifted(problem: RoutingProblem, moves: RoutingMoves, node: int, twin: int, pieces: float) -> RoutingMoves:
    """The moves with so many of a node's pieces going through its twin instead."""
    quantity, gross = moves.quantity.copy(), problem.gross[moves.target] / problem.gross[node]
    into, out = np.flatnonzero(moves.target == node), np.flatnonzero(moves.source == node)
    rows = np.append(into, out)
    taken = np.concatenate([_first(quantity[side] / gross[side], pieces) for side in (into, out)]) * gross[rows]
    quantity[rows] -= taken
    source, target = (np.append(ends, _swapped(ends[rows], node, twin)) for ends in (moves.source, moves.target))
    quantity = np.append(quantity, taken)
    kept = quantity > 1e-9 * problem.pieces[target]
    return RoutingMoves(source[kept], target[kept], quantity[kept])


def _first(amounts: Floats, wanted: float) -> Floats:
    """What is taken of each amount, in turn, until there is as much as is wanted."""
    return np.asarray(np.clip(wanted - (np.cumsum(amounts) - amounts), 0, amounts))


def _swapped(nodes: Ints, old: int, new: int) -> Ints:
    return np.where(nodes == old, new, nodes)
