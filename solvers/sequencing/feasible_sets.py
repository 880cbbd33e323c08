"""The states of the dynamic programme: the feasible sets of a part's steps, which can be done before all the others."""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from cellwright.factory.arrays import Flags, Ints
from cellwright.solvers.sequencing.problem import SequencingProblem

# For each of a part's steps, the steps that it waits for, as one bit each.
Needs = tuple[int, ...]

# The most states of one part, and of all parts together.
_MOST_STATES, _MOST_IN_ALL = 2**15, 2**22


class FeasibleSets(NamedTuple):
    """Each part's states are `first_state[part]` to `end_state[part]`, from nothing done to all done.

    An arrival at a state does one `step` after the state `source`; both count from the part's first.
    Parts with like precedences share their states. A part with too many is `too_long`, and keeps its steps as
    numbered. The arrivals at state s are `first_arrival[s]` up to `first_arrival[s + 1]`.
    """

    first_state: Ints
    end_state: Ints
    too_long: Flags
    first_arrival: Ints
    step: Ints
    source: Ints


class _PartSets(NamedTuple):
    """The number of arrivals at each state, and the arrivals themselves."""

    arrivals: Ints
    step: Ints
    source: Ints


def feasible_sets(problem: SequencingProblem, share: float) -> FeasibleSets:
    """Every part's states. `share` is this problem's share of those that a whole stage may have."""
    most = min(_MOST_STATES, int(_MOST_IN_ALL * share / max(1, problem.free.sum())))
    sizes = problem.step_counts.tolist()
    kinds: dict[Needs | int, int] = {}
    tables: list[_PartSets] = []
    kind_of, too_long = np.zeros(problem.parts, np.int64), np.zeros(problem.parts, bool)
    for part, (free, size) in enumerate(zip(problem.free.tolist(), sizes, strict=True)):
        needs = _needs(problem, part) if free else ()
        states = _states(needs, most) if free else None
        too_long[part] = free and states is None
        kind_of[part] = kinds.setdefault(needs if states else size, len(kinds))
        if len(tables) < len(kinds):
            tables.append(states or _in_line(size))
    first = np.cumsum([0, *(len(table.arrivals) for table in tables)])
    arrivals, step, source = (np.concatenate(column) for column in zip(*tables, strict=True))
    return FeasibleSets(first[kind_of], first[kind_of + 1], too_long, np.append(0, np.cumsum(arrivals)), step, source)


def _needs(problem: SequencingProblem, part: int) -> Needs:
    steps = problem.steps_of(part)
    return tuple(sum(1 << (earlier - steps.start) for earlier in problem.before(step)) for step in steps)


def _in_line(steps: int) -> _PartSets:
    return _PartSets(np.append(0, np.ones(steps, np.int64)), np.arange(steps), np.arange(steps))


@lru_cache(maxsize=512)
def _states(needs: Needs, most: int) -> _PartSets | None:
    """The states, by the number of steps done; None if there are more than `most`."""
    bits_type = np.int64 if len(needs) < 63 else object
    bits, needed = np.array([1 << step for step in range(len(needs))], bits_type), np.array(needs, bits_type)
    level, first = np.zeros(1, bits_type), 0
    arrivals, steps, sources = [np.zeros(1, np.int64)], [], []
    for _ in needs:
        ready = level[:, None] & (bits | needed) == needed
        # Any subset of the steps that are ready together makes a state.
        if 2 ** int(ready.sum(axis=1).max()) > most:
            return None
        source, step = np.nonzero(ready)
        reached, state = np.unique(level[source] | bits[step], return_inverse=True)
        by_state = np.argsort(state, kind="stable")
        arrivals.append(np.bincount(state))
        steps.append(step[by_state])
        sources.append(first + source[by_state])
        level, first = reached, first + len(level)
        if first + len(level) > most:
            return None
    return _PartSets(*map(np.concatenate, (arrivals, steps, sources)))
