"""Part families from the machines that parts visit, by modularity: the visits inside groups, less those by chance.

Matrices are [part, machine]. Every machine starts as a group, and the two groups that gain most are merged in turn.
"""

from collections.abc import Iterator

import numpy as np

from cellwright.factory.arrays import Floats, Ints

# Parts and machines take turns to join the group that suits them, at most so often.
_TURNS = 5


def excess_of(visits: Floats) -> Floats:
    """The visits beyond those that chance would give parts and machines that are as busy as these."""
    return np.asarray(visits - np.outer(visits.sum(axis=1), visits.sum(axis=0)) / max(visits.sum(), 1e-300))


def members_of(group: Ints, groups: int | None = None) -> Floats:
    """[member, group]: 1 where it belongs."""
    return np.asarray(group[:, None] == np.arange(group.max() + 1 if groups is None else groups), float)


def ever_fewer_families(visits: Floats) -> Iterator[Ints]:
    """Each part's family, for ever fewer families down to two."""
    excess = excess_of(visits[:, visits.any(axis=0)])
    group = np.arange(excess.shape[1])
    while len(group):
        group, home = _settled(excess, group)
        if not group.max():
            return
        yield np.unique(home, return_inverse=True)[1]
        between = members_of(home, group.max() + 1).T @ excess @ members_of(group)
        gains = np.where(np.tri(len(between), dtype=bool), -np.inf, (between + between.T).round(9))
        kept, merged = np.unravel_index(gains.argmax(), gains.shape)
        group = np.where(group == merged, kept, group)


def _settled(excess: Floats, group: Ints) -> tuple[Ints, Ints]:
    """(group by machine, group by part), once each is where its visits most exceed chance. Groups are numbered anew."""
    for _ in range(_TURNS):
        group = np.unique(group, return_inverse=True)[1]
        home = (excess @ members_of(group)).round(9).argmax(axis=1)
        pull = (excess.T @ members_of(home, group.max() + 1)).round(9)
        better = pull.max(axis=1) > np.maximum(pull[np.arange(len(group)), group], 0)
        if not better.any():
            break
        group = np.where(better, pull.argmax(axis=1), group)
    group = np.unique(group, return_inverse=True)[1]
    return group, (excess @ members_of(group)).round(9).argmax(axis=1)
