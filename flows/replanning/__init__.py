"""Replanning: change as little of the standing design as today's data demands, then only what pays back."""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import cached_property

import polars as pl

from cellwright.factory.plans import as_given
from cellwright.flows.execute import Executor
from cellwright.flows.pipeline import stages
from cellwright.flows.replanning.changes import change_list, moving_cost
from cellwright.flows.replanning.moves import PricedFloor
from cellwright.flows.replanning.standing import Standing, same_routes, shift, with_owned_units
from cellwright.flows.walk import Runs, dead_end, failure, gathered, run_stages, written
from cellwright.schemas.catalog import TABLES
from cellwright.schemas.errors import InputError
from cellwright.schemas.overrides import with_overrides
from cellwright.schemas.plant import Assumption, Frames, Plant, Result
from cellwright.tasks import Stage

# What is held, from all of the standing design down to its floor. The first of these that is feasible is the base.
_LADDER = (
    ("loading", "cells", "tandem", "layout", "sequences", "routes"),
    ("loading", "cells", "tandem", "layout"),
    ("cells", "tandem", "layout"),
    ("layout",),
)
# The shares of the units worth moving that are set free for the layout stage to place again.
_FREED = (0.2, 0.5, 1.0)


@dataclass(frozen=True)
class Trial:
    """The stages up to routing, run with some decisions held."""

    plant: Plant
    runs: Runs

    @cached_property
    def tables(self) -> Frames:
        """The plant's tables and the stages'."""
        return {**self.plant.tables, **written(self.runs)}

    @cached_property
    def floor(self) -> PricedFloor:
        """Its floor, with the cost of its trips."""
        return PricedFloor(self.tables, self.plant.settings)


def replan(today: Plant, standing: Standing, executor: Executor) -> Result:
    """The new design with its `changes`, or the cause of there being none."""
    return _Replanner(today, standing, executor).result()


