"""Tables that several stages derive from the same input. Each is worked out once, and kept while that input lives."""

import weakref
from collections.abc import Callable
from functools import wraps

import polars as pl

from cellwright.factory.view import Declaration, PlantView
from cellwright.schemas.plant import Assumption

Derive = Callable[[PlantView], pl.DataFrame]


def derived_from(reads: tuple[str, ...]) -> Callable[[Derive], Derive]:
    """The function sees these reads alone and no setting. Each stage that calls it gets its assumptions too."""

    def decorate(derive: Derive) -> Derive:
        declared = Declaration(derive.__name__, reads, ())
        # Only the latest is kept, so that a sweep does not hold one for every scenario.
        latest: dict[tuple[int, ...], tuple[pl.DataFrame, list[Assumption], list[object]]] = {}

        @wraps(derive)
        def remembered(plant: PlantView) -> pl.DataFrame:
            inner = plant.narrowed(declared)
            key = tuple(map(id, inner.sources))
            if (entry := latest.get(key)) is None:
                latest.clear()
                frames = (frame for frame in inner.sources if frame is not None)
                watchers: list[object] = [weakref.ref(frame, lambda _: latest.pop(key, None)) for frame in frames]
                entry = latest[key] = derive(inner), inner.assumptions, watchers
            plant.assumptions.extend(entry[1])
            return entry[0]

        return remembered

    return decorate
