"""How related each pair of units is, by the parts that they can process."""

import numpy as np
import polars as pl

from cellwright.factory.arrays import numbers
from cellwright.factory.steps import LOADED_READS, WEIGHT_READS, loaded_options, part_weights
from cellwright.tasks import Context, Outcome, Stage


def run(context: Context) -> Outcome:
    """Ro and Lee's Hamming distance and Kim and Oh's Jaccard similarity, with each part counted by its weight."""
    units, parts = context["units"]["unit"], part_weights(context)
    if parts.is_empty():
        return Outcome.skipped("The plant has no routings.")
    if len(units) < 2:
        return Outcome.skipped("There is no pair of units.")
    able, can = loaded_options(context), np.zeros((len(units), len(parts)), bool)
    can[numbers(able["unit"], units), numbers(able["part"], parts["part"])] = True
    weight = parts["weight"].to_numpy()
    # Row by row, because a matrix product adds in an order that depends on the thread count.
    shared = np.array([(can[:, row] * weight[row]).sum(axis=1) for row in can])
    a, b = np.triu_indices(len(units), 1)
    both = shared[a, b]
    hamming = np.maximum(shared[a, a] - both, 0) + np.maximum(shared[b, b] - both, 0)
    jaccard = np.divide(both, both + hamming, out=np.zeros_like(both), where=both > 0)
    pairs = pl.DataFrame({"unit_a": units[a], "unit_b": units[b], "hamming": hamming, "jaccard": jaccard})
    return Outcome("computed", {"dissimilarity": pairs})


STAGE = Stage(
    "dissimilarity", reads=("units", *LOADED_READS, *WEIGHT_READS), settings=(), writes=("dissimilarity",), run=run
)