class _Replanner:
    def __init__(self, today: Plant, standing: Standing, executor: Executor) -> None:
        self.today, self.standing, self.executor = today, standing, executor
        self.plant = with_owned_units(today, standing)
        self.notes: list[Assumption] = []
        if today.settings.layout.keep_cells is True:
            # A bought unit may find no room inside its cell.
            self.plant = replace(self.plant, settings=with_overrides(today.settings, {"layout.keep_cells": "auto"}))
        self.common = run_stages(_between("demand", "selection"), self.plant, executor)

    def result(self) -> Result:
        base = best = Trial(self.plant, self.common) if dead_end(self.common) else self._least_change()
        if not failure(base.runs) and self._has_shifted():
            base = best = self._rerouted(base)
            for trial in self._rearrangements(base):
                if not failure(trial.runs) and self._total(trial) < self._total(best):
                    best = trial
            self._note_prices(base)
        runs = run_stages(list(stages().values())[len(best.runs) :], best.plant, self.executor, best.runs)
        result = gathered(replace(self.today, assumptions=(*self.today.assumptions, *self.notes)), runs)
        if failure(runs):
            return result
        changes = change_list(self.standing, best.tables, base.floor, best.floor)
        TABLES["changes"].validate(changes)
        return replace(result, tables={**result, "changes": changes})

    def _try(self, held: Frames) -> Trial:
        """The user's own `given/` outranks what is held, unit by unit where it is a layout."""
        plant = self.plant
        pins = {**as_given(held, *held), **plant.tables}
        if "layout" in held and "given.layout" in plant.tables:
            own = plant.tables["given.layout"]
            others = held["layout"].filter(~pl.any_horizontal(pl.col("unit", "machine").is_in(own["unit"].implode())))
            pins |= as_given({"layout": pl.concat([own, others], how="diagonal")}, "layout")
        plant = replace(plant, tables=pins)
        return Trial(plant, run_stages(_between("loading", "routing"), plant, self.executor, self.common))

    def _least_change(self) -> Trial:
        common = written(self.common)
        routed = same_routes(self.standing, common["demand"])
        known = {name: frame for name, frame in self.standing.tables.items() if name not in ("routes", "sequences")}
        held = {name: frame for name, frame in {**known, **routed}.items() if not frame.is_empty()}
        same_units = common["units"].equals(self.standing.units)
        for rung in _LADDER:
            if ("routes" in rung and not routed) or ("loading" in rung and not same_units):
                continue
            try:
                trial = self._tolerating_tight_floor({name: held[name] for name in rung if name in held})
            except InputError:
                # The standing plan names a step, unit or site that today's data no longer has.
                continue
            if not dead_end(trial.runs):
                return trial
        note = "The standing floor cannot be kept with today's data, so it is laid out anew."
        self.notes.append(Assumption("replan", note, "warning"))
        return self._try({})

    def _tolerating_tight_floor(self, held: Frames) -> Trial:
        """Machines that already stand closer than the clearance are no reason to tear up the floor."""
        trial = self._try(held)
        failed = dead_end(trial.runs)
        if not failed or {violation.limit for violation in failed.outcome.violations} != {"clearance"}:
            return trial
        self.plant = replace(self.plant, settings=with_overrides(self.plant.settings, {"layout.clearance": 0}))
        note = "Standing units are closer than layout.clearance, so the replan keeps no clearance."
        self.notes.append(Assumption("layout.clearance", note, "warning"))
        return self._try(held)

    def _has_shifted(self) -> bool:
        shifted = shift(self.standing, self.today, written(self.common)["demand"])
        if shifted >= (tolerance := self.today.settings.replan.tolerance):
            return True
        note = (
            f"{shifted:.1%} of the trips have shifted, under the tolerance of {tolerance:.0%}, so no move was sought."
        )
        self.notes.append(Assumption("replan.tolerance", note))
        return False

    def _rerouted(self, base: Trial) -> Trial:
        """Rerouting is free, so it comes before any move."""
        trial = self._try(_decisions(base, "loading", "cells", "tandem", "layout"))
        return trial if not failure(trial.runs) and self._total(trial) < self._total(base) else base

    def _rearrangements(self, base: Trial) -> Iterator[Trial]:
        floor, loading = base.floor, _decisions(base, "loading")
        if self.today.settings.transport.system != "tandem":
            held = _decisions(base, "loading", "cells")
            swapped = floor.swapped()
            if not swapped.equals(floor.layout):
                yield self._try({**held, "layout": swapped})
            for freed in dict.fromkeys(tuple(floor.worth_moving(share)) for share in _FREED):
                if freed:
                    staying = floor.layout.filter(~pl.col("unit").is_in(freed))
                    yield from self._with_and_without_idle_moves(base, self._try({**held, "layout": staying}))
        if len(floor.worth_moving(1)):
            yield from self._with_and_without_idle_moves(base, self._try(loading))

    def _with_and_without_idle_moves(self, base: Trial, trial: Trial) -> Iterator[Trial]:
        yield trial
        if not failure(trial.runs):
            layout = trial.floor.without_idle_moves(base.floor.layout)
            if not layout.equals(trial.floor.layout):
                yield self._try({**_decisions(trial, "loading", "cells", "tandem"), "layout": layout})

    def _total(self, trial: Trial) -> float:
        return float(f"{trial.floor.running_cost + moving_cost(self.standing, trial.floor):.9g}")

    def _note_prices(self, base: Trial) -> None:
        horizon = self.today.settings.replan.horizon
        self.notes.append(Assumption("replan.horizon", f"A move must pay back within {horizon:g} periods."))
        if not base.floor.move_cost.all():
            self.notes.append(Assumption("machines.move_cost", "A machine without a move cost moves for nothing."))
        if self.today.settings.transport.run_cost is None:
            note = "Travel has no price, so moves cannot be weighed in money. Set transport.run_cost."
            self.notes.append(Assumption("transport.run_cost", note, "warning"))


def _decisions(trial: Trial, *names: str) -> Frames:
    return {name: trial.tables[name] for name in names if name in trial.tables}


def _between(first: str, last: str) -> list[Stage]:
    names = list(stages())
    return list(stages().values())[names.index(first) : names.index(last) + 1]
